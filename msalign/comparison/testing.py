"""Test every contrast of a study, in every feature."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats
from msalign.comparison.checks import odd_p_values
from msalign.comparison.differences import CONSTANT, contrast_table
from msalign.comparison.fitting import estimate
from msalign.comparison.gaps import Gaps
from msalign.comparison.shared_error import shared_variance
from msalign.comparison.study import Study
from msalign.data import FeatureTable
from msalign.errors import InputError
from msalign.execution.threads import Progress
from msalign.fdr.moderation import moderate
from msalign.fdr.qvalues import CALL_FDR
from msalign.variance.levels import centring_variance


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What is added to the moderated t-test. These are the options of the same names.

    `centred` says that the levels were evened out on the majority, which has an error of its own.
    """

    centred: bool
    trend: bool
    gaps: bool
    shared_error: bool


@dataclass(frozen=True, eq=False)
class Tested:
    """The tables of those names in a `Comparison`, and what the data showed on the way."""

    differences: pd.DataFrame
    contrasts: pd.DataFrame
    warnings: list[str]
    measured: dict[str, object]


def compare_all(
    table: FeatureTable,
    is_constant: Bools,
    study: Study,
    extras: Extras,
    threads: int | None,
    progress: Progress | None,
) -> Tested:
    """`table` holds log2 values. A feature that was constant varies only by the samples' levels."""
    logs, info = table.values, table.info
    counts = np.isfinite(logs).sum(axis=1)
    means = np.nansum(logs, axis=1) / np.where(counts > 0, counts, np.nan)
    covariates = _covariates(info, means) if extras.trend else {}
    varying = np.where(is_constant[:, None], np.nan, logs) if is_constant.any() else logs
    fits = estimate(varying, study.design, study.contrasts, threads, progress)
    gaps = None
    if extras.gaps and (counts < logs.shape[1]).any():
        gaps = Gaps(varying, np.where(is_constant, np.nan, means), study)

    # Without random terms, all contrasts rest on the same variances.
    n_distinct = len(study.pairs) if study.design.random_terms else 1
    priors = [
        moderate(fits.variances[:, k], fits.degrees[:, k], covariates) for k in range(n_distinct)
    ]
    tables, summaries, warnings = [], [], list[str]()
    for k, (pair, name) in enumerate(zip(study.pairs, study.contrast_names, strict=True)):
        moderated = priors[k % n_distinct]
        estimates, variances = fits.estimates[:, k], fits.unscaled[:, k] * moderated.variances
        if extras.centred:
            variances = variances + centring_variance(variances)
        shared = (
            shared_variance(estimates, variances, moderated.degrees) if extras.shared_error else 0.0
        )
        one, other = pair
        groups = study.groups[one], study.groups[other]
        values = logs[:, study.group_of_sample == one], logs[:, study.group_of_sample == other]
        evidence = gaps.evidence(one, other, estimates / np.sqrt(variances)) if gaps else None
        rows = contrast_table(estimates, variances + shared, moderated, evidence, values, groups)
        rows.loc[is_constant, "status"] = CONSTANT
        tables.append(_labelled(rows.assign(mean_log2=means), name, info))
        directions = rows.loc[rows["q_value"] <= CALL_FDR, "direction"]
        summaries.append(
            {
                "contrast": name,
                "group": groups[0],
                "control": groups[1],
                "tested": int(rows["p_value"].notna().sum()),
                "up": int((directions == "up").sum()),
                "down": int((directions == "down").sum()),
                "prior_df": moderated.prior_df,
                "shared_error": np.sqrt(shared),
            }
        )
        warnings += odd_p_values(name, estimates, variances, moderated.degrees)
    if not any(summary["tested"] for summary in summaries):
        raise InputError("No feature could be tested: they are constant, or have too few values.")
    measured: dict[str, object] = {"variances_follow": priors[0].trends}
    if gaps:
        measured["log_odds_of_a_value_per_log2"] = gaps.slope
    return Tested(pd.concat(tables, ignore_index=True), pd.DataFrame(summaries), warnings, measured)


def _covariates(info: pd.DataFrame, means: Floats) -> dict[str, Floats]:
    covariates = {"intensity": means}
    if "n_peptides" in info:
        counts = pd.to_numeric(info["n_peptides"], errors="coerce").to_numpy(float)
        covariates["peptide count"] = np.log1p(np.abs(counts))
    return covariates


def _labelled(rows: pd.DataFrame, contrast: str, info: pd.DataFrame) -> pd.DataFrame:
    """With the table's own columns, but for those that only repeat the features' names."""
    names = info["feature"]
    rows.insert(0, "contrast", contrast)
    rows.insert(0, "feature", names)
    own = [name for name in info.columns if name not in rows and not info[name].equals(names)]
    return pd.concat([rows, info[own]], axis=1)
