"""How far apart two m/z readings of one ion may be, and who lies within that."""

from dataclasses import dataclass

import numpy as np

from msalign._arrays import Floats, Ints
from msalign._kernels import traces as kernel
from msalign.data import Run

_LEAST_PPM = 10.0
_MOST_DA = 0.4
_DECOY_DA = 7.43


@dataclass(frozen=True)
class Tolerance:
    """The wider of a relative and an absolute m/z distance."""

    ppm: float = _LEAST_PPM
    da: float = 0.0

    def at(self, mz: Floats) -> Floats:
        """The distance in Da."""
        return np.maximum(mz * self.ppm * 1e-6, self.da)

    def __or__(self, other: "Tolerance") -> "Tolerance":
        return Tolerance(max(self.ppm, other.ppm), max(self.da, other.da))

    def __str__(self) -> str:
        return f"{self.da:.2g} Da" if self.da else f"{self.ppm:.0f} ppm"


def estimate_tolerance(run: Run) -> Tolerance:
    """Measure how much the m/z of strong centroids moves from one scan to the next."""
    scans, strongest = sample_scans(len(run) - 1, 120), np.empty(30, np.int64)
    found = np.empty((4, len(scans) * len(strongest)))
    count = kernel.moves(run.mz, run.intensity, run.offsets, scans, _DECOY_DA, strongest, found)
    if count:
        mz, intensity, moves, chance = found[:, :count]
        for level in np.quantile(intensity, [0.6, 0.9, 0.97]):
            strong = intensity >= level
            # Noise, as in a blank, has no nearer neighbour in the next scan than any m/z has.
            if np.median(moves[strong]) < min(0.3 * np.median(chance[strong]), _MOST_DA):
                used = strong & (moves < _MOST_DA)
                return _from_moves(mz[used], moves[used])
    return Tolerance()


def _from_moves(mz: Floats, moves: Floats) -> Tolerance:
    if not (moves > 0).any():
        return Tolerance()
    if moves[moves > 0].min() > 0.004 and (moves == 0).mean() > 0.2:
        # The readings are rounded, so most moves are zero and the median says nothing.
        return Tolerance(da=min(2.5 * float(np.quantile(moves, 0.95)), _MOST_DA))
    # The median move is about one SD of a strong ion's reading. Weak ions scatter more.
    if np.median(moves) > 0.01:
        return Tolerance(da=min(7 * float(np.median(moves)), _MOST_DA))
    return Tolerance(ppm=max(7e6 * float(np.median(moves / mz)), _LEAST_PPM))


def sample_scans(count: int, most: int) -> Ints:
    """Up to `most` indices spread evenly over range(count)."""
    return np.linspace(0, count - 1, max(min(count, most), 0)).astype(np.int64)


def nearest(ordered: Floats, values: Floats) -> Ints:
    """For each value, the index of the closest entry of a sorted, non-empty array."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def pairs_within(values: Floats, ordered: Floats, reach: Floats | float) -> tuple[Ints, Ints]:
    """Every (i, j) with values[i] within reach of ordered[j], in order of i."""
    low = np.searchsorted(ordered, values - reach, side="left")
    counts = np.searchsorted(ordered, values + reach, side="right") - low
    i = np.repeat(np.arange(len(values)), counts)
    return i, np.arange(len(i)) + np.repeat(low - (np.cumsum(counts) - counts), counts)
