"""The random-effects estimator by averaged squared residuals (Wijayawardana 2011, 3.2.3).

1. Take a first mean of each protein's peptides, each weighted by n / (n + 1) for its n values.
2. From the residuals, estimate the variance within each peptide (3.5) and between peptides (3.6).
3. The protein's ratio is the mean of its peptides, weighted by their inverse variances (3.7).
4. Test it with a variance borrowed across proteins, and also as published (3.9).
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from msalign.silac.estimate.moderation import moderated_errors, peptide_variances
from msalign.silac.estimate.ratios import Ratios

_NO_VARIANCE = 1e-20  # A protein's summed variances below this are rounding errors.
_LEAST_VARIANCE = 1e-30  # Keeps a peptide's weight finite.


def estimate_asr(ratios: Ratios) -> pd.DataFrame:
    """A row a protein: log2_ratio, variance, df and p_published."""
    means, counts = ratios.means, ratios.value_counts
    first_weights = counts / (counts + 1)
    first_mean = ratios.sum_by_protein(first_weights * means) / ratios.sum_by_protein(first_weights)

    peptide_squares = (first_weights * (means - ratios.for_each_peptide(first_mean))) ** 2
    value_residuals = ratios.values - np.repeat(means, counts)
    value_squares = np.add.reduceat(value_residuals**2, ratios.blocks[:-1])
    within = value_squares / counts + peptide_squares / counts**2
    between = ratios.sum_by_protein(peptide_squares) / ratios.sizes
    variances = within / counts + ratios.for_each_peptide(between)

    # One observation has no variance at all, and so no published test.
    testable = ratios.sum_by_protein(variances) > _NO_VARIANCE
    variances = np.maximum(variances, _LEAST_VARIANCE)
    weights = 1 / np.where(ratios.for_each_peptide(testable), variances, 1)
    precision = ratios.sum_by_protein(weights)
    estimates = ratios.sum_by_protein(weights * means) / precision

    shares = weights / ratios.for_each_peptide(precision)
    table = moderated_errors(ratios, estimates, peptide_variances(ratios), shares)
    p_published = 2 * ndtr(-np.abs(estimates) * np.sqrt(precision))
    table["p_published"] = np.where(testable, p_published, np.nan)
    return table
