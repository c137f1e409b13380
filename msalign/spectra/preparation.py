"""Baselines and calibration of single spectra, and the map between two m/z axes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign._arrays import Floats, check_finite, frozen
from msalign._checks import check_choice, check_positive
from msalign.data import Spectrum
from msalign.data.result import Result
from msalign.errors import InputError
from msalign.features.detection import typical_width
from msalign.spectra.calibrants import calibration_curve, match_calibrants, unused_sentence
from msalign.spectra.isotopes import SPACING_DA, poisson_pattern
from msalign.spectra.signals import baseline_of, blur

BASELINE_WIDTHS = 5.0  # By default, a peak may reach this far to either side over the baseline.
USUAL_TOLERANCE_PPM = 5000.0

# Finding a calibrant's peak.
_BLUR_POINTS = 2
_LEAST_PROMINENCE_SHARE = 0.3  # Of its height. With less, a top is noise on a flank.
_MOST_CANDIDATES = 600
_SAME_SERIES_DA = 0.25
_LEAST_HEIGHT_STEPS = 3  # In median steps between neighbouring points, which measure the noise.
_RESOLVED_SPACINGS = 0.8  # A peak narrower than this is one isotope, and not a whole series.
_PATTERN_ISOTOPES = 12
_LEAST_ISOTOPE_SHARE = 0.4  # A lighter isotope is there if it has this much of its due height.


@dataclass(frozen=True, eq=False)
class MzWarp(Result):
    """An increasing map from a spectrum's m/z to aligned m/z. Call it on m/z values.

    It is linear between its knots, and keeps the last shift beyond them. `calibrate` returns one,
    and `align_spectra` one for each spectrum.

    Attributes
    ----------
    mz
        The knots, as m/z that the spectrum recorded, in rising order.
    mz_aligned
        The m/z to which each knot belongs.
    sd_ppm
        The uncertainty at each knot; None where the method gives none.
    name
        The name of the spectrum.
    matches
        From `calibrate`, for each calibrant: its observed m/z, its error in ppm before, after, and
        when held out of the fit, and whether it was used.

    References
    ----------
    msalign's own container. docs/spectra.md says how the maps are fitted.

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> warp = msalign.MzWarp(np.array([1000.0, 2000.0]), np.array([1000.5, 2001.5]))
    >>> warp([1500.0, 3000.0]).tolist()
    [1501.0, 3001.5]
    """

    mz: Floats = field(repr=False)
    mz_aligned: Floats = field(repr=False)
    sd_ppm: Floats | None = field(default=None, repr=False)
    name: str = "spectrum"
    matches: pd.DataFrame | None = field(default=None, repr=False)

    _PLOT = "mz_shifts"

    def __call__(self, mz: ArrayLike) -> Floats:
        """Map m/z values onto the aligned axis.

        Parameters
        ----------
        mz
            One value or an array of them, as the spectrum recorded them.

        Returns
        -------
        numpy.ndarray
            The aligned m/z, in the same shape.
        """
        values = np.asarray(mz, np.float64)
        return values + np.interp(values, self.mz, self.mz_aligned - self.mz)

    def apply(self, spectrum: Spectrum) -> Spectrum:
        """Put a spectrum on the aligned axis.

        Parameters
        ----------
        spectrum
            The spectrum that this map was fitted to, or one with the same mass scale.

        Returns
        -------
        Spectrum
            A copy with aligned m/z. Its intensities are unchanged.
        """
        return replace(spectrum, mz=self(spectrum.mz))

    def to_frame(self) -> pd.DataFrame:
        """A row a knot: spectrum, mz, mz_aligned, sd_ppm."""
        sd = np.nan if self.sd_ppm is None else self.sd_ppm
        return pd.DataFrame(
            {"spectrum": self.name, "mz": self.mz, "mz_aligned": self.mz_aligned, "sd_ppm": sd}
        )


def estimate_baseline(
    spectrum: Spectrum,
    *,
    method: Literal["snip", "tophat"] = "snip",
    window_da: float | None = None,
) -> Floats:
    """Estimate the baseline of one profile spectrum, after smoothing it by half a peak width.

    Parameters
    ----------
    spectrum
        A profile spectrum, as from `read_spectrum`.
    method
        "snip" clips each point to the mean of its neighbours, at ever shorter distances, which
        gives a smooth curve. "tophat" takes a running minimum and then a running maximum, which
        gives level steps.
    window_da
        How far to either side a peak may reach; by default five peak widths. Narrower follows a
        bumpy baseline, and cuts into broad peaks.

    Returns
    -------
    numpy.ndarray
        The baseline at each point. Subtract it from `spectrum.intensity`.

    References
    ----------
    SNIP is from Ryan et al. (1988), Nuclear Instruments and Methods in Physics Research B 34:396;
    here its window shrinks. "tophat" is the morphological opening by a flat window.

    Examples
    --------
    A peak of height 100 on a level of 20:

    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(1000, 1100, 1001)
    >>> spectrum = msalign.Spectrum(mz, 20 + 100 * np.exp(-0.5 * (mz - 1050) ** 2))
    >>> baseline = msalign.estimate_baseline(spectrum)
    >>> round(spectrum.intensity[500]), round(baseline[500])
    (120, 20)
    """
    check_choice(method, ("snip", "tophat"), "method")
    check_positive(window_da, "window_da")
    step_da = np.median(np.diff(spectrum.mz))
    width_da = typical_width(spectrum.mz, spectrum.intensity)
    if window_da is None:
        window_da = BASELINE_WIDTHS * width_da
    reach = max(int(window_da / step_da), 1)
    return baseline_of(blur(spectrum.intensity, width_da / step_da / 2), reach, method)


def calibrate(
    spectrum: Spectrum, masses: ArrayLike, *, tolerance_ppm: float = USUAL_TOLERANCE_PPM
) -> MzWarp:
    """Fit the TOF calibration that puts a peak near each known m/z onto it.

    The root of the true m/z is quadratic in the root of the observed one; linear for two masses,
    and proportional for one. A mass whose peak does not fit the others is left out, with a warning.

    Parameters
    ----------
    spectrum
        A profile spectrum, with or without its baseline.
    masses
        The true m/z of one or more of its peaks, best from both ends of the range. Where isotopes
        are resolved, give monoisotopic values: the first peak of the tallest one's series is taken.
    tolerance_ppm
        How far from each known m/z its peak is looked for. It must cover the present error. With
        one or two masses, it must not reach a taller peak.

    Returns
    -------
    MzWarp
        The map from recorded to true m/z. `warp.apply(spectrum)` is the calibrated spectrum.

    References
    ----------
    msalign's own procedure (docs/spectra.md). It rests on flight time being proportional to the
    root of m/z.

    Examples
    --------
    Two peaks that were recorded 1,000 ppm too high:

    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(2000, 4000, 10_001)
    >>> intensity = sum(np.exp(-0.5 * ((mz - at) / 2) ** 2) for at in (2502.5, 3503.5))
    >>> warp = msalign.calibrate(msalign.Spectrum(mz, intensity), [2500, 3500])
    >>> warp([2502.5, 3003.0]).round(1).tolist()
    [2500.0, 3000.0]
    """
    check_positive(tolerance_ppm, "tolerance_ppm")
    known = np.unique(frozen(np.atleast_1d(masses), "f8", "masses"))
    check_finite(known, "masses")
    if not len(known):
        raise InputError("Give at least one known m/z to calibrate on.")
    peaks = calibrant_candidates(spectrum, known, tolerance_ppm)
    matches = match_calibrants(known, peaks, tolerance_ppm)
    if sentence := unused_sentence(matches):
        warnings.warn(sentence, stacklevel=2)
    return MzWarp(*calibration_curve(matches, spectrum.mz), name=spectrum.name, matches=matches)


def calibrant_candidates(spectrum: Spectrum, known: Floats, tolerance_ppm: float) -> pd.DataFrame:
    """mz, height and relative width of the peaks near known masses. A series is its first."""
    from scipy.signal import find_peaks

    mz = spectrum.mz
    signal = blur(spectrum.intensity - estimate_baseline(spectrum), _BLUR_POINTS)
    least_height = _LEAST_HEIGHT_STEPS * np.median(np.abs(np.diff(spectrum.intensity)))
    tops, found = find_peaks(signal, height=least_height, prominence=0)
    is_clear = found["prominences"] > _LEAST_PROMINENCE_SHARE * signal[tops]
    is_near = np.abs(mz[tops, None] / known - 1).min(axis=1) <= 2e-6 * tolerance_ppm
    tops = tops[is_clear & is_near]
    tops = tops[np.argsort(-signal[tops], kind="stable")][:_MOST_CANDIDATES]
    peaks = pd.DataFrame(
        [_calibrant_mz(top, mz, signal) for top in tops], columns=["mz", "width"], dtype=float
    )
    peaks["height"] = signal[tops]
    return peaks[~(peaks["mz"] / _SAME_SERIES_DA).round().duplicated()]


def _calibrant_mz(top: int, mz: Floats, signal: Floats) -> tuple[float, float]:
    """The centroid of a peak's upper half, or its isotope series' first; and its relative width."""
    above_half = signal - signal[top] / 2
    start = min(top - int(np.argmax(above_half[top::-1] < 0)) + 1, top)
    stop = top + int(np.argmax(np.append(above_half[top:] < 0, True)))
    centroid = float(np.average(mz[start:stop], weights=above_half[start:stop]))
    width_da = mz[min(stop, len(mz) - 1)] - mz[start]
    if width_da < _RESOLVED_SPACINGS * SPACING_DA:
        centroid = _monoisotopic(centroid, mz, signal)
    return centroid, width_da / centroid


def _monoisotopic(tallest_mz: float, mz: Floats, signal: Floats) -> float:
    """The lowest start of a series for which the lighter isotopes are really there."""
    pattern = poisson_pattern(tallest_mz, _PATTERN_ISOTOPES)
    heights_going_down = np.interp(tallest_mz - SPACING_DA * np.arange(len(pattern)), mz, signal)
    most_lighter = min(int(np.argmax(pattern)) + 1, len(pattern) - 1)
    for n_lighter in range(most_lighter, 0, -1):
        least_top = _LEAST_ISOTOPE_SHARE * heights_going_down[0]
        least_heights = least_top * pattern[n_lighter::-1] / pattern[n_lighter]
        if (heights_going_down[: n_lighter + 1] >= least_heights).all():
            return tallest_mz - n_lighter * SPACING_DA
    return tallest_mz
