"""The rows of the peak table: choosing peaks in aligned spectra, and measuring them.

Places and widths are in points of the grid.
"""

from functools import partial

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats, Singles
from msalign.data import FeatureTable
from msalign.ions.tolerance import nearest
from msalign.spectra.grid import MzGrid
from msalign.spectra.isotopes import RESOLVED_DA, SPACING_DA, Isotopes, find_isotopes
from msalign.spectra.regions import Regions
from msalign.spectra.signals import blur, curvature_peaks
from msalign.spectra.templates import TemplateFits, fit_templates

_FAINT_SNR = 2.5  # Enough for a peak in a region that differs between spectra.
_WIDEST_FLAT_TOP = 3  # In peak widths. A wider one may hide several peaks.
_LEAST_RESOLVED_SHARE = 0.25


def choose_peaks(
    mean: Floats, is_flat: Bools, grid: MzGrid, regions: Regions, least_snr: float
) -> tuple[Floats, Floats]:
    """The places of the peaks, and their signal-to-noise. `is_flat` is where most spectra clip.

    1. Find the candidates in the mean spectrum, and join those on one clipped top.
    2. Keep the clear ones.
    3. Give each significant region that has none its best candidate.
    """
    places, snr = curvature_peaks(mean, grid.width)
    places, snr = _join_flat_tops(places, snr, is_flat, grid.width)
    heights = np.interp(places, grid.points, mean)
    keep = _with_best_of_regions((snr >= least_snr) & (heights > 0), grid.at(places), snr, regions)
    return places[keep], snr[keep]


def peak_names(count: int) -> list[str]:
    return [f"P{k:04}" for k in range(1, count + 1)]


def describe_peaks(names: list[str], mz: Floats, snr: Floats, regions: Regions) -> pd.DataFrame:
    """With the q-value of each one's window, if there were tests."""
    windows, q_values = regions.windows, np.full(len(mz), np.nan)
    if len(windows):
        q_values = windows["q_value"].to_numpy()[nearest(windows["mz"].to_numpy(), mz)]
    kind = np.where(q_values <= regions.fdr, "differs", "common")
    return pd.DataFrame({"feature": names, "mz": mz, "snr": snr, "kind": kind, "q_value": q_values})


def _join_flat_tops(
    places: Floats, snr: Floats, is_flat: Bools, width: float
) -> tuple[Floats, Floats]:
    """A top that is clipped in most spectra bends at both its corners, and is still one peak."""
    edges = np.flatnonzero(np.diff(is_flat, prepend=False, append=False))
    for low, high in edges.reshape(-1, 2):
        corners = np.flatnonzero((places > low - width / 2) & (places < high + width / 2))
        if len(corners) > 1 and high - low < _WIDEST_FLAT_TOP * width:
            places[corners[0]] = (low + high - 1) / 2
            snr[corners[0]] = snr[corners].max()
            places, snr = np.delete(places, corners[1:]), np.delete(snr, corners[1:])
    return places, snr


def _with_best_of_regions(is_clear: Bools, mz: Floats, snr: Floats, regions: Regions) -> Bools:
    # The rate holds for windows. A true region has several and a false one mostly one, so a region
    # that the mean spectrum does not bear out must meet a rate that is lower in that proportion.
    significant = regions.regions
    n_windows = (regions.windows["q_value"] <= regions.fdr).sum()
    strict_rate = regions.fdr * len(significant) / max(n_windows, 1)
    ends = np.searchsorted(mz, significant[["start", "end"]].to_numpy())
    keep = is_clear.copy()
    for (low, high), is_sure in zip(ends, significant["q_value"] <= strict_rate, strict=True):
        if high > low and not keep[low:high].any():
            best = low + np.argmax(snr[low:high])
            keep[best] = is_sure or snr[best] >= _FAINT_SNR
    return keep


def measure_peaks(
    aligned: Singles,
    smoothed: Singles,
    clipped: Bools,
    gives_shape: Bools,
    places: Floats,
    width: float,
    template: str,
    amplitude: str,
) -> TemplateFits:
    """Fit each peak in the `smoothed` spectra, which may be the `aligned` ones themselves."""
    fit = partial(fit_templates, lognormal=template == "lognormal", mixture=amplitude == "mixture")
    fits = fit(smoothed, clipped, gives_shape, places, width)
    if smoothed is aligned:
        return fits
    # Smoothing spreads a flat top into the flanks that measure it.
    near_clipping = blur(np.where(clipped.any(axis=0), 1.0, 0.0), width)
    is_clipped = np.interp(places, np.arange(len(near_clipping)), near_clipping) > 0
    if is_clipped.any():
        fits.amplitudes[is_clipped] = fit(aligned, clipped, gives_shape, places, width).amplitudes[
            is_clipped
        ]
    return fits


def isotope_sums(
    table: FeatureTable, widths_da: Floats, are_lists: bool
) -> tuple[Isotopes | None, FeatureTable | None]:
    """The isotope series and a table of their summed heights, if enough peaks are resolved.

    The width of listed peaks is only known to be under their distance.
    """
    is_resolved = (widths_da < RESOLVED_DA) | (are_lists & (widths_da < 2 * SPACING_DA))
    if is_resolved.sum() < max(2, _LEAST_RESOLVED_SHARE * len(is_resolved)):
        return None, None
    mean_heights = pd.DataFrame(table.values).mean(axis=1).fillna(0).to_numpy()
    isotopes = find_isotopes(table.info["mz"], mean_heights * is_resolved)
    members = isotopes.members
    parts = members["share"].to_numpy(float)[:, None] * table.values[members["peak"].to_numpy(int)]
    sums = np.zeros((len(isotopes.series), len(table.samples)))
    np.add.at(sums, members["series"].to_numpy(int), parts)
    info = isotopes.series[["mz", "n_peaks", "r"]].copy()
    info.insert(0, "feature", [f"I{k + 1:04}" for k in info.index])
    return isotopes, FeatureTable(info, sums, table.samples)
