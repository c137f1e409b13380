"""The mixed model of replicates. For a peptide in one replicate,

    ratio = the protein's ratio between the two conditions
          + that protein's deviation in these cultures     normal, with an SD for each protein
          + the peptide's own error                        recurs: see `recurrence.py`
          + noise                                          both heavy-tailed

1. Weigh each protein's peptides by the inverse of their covariance, and sum them by replicate.
2. The scatter of those sums gives the likelihood of the protein's SD between cultures. Its prior is
   fitted to all proteins, or is given.
3. Predict each protein in each replicate. Errors far from that get less weight. Repeat from 1.
4. Take the cultures' deviations off, and reduce each peptide to one ratio with its precision.

What the deviations leave in doubt is shared by a protein's peptides, and is returned as a `Spread`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammainc

from msalign._arrays import Floats
from msalign.execution.threads import checkpoint
from msalign.silac.estimate.spread import Spread
from msalign.silac.replicates.layout import Layout
from msalign.silac.replicates.peptide_matrix import PeptideMatrix
from msalign.silac.replicates.recurrence import Recurrence

_ROUNDS = 4
_FLAT = 1e-7  # The precision that stands for no knowledge of a ratio.
_MOST_VARIANCE = 1e4  # A ratio with more is one that the data cannot give.
_CELLS_AT_ONCE = 2_000_000  # Of the peptides' covariance matrices. It limits memory.
_LEAST_DF, _MOST_DF = 1.5, 30.0

_SDS = np.geomspace(0.005, 8, 22)  # The SDs between cultures that are tried, in log2.
_PRIOR_SDS = np.geomspace(0.004, 3, 40)
_PRIOR_DFS = np.array([3.0, 4, 6, 10, 20])
# Few proteins cannot show the prior. It then leans towards this SD and df, within this log SD.
_USUAL_SD, _USUAL_DF, _LEANING_LOG_SD = 0.1, 4.0, 1.5


@dataclass(frozen=True)
class CulturePrior:
    """Proteins' variances between cultures are scaled inverse chi-squares of this SD and df."""

    sd: float
    df: float

    def weights(self) -> Floats:
        """For each of `_SDS`."""
        edges = np.sqrt(_SDS[1:] * _SDS[:-1])
        above = gammainc(self.df / 2, self.df * self.sd**2 / (2 * edges**2))
        weights: Floats = -np.diff(np.concatenate([[1], above, [0]]))
        return weights


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`peptides` are the matrix's that give the ratio, with `ratio`, and their precision as `n`.

    A peptide that was measured once has an `n` of 1.
    """

    peptides: pd.DataFrame
    spread: Spread
    prior: CulturePrior


def fit_mixed_model(
    matrix: PeptideMatrix,
    layout: Layout,
    recurrence: Recurrence,
    tail_df: float,
    prior: CulturePrior | None = None,
) -> MixedFit:
    """`tail_df` is that of the peptides' t errors."""
    errors = _PeptideErrors(matrix, layout, recurrence, np.clip(tail_df, _LEAST_DF, _MOST_DF))
    medians = pd.DataFrame(matrix.ratios).groupby(matrix.protein_of).median().fillna(0)
    predicted = medians.to_numpy()
    for _ in range(_ROUNDS):
        errors.reweigh(matrix.ratios - predicted[matrix.protein_of])
        proteins = _ProteinSums(*errors.sums(), layout)
        log_likelihoods = proteins.log_likelihoods()
        fitted_prior = prior or _fit_prior(log_likelihoods)
        weights = _posterior(log_likelihoods, fitted_prior)
        deviations, predicted = proteins.predict(weights)

    ratio, precision = errors.reduce(matrix.ratios - deviations[matrix.protein_of])
    peptides = matrix.peptides.assign(ratio=ratio, n=precision).dropna(subset="ratio")
    spread = Spread(matrix.sizes.index, proteins.added_variances(weights), weights)
    return MixedFit(peptides.reset_index(drop=True), spread, fitted_prior)


