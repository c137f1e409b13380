"""Benjamini-Hochberg and Storey q-values."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from msalign._arrays import Floats, frozen
from msalign._checks import check_choice
from msalign.errors import InputError

Method = Literal["bh", "storey", "smoother"]

CALL_FDR = 0.05
"""Summaries count the calls at this false discovery rate."""

_LEAST_TESTS = 20  # With fewer, the share of nulls is taken as 1.
_STOREY_CUT = 0.5  # p-values above it are counted as null.
_SMOOTHER_CUTS = np.arange(1, 20) / 20  # These and the spline's df are R's qvalue's defaults.
_SMOOTHER_DF = 3


def q_values(p_values: ArrayLike, *, method: Method = "storey") -> Floats:
    """For each test, the false discovery rate of calling it and all with smaller p. NaN stays NaN.

    Parameters
    ----------
    p_values
        One for each test, from 0 to 1. NaN does not count as a test.
    method
        How the share of true nulls is estimated; see `null_share`. "bh" gives Benjamini and
        Hochberg's adjusted p-values. The others find more where many tests are real changes.

    Returns
    -------
    array
        The q-values, in the order of `p_values`. Those up to 0.05 make a list of which 5 % are
        expected to be false.

    References
    ----------
    Benjamini and Hochberg (1995), Journal of the Royal Statistical Society B 57:289.
    Storey and Tibshirani (2003), PNAS 100:9440.

    Examples
    --------
    >>> from msalign import q_values
    >>> q_values([0.01, 0.04, 0.03], method="bh").round(2).tolist()
    [0.03, 0.04, 0.04]
    """
    p = checked_p_values(p_values)
    n_tests = np.count_nonzero(~np.isnan(p))
    order = np.argsort(p, kind="stable")[:n_tests]  # NaN sorts last.
    rates = null_share(p, method=method) * n_tests * p[order] / np.arange(1, n_tests + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(rates[::-1])[::-1]
    if method == "storey":  # The guarantee holds only for calls among the p-values under the cut.
        q = np.where(p > _STOREY_CUT, np.maximum(q, p), q)
    return q


def null_share(p_values: ArrayLike, *, method: Method = "storey") -> float:
    """Estimate π0, the share of the tests in which nothing truly differs.

    Parameters
    ----------
    p_values
        One for each test, from 0 to 1. NaN does not count as a test.
    method
        "bh" takes 1. "storey" counts the p-values above 0.5, plus one, which keeps the FDR for any
        number of independent tests. "smoother" extrapolates such counts as R's qvalue does; it is
        less biased, and needs thousands of tests.

    Returns
    -------
    float
        Above 0 and at most 1. It is 1 for fewer than 20 tests.

    References
    ----------
    Storey and Tibshirani (2003), PNAS 100:9440.

    Examples
    --------
    Of 1,000 tests, 800 have evenly spread p-values, as null tests do.

    >>> import numpy as np
    >>> from msalign import null_share
    >>> round(null_share(np.append(np.linspace(0, 1, 800), np.full(200, 0.001))), 2)
    0.8
    """
    check_choice(method, ("bh", "storey", "smoother"), "method")
    p = checked_p_values(p_values)
    p = p[~np.isnan(p)]
    if method == "bh" or len(p) < _LEAST_TESTS:
        return 1.0
    if method == "storey":
        n_above = int((p > _STOREY_CUT).sum())
        return min((n_above + 1) / (1 - _STOREY_CUT) / len(p), 1.0)
    shares = (p >= _SMOOTHER_CUTS[:, None]).mean(axis=1) / (1 - _SMOOTHER_CUTS)
    at_last_cut = _smoothing_spline(shares, _SMOOTHER_DF)[-1]
    return float(np.clip(at_last_cut, 1 / len(p), 1))


def checked_p_values(p_values: ArrayLike) -> Floats:
    p = frozen(p_values, "f8", "p_values")
    if ((p < 0) | (p > 1)).any():
        raise InputError("p-values must lie between 0 and 1.")
    return p


def _smoothing_spline(values: Floats, df: float) -> Floats:
    """The cubic smoothing spline through evenly spaced values, with `df` degrees of freedom.

    Each eigenvector of the roughness penalty is damped by 1 / (1 + weight * its roughness). Those
    factors sum to the degrees of freedom, which fixes the weight.
    """
    from scipy.optimize import brentq

    differences = np.diff(np.eye(len(values)), 2, axis=0)
    size = len(differences)
    overlap = 2 / 3 * np.eye(size) + 1 / 6 * (np.eye(size, k=-1) + np.eye(size, k=1))
    roughness, basis = np.linalg.eigh(differences.T @ np.linalg.solve(overlap, differences))
    weight = brentq(lambda trial: np.sum(1 / (1 + trial * roughness)) - df, 0, 1e8)
    smooth: Floats = basis @ (basis.T @ values / (1 + weight * roughness))
    return smooth
