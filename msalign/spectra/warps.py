"""Each spectrum's m/z error along the common axis, and the spectra with it undone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from msalign._arrays import Bools, Floats, Ints, Singles, evenly_spaced
from msalign.execution.threads import checkpoint
from msalign.spectra.grid import MzGrid
from msalign.spectra.stack import Stack

_KNOTS = 300


@dataclass(frozen=True, eq=False)
class Warps:
    """(spectra, knots): log(recorded m/z / common m/z), and its SD. `knots` are in log m/z."""

    knots: Floats
    errors: Floats
    sd: Floats

    @classmethod
    def none(cls, grid: MzGrid, n_spectra: int) -> Warps:
        knots = grid.logs[usual_knots(grid)]
        return cls(
            knots, np.zeros((n_spectra, len(knots))), np.full((n_spectra, len(knots)), np.nan)
        )

    def at(self, places: Floats) -> Floats:
        """(spectra, places): the errors at places of the common axis."""
        position = np.interp(places, self.knots, np.arange(len(self.knots)))
        below = np.minimum(position.astype(int), len(self.knots) - 2)
        share = position - below
        errors: Floats = self.errors[:, below] * (1 - share) + self.errors[:, below + 1] * share
        return errors

    def undone(self, row: int, places: Floats) -> Floats:
        """Where on the common axis a spectrum's own places belong."""
        errors = self.errors[row]
        return places - np.interp(places, self.knots + errors, errors)

    def sources(self, stack: Stack, row: int) -> Floats:
        """For each point of the grid, its position in this row of the stack. NaN if unrecorded."""
        logs = stack.grid.logs
        recorded = logs + np.interp(logs, self.knots, self.errors[row])
        positions = stack.grid.position(recorded - stack.offsets[row])
        first, last = stack.spans[row]
        positions[(recorded < first) | (recorded > last)] = np.nan
        return positions


def usual_knots(grid: MzGrid) -> Ints:
    return evenly_spaced(len(grid.mz), _KNOTS)


def aligned_rows(stack: Stack, warps: Warps, rows: Iterable[int]) -> Iterator[Floats]:
    """One after another, so that no second stack is needed. NaN where nothing was recorded."""
    for row in rows:
        checkpoint()
        yield np.interp(warps.sources(stack, row), stack.grid.points, stack.signals[row])


def aligned_mean(stack: Stack, warps: Warps, rows: Iterable[int], weights: Floats) -> Floats:
    """At each point, of the spectra that recorded it, each times its weight."""
    rows = list(rows)
    total, counts = np.zeros((2, len(stack.grid.mz)))
    for row, signal in zip(rows, aligned_rows(stack, warps, rows), strict=True):
        is_recorded = ~np.isnan(signal)
        np.add(total, weights[row] * signal, out=total, where=is_recorded)
        counts += is_recorded
    return total / np.maximum(counts, 1)


def aligned_stack(stack: Stack, warps: Warps) -> tuple[Singles, Bools, Ints]:
    """The signals, zero where unrecorded; their clipped points; and each row's span in points."""
    signals, clipped = np.empty_like(stack.signals), np.zeros(stack.signals.shape, bool)
    spans = np.zeros((len(signals), 2), np.int64)
    points = stack.grid.points
    for row in range(len(signals)):
        checkpoint()
        sources = warps.sources(stack, row)
        recorded = np.flatnonzero(~np.isnan(sources))
        spans[row] = recorded[[0, -1]] if len(recorded) else (1, 0)
        signals[row] = np.nan_to_num(np.interp(sources, points, stack.signals[row]), copy=False)
        if len(stack.clipped[row]):
            is_clipped = np.bincount(stack.clipped[row], minlength=len(points))
            clipped[row] = np.interp(sources, points, is_clipped) > 0
    return signals, clipped, spans
