"""Find the m/z warps of a stack of spectra, and judge each stage on peaks that it did not see.

1. Locate the anchors, clear peaks that the spectra share, and fit the quick warp ("peaks").
2. Fit it again without each third of the anchors, and measure how those still scatter.
3. If neighbouring anchors still err together, refine one such trial by Markov chain shifting
   ("ims"), blind around the held-out ones, and measure again.
4. If that is clearly better, refine the quick warp so, with nothing held out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.execution.threads import Progress, run_task
from msalign.ions.tolerance import nearest
from msalign.spectra.coarse import Coarse
from msalign.spectra.peak_warp import Anchors
from msalign.spectra.shift_chain import ShiftChain
from msalign.spectra.shifting import Shifting, fit_shifting
from msalign.spectra.signals import NOISE_BLOCK_WIDTHS, SD_PER_MEDIAN_RESIDUAL, blur, local_level
from msalign.spectra.stack import Stack
from msalign.spectra.warps import Warps

_FOLDS = 3
_TRIAL_ITERATIONS = 8
_LEAST_ANCHORS = 6  # Of fewer, none is held out.
_BLIND_WIDTHS = 1.5  # The trial of shifting ignores this far on either side of a held-out anchor.
_MAX_SHIFT_WIDTHS = 0.35  # Shifting may move a point this far from where the quick warp put it.
_ITERATIONS = 4  # Of shifting. It starts from the quick warp, so few are needed.
_CLEAR_GAIN = 0.9  # "auto" keeps shifting if it leaves at most this share of the scatter.
# Two neighbours must agree in sign this often for them to explain so much of a third's error.
_LEAST_AGREEMENT = 0.6
_MOST_SHIFTED_POINTS = 8_000_000  # Shifting takes about 100 bytes for each.
# Intensities are compressed from this many noise SDs up, plus this share of the tallest peak.
_LINEAR_SDS = 5
_LINEAR_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class MzAlignment:
    """The warps that were chosen, and the evidence for that choice.

    Attributes
    ----------
    stages
        A row a stage: stage, sd_ppm of the held-out peaks, their number, and whether it was used.
    shifting
        The fit of Markov chain shifting, if that was used.
    misses, widths
        (spectra, anchors): what each top misses by when it is left out of the fit, in peak widths;
        and each anchor's relative width.
    """

    warps: Warps
    stages: pd.DataFrame
    shifting: Shifting | None
    misses: Floats
    widths: Floats


def find_warps(
    stack: Stack,
    coarse: Coarse,
    start: Warps,
    groups: list[str],
    method: str,
    threads: int | None,
    progress: Progress | None,
) -> MzAlignment:
    """From the coarse warps `start`. `method` is that of `align_spectra`."""
    anchors = run_task(lambda: Anchors(stack, coarse, start), "Matching peaks", progress)
    n_anchors = len(anchors.places)
    warps = unmoved = Warps.none(stack.grid, len(stack.names))
    misses = (anchors.aligned(warps) - anchors.places) / anchors.widths
    if method != "none":
        fit_all = partial(anchors.fit, np.ones(n_anchors, bool))
        warps, misses = run_task(fit_all, "Fitting warps", progress)

    may_hold_out = n_anchors >= _LEAST_ANCHORS
    # With too few peaks to hold any out, there are too few for the quick warp as well.
    may_gain = not may_hold_out or _err_together(misses)
    is_affordable = stack.signals.size <= _MOST_SHIFTED_POINTS
    tries_shifting = method == "ims" or (method == "auto" and may_gain and is_affordable)
    folds = [np.arange(n_anchors) % _FOLDS == k for k in range(_FOLDS)] if may_hold_out else []
    if tries_shifting:
        folds = folds[1:2]  # It is too slow to be tried on each.

    def held_out_sd_ppm(trials: list[Warps]) -> float:
        scatter = [anchors.scatter(one)[fold] for one, fold in zip(trials, folds, strict=True)]
        return 1e6 * float(pd.Series(np.concatenate([[], *scatter])).median())

    sd_ppm = {"none": held_out_sd_ppm([unmoved] * len(folds))}
    used_stage, shifting = "none", None
    if method != "none" and n_anchors:
        trials = run_task(
            lambda: [anchors.fit(~fold, _TRIAL_ITERATIONS)[0] for fold in folds],
            "Checking warps",
            progress,
        )
        sd_ppm["peaks"], used_stage = held_out_sd_ppm(trials), "peaks"
        if method != "peaks":
            sd_ppm["ims"] = np.nan
        if tries_shifting:
            shifter = _Shifter(stack, groups, threads, progress)
            pairs = zip(trials, folds, strict=True)
            sd_ppm["ims"] = held_out_sd_ppm(
                [shifter.refine(trial, anchors.places[fold])[0] for trial, fold in pairs]
            )
            if method == "ims" or not sd_ppm["ims"] > _CLEAR_GAIN * sd_ppm["peaks"]:
                (warps, shifting), used_stage = shifter.refine(warps, np.empty(0)), "ims"

    stages = pd.DataFrame({"stage": list(sd_ppm), "sd_ppm": list(sd_ppm.values())})
    stages = stages.assign(peaks=int(np.sum(folds)), used=stages["stage"] == used_stage)
    return MzAlignment(warps, stages, shifting, misses, anchors.widths)


def _err_together(misses: Floats) -> bool:
    """Whether neighbouring anchors miss to the same side, which a more supple warp could mend."""
    products = misses[:, 1:] * misses[:, :-1]
    return bool((products > 0).sum() > _LEAST_AGREEMENT * np.isfinite(products).sum())


class _Shifter:
    """Markov chain shifting, which works in points: a row's point u belongs at u - shift."""

    def __init__(
        self, stack: Stack, groups: list[str], threads: int | None, progress: Progress | None
    ):
        self._stack, self._groups, self._running = stack, groups, (threads, progress)
        self._curves = _compressed(stack.signals.astype(float), stack.grid.width)

    def refine(self, start: Warps, hidden_places: Floats) -> tuple[Warps, Shifting]:
        stack, grid = self._stack, self._stack.grid
        held = grid.logs + stack.offsets[:, None]
        shifts = np.array(
            [grid.points - grid.position(start.undone(k, row)) for k, row in enumerate(held)]
        )
        weights = np.ones(len(grid.mz))
        if len(hidden := np.sort(grid.position(hidden_places))):
            distances = np.abs(hidden[nearest(hidden, grid.points)] - grid.points)
            weights[distances <= _BLIND_WIDTHS * grid.width] = 0
        chain = ShiftChain.suited_to(grid.width, len(grid.mz), _MAX_SHIFT_WIDTHS)
        fit = fit_shifting(
            self._curves, self._groups, chain, shifts, weights, _ITERATIONS, *self._running
        )

        errors, sd = np.empty((2, *held.shape))
        for row, recorded in enumerate(held):
            common = np.log(grid.at(grid.points - fit.shifts[row]))
            errors[row] = np.interp(grid.logs, common, recorded - common)
            sd[row] = np.interp(grid.logs, common, fit.shift_sd[row] * np.gradient(grid.logs))
        return Warps(grid.logs, errors, sd), fit


def _compressed(signals: Floats, width: float) -> Floats:
    """Like a logarithm above the noise, so that small peaks count, but linear within it."""
    block = int(NOISE_BLOCK_WIDTHS * width)
    median_residual = local_level(np.abs(signals - blur(signals, width)), block).mean(axis=0)
    noise_sd = SD_PER_MEDIAN_RESIDUAL * median_residual
    linear_range = _LINEAR_SDS * noise_sd + _LINEAR_SHARE * np.abs(signals).max()
    curves: Floats = np.arcsinh(signals / linear_range)
    return curves
