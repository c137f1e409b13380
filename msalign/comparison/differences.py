"""One contrast's table: each feature's fold change, interval, p-value and q-value."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from msalign._arrays import Floats
from msalign.comparison.gaps import GapEvidence
from msalign.fdr.moderation import Moderated
from msalign.fdr.qvalues import q_values

TESTED, UNTESTED, CONSTANT = "ok", "too few values", "constant"

_DIRECTIONS = pd.Index(["down", "up", ""])
_UPPER_END = 0.975
_GAPS_SHARE = 0.1  # Of a feature's error rate, what the test of its gaps alone may use.
_MOST_QUANTILES = 2000


def contrast_table(
    estimates: Floats,
    variance: Floats,
    moderated: Moderated,
    gaps: GapEvidence | None,
    logs: tuple[Floats, Floats],
    names: tuple[str, str],
) -> pd.DataFrame:
    """`logs` and `names` are those of the group and of its control."""
    df = moderated.degrees
    if gaps is not None:
        information = 1 / variance + gaps.information
        estimates, variance = (estimates / variance + gaps.scores) / information, 1 / information
    se, quantile = np.sqrt(variance), _t_quantiles(df)
    counts = [np.isfinite(group).sum(axis=1) for group in logs]
    p_values = 2 * stdtr(df, -np.abs(estimates / se))
    table = pd.DataFrame(
        {
            "log2_fold_change": estimates,
            "lower": estimates - quantile * se,
            "upper": estimates + quantile * se,
            "p_value": p_values,
            "q_value": np.nan,
            "se": se,
            "df": np.where(np.isnan(p_values), np.nan, df),
            "n": counts[0],
            "n_control": counts[1],
            "status": pd.Categorical.from_codes(np.isnan(p_values).astype(int), [TESTED, UNTESTED]),
            "direction": pd.Categorical.from_codes(
                np.where(np.isnan(p_values), 2, estimates > 0), _DIRECTIONS
            ),
        }
    )
    if gaps is not None:
        _add_gaps(table, gaps, logs, names, quantile * np.sqrt(moderated.variances))
    table["q_value"] = q_values(table["p_value"], method="bh")
    return table.astype({"status": str, "direction": str})


def _add_gaps(
    table: pd.DataFrame,
    gaps: GapEvidence,
    logs: tuple[Floats, Floats],
    names: tuple[str, str],
    reach: Floats,
) -> None:
    """`reach` is half the interval of one value."""
    labels = [f"{words} in {name}" for words in ("mostly absent", "absent") for name in names]
    table["status"] = table["status"].cat.add_categories(labels)
    by_values, by_gaps = table["p_value"] / (1 - _GAPS_SHARE), gaps.p_values / _GAPS_SHARE
    has_both = np.isfinite(by_values + by_gaps)
    table.loc[has_both, "p_value"] = np.minimum(by_values, by_gaps).clip(0, 1)[has_both]
    gaps_decide = by_gaps < np.minimum(by_values, _GAPS_SHARE)
    table.loc[gaps_decide & gaps.is_weaker, ["status", "direction"]] = labels[0], "down"
    table.loc[gaps_decide & ~gaps.is_weaker, ["status", "direction"]] = labels[1], "up"

    for absent, sign in ((0, -1), (1, 1)):
        present = logs[1 - absent]
        rows = np.flatnonzero(gaps.is_absent[:, absent] & np.isnan(table["log2_fold_change"]))
        over_limit = np.nanmean(present[rows], axis=1) - gaps.limits[absent]
        bound = over_limit - np.nan_to_num(reach[rows]) / np.sqrt(
            np.isfinite(present[rows]).sum(axis=1)
        )
        # Where chance explains the gaps, they do not show that the group lies under the limit.
        bound[(bound > 0) & (gaps.p_values[rows] > 2 * (1 - _UPPER_END))] = -np.inf
        table.loc[rows, "log2_fold_change"] = sign * np.maximum(over_limit, 0)
        table.loc[rows, "lower" if absent else "upper"] = sign * bound
        table.loc[rows, "upper" if absent else "lower"] = sign * np.inf
        table.loc[rows, "p_value"] = gaps.p_values[rows]
        table.loc[rows, ["status", "direction"]] = labels[2 + absent], _DIRECTIONS[absent]


def _t_quantiles(df: Floats) -> Floats:
    """The quantile is slow to compute, so among many distinct df it is interpolated."""
    codes, distinct = pd.factorize(np.where(df > 0, df, np.nan), use_na_sentinel=False)
    if len(distinct) <= _MOST_QUANTILES:
        return np.asarray(stdtrit(distinct, _UPPER_END)[codes])
    grid = np.geomspace(np.nanmin(distinct), np.nanmax(distinct), _MOST_QUANTILES)
    return np.asarray(np.interp(distinct, grid, stdtrit(grid, _UPPER_END))[codes])
