"""Give the peaks of one run to rows, at most one each.

1. Every peak near a row in m/z and time is a candidate.
2. Strong pairs without rivals show how far this run scatters in time, m/z and size.
3. Each candidate is scored on those three scales, with heavy tails, so no one of them decides.
4. Among peaks and rows that compete, the pairs of the highest total score are taken that keep the
   order of elution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign._kernels import neighbours as kernel
from msalign.ions.neighbours import components, pairs_near
from msalign.ions.peaks import GOOD_QUALITY, Peaks
from msalign.ions.tolerance import Tolerance

MAD_TO_SD = 1.4826

_UNRESOLVED_WIDTHS = 1.3  # Two peaks nearer than this have hardly a valley between them.
_NEAR_WIDTHS = 0.7
_FAR_WINDOWS = 3.0
_FAR_MEDIANS = 12.0  # Time errors have heavy tails: some ions are this many medians off.
_ALIKE_SDS = 3.0  # Beyond the window, a partner must be this close in m/z and in size.
_LEAST_SURE_PAIRS = 10
_LEAST_TIME_SD = 0.1  # In peak widths.
_LEAST_MZ_SD = 0.05  # In tolerances.
_LEAST_SIZE_SD = 0.5  # In natural logs. Samples do differ.
_FREEDOM = 3  # Of the t distributions of time and m/z.
_SIZE_FREEDOM = 1  # Real changes in size can be of any order.
_PERFECT_SCORE = 4.0  # The log odds of a flawless pair against its being two ions.
_RARITY_WEIGHT = 0.5
_CLEARLY_CLOSER = 2.5  # In log odds.
_WINDOW_SDS = 6.0  # A wide window says that ions may move, though most do not.


class Places(NamedTuple):
    """Where rows expect their peaks. `log_area` is NaN if it is not known."""

    mz: Floats
    rt: Floats
    width: Floats
    log_area: Floats


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How far a peak may lie from its row.

    Unless the window is `strict`, a broad peak, or a good one that is alike in m/z and size, may
    lie beyond it.
    """

    tolerance: Tolerance
    window_s: float
    strict: bool
    intensity_weight: float

    def near_s(self, width: Floats) -> Floats:
        return np.maximum(self.window_s, (not self.strict) * _NEAR_WIDTHS * width)

    def far_s(self, width: Floats, median_error_s: float) -> Floats:
        if self.strict:
            return self.near_s(width)
        scatter_s = np.clip(
            _FAR_MEDIANS * median_error_s, self.window_s, _FAR_WINDOWS * self.window_s
        )
        return np.maximum(scatter_s, _UNRESOLVED_WIDTHS * width)


class Pairing(NamedTuple):
    """Rows and their peaks; how much larger the run's peaks are, in logs; and its median error."""

    rows: Ints
    peaks: Ints
    log_level: float
    median_error_s: float


def pair_peaks(places: Places, peaks: Peaks, rules: Rules) -> Pairing:
    reach_mz = rules.tolerance.at(places.mz)
    widest_s = rules.far_s(places.width, np.inf)
    row, peak = pairs_near(places.mz, places.rt, peaks.mz, peaks.rt, reach_mz, widest_s)
    late_s = np.abs(peaks.rt[peak] - places.rt[row])
    heavier = np.abs(peaks.mz[peak] - places.mz[row]) / reach_mz[row]
    log_areas = np.log(peaks.area)
    larger = log_areas[peak] - places.log_area[row]
    is_good, width = peaks.quality[peak] >= GOOD_QUALITY, places.width[row]

    is_sure = _without_rivals(row, peak, is_good)
    median_error_s = _typical(late_s[is_sure], rules.window_s / 5)
    log_level = _typical(larger[is_sure], 0.0)
    larger = np.nan_to_num(np.abs(larger - log_level))
    # A noisy peak's place is less sure than a clean one's.
    doubt = 1 / np.sqrt(np.maximum(peaks.quality[peak], 0.1))
    time_sd = max(MAD_TO_SD * median_error_s, rules.window_s / _WINDOW_SDS)
    time_z = late_s / np.hypot(time_sd, _LEAST_TIME_SD * width * doubt)
    mz_z = heavier / doubt / max(MAD_TO_SD * _typical(heavier[is_sure], 0.2), _LEAST_MZ_SD)
    size_z = larger / max(MAD_TO_SD * _typical(larger[is_sure], 0.0), _LEAST_SIZE_SD)

    is_alike = is_good & (mz_z < _ALIKE_SDS) & (size_z < _ALIKE_SDS)
    is_allowed = late_s <= np.where(
        is_alike, rules.far_s(width, median_error_s), rules.near_s(width)
    )
    is_allowed &= ~_has_better_mz(row, peak, np.where(is_allowed, _cost(mz_z), np.inf))
    smaller = np.fmin(log_areas[peak], places.log_area[row] + log_level)
    log_odds = _PERFECT_SCORE + _RARITY_WEIGHT * _rarity(smaller, log_areas)
    log_odds -= (
        _cost(time_z) + _cost(mz_z) + (1 + rules.intensity_weight) * _cost(size_z, _SIZE_FREEDOM)
    )
    # Above zero, so that an unlikely pair is still taken if nothing competes with it.
    score = np.log1p(np.exp(np.maximum(log_odds[is_allowed], -15)))
    row, peak = row[is_allowed], peak[is_allowed]
    chosen = _best_pairs(row, peak, score, places.rt, peaks.rt)
    return Pairing(row[chosen], peak[chosen], log_level, median_error_s)


