"""How much of a peptide's error recurs between replicates.

One part follows the labels, as an ion that overlaps the heavy form does; a label swap turns it
over. Another follows the condition, as a modification of that peptide does. The rest is noise.

1. For two replicates, take the peptides that both have, each less the mean of its protein.
2. Their correlation follows from the mean sizes of their sums and differences, which outliers move
   less than they move products.
3. Fit the two parts to all those correlations, by the labels and conditions that replicates share.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from msalign._arrays import Floats, evenly_spaced
from msalign.silac.estimate.moderation import LEAST_REPEATED
from msalign.silac.replicates.layout import Layout
from msalign.silac.replicates.peptide_matrix import PeptideMatrix

_MOST_PAIRS = 200
_MOST_SHARE = 0.95
_ASSUMED_SHARE = 0.5  # Where the data cannot show it. Real sets have 0.2 to 0.7.
_RIDGE = 1e-3  # Without a swap the parts cannot be told apart, and this gives all to the labels.


@dataclass(frozen=True)
class Recurrence:
    """The shares of a peptide's error variance that follow its labels, and its conditions."""

    label: float
    condition: float
    is_measured: bool = True

    @property
    def share(self) -> float:
        return self.label + self.condition

    def own_correlations(self, layout: Layout) -> Floats:
        """Between the replicates, from the peptide's own error."""
        by_label = layout.overlap(lambda channel: channel.label)
        by_condition = layout.overlap(lambda channel: channel.condition)
        return self.label * by_label + self.condition * by_condition

    def noise_correlations(self, layout: Layout) -> Floats:
        """From the noise, which two pairs share only if they have a channel in common."""
        return (1 - self.share) * _by_channel(layout)


def fit_recurrence(matrix: PeptideMatrix, layout: Layout) -> Recurrence:
    from scipy.optimize import nnls

    by_channel = _by_channel(layout)
    parts = [Recurrence(*unit).own_correlations(layout) - by_channel for unit in ((1, 0), (0, 1))]
    pairs = list(combinations(range(len(layout.pairs)), 2))
    equations, total_df = [[0, _RIDGE, 0]], 0
    for k in evenly_spaced(len(pairs), _MOST_PAIRS):
        pair = pairs[k]
        correlation, df = _correlation(matrix, list(pair))
        equation = np.array([*(part[pair] for part in parts), correlation - by_channel[pair]])
        equations.append(list(np.sqrt(df) * equation))
        total_df += df * bool(equation[:2].any())
    if total_df < LEAST_REPEATED:
        return Recurrence(_ASSUMED_SHARE, 0, is_measured=False)
    system = np.array(equations)
    shares, _ = nnls(system[:, :2], system[:, 2])
    label, condition = shares / max(shares.sum() / _MOST_SHARE, 1)
    return Recurrence(float(label), float(condition))


def _by_channel(layout: Layout) -> Floats:
    return layout.overlap(lambda channel: (channel.experiment, channel.label))


def _correlation(matrix: PeptideMatrix, columns: list[int]) -> tuple[float, int]:
    """Of the peptides' errors in two replicates, and its degrees of freedom."""
    rows = np.flatnonzero(matrix.is_seen[:, columns].all(axis=1))
    proteins = matrix.protein_of[rows]
    counts = np.bincount(proteins)[proteins]
    df = len(rows) - len(np.unique(proteins))
    errors = []
    for column in columns:
        ratios = matrix.ratios[rows, column]
        residuals = ratios - np.bincount(proteins, ratios)[proteins] / counts
        errors.append(residuals / matrix.scales[rows, column])
    together, apart = (np.abs(errors[0] + sign * errors[1]).sum() ** 2 for sign in (1, -1))
    if not df or not together + apart:
        return 0.0, 0
    return float((together - apart) / (together + apart)), df
