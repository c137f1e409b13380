"""Each protein's likelihood of its ratio on a grid, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.execution.threads import map_with_idle_threads
from msalign.fdr.local import tail_rates

# The columns that give a protein's estimate and 95 % interval, and the quantile that each is.
QUANTILES = {"log2_ratio": 0.5, "lower": 0.025, "upper": 0.975}
LEAST_P = 1e-300  # No p-value is reported as zero.

# True changes come from normals whose centres rise by a factor, up to the largest log2 ratio.
_EFFECT_FACTOR = 1.5
_LARGEST_EFFECT = 16
_MOST_EXPONENT = 70  # A normal's height is kept above exp(-this), for single precision.
_EFFECT_WIDTH = 0.3  # A normal's SD over its centre.

# EM fits the weights of the null and of those normals.
_NULL_PRIOR = 10.0  # Imaginary null proteins, so that few data lean towards no change.
_START_NULL_SHARE, _START_SHARE_EACH_WAY = 0.9, 0.05
_MOST_ITERATIONS = 2000
_TOLERANCE = 1e-6

# A protein's grid reaches this many times its ratio, and its standard error, to each side.
_REACH_IN_CENTRES, _REACH_IN_ERRORS = 3, 300


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """Each protein's log-likelihood, as a function of its log2 ratio.

    Attributes
    ----------
    names
        The proteins, one for each row.
    grids, values
        Rising log2 ratios, and the log-likelihood at each, less a constant for each row.
    """

    names: pd.Index
    grids: Floats
    values: Floats

    def updated(self, other: "Likelihoods") -> "Likelihoods":
        """A copy in which the proteins of `other`, which must be among these, have its rows."""
        rows = self.names.get_indexer(other.names)
        grids, values = self.grids.copy(), self.values.copy()
        grids[rows], values[rows] = other.grids, other.values
        return Likelihoods(self.names, grids, values)

    def of(self, names: pd.Index) -> "Likelihoods":
        """The rows of these proteins."""
        rows = self.names.get_indexer(names)
        return Likelihoods(names, self.grids[rows], self.values[rows])

    def coarser(self) -> "Likelihoods":
        """On every other point of the grids."""
        return Likelihoods(self.names, self.grids[:, ::2].copy(), self.values[:, ::2].copy())

    def followed_by(self, other: "Likelihoods") -> "Likelihoods":
        grids, values = np.vstack([self.grids, other.grids]), np.vstack([self.values, other.values])
        return Likelihoods(self.names.append(other.names), grids, values)

    def cell_heights(self) -> Floats:
        """The mean height in each step of the grid, with the whole area scaled to 1."""
        return self._normalised[1] / np.diff(self.grids, axis=1)

    def areas_below(self) -> Floats:
        """The share of the area that lies below each point of the grid."""
        return np.pad(np.cumsum(self._normalised[1], axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _normalised(self) -> tuple[Floats, Floats]:
        """The log-likelihood scaled to an area of 1, and the area of each step of the grid.

        Between grid points the logarithm is taken as straight, which holds in the far tails too.
        """
        logs = self.values - self.values.max(axis=1, keepdims=True)
        high = np.maximum(logs[:, 1:], logs[:, :-1])
        drop = np.abs(np.diff(logs, axis=1)) + 1e-12
        areas = np.diff(self.grids, axis=1) * np.exp(high) * -np.expm1(-drop) / drop
        total = areas.sum(axis=1, keepdims=True)
        return logs - np.log(total), areas / total

    def summary(self) -> pd.DataFrame:
        """The median, central 95 % and two-sided tail at zero of the likelihood as a density.

        For a location these are exact in repeated sampling. Every grid must hold zero.
        """
        areas, cdf = self._normalised[1], self.areas_below()
        rows = np.arange(len(areas))
        columns = {}
        for name, share in QUANTILES.items():
            step = np.argmax(cdf >= share, axis=1) - 1
            start, end = self.grids[rows, step], self.grids[rows, step + 1]
            columns[name] = start + (end - start) * (share - cdf[rows, step]) / areas[rows, step]
        negative = self.grids[:, 1:] <= 0
        smaller_tail = np.minimum((areas * negative).sum(axis=1), (areas * ~negative).sum(axis=1))
        columns["p_value"] = np.clip(2 * smaller_tail, LEAST_P, 1)
        return pd.DataFrame(columns, self.names)

    def error_rates(self, smallest: float) -> tuple[pd.DataFrame, float]:
        """q_value and lfdr from a two-groups model, and its share of unchanged proteins.

        1. True ratios are zero, or come from normals centred on ± `smallest` and its multiples by
           1.5. Smaller changes count as none, which is cautious.
        2. Integrate each protein's likelihood over each of those.
        3. Fit their weights by EM. A protein's posterior probability of zero is its lfdr.
        4. The q-value counts a wrong direction as false too, which matters when nearly all change.
        """
        logs, areas = self._normalised
        n_sizes = np.ceil(np.log(max(_LARGEST_EFFECT / smallest, 2)) / np.log(_EFFECT_FACTOR))
        sizes = smallest * _EFFECT_FACTOR ** np.arange(n_sizes)
        # Single precision is enough for the normals, and twice as quick.
        middles = ((self.grids[:, 1:] + self.grids[:, :-1]) / 2).astype(np.float32)
        # A step of the grid wider than the normal must not fall between its tails.
        step_variances = (np.diff(self.grids, axis=1) ** 2 / 4).astype(np.float32)

        def evidence_for(centre: float) -> Floats:
            variance = (_EFFECT_WIDTH * centre) ** 2 + step_variances
            heights = np.exp(-np.minimum(0.5 * (middles - centre) ** 2 / variance, _MOST_EXPONENT))
            heights /= np.sqrt(2 * np.pi * variance)
            total: Floats = np.einsum("pc,pc->p", areas, heights)
            return total

        at_zero = np.exp(logs[np.arange(len(logs)), np.argmin(np.abs(self.grids), axis=1)])
        changed = map_with_idle_threads(evidence_for, np.append(sizes, -sizes).tolist())
        evidence = np.column_stack([at_zero, *changed])
        weights = _mixture_weights(evidence)
        posterior = weights * evidence / (evidence @ weights)[:, None]
        lfdr = posterior[:, 0]

        up, down = np.hsplit(posterior[:, 1:], 2)
        mixture_tail = np.minimum(up.sum(axis=1), down.sum(axis=1))
        # The normals reach across zero, which must not put a floor under the clearest changes.
        below_zero = (areas * (middles < 0)).sum(axis=1)
        above_zero = (areas * (middles > 0)).sum(axis=1)
        wrong_direction = np.minimum(mixture_tail, np.minimum(below_zero, above_zero))
        q_value = tail_rates(lfdr + wrong_direction)
        return pd.DataFrame({"q_value": q_value, "lfdr": lfdr}, self.names), float(weights[0])


def _mixture_weights(evidence: Floats) -> Floats:
    """EM, from each protein's likelihood (rows) under each component (columns, the null first)."""
    n_sizes = evidence.shape[1] // 2
    weights = np.append(_START_NULL_SHARE, np.full(2 * n_sizes, _START_SHARE_EACH_WAY / n_sizes))
    for _ in range(_MOST_ITERATIONS):
        previous = weights
        counts = weights * (evidence.T @ (1 / (evidence @ weights)))
        counts[0] += min(_NULL_PRIOR, len(evidence))
        weights = np.maximum(counts / counts.sum(), 1e-12)
        if np.abs(weights - previous).max() < _TOLERANCE:
            break
    return weights


def grids_around(
    centres: Floats, widths: Floats, reach: Floats, size: int, *, zero: bool
) -> Floats:
    """Grids that are fine within `widths` of the centres and extend `reach` to either side.

    With `zero`, the point nearest to zero is moved onto it.
    """
    limit = np.arcsinh(reach / widths)[:, None]
    grids = centres[:, None] + widths[:, None] * np.sinh(limit * np.linspace(-1, 1, size))
    if zero:
        grids[np.arange(len(grids)), np.argmin(np.abs(grids), axis=1)] = 0
    return grids


def grid_reach(centres: Floats, errors: Floats, ranges: Floats | float = 0.0) -> Floats:
    """Far enough to pass zero, to span the `ranges` of the data, and to hold a t's tails."""
    return _REACH_IN_CENTRES * np.abs(centres) + ranges + _REACH_IN_ERRORS * errors