def _cost(z: Floats, freedom: int = _FREEDOM) -> Floats:
    """The negative log density of a t distribution, less that at its centre."""
    return (freedom + 1) / 2 * np.log1p(z**2 / freedom)


def _rarity(log_area: Floats, log_areas: Floats) -> Floats:
    """-log of the share of peaks this large. A large one seldom lies near a row by chance."""
    if not len(log_areas):
        return log_area
    n_larger = np.geomspace(len(log_areas), 1, 12).astype(np.int64)
    return np.interp(log_area, np.sort(log_areas)[-n_larger], np.log(len(log_areas) / n_larger))


def _typical(values: Floats, default: float) -> float:
    values = values[:: len(values) // 20_000 + 1]
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) >= _LEAST_SURE_PAIRS else default


def _without_rivals(row: Ints, peak: Ints, among: Bools) -> Bools:
    rivals = (np.bincount(nodes, among)[nodes] for nodes in (row, peak))
    is_alone: Bools = among & (sum(rivals) == 2)
    return is_alone


def _has_better_mz(row: Ints, peak: Ints, mz_cost: Floats) -> Bools:
    """The pairs whose row and peak each have a partner of clearly closer m/z: they are two ions."""
    is_beaten = np.ones(len(row), bool)
    for nodes in (row, peak):
        least = np.full(nodes.max(initial=0) + 1, np.inf)
        np.minimum.at(least, nodes, mz_cost)
        is_beaten &= mz_cost > least[nodes] + _CLEARLY_CLOSER
    return is_beaten


def _best_pairs(row: Ints, peak: Ints, score: Floats, row_rt: Floats, peak_rt: Floats) -> Bools:
    chosen = _without_rivals(row, peak, np.ones(len(row), bool))
    rivals = np.flatnonzero(~chosen)
    chosen[rivals[_in_order(row[rivals], peak[rivals], score[rivals], row_rt, peak_rt)]] = True
    return chosen


def _in_order(row: Ints, peak: Ints, score: Floats, row_rt: Floats, peak_rt: Floats) -> Ints:
    """The pairs of the highest total score in which a later row has a later peak."""
    rows, row = np.unique(row, return_inverse=True)
    peaks, peak = np.unique(peak, return_inverse=True)
    # Ranked by group of rivals first, pairs of different groups are always in order.
    group = components(row, len(rows) + peak, len(rows) + len(peaks))
    row_rank = _ranks(group[: len(rows)], row_rt[rows])[row]
    peak_rank = _ranks(group[len(rows) :], peak_rt[peaks])[peak]
    order = np.argsort(row_rank * len(peaks) - peak_rank)  # Falling, so that a row gets one peak.
    in_chain = np.zeros(len(order), np.uint8)
    kernel.heaviest_chain(peak_rank[order], score[order], in_chain)
    return order[in_chain == 1]


def _ranks(group: Ints, rt: Floats) -> Ints:
    ranks = np.empty(len(rt), np.int64)
    ranks[np.lexsort((rt, group))] = np.arange(len(rt))
    return ranks
