"""Group peaks into the isotope series of singly charged peptides (Tan, section 4.2).

1. Link each peak to the one an isotope spacing above it. Linked peaks form a chain.
2. Walk up each chain, and start a series at each peak that the series before it leave unexplained.
3. Fit the chain's series together, as Poisson patterns. Drop those that rest on a single peak.
4. Keep a series if its pattern fits its peaks better than a constant does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln

from msalign._arrays import Floats, Ints, check_finite, frozen
from msalign._checks import check_positive
from msalign.data.result import Result
from msalign.errors import InputError
from msalign.ions.tolerance import nearest

RESOLVED_DA = 0.6  # Narrower peaks show their isotopes apart.
SPACING_DA = 1.00235  # Between neighbouring isotope peaks of a peptide.

# The mean of the Poisson pattern is linear in the mass (Breen et al. 2000).
_POISSON_MEAN_PER_DA = 0.000594
_POISSON_MEAN_OFFSET = -0.03091
_LEAST_POISSON_MEAN = 1e-3  # That line goes below zero at the lowest masses.

_MOST_TOLERANCE_DA = 0.45  # Under half a spacing, so that a peak is never its own successor.
_LEAST_UNEXPLAINED_SHARE = 0.5  # A series starts at a peak with more than this left unexplained.
_UNTOUCHED_SHARE = 0.95  # A peak with less than this left lies within an earlier series ...
_LEAST_OVERLAP_SHARE = 0.1  # ... and what is left must exceed this share of the tallest so far.
_ERROR_FLOOR_SHARE = 0.05  # A peak's error goes with its height plus this share of the tallest.
_SUPPORT_SHARE = 0.15  # A series must explain more than this share ...
_LEAST_SUPPORTING_PEAKS = 2  # ... of this many peaks.
_LEAST_MEMBER_SHARE = 0.01  # A series ends where its pattern falls under this share of its top.


@dataclass(frozen=True, eq=False, repr=False)
class Isotopes(Result):
    """Series of peaks that follow a peptide's isotope pattern.

    Attributes
    ----------
    series
        mz (monoisotopic), intensity (summed), n_peaks, and r: the squared residuals of the pattern
        over those of a constant. Small is a good fit.
    members
        series, peak (its position in the input), mz, observed, fitted, and the share of the peak
        that belongs to that series.
    """

    series: pd.DataFrame
    members: pd.DataFrame

    _PLOT = "isotope_fit"

    def __repr__(self) -> str:
        return f"<Isotopes: {len(self.series):,} series>"

    def to_frame(self) -> pd.DataFrame:
        """The same as `series`."""
        return self.series.copy()


class _SeriesFit(NamedTuple):
    """One series of a chain. Peaks are numbered along that chain."""

    monoisotopic_peak: int
    members: Ints
    fitted: Floats  # The series' height at each member.
    shares: Floats  # Of each member, the part that is this series'.
    r: float


def poisson_pattern(mass: float, count: int) -> Floats:
    """The shares of a peptide's first `count` isotopes, from the monoisotopic one up."""
    mean = max(_POISSON_MEAN_PER_DA * mass + _POISSON_MEAN_OFFSET, _LEAST_POISSON_MEAN)
    isotope = np.arange(count)
    pattern: Floats = np.exp(isotope * np.log(mean) - mean - gammaln(isotope + 1))
    return pattern


def find_isotopes(
    mz: ArrayLike, intensity: ArrayLike, *, tolerance_da: float = 0.1, max_r: float = 1.0
) -> Isotopes:
    """Group a list of peaks into the isotope series of singly charged peptides.

    Series that overlap are fitted together. A new series starts inside another where over half of
    a peak is left unexplained.

    Parameters
    ----------
    mz
        The m/z of each peak, in any order. Give picked peaks, not a profile spectrum.
    intensity
        The height or area of each peak, not logged. Peaks at or below zero are ignored.
    tolerance_da
        How far the step from one isotope to the next may be from 1.00235 Da. Values above 0.45
        act as 0.45.
    max_r
        A series is kept if its r is lower. r is the squared residuals of the isotope pattern over
        those of a constant, so the default keeps whatever fits better than a flat line.

    Returns
    -------
    Isotopes
        `series` has a row a series: mz (monoisotopic), intensity (summed), n_peaks and r.
        `members` has a row for each of their peaks: series, peak (its position in the input), mz,
        observed, fitted, and the share of the peak that belongs to the series.

    References
    ----------
    Tan's thesis, section 4.2, with the Poisson patterns of Breen et al. (2000). Fitting series
    that overlap is msalign's own: see docs/spectra.md.

    Examples
    --------
    Four isotopes of one peptide, and a lone peak:

    >>> import msalign
    >>> mz = [1500.0, 1501.0, 1502.0, 1503.0, 1620.5]
    >>> isotopes = msalign.find_isotopes(mz, [100, 86, 37, 11, 50])
    >>> isotopes.series[["mz", "intensity", "n_peaks"]]
           mz  intensity  n_peaks
    0  1500.0      234.0        4
    """
    peak_mz, heights = frozen(mz, "f8", "mz"), frozen(intensity, "f8", "intensity")
    check_finite(np.append(peak_mz, heights), "mz or intensity")
    check_positive(tolerance_da, "tolerance_da")
    check_positive(max_r, "max_r")
    if len(peak_mz) != len(heights):
        raise InputError("Give one intensity for each peak's m/z.")
    order = np.argsort(peak_mz, kind="stable")
    order = order[heights[order] > 0]

    series_rows: list[tuple[float, float, int, float]] = []
    member_rows = []
    for chain in _chains(peak_mz[order], tolerance_da):
        chain_peaks = order[chain]
        for fit in _fit_chain(peak_mz[chain_peaks], heights[chain_peaks]):
            if fit.r < max_r:
                peaks = chain_peaks[fit.members]
                columns = peaks, peak_mz[peaks], heights[peaks], fit.fitted, fit.shares
                member_rows += [(len(series_rows), *row) for row in zip(*columns, strict=True)]
                first_mz = peak_mz[chain_peaks[fit.monoisotopic_peak]]
                series_rows.append((first_mz, fit.shares @ heights[peaks], len(peaks), fit.r))

    series = pd.DataFrame(series_rows, columns=["mz", "intensity", "n_peaks", "r"])
    series = series.sort_values("mz")
    members = pd.DataFrame(
        member_rows, columns=["series", "peak", "mz", "observed", "fitted", "share"]
    )
    members["series"] = series.index.get_indexer(members["series"])
    return Isotopes(series.reset_index(drop=True), members)


