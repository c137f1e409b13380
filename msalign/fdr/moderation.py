"""Shrink each feature's variance towards that of features like it (Smyth 2004).

1. A log variance has a known bias and scatter for its degrees of freedom. The bias is taken off.
2. The usual variance is their mean, or a smooth trend along each covariate that explains some.
3. The scatter beyond the known one says how much features truly differ: the prior's df.
4. Each variance becomes the mean of its own and the usual one, weighted by their df.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, fdtrc, polygamma

from msalign._arrays import Bools, Floats

_LEAST_SHARE = 1e-5  # Of the median variance. A smaller one is rounding, and has no log.
_LEAST_FEATURES = 3
_FEATURES_A_KNOT, _MOST_KNOTS = 50, 6
_OUTER_KNOTS = 0.02, 0.98  # As quantiles of the covariate.
_TREND_P = 0.01
_NEWTON_STEPS = 50


@dataclass(frozen=True, eq=False)
class Moderated:
    """Each feature's variance and df, the prior's df, and the covariates that it follows."""

    variances: Floats
    degrees: Floats
    prior_df: float
    trends: list[str]


def moderate(variances: Floats, degrees: Floats, covariates: Mapping[str, Floats]) -> Moderated:
    """A feature with no degrees of freedom gets the usual variance."""
    is_known = np.isfinite(variances) & (degrees > 0)
    df = degrees[is_known]
    if is_known.sum() < _LEAST_FEATURES or not variances[is_known].any():
        return Moderated(np.where(variances > 0, variances, np.nan), degrees, 0.0, [])
    known = variances[is_known]
    known = np.maximum(known, _LEAST_SHARE * (np.median(known) or known.mean()))
    logs = np.log(known) - digamma(df / 2) + np.log(df / 2)
    usual_logs, scatter, trends = _trend(logs, is_known, covariates)
    excess = scatter - _mean_trigamma(df / 2)
    total_df = float(df.sum())
    if excess <= 0:
        usual = np.exp(usual_logs) if trends else np.full(len(variances), known.mean())
        return Moderated(usual, np.full(len(variances), total_df), np.inf, trends)
    prior_df = 2 * _inverse_trigamma(excess)
    usual = np.exp(usual_logs + digamma(prior_df / 2) - np.log(prior_df / 2))
    own_df = np.where(is_known, degrees, 0)
    shrunk = (own_df * np.nan_to_num(variances) + prior_df * usual) / (own_df + prior_df)
    return Moderated(shrunk, np.minimum(own_df + prior_df, total_df), prior_df, trends)


def _trend(
    logs: Floats, is_known: Bools, covariates: Mapping[str, Floats]
) -> tuple[Floats, float, list[str]]:
    """The fit for every feature, the variance around it, and the covariates that were used."""
    basis, trends = np.ones((len(is_known), 1)), []
    fitted, squares = _least_squares(basis, logs, is_known)
    for name, covariate in covariates.items():
        added = _broken_line(covariate, is_known)
        if not added.shape[1]:
            continue
        wider = np.hstack([basis, added])
        new_fitted, new_squares = _least_squares(wider, logs, is_known)
        df = len(logs) - wider.shape[1]
        f = (squares - new_squares) / added.shape[1] / max(new_squares / df, np.finfo(float).tiny)
        if fdtrc(added.shape[1], df, max(f, 0)) < _TREND_P:
            basis, fitted, squares = wider, new_fitted, new_squares
            trends.append(name)
    return fitted, squares / (len(logs) - basis.shape[1]), trends


def _broken_line(covariate: Floats, is_known: Bools) -> Floats:
    """A basis of lines between knots, level beyond the outer ones. No columns if there are none."""
    seen = covariate[is_known & np.isfinite(covariate)]
    n_knots = min(len(seen) // _FEATURES_A_KNOT, _MOST_KNOTS)
    if n_knots < 2:
        return np.empty((len(covariate), 0))
    knots = np.unique(np.quantile(seen, np.linspace(*_OUTER_KNOTS, n_knots)))
    filled = np.where(np.isfinite(covariate), covariate, np.median(seen))
    return np.array([np.interp(filled, knots, unit) for unit in np.eye(len(knots))]).T[:, 1:]


def _least_squares(basis: Floats, logs: Floats, is_known: Bools) -> tuple[Floats, float]:
    known = basis[is_known]
    fitted = basis @ (np.linalg.pinv(known.T @ known) @ (known.T @ logs))
    return fitted, float(((logs - fitted[is_known]) ** 2).sum())


def _mean_trigamma(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(polygamma(1, distinct) @ counts / len(values))


def _inverse_trigamma(target: float) -> float:
    """By Newton's method on 1 / trigamma, which is nearly a line."""
    value = 0.5 + 1 / target
    for _ in range(_NEWTON_STEPS):
        trigamma = float(polygamma(1, value))
        value += trigamma * (1 - trigamma / target) / float(polygamma(2, value))
    return value
