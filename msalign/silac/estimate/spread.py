"""The error that all of a protein's peptides share, which their agreement cannot show.

It comes from the variation between replicates, and from the doubt about the centre.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr

from msalign._arrays import Floats, Ints
from msalign._kernels.blur import blur
from msalign.execution.threads import chunks, map_with_idle_threads
from msalign.silac.estimate.likelihood import Likelihoods, grid_reach, grids_around

_TAIL_STEPS = 64
_PROTEINS_PER_TASK = 250
_LEAST_VARIANCE = 1e-12
_LEAST_DENSITY = 1e-300
_MOST_DF = 1e4
_NEGLIGIBLE_SHARE = 0.01  # Of a protein's own variance. The blur's own error is as large.
_T_NODES = 40


@dataclass(frozen=True, eq=False)
class Spread:
    """For each protein, a mixture of normal errors. The arrays are (proteins, normals)."""

    names: pd.Index
    variances: Floats
    weights: Floats

    @classmethod
    def none(cls, names: pd.Index) -> Spread:
        return cls(names, np.zeros((len(names), 1)), np.ones((len(names), 1)))

    @classmethod
    def t(cls, names: pd.Index, scales: Floats, df: Floats | float) -> Spread:
        """Student's t, as normals at the quantiles of its variance. The far ones are set closer."""
        edges = np.linspace(0, 1, _T_NODES + 1) ** 4
        dfs, of_protein = np.unique(np.broadcast_to(df, len(names)), return_inverse=True)
        factors = dfs[:, None] / chdtri(dfs[:, None], 1 - (edges[1:] + edges[:-1]) / 2)
        weights = np.tile(np.diff(edges), (len(names), 1))
        return cls(names, scales[:, None] ** 2 * factors[of_protein], weights)

    def plus(self, variance: float) -> Spread:
        """With a normal error added to every protein's."""
        return Spread(self.names, self.variances + variance, self.weights)

    def of(self, names: pd.Index) -> Spread:
        rows = self.names.get_indexer(names)
        return Spread(names, self.variances[rows], self.weights[rows])

    @property
    def variance(self) -> Floats:
        mean: Floats = (self.weights * self.variances).sum(axis=1)
        return mean

    @property
    def typical_sd(self) -> Floats:
        """The geometric mean, which a small chance of a huge error does not move."""
        logs = np.log(self.variances + _LEAST_VARIANCE)
        sd: Floats = np.exp((self.weights * logs).sum(axis=1) / 2)
        return sd

    def as_t(self) -> tuple[Floats, Floats]:
        """The squared scale and df of the t whose precision has the same mean and variance."""
        precisions = 1 / (self.variances + _LEAST_VARIANCE)
        mean = (self.weights * precisions).sum(axis=1)
        relative_variance = (self.weights * (precisions / mean[:, None] - 1) ** 2).sum(axis=1)
        return 1 / mean, 2 / np.maximum(relative_variance, 2 / _MOST_DF)

    def added_to(self, likelihoods: Likelihoods, grids: Floats | None = None) -> Likelihoods:
        """The likelihoods with this error allowed for, on `grids` or else on wider ones."""
        spread = self.of(likelihoods.names)
        if not spread.variances.any():
            return likelihoods
        heights, widths = likelihoods.cell_heights(), spread.typical_sd
        values = likelihoods.values.copy()
        rows = np.arange(len(values))
        if grids is None:
            own_sd = 1 / (np.sqrt(2 * np.pi) * heights.max(axis=1))
            peaks = likelihoods.grids[rows, values.argmax(axis=1)]
            sd = np.hypot(own_sd, widths)
            grids = grids_around(peaks, sd, grid_reach(peaks, sd), values.shape[1], zero=True)
            is_unmoved = spread.variance < _NEGLIGIBLE_SHARE * own_sd**2
            is_unmoved &= (likelihoods.grids == 0).any(axis=1)
            grids[is_unmoved], rows = likelihoods.grids[is_unmoved], rows[~is_unmoved]
        points = grids

        def blur_some(some: Ints) -> None:
            tails = _tails(spread.variances[some], spread.weights[some], widths[some])
            densities = np.empty_like(points[some])
            blur(
                likelihoods.grids[some], heights[some], widths[some], tails, points[some], densities
            )
            values[some] = np.log(densities + _LEAST_DENSITY)

        map_with_idle_threads(
            blur_some, [rows[part] for part in chunks(len(rows), _PROTEINS_PER_TASK)]
        )
        return Likelihoods(likelihoods.names, points, values)


def _tails(variances: Floats, weights: Floats, widths: Floats) -> Floats:
    """Each mixture's area beyond the distances at which the kernel wants it."""
    positions = np.arange(_TAIL_STEPS) / _TAIL_STEPS
    in_widths = positions / (1 - positions)
    sds = np.sqrt(variances + _LEAST_VARIANCE) / widths[:, None]
    areas = np.einsum("pn,pnd->pd", weights, ndtr(-in_widths / sds[:, :, None]))
    return np.pad(areas, ((0, 0), (0, 1)))
