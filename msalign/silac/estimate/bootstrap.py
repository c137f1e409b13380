"""The nested bootstrap and its partial likelihood (Wijayawardana 2011, 4.4.1 and 4.4.3).

1. Resample each protein's peptides (the first level), and each such sample again (the second).
2. The partial likelihood of a first-level mean is the density of its second-level means at the
   protein's observed mean. The kernel does these two steps.
3. Smooth those likelihoods over the first-level means. The peak is the protein's ratio.
4. Test it with the bootstrap's variance borrowed across proteins, and also as published (4.21).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign._kernels import bootstrap as kernel
from msalign.execution.cluster import share_tasks
from msalign.execution.threads import Progress
from msalign.silac.estimate.likelihood import Likelihoods
from msalign.silac.estimate.moderation import moderated_errors
from msalign.silac.estimate.ratios import Ratios

_GRID = np.arange(-20, 21) / 10  # In SDs of the first-level means.
_FLAT_TOP = 1e-3  # The peak is the middle of all that lies within this share of the highest.
_LEAST_SD = 1e-12  # First-level means that vary less are all the same.

# A task takes proteins up to this many values, where a protein's smoothing counts as some values.
_BATCH_VALUES = 2000
_SMOOTHING_COST = 20

_LOESS_SPAN = 0.75  # The share of the draws in each local fit.
_LOESS_RIDGE = 0.05  # Few peptides give few distinct means; this keeps the slope tame.


@dataclass(frozen=True)
class BootstrapDraws:
    """The number of first-level samples, the second-level samples of each, and the seed."""

    first: int
    second: int
    seed: int


def estimate_bootstrap(
    ratios: Ratios, draws: BootstrapDraws, threads: int | None, progress: Progress | None
) -> tuple[pd.DataFrame, Likelihoods]:
    """A row a protein (log2_ratio, variance, df, p_published), and the smoothed curves."""
    counts = ratios.value_counts
    weights = counts / ratios.for_each_peptide(ratios.sum_by_protein(counts.astype(float)))
    means = ratios.sum_by_protein(weights * ratios.means)

    parts = share_tasks(
        lambda proteins: _summarise_draws(resample(ratios, proteins, draws), means[proteins]),
        _batches(ratios),
        stage="Resampling",
        threads=threads,
        progress=progress,
    )
    sd, p_published, curves = map(np.concatenate, zip(*parts, strict=True))
    varies = sd > _LEAST_SD
    grids = means[:, None] + np.where(varies, sd, 0)[:, None] * _GRID
    is_top = curves >= (1 - _FLAT_TOP) * curves.max(axis=1, keepdims=True) - _FLAT_TOP**2
    estimates = (grids * is_top).sum(axis=1) / is_top.sum(axis=1)

    # A bootstrap of n peptides has (n - 1) / n of the true variance of their mean.
    variances = sd**2 * ratios.sizes**2 / np.maximum(ratios.sizes - 1, 1)
    table = moderated_errors(ratios, estimates, variances, weights, (estimates - means) ** 2)
    table["p_published"] = np.where(varies, p_published, np.nan)
    return table, Likelihoods(ratios.names, grids, np.log(np.maximum(curves, 1e-300)))


def resample(ratios: Ratios, proteins: range, draws: BootstrapDraws) -> Floats:
    """(proteins, 3, first-level draws): the mean, partial likelihood and inner p of each draw."""
    counts = ratios.value_counts
    peptide_of_value = np.repeat(np.arange(len(counts)), counts)
    out = np.empty((len(proteins), 3, draws.first))
    kernel.nested(
        ratios.values,
        peptide_of_value,
        ratios.blocks,
        ratios.groups,
        proteins.start,
        draws.second,
        draws.seed,
        out,
    )
    return out


def _batches(ratios: Ratios) -> list[range]:
    """Consecutive proteins, in tasks of about equal work."""
    n_proteins = len(ratios.names)
    work_so_far = ratios.blocks[ratios.groups[1:]] + _SMOOTHING_COST * np.arange(n_proteins)
    starts = np.flatnonzero(np.diff(work_so_far // _BATCH_VALUES)) + 1
    return [range(start, stop) for start, stop in pairwise([0, *starts.tolist(), n_proteins])]


def _summarise_draws(resampled: Floats, observed_means: Floats) -> tuple[Floats, Floats, Floats]:
    """For each protein: the SD of its first-level means, its published p, and its curve."""
    draw_means, likelihoods, inner_p = np.moveaxis(resampled, 1, 0)
    sd = draw_means.std(axis=1, ddof=1)
    outer_p = 2 * np.minimum((draw_means < 0).mean(axis=1), (draw_means > 0).mean(axis=1))  # 4.19
    p_published = (inner_p <= outer_p[:, None]).mean(axis=1)
    standardised = (draw_means - observed_means[:, None]) / np.maximum(sd, _LEAST_SD)[:, None]
    return sd, p_published, _loess(standardised, likelihoods)


def _loess(x: Floats, y: Floats) -> Floats:
    """For each row, local linear fits of y on x with tricube weights, at the points of the grid."""
    offsets = (x[:, None, :] - _GRID[:, None]).astype(np.float32)
    distances = np.abs(offsets)
    rank = int(_LOESS_SPAN * x.shape[1])
    # A little wider than the span, so that tied draws at its edge keep some weight.
    radius = 1.001 * np.sort(distances, axis=2)[:, :, rank, None] + 1e-6
    distances /= radius
    weights = np.maximum(1 - distances * distances * distances, 0)
    weights *= weights * weights

    moments = weights * offsets
    y_column = y[:, :, None].astype(np.float32)
    sum_w, sum_wx = weights.sum(axis=2), moments.sum(axis=2)
    sum_wxx = (moments * offsets).sum(axis=2) + _LOESS_RIDGE * sum_w
    sum_wy, sum_wxy = (weights @ y_column)[..., 0], (moments @ y_column)[..., 0]
    intercepts = (sum_wxx * sum_wy - sum_wx * sum_wxy) / (sum_w * sum_wxx - sum_wx**2)
    return intercepts.astype(np.float64)