def _chains(mz: Floats, tolerance_da: float) -> list[list[int]]:
    """Runs of two or more of the sorted peaks, one spacing apart. A peak is in one at most."""
    if not len(mz):
        return []
    successor = nearest(mz, mz + SPACING_DA)
    is_linked = np.abs(mz[successor] - mz - SPACING_DA) <= min(tolerance_da, _MOST_TOLERANCE_DA)
    is_used = np.zeros(len(mz), bool)
    chains = []
    for first in np.flatnonzero(is_linked):
        chain = [int(first)]
        while not is_used[chain[-1]]:
            last = chain[-1]
            is_used[last] = True
            if is_linked[last] and not is_used[successor[last]]:
                chain.append(int(successor[last]))
        if len(chain) > 1:
            chains.append(chain)
    return chains


def _fit_chain(mz: Floats, heights: Floats) -> list[_SeriesFit]:
    """The series that one chain of peaks holds."""
    fitted = _fit_patterns(_candidate_patterns(mz, heights), heights)
    if not fitted:
        return []
    total = np.sum(list(fitted.values()), axis=0)
    residuals = heights - total
    fits = []
    for start, pattern in fitted.items():
        members = np.flatnonzero(pattern > _LEAST_MEMBER_SHARE * pattern.max())
        if len(members) < 2:
            continue
        without_others = (residuals + pattern)[members]
        constant_misfit = np.sum((without_others - without_others.mean()) ** 2) + 1e-300
        r = float(np.sum(residuals[members] ** 2) / constant_misfit)
        shares = pattern[members] / total[members]
        fits.append(_SeriesFit(start, members, pattern[members], shares, r))
    return fits


def _candidate_patterns(mz: Floats, heights: Floats) -> dict[int, Floats]:
    """For each peak at which a series may start, its pattern along the whole chain."""
    patterns = {}
    unexplained = heights.copy()
    for k in range(len(heights) - 1):
        least = _LEAST_UNEXPLAINED_SHARE * heights[k]
        if unexplained[k] < _UNTOUCHED_SHARE * heights[k]:
            least = max(least, _LEAST_OVERLAP_SHARE * (heights - unexplained).max())
        if unexplained[k] > least:
            pattern = np.append(np.zeros(k), poisson_pattern(mz[k], len(heights) - k))
            unexplained -= unexplained[k] / pattern[k] * pattern
            patterns[k] = pattern
    return patterns


def _fit_patterns(candidates: dict[int, Floats], heights: Floats) -> dict[int, Floats]:
    """The patterns that the peaks support, scaled so that together they give the heights."""
    from scipy.optimize import nnls

    starts, patterns = list(candidates), list(candidates.values())
    # The pattern's own error grows with a peak's height, so heights are fitted in proportion.
    error = heights + _ERROR_FLOOR_SHARE * heights.max()
    while starts:
        amounts, _ = nnls(np.transpose(patterns / error), heights / error)
        fitted = amounts[:, None] * patterns
        # One peak before a stronger series is no evidence of a series of its own.
        n_supporting = (fitted > _SUPPORT_SHARE * heights).sum(axis=1)
        unsupported = np.flatnonzero(n_supporting < _LEAST_SUPPORTING_PEAKS)
        if not len(unsupported):
            return dict(zip(starts, fitted, strict=True))
        del starts[unsupported[0]], patterns[unsupported[0]]
    return {}
