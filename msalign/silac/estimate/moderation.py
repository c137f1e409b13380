"""t statistics whose variances are borrowed across proteins (Smyth 2004).

1. Fit a prior, with a typical variance and degrees of freedom, to the variances of all proteins.
2. Average each protein's variance with the prior's, weighted by their degrees of freedom.
3. Use that in a t test, with the sum of both degrees of freedom.
"""

import numpy as np
import pandas as pd
from scipy.special import digamma, polygamma, stdtr, stdtrit

from msalign._arrays import Floats
from msalign.fdr.densities import fit_density
from msalign.silac.estimate.ratios import Ratios

# With fewer repeats than this in a whole table, the error of a peptide cannot be learnt from them.
LEAST_REPEATED = 10

# A t is then fitted to all ratios. With too few even for that, these stand in (log2 units).
_LEAST_FOR_T = 4
_FALLBACK_SCALE, _FALLBACK_DF = 0.5, 3.0

_MOST_DF = 100.0
_MOST_STAND_IN_DF = 10.0  # For a prior that comes from all ratios, not from repeats.
_LEAST_VARIANCE_SHARE = 1e-5  # Of the median, so that one tiny variance cannot decide the prior.
_TYPICAL_EXCESS = 0.3  # The variance of true log variances that the prior's weights assume.


def t_of_all_ratios(values: Floats) -> tuple[float, float]:
    """The scale and df of a t fitted to peptides of all proteins, for when few have several.

    True differences widen it, which errs on the safe side.
    """
    low, high = np.quantile(values, [0.25, 0.75])
    if len(values) < _LEAST_FOR_T or low == high:
        return _FALLBACK_SCALE, _FALLBACK_DF
    _, scale, log_df = fit_density(values, "t").parameters[0]
    return float(scale), float(min(np.exp(log_df), _MOST_DF, len(values) - 1))


def variance_prior(variances: Floats, dfs: Floats) -> tuple[float, float]:
    """The variance and df of the scaled inverse chi-square that matches the logs' two moments."""
    from scipy.optimize import brentq

    half_dfs = dfs / 2
    floored = np.maximum(variances, _LEAST_VARIANCE_SHARE * np.median(variances))
    unbiased_logs = np.log(floored) - digamma(half_dfs) + np.log(half_dfs)
    # The log of a variance from few peptides is noisy, so it weighs little.
    noise = polygamma(1, half_dfs)
    weights = 1 / (noise + _TYPICAL_EXCESS) ** 2
    mean = np.average(unbiased_logs, weights=np.sqrt(weights))
    excess = np.average((unbiased_logs - mean) ** 2 - noise, weights=weights)
    df = min(_MOST_DF, float(dfs.sum()))
    if excess > polygamma(1, df / 2):
        df = 2 * brentq(lambda half_df: polygamma(1, half_df) - excess, 1e-3, df / 2)
    return float(np.exp(mean + digamma(df / 2) - np.log(df / 2))), df


def moderated_errors(
    ratios: Ratios,
    estimates: Floats,
    variances: Floats,
    weights: Floats,
    extra_variance: Floats | float = 0,
) -> pd.DataFrame:
    """log2_ratio, variance and df, for estimates that are weighted means of peptides.

    `variances` are between one protein's peptides, `weights` sum to 1 within each protein, and
    `extra_variance` is added to that of the estimate.
    """
    protein_dfs = (ratios.sizes - 1).astype(np.float64)
    has_variance = (protein_dfs > 0) & (variances > 0)
    if has_variance.sum() >= LEAST_REPEATED:
        prior, prior_df = variance_prior(variances[has_variance], protein_dfs[has_variance])
    else:
        scale, prior_df = t_of_all_ratios(ratios.means)
        prior, prior_df = scale**2, min(prior_df, _MOST_STAND_IN_DF)
    df = prior_df + protein_dfs
    pooled = (prior_df * prior + protein_dfs * np.where(has_variance, variances, 0)) / df
    variance = pooled * ratios.sum_by_protein(weights**2) + extra_variance
    return pd.DataFrame({"log2_ratio": estimates, "variance": variance, "df": df}, ratios.names)


def t_tests(moments: pd.DataFrame, shared_variance: Floats, shared_df: Floats) -> pd.DataFrame:
    """An interval and a p-value in place of variance and df, with a further error added."""
    table = moments.copy()
    own_variance, own_df = table.pop("variance"), table.pop("df")
    variance = own_variance + shared_variance
    df = variance**2 / (own_variance**2 / own_df + shared_variance**2 / shared_df)  # Satterthwaite.
    estimates, se = table["log2_ratio"], np.sqrt(variance)
    margin = se * stdtrit(df, 0.975)
    table.insert(1, "lower", estimates - margin)
    table.insert(2, "upper", estimates + margin)
    table.insert(3, "p_value", 2 * stdtr(df, -np.abs(estimates / se)))
    return table


def peptide_variances(ratios: Ratios) -> Floats:
    """The variance between each protein's peptides; zero for a single peptide."""
    squares = ratios.sum_by_protein(ratios.centred(ratios.means) ** 2)
    return squares / np.maximum(ratios.sizes - 1, 1)
