"""From each replicate's protein table to one, with statuses, bounds and counts.

1. Turn each replicate's interval into a standard error. A protein with one channel is a bound.
2. Give those to `combine_replicates`.
3. Where every replicate only bounds a protein from the same side, report their joint bound instead.
4. Add up the replicates' counts.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from msalign._arrays import Floats
from msalign.execution.threads import Progress
from msalign.silac.estimate.censored import BOUND_SIDES, bound_sides
from msalign.silac.estimate.likelihood import LEAST_P
from msalign.silac.hierarchy import combine_replicates
from msalign.silac.replicates.posterior import bisect

_POOR_R_HAT = 1.1
_Z_95 = 1.96
_LEAST_Z = 0.1  # Keeps the error of a bound finite when its p-value is 1.
_OPEN_SE = 1  # In log2, for a bound whose interval is infinite at both ends.
_SEARCH_REACH, _BISECTIONS = 200.0, 24  # The joint bound is sought within ± this log2 ratio.


def combine_tables(
    tables: Mapping[str, pd.DataFrame],
    chains: int,
    sweeps: int,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> pd.DataFrame:
    """A row a protein, from the table of each replicate by its name."""
    stacked = pd.concat(tables, names=["replicate", "protein"])
    sides = bound_sides(stacked)
    inputs = {"ratio": stacked["log2_ratio"], "se": _standard_errors(stacked, sides), "side": sides}
    by_replicate = pd.DataFrame(inputs).unstack("replicate")
    table = combine_replicates(
        by_replicate["ratio"],
        by_replicate["se"],
        bounds=by_replicate["side"],
        chains=chains,
        sweeps=sweeps,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    table["status"] = np.select(
        [table["n_replicates"] == 0, table["r_hat"] > _POOR_R_HAT],
        ["no pair", "not converged"],
        "ok",
    )
    table = table.fillna({"lower": -np.inf, "upper": np.inf, "p_value": 1, "q_value": 1, "lfdr": 1})

    for status in BOUND_SIDES:
        _write_bounds(table, stacked, by_replicate, status)
    table["q_value"] = np.maximum(table["q_value"], table["p_value"])

    counts = stacked.groupby("protein")[["n_ratios", "n_one_channel"]].sum()
    return table.join(counts).assign(model="hierarchical")


def _standard_errors(stacked: pd.DataFrame, sides: pd.Series) -> pd.Series:
    """From the 95 % interval, or for a bound from its finite end.

    A bound gets at least the error at which it is as strong a case against zero as its p-value.
    """
    ratio = stacked["log2_ratio"]
    interval_se = (stacked["upper"] - stacked["lower"]) / (2 * _Z_95)
    near_end = stacked["lower"].where(sides > 0, stacked["upper"])
    near_end_se = (ratio - near_end).abs() / _Z_95
    near_end_se = near_end_se.where(np.isfinite(near_end_se), _OPEN_SE)
    z = np.maximum(-ndtri(stacked["p_value"] / 2), _LEAST_Z)
    p_value_se = (sides * ratio).clip(lower=0) / z
    return interval_se.where(sides == 0, np.maximum(near_end_se, p_value_se))


def _write_bounds(
    table: pd.DataFrame, stacked: pd.DataFrame, by_replicate: pd.DataFrame, status: str
) -> None:
    """Overwrite the rows of the proteins that have this status in every replicate.

    With bounds alone, the far side of the sampler's estimate would come from the prior and not the
    data. Multiplying by `sign` makes every bound a lower bound, and turns it back.
    """
    sign = BOUND_SIDES[status]
    bounded = (stacked["status"] == status).groupby("protein").all()
    columns = ["log2_ratio", "lower", "upper"]
    medians = (sign * stacked[columns]).groupby("protein").quantile(0.5, interpolation="lower")
    table.loc[bounded, columns] = sign * medians[bounded]
    table.loc[bounded, "p_value"] = stacked["p_value"].groupby("protein").min()[bounded]
    table.loc[bounded, "status"] = status

    repeated = bounded & (table["n_replicates"] > 1)
    lower_bounds = sign * by_replicate["ratio"][repeated].to_numpy()
    joint, p_value = _joint_bound(lower_bounds, by_replicate["se"][repeated].to_numpy())
    near_end = "lower" if sign > 0 else "upper"
    table.loc[repeated, near_end] = sign * np.minimum(joint, medians["log2_ratio"][repeated])
    table.loc[repeated, "p_value"] = p_value


def _joint_bound(bounds: Floats, se: Floats) -> tuple[Floats, Floats]:
    """The ratio at which all of a row's lower bounds together are 2.5 % likely, and p at zero."""

    def log_chance(ratio: Floats) -> Floats:
        return np.nansum(log_ndtr((ratio[:, None] - bounds) / se), axis=1)

    reach = np.full(len(bounds), _SEARCH_REACH)
    joint, _ = bisect(log_chance, np.log(0.025), -reach, reach, _BISECTIONS)
    chance_at_zero = np.exp(log_chance(np.zeros(len(bounds))))
    return joint, np.clip(2 * chance_at_zero, LEAST_P, 1)
