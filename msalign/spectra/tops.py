"""The tops of one spectrum's peaks, on which all alignment works."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msalign._arrays import Floats
from msalign.ions.tolerance import nearest
from msalign.spectra.grid import MzGrid
from msalign.spectra.isotopes import RESOLVED_DA, SPACING_DA
from msalign.spectra.patterns import REACH
from msalign.spectra.signals import (
    NOISE_BLOCK_WIDTHS,
    SD_PER_MEDIAN_RESIDUAL,
    blur,
    curvature_peaks,
    local_level,
    vertex,
)

_LEAST_SNR = 2  # Of any top, by its height.
_CLEAR_SNR = 6  # Of a clear one, by its curvature, which a slow ripple of the baseline lacks.
_LEAST_NOISE_SHARE = 1e-6  # Of the tallest peak, for spectra without noise.
_MOST_LANDMARKS = 80
_LISTED_SNR = 30.0  # What a peak of a list is taken to have.


@dataclass(frozen=True, eq=False)
class Tops:
    """Places are logs of the m/z as it was recorded, in rising order.

    Attributes
    ----------
    places, heights, snr
        Of every top that rises a little over the noise.
    landmarks
        The places of the clearest. Of an isotope series, only the first is among them.
    """

    places: Floats
    heights: Floats
    snr: Floats
    landmarks: Floats

    @classmethod
    def of_signal(cls, signal: Floats, grid: MzGrid, offset: float = 0.0) -> Tops:
        """Of a baseline-free spectrum, whose points lie `offset` above the grid's, in log m/z."""
        smooth = blur(signal, grid.width / 2)
        block = int(NOISE_BLOCK_WIDTHS * grid.width)
        noise_sd = SD_PER_MEDIAN_RESIDUAL * local_level(np.abs(signal - smooth), block)
        noise_sd = np.maximum(noise_sd, _LEAST_NOISE_SHARE * np.abs(smooth).max() + 1e-300)
        before, here, after = smooth[:-2], smooth[1:-1], smooth[2:]
        tops = np.flatnonzero(
            (here > before) & (here >= after) & (here > _LEAST_SNR * noise_sd[1:-1])
        )
        positions = tops + 1 + vertex(before[tops], here[tops], after[tops])
        places = np.log(grid.at(positions))

        bends, bend_snr = curvature_peaks(signal, grid.width)
        clarity = np.zeros(len(tops))
        if len(bends) and len(tops):
            own = nearest(bends, positions)
            clarity = np.where(np.abs(bends[own] - positions) < grid.width / 2, bend_snr[own], 0)
        is_clear = clarity > _CLEAR_SNR
        strengths = clarity * here[tops]  # By clarity alone, blips on a silent stretch would lead.
        landmarks = choose_landmarks(places[is_clear], strengths[is_clear], grid)
        return cls(places + offset, here[tops], here[tops] / noise_sd[tops + 1], landmarks + offset)

    @classmethod
    def of_list(cls, mz: Floats, heights: Floats, grid: MzGrid) -> Tops:
        places = np.log(mz)
        snr = np.full(len(mz), _LISTED_SNR)
        return cls(places, heights, snr, choose_landmarks(places, heights, grid))


def choose_landmarks(places: Floats, strengths: Floats, grid: MzGrid) -> Floats:
    """The strongest. Later isotopes would count one match several times, or match a dalton off."""
    if not len(places):
        return places
    mz = np.exp(places)
    widths_da = mz * grid.relative_width(places)
    lighter = mz - SPACING_DA
    misses_da = np.abs(mz[nearest(mz, lighter)] - lighter)
    tolerance_da = widths_da / 2 + REACH * SPACING_DA  # A stale calibration stretches the spacing.
    is_isotope = (widths_da < RESOLVED_DA) & (misses_da < tolerance_da)
    strongest = np.argsort(-strengths[~is_isotope], kind="stable")[:_MOST_LANDMARKS]
    return np.sort(places[~is_isotope][strongest])
