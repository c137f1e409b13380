"""Fit the warp of one run: DTW, then matched ions, each kept only if unseen ions gain by it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import bdtrc

from msalign._arrays import Bools, Floats, Ints
from msalign._tasks import checkpoint
from msalign.data import Run
from msalign.rt.coarse import CoarseAligner
from msalign.rt.matching import Candidates
from msalign.rt.smoothing import ShiftSmoother
from msalign.rt.template import Template

_STIFFNESS = np.array([300, 30, 3, 0.3, 0.03, 0.003])
_LEAST_IONS = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """Aligned times on `grid`: a row fitted without each fold, and a last row fitted with all."""

    grid: Floats
    aligned: Floats
    method: str

    def unseen(self, times: Floats, folds: Ints) -> Floats:
        """Align each time by the warp that did not see its fold; fold -1 takes the final warp."""
        moved = np.empty(len(times))
        for fold, aligned in enumerate(self.aligned):
            own = folds % len(self.aligned) == fold
            moved[own] = times[own] + np.interp(times[own], self.grid, aligned - self.grid)
        return moved


class Fitter:
    """Fits runs to one template, blind to the m/z values in `exclude_mz`."""

    def __init__(self, template: Template, exclude_mz: Floats, max_shift_s: float | None) -> None:
        self._template = template
        self._max_shift_s = np.inf if max_shift_s is None else max_shift_s
        hidden = np.zeros(len(template.edges) - 1, bool)
        mz = template.ions.peaks.mz
        near = np.abs(mz[:, None] - exclude_mz) <= template.survey.tolerance.at(mz)[:, None]
        self._hidden_ions = np.isin(template.family, template.family[near.any(axis=1)])
        values = np.concatenate([exclude_mz, mz[self._hidden_ions]])
        hidden[np.searchsorted(template.edges[1:-1], values)] = True
        self._coarse = CoarseAligner(template, ~hidden, max_shift_s)

    def fit(self, run: Run, pairs: Candidates) -> Fit:
        smoother = ShiftSmoother(run.times[0], run.times[-1], self._template.survey.width_s)
        usable = ~self._hidden_ions[pairs.a]
        usable &= np.abs(pairs.rt - pairs.rt_reference) <= self._max_shift_s
        tried = []
        for left_out, coarse in enumerate(self._coarse.shifts(run, pairs.mz_shift_ppm, smoother)):
            checkpoint()
            refined = self._refine(pairs, usable & (pairs.fold != left_out), coarse, smoother)
            tried.append([np.zeros_like(coarse), coarse, *refined])
        shifts = np.clip(np.swapaxes(tried, 0, 1), -self._max_shift_s, self._max_shift_s)
        curves = smoother.increasing(shifts)

        misses = partial(self._misses, smoother.grid, pairs, usable)

        def losses(aligned: Floats) -> Floats:
            return np.log1p(misses(aligned) / (0.25 * smoother.width_s))

        # Averaging the stiffnesses by their merit is steadier than picking one.
        total = np.array([losses(aligned).sum() for aligned in curves[2:]])
        merit = np.exp(total.min() - total)
        stages = {"none": curves[0], "dtw": curves[1], "ions": np.average(curves[2:], 0, merit)}
        # Even chance matches gain when a run is squeezed towards the middle, so a stage must
        # also bring many more ions close than chance would.
        close_s = max(min(np.ptp(run.times) / 20, self._template.window_s / 4), smoother.width_s)
        method = "none"
        for stage in ("dtw", "ions"):
            gains = losses(stages[method]) - losses(stages[stage])
            if _helps(gains) and _beyond_chance(misses(stages[stage]) < close_s):
                method = stage
        return Fit(smoother.grid, stages[method], method)

    def _refine(
        self, pairs: Candidates, allowed: Bools, guide: Floats, smoother: ShiftSmoother
    ) -> Floats:
        """Match ions around the guide, fit them, and do both once more."""
        for stiffness in (np.array([0.3]), _STIFFNESS):
            guess = np.interp(pairs.rt, smoother.grid, guide)
            matched = pairs.match(pairs.rt + guess, allowed)
            family = self._template.family[pairs.a[matched]]
            times = pairs.rt[matched]
            weights = pairs.precision[matched] / np.sqrt(np.bincount(family)[family])
            shifts = pairs.rt_reference[matched] - times
            curves = smoother.fit(times, shifts, weights, stiffness, guess[matched])
            guide = curves[0]
        return curves

    def _misses(self, grid: Floats, pairs: Candidates, usable: Bools, aligned: Floats) -> Floats:
        """How far off each witness is placed by the warp that did not see it."""
        rows = pairs.witness_pairs[usable[pairs.witness_pairs]]
        reach_s = self._template.window_s
        if len(rows) < 2 * _LEAST_IONS:  # Ambiguous ions are better than none.
            rows, reach_s = np.flatnonzero(usable), 5 * self._template.survey.width_s
        ions, which = np.unique(pairs.a[rows], return_inverse=True)
        miss = np.full(len(ions), reach_s)
        moved = Fit(grid, aligned, "").unseen(pairs.rt[rows], pairs.fold[rows])
        np.minimum.at(miss, which, np.abs(moved - pairs.rt_reference[rows]))
        return miss


def _helps(gains: Floats) -> bool:
    return len(gains) >= _LEAST_IONS and bool(gains.mean() > 1e-9)


def _beyond_chance(close: Bools) -> bool:
    return bool(close.mean() > 0.35 and bdtrc(close.sum() - 1, len(close), 0.15) < 0.005)
