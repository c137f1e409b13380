"""Tables of proteins, whose errors can only come from the agreement of their replicates.

Each protein is fitted by least squares, and its variance is moderated along its intensity and its
number of peptides (Smyth 2004).
"""

import numpy as np
import pandas as pd

from msalign.fdr.moderation import moderate
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.spread import Spread
from msalign.silac.replicates.layout import Layout
from msalign.silac.replicates.peptide_matrix import PeptideMatrix

NO_PEPTIDE_ERROR = ErrorModel(scale=1e-3, df=100)

_LEAST_PROTEINS = 3  # With repeats, for a variance to be borrowed.
_MOST_DF = 100
_CHANNEL_SHARE = 0.05  # Of the variance. It lets two measurements of one culture differ.


def fit_whole_proteins(matrix: PeptideMatrix, layout: Layout) -> tuple[pd.DataFrame, Spread] | None:
    """The matrix's rows that give the ratio, with it, and their errors. None without repeats."""
    correlations = (1 - _CHANNEL_SHARE) * layout.overlap(lambda channel: channel.culture)
    correlations += _CHANNEL_SHARE * layout.overlap(lambda one: (one.experiment, one.label))
    cultures = layout.overlap(lambda channel: channel.culture)
    ratio, unscaled, variance = np.full((3, len(matrix.ratios)), np.nan)
    df = np.zeros(len(ratio))
    patterns, pattern_of = np.unique(matrix.is_seen, axis=0, return_inverse=True)
    for number, is_seen in enumerate(patterns):
        rows, seen = pattern_of == number, np.ix_(is_seen, is_seen)
        design, values = layout.design[is_seen], matrix.ratios[rows][:, is_seen]
        if not np.isclose((np.linalg.pinv(design) @ design)[0, 0], 1):
            continue
        weights = np.linalg.inv(correlations[seen])
        covariance = np.linalg.pinv(design.T @ weights @ design, rcond=1e-10)
        fitted = values @ weights @ design @ covariance
        ratio[rows], unscaled[rows] = fitted[:, 0], covariance[0, 0]
        # Only the scatter between cultures counts, and not that between repeats of one.
        left_over = weights - weights @ design @ covariance @ design.T @ weights
        between = left_over @ cultures[seen] @ left_over
        n_df = np.linalg.matrix_rank(between, tol=1e-6)
        if n_df:
            inverse = np.linalg.pinv(between @ correlations[seen] @ between, rcond=1e-10)
            scores = values @ between
            variance[rows], df[rows] = (scores @ inverse * scores).sum(axis=1) / n_df, n_df
    if (variance > 0).sum() < _LEAST_PROTEINS:
        return None

    covariates = {"intensity": matrix.peptides["level"].to_numpy()}
    if "n_peptides" in matrix.peptides:
        covariates["peptide count"] = np.log1p(matrix.peptides["n_peptides"].abs().to_numpy())
    moderated = moderate(variance, df, covariates)
    is_known = np.isfinite(ratio)
    proteins = matrix.peptides.assign(ratio=ratio, n=1.0)[is_known].reset_index(drop=True)
    scales = np.sqrt(unscaled * moderated.variances)[is_known]
    degrees = np.minimum(moderated.degrees, _MOST_DF)[is_known]
    return proteins, Spread.t(pd.Index(proteins["protein"]), scales, degrees)
