"""Proteins measured in repeated cases (scans or fractions), by the models of `msalign.missing`.

1. Fit each protein that has enough cases: one peptide by the bivariate model, several by the
   multivariate t.
2. Repeats of a peptide share that peptide's error, which only the differences between peptides can
   show. Pool its variance over the proteins, and add it to each fit's.
3. Take the interval, p-value and likelihood from a t with Satterthwaite's degrees of freedom.
4. Mark the bivariate fits whose call depends on what is assumed about the lost values.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from msalign.errors import InputError
from msalign.execution.cluster import share_tasks
from msalign.execution.threads import Progress
from msalign.missing.bivariate import fit_bivariate
from msalign.missing.mcar import little_test, two_sample_test
from msalign.missing.multivariate import fit_multivariate
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.likelihood import LEAST_P, Likelihoods, grid_reach, grids_around
from msalign.silac.estimate.moderation import LEAST_REPEATED
from msalign.silac.estimate.robust import GRID_POINTS

LEAST_CASES = 5  # Of a protein's commonest peptide.
_MOST_PEPTIDES = 30  # A protein's commonest are used.
_LAMBDAS = (0.0, 0.5, 1.0, np.inf)  # The sensitivity analysis; see `fit_bivariate`.
_MOST_DF = 1e4
_Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class CaseFits:
    """`failures` gives the reason for each protein that had the cases but could not be fitted."""

    table: pd.DataFrame
    likelihoods: Likelihoods
    sensitivity: pd.DataFrame
    failures: dict[str, str]


@dataclass(frozen=True)
class _ProteinFit:
    """One protein's fit, whose `se` is still that of its cases alone.

    `excess` is the variance between its peptides beyond their sampling error. `sensitivity` has
    (λ, log2 ratio, half the 95 % interval) for each λ that could be fitted.
    """

    model: str
    log2_ratio: float
    se: float
    df: float
    n_peptides: int
    mcar_p: float
    excess: float = np.nan
    sensitivity: tuple[tuple[float, float, float], ...] = ()


def fit_cases(
    rows: pd.DataFrame,
    errors: ErrorModel,
    shared_variance: float,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> CaseFits:
    """`rows` has a row for each peptide and case. Proteins with too few cases are left out.

    `shared_variance` is added to every protein's.
    """
    fits, failures = _fit_proteins(rows, seed, threads, progress)
    columns = ["log2_ratio", "se", "df", "n_peptides", "excess", "mcar_p", "model"]
    fitted = pd.DataFrame([vars(fit) for fit in fits.values()], list(fits), columns)
    numbers = fitted.drop(columns=["mcar_p", "model"]).astype(float)

    peptide_variance, peptide_df = _peptide_error(numbers, errors)
    variance = numbers["se"] ** 2 + peptide_variance + shared_variance + 1e-12
    half_variance_of_variance = (
        numbers["se"] ** 4 / numbers["df"] + peptide_variance**2 / peptide_df
    )
    df = (variance**2 / (half_variance_of_variance + 1e-30)).clip(upper=_MOST_DF).to_numpy()

    ratio, se = numbers["log2_ratio"].to_numpy(), np.sqrt(variance.to_numpy())
    margin = stdtrit(df, 0.975) * se
    table = fitted[["log2_ratio", "mcar_p", "model"]].assign(
        lower=ratio - margin,
        upper=ratio + margin,
        p_value=np.maximum(2 * stdtr(df, -np.abs(ratio) / se), LEAST_P),
    )
    grids = grids_around(ratio, se, grid_reach(ratio, se), GRID_POINTS, zero=True)
    logs = -(df[:, None] + 1) / 2 * np.log1p((grids - ratio[:, None]) ** 2 / (df * se**2)[:, None])

    sensitivity = _sensitivity(fits, peptide_variance)
    directions = (sensitivity["lower"] > 0).astype(int) - (sensitivity["upper"] < 0).astype(int)
    call_varies = directions.groupby(sensitivity["protein"]).nunique() > 1
    table["depends_on_assumption"] = call_varies.reindex(table.index, fill_value=False)
    return CaseFits(table, Likelihoods(table.index, grids, logs), sensitivity, failures)


def _fit_proteins(
    rows: pd.DataFrame, seed: int, threads: int | None, progress: Progress | None
) -> tuple[dict[str, _ProteinFit], dict[str, str]]:
    """The fits, and the reasons for those that failed, by protein."""

    def fit_or_reason(protein_rows: pd.DataFrame) -> _ProteinFit | str | None:
        try:
            return _fit_protein(protein_rows, seed)
        except (InputError, np.linalg.LinAlgError) as error:
            return str(error)

    by_protein = dict(iter(rows.groupby("protein")))
    outcomes = share_tasks(
        fit_or_reason,
        list(by_protein.values()),
        stage="Fitting cases",
        threads=threads,
        progress=progress,
    )
    fits, failures = {}, {}
    for protein, outcome in zip(by_protein, outcomes, strict=True):
        if isinstance(outcome, _ProteinFit):
            fits[protein] = outcome
        elif outcome is not None:
            failures[protein] = outcome
    return fits, failures


def _fit_protein(rows: pd.DataFrame, seed: int) -> _ProteinFit | None:
    """None if the protein has too few cases."""
    cases = _case_table(rows)
    if not cases.size or cases.count().max() < LEAST_CASES:
        return None
    if cases.shape[1] == 1 and rows["light"].notna().any():
        return _fit_channels(rows[rows["peptide"] == cases.columns[0]], seed)
    return _fit_peptide_ratios(cases)


def _case_table(rows: pd.DataFrame) -> pd.DataFrame:
    """One protein's ratios: a row a case, and a column for each of its commonest peptides."""
    keys = [rows["replicate"], rows["fraction"], rows["time"].fillna(0), rows["peptide"]]
    cases = rows["ratio"].groupby(keys).mean().unstack().dropna(axis=1, how="all")
    return cases[cases.count().nlargest(_MOST_PEPTIDES).index]


