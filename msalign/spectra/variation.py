"""Test a stack of spectra for regions of significance, without a second copy of it."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from msalign._arrays import Floats, Ints
from msalign.execution.threads import checkpoint
from msalign.spectra.regions import Regions, regions_of
from msalign.spectra.stack import Stack
from msalign.spectra.warps import Warps

_LEAST_WINDOW_POINTS = 3
_BASELINE_FLOOR = 0.1  # Of the mean signal. It only guards a baseline at or below zero.


def find_variation(
    stack: Stack,
    warps: Warps,
    rows: Ints,
    scales: Floats,
    mz: Floats,
    *,
    log: bool,
    smoother: Literal["median", "mean"],
    fdr: float,
) -> Regions:
    """Test these rows. They move by whole points, since interpolating would smooth their noise.

    Only their common shape moves by the fraction of a point that is left.
    """
    if len(rows) < 2:
        return Regions.none(fdr)
    values_of = _log_values(stack, rows) if log else lambda row: stack.signals[row] / scales[row]
    copied = np.empty((len(rows), len(mz)), np.float32)
    fractions = np.empty(copied.shape, np.float16)
    total, counts = np.zeros((2, len(mz)))
    for row, out, fraction in zip(rows, copied, fractions, strict=True):
        checkpoint()
        values, sources = values_of(row), warps.sources(stack, row)
        is_recorded = ~np.isnan(sources)
        points = np.rint(np.where(is_recorded, sources, 0))
        out[:], fraction[:] = values[points.astype(int)], sources - points
        total += np.where(is_recorded, np.interp(sources, stack.grid.points, values), 0)
        counts += is_recorded
    mean = total / np.maximum(counts, 1)
    slope = np.gradient(mean)
    bend = np.gradient(slope)
    for out, stored in zip(copied, fractions, strict=True):
        fraction = stored.astype(np.float32)
        # Where a spectrum recorded nothing, it differs in nothing.
        out[:] = np.where(np.isnan(fraction), mean, out + fraction * (slope - fraction / 2 * bend))
    del fractions
    window = max(round(stack.grid.width), _LEAST_WINDOW_POINTS)
    return regions_of(mz, copied, window, smoother=smoother, fdr=fdr, signal_noise=not log)


def _log_values(stack: Stack, rows: Ints) -> Callable[[int], Floats]:
    """The log of a row's intensity over its baseline."""
    floor = _BASELINE_FLOOR * np.mean([np.abs(stack.signals[row]).mean() for row in rows]) + 1e-300

    def values_of(row: int) -> Floats:
        baseline = np.maximum(stack.baselines[row].astype(float), floor)
        logs: Floats = np.log(np.maximum(stack.signals[row] + baseline, floor / 10) / baseline)
        return logs

    return values_of
