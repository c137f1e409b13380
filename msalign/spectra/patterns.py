"""Find one list of peaks in another, whatever its calibration.

A stale calibration is a relative error of the m/z: an offset, and a slope that comes from an error
of the flight time's zero. Places and errors are in log m/z.

1. A pattern's table says, along the axis, how much likelier a peak is there if it belongs to the
   pattern than if it falls by chance.
2. The sum of those logs over a list's peaks is taken at every offset, and perhaps at every slope.
3. Averaged over a prior, that is the evidence for a match: the log of a Bayes factor.
4. The best offset and slope are refined by least squares on the peaks that they match.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msalign._arrays import Floats
from msalign.ions.tolerance import nearest
from msalign.spectra.grid import MzGrid

REACH = 0.035
"""The largest offset that is tried, which is 35,000 ppm."""

ALIKE, RELATED = 0.7, 0.2
"""The share of its peaks that a spectrum has in common with a repeat, and with a relative."""

MATCH_WIDTHS = 0.6
"""Two peaks that are closer than this are taken for one."""

_BINS_PER_WIDTH = 6
_OFFSET_STRIDE = 2  # In bins.
_ERROR_WIDTHS = 0.25  # The SD of the distance between a peak's tops in two spectra.
_CROWD_WIDTHS = 100  # Chance is judged by the peaks within this distance.
_NEAR_SHARE = 0.5  # Of the prior. So many calibrations are about right.
_LEAST_NEAR_SD = 3e-4
_MOST_SLOPE = 0.005  # The error at each end of the axis, against that in the middle.
_MOST_SLOPES = 81
_EVIDENCE_TO_TURN = 8.0
_REFINEMENTS = 3

# A part of the axis is off if most of its peaks lie just beside the pattern's, or match elsewhere.
_AXIS_PARTS = 4
_BESIDE_WIDTHS = 3
_LEAST_BESIDE, _MOST_BESIDE_SHARE = 5, 0.7
_LEAST_MATCHED_SHARE = 0.4
_EVIDENCE_OF_PART = 3.0


class Axis:
    """Even bins of log m/z, which reach beyond the grid."""

    def __init__(self, grid: MzGrid) -> None:
        self.grid = grid
        low, high = grid.logs[[0, -1]]
        widths = grid.relative_width(np.linspace(low, high, _MOST_SLOPES))
        self.width = float(np.median(widths))
        self.step = float(np.quantile(widths, 0.1)) / _BINS_PER_WIDTH
        margin = 2 * (REACH + _MOST_SLOPE) + self.step
        self.bins = np.arange(low - margin, high + margin, self.step)
        self.in_widths = np.cumsum(self.step / grid.relative_width(self.bins))
        n_offsets = int(REACH / self.step / _OFFSET_STRIDE)
        self.lags = _OFFSET_STRIDE * np.arange(-n_offsets, n_offsets + 1)
        most_slope = min(_MOST_SLOPE, (_MOST_SLOPES // 2) * self.width)
        n_slopes = min(int(np.ceil(2 * most_slope / self.width)), _MOST_SLOPES // 2)
        self.slopes = np.linspace(-most_slope, most_slope, 2 * n_slopes + 1)

    def tilt(self, places: Floats) -> Floats:
        """What a slope of 1 adds: from -1 to 1 along the grid, in step with 1 / flight time."""
        first, last = np.exp(-self.grid.logs[[0, -1]] / 2)
        tilt: Floats = np.clip(2 * (np.exp(-places / 2) - first) / (last - first) - 1, -1, 1)
        return tilt


@dataclass(frozen=True)
class Match:
    """A list's places are the pattern's plus `offset` and `slope` times the tilt."""

    evidence: float
    offset: float
    slope: float = 0.0


class Pattern:
    def __init__(self, places: Floats, axis: Axis) -> None:
        self.places, self._axis = np.sort(places), axis
        self._tables: dict[float, Floats] = {}

    def find(
        self, places: Floats, share: float, usual: float = 0.0, *, slopes: bool = False
    ) -> Match:
        """`share` is `ALIKE` or `RELATED`, and `usual` is the offset that is expected."""
        axis = self._axis
        if not len(places) or not len(self.places):
            return Match(-np.inf, usual)
        table, tilt = self._table(share), axis.tilt(places)
        tried = axis.slopes if slopes else np.zeros(1)
        scores = np.empty((len(tried), len(axis.lags)))
        for row, slope in zip(scores, tried, strict=True):
            bins = np.rint((places - usual - slope * tilt - axis.bins[0]) / axis.step).astype(int)
            row[:] = table.take(bins[:, None] - axis.lags, mode="clip").sum(axis=0)
        offsets = axis.step * axis.lags.astype(float)
        scores += _log_prior(offsets, axis.width) + _log_prior(tried, axis.width)[:, None]
        best_slope, best_offset = np.unravel_index(np.argmax(scores), scores.shape)
        evidence = scores.max() + np.log(np.exp(scores - scores.max()).sum())
        return Match(float(evidence), usual + offsets[best_offset], tried[best_slope])

    def refined(self, places: Floats, match: Match, share: float) -> Match:
        match = self._turned(places, match, share)
        basis = np.column_stack([np.ones(len(places)), self._axis.tilt(places)])
        start = basis @ [match.offset, match.slope]
        offset, slope = self.fit(places, start, basis, np.array([1, 0.3]))
        return Match(match.evidence, match.offset + offset, match.slope + slope)

    def fit(self, places: Floats, errors: Floats, basis: Floats, prior_widths: Floats) -> Floats:
        """The coefficients of what is to be added to the places' `errors`, each with a prior SD."""
        widths = self._axis.grid.relative_width(places)
        ridge = np.diag((_ERROR_WIDTHS / (prior_widths * self._axis.width)) ** 2)
        coefficients: np.ndarray = np.zeros(basis.shape[1])
        for _ in range(_REFINEMENTS):
            moved = places - errors - basis @ coefficients
            misses = moved - self.places[nearest(self.places, moved)]
            closeness = np.maximum(1 - (misses / (MATCH_WIDTHS * widths)) ** 2, 0)
            weighted = basis.T * (closeness / widths) ** 2
            targets = misses + basis @ coefficients
            coefficients = np.linalg.solve(weighted @ basis + ridge, weighted @ targets)
        return coefficients

    def distances(self, places: Floats) -> Floats:
        """From each place to the pattern's nearest, in peak widths."""
        misses = places - self.places[nearest(self.places, places)]
        return np.abs(misses) / self._axis.grid.relative_width(places)

    def is_partly_beside(self, places: Floats) -> bool:
        """Whether, in a part of the axis, the places fit the pattern only once they are moved."""
        if not len(self.places):
            return False
        for part in np.array_split(places, _AXIS_PARTS):
            distances = self.distances(part)
            n_near, n_matched = (distances < _BESIDE_WIDTHS).sum(), (distances < MATCH_WIDTHS).sum()
            if n_near - n_matched >= max(_LEAST_BESIDE, _MOST_BESIDE_SHARE * n_near):
                return True
            if len(part) >= _LEAST_BESIDE and n_matched < _LEAST_MATCHED_SHARE * len(part):
                match = self.find(part, ALIKE, slopes=True)
                moved = part - match.offset - match.slope * self._axis.tilt(part)
                n_gained = (self.distances(moved) < MATCH_WIDTHS).sum() - n_matched
                if match.evidence > _EVIDENCE_OF_PART and n_gained >= _LEAST_BESIDE:
                    return True
        return False

    def _turned(self, places: Floats, match: Match, share: float) -> Match:
        """The best slope about the matched peaks, as a wrong one may match part of the axis."""
        axis, table, tilt = self._axis, self._table(share), self._axis.tilt(places)
        moved = places - match.offset - match.slope * tilt
        is_matched = self.distances(moved) < MATCH_WIDTHS
        if not is_matched.any():
            return match
        pivot = float(np.median(tilt[is_matched]))
        bins = np.rint((moved - np.outer(axis.slopes, tilt - pivot) - axis.bins[0]) / axis.step)
        lags = np.arange(-_BINS_PER_WIDTH, _BINS_PER_WIDTH + 1, _OFFSET_STRIDE)
        scores = table.take(bins.astype(int)[..., None] - lags, mode="clip").sum(axis=1)
        best_slope, best_lag = np.unravel_index(np.argmax(scores), scores.shape)
        if scores.max() < scores[len(scores) // 2].max() + _EVIDENCE_TO_TURN:
            return match
        slope = axis.slopes[best_slope]
        offset = match.offset + axis.step * lags[best_lag] - slope * pivot
        return Match(match.evidence, offset, match.slope + slope)

    def _table(self, share: float) -> Floats:
        if share not in self._tables:
            along = self._axis.in_widths
            own = np.interp(self.places, self._axis.bins, along)
            distances = (along - own[nearest(own, along)]) / _ERROR_WIDTHS
            density = np.exp(-0.5 * np.minimum(distances**2, 100)) / (
                _ERROR_WIDTHS * np.sqrt(2 * np.pi)
            )
            crowd = np.searchsorted(own, along + _CROWD_WIDTHS) - np.searchsorted(
                own, along - _CROWD_WIDTHS
            )
            by_chance = (crowd + 0.5) / (2 * _CROWD_WIDTHS)
            self._tables[share] = np.log(1 - share + share * density / by_chance)
        return self._tables[share]


def _log_prior(errors: Floats, width: float) -> Floats:
    near = np.exp(-0.5 * (errors / max(width, _LEAST_NEAR_SD)) ** 2)
    logs: Floats = np.log(_NEAR_SHARE * near / near.sum() + (1 - _NEAR_SHARE) / len(errors))
    return logs