def _fit_peptide_ratios(cases: pd.DataFrame) -> _ProteinFit:
    fit = fit_multivariate(cases)
    if not fit.converged:
        raise InputError("EM did not converge.")
    n_peptides = cases.shape[1]
    sampling_squares = np.trace(fit.mean_covariance) - fit.mean_covariance.sum() / n_peptides
    excess = (n_peptides * fit.mean.var() - sampling_squares) / max(n_peptides - 1, 1)
    # With many patterns of a case or two, Little's statistic is far from a chi-square.
    too_sparse = fit.shrinkage == n_peptides
    mcar_p = np.nan if too_sparse else little_test(cases).p_value
    return _ProteinFit(
        "multivariate t", fit.estimate, fit.se, fit.se_df, n_peptides, mcar_p, excess
    )


def _fit_channels(rows: pd.DataFrame, seed: int) -> _ProteinFit:
    """From the light and heavy intensities of a protein's only peptide."""
    light = np.log2(rows["light"])
    heavy = np.log2(rows["heavy"]) - rows["offset"]
    fit = fit_bivariate(light, heavy, seed=seed)
    mcar_p = np.nan
    with suppress(InputError):
        mcar_p = two_sample_test(light, heavy).p_value
    sensitivity = []
    for lam in _LAMBDAS:
        with suppress(InputError):
            refit = fit_bivariate(light, heavy, lam=lam) if lam else fit
            sensitivity.append((lam, refit.log2_ratio, (refit.upper - refit.lower) / 2))
    df = fit.n_complete - 2
    se = (fit.upper - fit.lower) / (2 * stdtrit(df, 0.975))
    return _ProteinFit(
        "bivariate", fit.log2_ratio, se, df, 1, mcar_p, sensitivity=tuple(sensitivity)
    )


def _peptide_error(fits: pd.DataFrame, errors: ErrorModel) -> tuple[pd.Series, np.ndarray]:
    """The variance that its peptides' errors add to each protein's estimate, and its df."""
    several = fits[fits["n_peptides"] > 1]
    dfs = several["n_peptides"] - 1
    pooled_df = max(dfs.sum(), 1)
    pooled = max((several["excess"] * dfs).sum() / pooled_df, 0)
    # Where too few proteins show it, one peptide is trusted no more than the error model trusts it.
    from_model = (fits["n_peptides"] == 1) & (dfs.sum() < LEAST_REPEATED)
    variance = np.where(from_model, errors.scale**2, pooled) / fits["n_peptides"]
    return variance, np.where(from_model, errors.df, pooled_df)


def _sensitivity(fits: dict[str, _ProteinFit], peptide_variance: pd.Series) -> pd.DataFrame:
    """protein, lambda, log2_ratio, lower and upper, with the peptide's error in the interval."""
    entries = [(protein, *entry) for protein, fit in fits.items() for entry in fit.sensitivity]
    table = pd.DataFrame(entries, columns=["protein", "lambda", "log2_ratio", "margin"])
    peptide_sd = np.sqrt(table["protein"].map(peptide_variance).astype(float))
    margin = np.hypot(table.pop("margin").astype(float), _Z_95 * peptide_sd)
    return table.assign(lower=table["log2_ratio"] - margin, upper=table["log2_ratio"] + margin)