class _PeptideErrors:
    """The peptides' covariances. A t error is a normal one whose variance has a factor."""

    def __init__(self, matrix: PeptideMatrix, layout: Layout, recurrence: Recurrence, df: float):
        self.matrix, self.design, self.df = matrix, layout.design, df
        self.own = recurrence.own_correlations(layout)
        self.noise = recurrence.noise_correlations(layout)
        self.own_rank = np.linalg.matrix_rank(self.own)
        is_seen = matrix.is_seen
        log_scales = np.where(is_seen, np.log(matrix.scales), 0)
        self.own_scales = np.exp(log_scales.sum(axis=1) / is_seen.sum(axis=1))
        self.own_factors, self.noise_factors = np.ones(len(is_seen)), np.ones(is_seen.shape)
        n_rows = max(_CELLS_AT_ONCE // self.own.size, 1)
        self.parts = [slice(start, start + n_rows) for start in range(0, len(is_seen), n_rows)]

    def _covariances(self, rows: slice) -> tuple[Floats, Floats, Floats]:
        """Of the own errors, and of the noise; and the inverse of their sum, zero where unseen."""
        checkpoint()
        is_seen = self.matrix.is_seen[rows]
        own = (self.own_scales[rows] ** 2 * self.own_factors[rows])[:, None, None] * self.own
        sds = self.matrix.scales[rows] * np.sqrt(self.noise_factors[rows])
        noise = sds[:, :, None] * sds[:, None, :] * self.noise
        both_seen = is_seen[:, :, None] & is_seen[:, None, :]
        inverse = np.linalg.inv(np.where(both_seen, own + noise, np.eye(len(self.own))))
        return own, noise, inverse * both_seen

    def reweigh(self, residuals: Floats, *, each_alone: bool = False) -> None:
        """A step of EM: each factor follows the expected square of its error.

        With `each_alone`, a peptide's ratio is free, and only its own replicates can weigh it down.
        """
        residuals = np.nan_to_num(residuals)
        for rows in self.parts:
            own, noise, inverse = self._covariances(rows)
            if each_alone:
                weighted_design = inverse @ self.design
                covariance = _flat_inverse(self.design.T @ weighted_design)
                inverse = inverse - weighted_design @ covariance @ weighted_design.swapaxes(1, 2)
            weighted = _times(inverse, residuals[rows])
            explained = np.einsum("kij,kji->ki", noise @ inverse, noise)
            squares = _times(noise, weighted) ** 2 + np.einsum("kii->ki", noise) - explained
            usual = self.matrix.scales[rows] ** 2 * np.diag(self.noise)
            self.noise_factors[rows] = (self.df + squares / usual) / (self.df + 1)
            own_squares = (weighted * _times(own, weighted)).sum(axis=1)
            own_squares += self.own_rank - np.einsum("kij,kji->k", inverse, own)
            own_squares *= self.own_factors[rows]
            self.own_factors[rows] = (self.df + own_squares) / (self.df + self.own_rank)

    def sums(self) -> tuple[Floats, Floats]:
        """For each protein, its peptides' inverse covariances, and those times their ratios."""
        n_proteins, n_replicates = len(self.matrix.sizes), len(self.own)
        precisions = np.zeros((n_proteins, n_replicates, n_replicates))
        totals = np.zeros((n_proteins, n_replicates))
        ratios = np.nan_to_num(self.matrix.ratios)
        for rows in self.parts:
            inverse = self._covariances(rows)[2]
            proteins, starts = np.unique(self.matrix.protein_of[rows], return_index=True)
            precisions[proteins] += np.add.reduceat(inverse, starts)
            totals[proteins] += np.add.reduceat(_times(inverse, ratios[rows]), starts)
        return precisions, totals

    def reduce(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Each peptide's one ratio, or NaN, and its precision over that of a single measurement.

        The precision must not know the protein's other peptides: the error model is learnt next,
        from how far they lie apart.
        """
        self.own_factors[:], self.noise_factors[:] = 1, 1
        for _ in range(_ROUNDS):
            self.reweigh(ratios, each_alone=True)
        ratios = np.nan_to_num(ratios)
        estimates, variances = np.empty((2, len(ratios)))
        for rows in self.parts:
            weighted_design = self._covariances(rows)[2] @ self.design
            covariance = _flat_inverse(self.design.T @ weighted_design)
            shares = _times(weighted_design, covariance[:, 0])
            estimates[rows], variances[rows] = (shares * ratios[rows]).sum(1), covariance[:, 0, 0]
        return np.where(
            variances < _MOST_VARIANCE, estimates, np.nan
        ), self.own_scales**2 / variances


class _ProteinSums:
    """The proteins' normal equations, turned so that the cultures' deviations are independent."""

    def __init__(self, precisions: Floats, totals: Floats, layout: Layout):
        self.design = design = layout.design
        weighted_design = precisions @ design
        covariance = _flat_inverse(design.T @ weighted_design)
        self.ratios = _times(covariance, totals @ design)  # If no culture deviated.
        self.shares = covariance @ weighted_design.swapaxes(1, 2)  # Of each replicate in those.

        variances, directions = np.linalg.eigh(layout.overlap(lambda channel: channel.culture))
        root = directions * np.sqrt(np.maximum(variances, 0))
        left_over = precisions - weighted_design @ self.shares
        self.precisions, turn = np.linalg.eigh(root.T @ left_over @ root)
        self.precisions = np.maximum(self.precisions, 0)
        self.directions = root @ turn
        residuals = totals - _times(weighted_design, self.ratios)
        self.scores = _times(self.directions.swapaxes(1, 2), residuals)
        # (proteins, SDs, directions): the variance of a deviation, given the data.
        self.doubts = 1 / (_SDS[:, None] ** -2 + self.precisions[:, None, :])

    def log_likelihoods(self) -> Floats:
        """(proteins, SDs), with the proteins' ratios integrated out."""
        terms = self.scores[:, None, :] ** 2 * self.doubts + np.log(
            self.doubts / _SDS[:, None] ** 2
        )
        logs: Floats = terms.sum(axis=2) / 2
        return logs

    def predict(self, weights: Floats) -> tuple[Floats, Floats]:
        """(proteins, replicates): the cultures' deviations, and the true ratios with them."""
        turned = np.einsum("ps,psd->pd", weights, self.doubts) * self.scores
        deviations = _times(self.directions, turned)
        ratios = self.ratios - _times(self.shares, deviations)
        return deviations, ratios @ self.design.T + deviations

    def added_variances(self, weights: Floats) -> Floats:
        """(proteins, SDs): the variance of the first ratio that comes from the deviations."""
        effects = np.einsum("pr,prd->pd", self.shares[:, 0], self.directions)
        shifts = _times(self.doubts, effects * self.scores)
        shifts -= (weights * shifts).sum(axis=1, keepdims=True)
        return _times(self.doubts, effects**2) + shifts**2


def _fit_prior(log_likelihoods: Floats) -> CulturePrior:
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    priors = [CulturePrior(float(sd), float(df)) for df in _PRIOR_DFS for sd in _PRIOR_SDS]
    weights = np.column_stack([prior.weights() for prior in priors])
    fits = np.log(likelihoods @ weights + 1e-300).sum(axis=0)
    distances = np.log([(prior.sd / _USUAL_SD, prior.df / _USUAL_DF) for prior in priors])
    return priors[int(np.argmax(fits - ((distances / _LEANING_LOG_SD) ** 2).sum(axis=1) / 2))]


def _posterior(log_likelihoods: Floats, prior: CulturePrior) -> Floats:
    logs = log_likelihoods + np.log(prior.weights() + 1e-300)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    normalised: Floats = weights / weights.sum(axis=1, keepdims=True)
    return normalised


def _times(matrices: Floats, vectors: Floats) -> Floats:
    products: Floats = np.einsum("kij,kj->ki", matrices, vectors)
    return products


def _flat_inverse(precisions: Floats) -> Floats:
    return np.asarray(np.linalg.inv(precisions + _FLAT * np.eye(precisions.shape[-1])), float)
