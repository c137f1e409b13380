"""A protein table from peptide ratios, by any of the methods."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from msalign.execution.threads import Outcome, Progress, run_task
from msalign.fdr.local import LocalFdr, fit_two_groups, local_fdr
from msalign.fdr.qvalues import q_values
from msalign.silac.estimate.asr import estimate_asr
from msalign.silac.estimate.bootstrap import BootstrapDraws, estimate_bootstrap
from msalign.silac.estimate.cases import CaseFits, fit_cases
from msalign.silac.estimate.censored import LossCurve, fit_censored
from msalign.silac.estimate.covariates import adjust_for_covariates
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.likelihood import LEAST_P, Likelihoods
from msalign.silac.estimate.moderation import t_tests
from msalign.silac.estimate.ratios import Ratios
from msalign.silac.estimate.robust import GRID_POINTS, protein_likelihoods, with_rates
from msalign.silac.estimate.spread import Spread

ESTIMATED = ["log2_ratio", "lower", "upper", "p_value"]


@dataclass(frozen=True)
class Settings:
    """How proteins are estimated. `covariates` are columns of the rows."""

    method: str
    covariates: list[str]
    draws: BootstrapDraws
    threads: int | None
    progress: Progress | None

    def run(self, work: Callable[[], Outcome], stage: str) -> Outcome:
        return run_task(work, stage, self.progress, threads=self.threads)


@dataclass(frozen=True, eq=False)
class Sample:
    """All that is known of one ratio: that of one replicate, or that which several give together.

    Attributes
    ----------
    rows
        The measurements of the two channels, with each one's `offset`. Those without a ratio go to
        the censored model.
    spread
        The error that a protein's peptides share.
    cases
        For the models of repeated cases, if those are to be used.
    losses
        The curves of the censored model, if they are known already.
    """

    rows: pd.DataFrame
    ratios: Ratios
    errors: ErrorModel
    spread: Spread
    cases: pd.DataFrame | None = None
    losses: dict[str, LossCurve] | None = None
    grid_points: int = GRID_POINTS


@dataclass(frozen=True, eq=False)
class Estimates:
    """`table` is indexed by protein, and `p0` is the share of unchanged proteins.

    The rest is whatever the method has to show for it; `Proteins` describes those fields.
    """

    table: pd.DataFrame
    p0: float = np.nan
    notes: list[str] = field(default_factory=list)
    likelihoods: Likelihoods | None = None
    errors: ErrorModel | None = None
    coefficients: pd.DataFrame | None = None
    protein_slopes: pd.DataFrame | None = None
    fdr: LocalFdr | None = None
    losses: dict[str, LossCurve] = field(default_factory=dict)
    sensitivity: pd.DataFrame | None = None


def estimate(sample: Sample, settings: Settings) -> Estimates:
    """Without error rates, which `with_error_rates` adds."""
    rows, ratios = sample.rows, sample.ratios
    if settings.method == "robust":
        fit = _robust(sample, settings)
    else:
        fit = _published(sample, settings)
        table = fit.table.assign(model=settings.method, status="ok")
        if not rows["protein"].isin(ratios.names).all():
            # Only the censored model can bound the proteins that have no pair.
            table = pd.concat([table, _robust(sample, settings).table.drop(ratios.names)])
        fit = replace(fit, table=table)
    counts = pd.DataFrame(
        {
            "n_peptides": pd.Series(ratios.sizes, ratios.names),
            "n_ratios": rows.groupby("protein")["ratio"].count(),
            "n_one_channel": fit.table.get("n_one_channel", pd.Series()),
        }
    )
    counts = counts.reindex(fit.table.index).astype(float).fillna(0).astype(int)
    return replace(fit, table=fit.table.assign(**counts).sort_index())


def with_error_rates(fit: Estimates, sample: Sample, settings: Settings) -> Estimates:
    """From the likelihoods in the default method, and from the p-values in the others."""
    if settings.method == "robust" and (likelihoods := fit.likelihoods) is not None:
        smallest = float(np.hypot(sample.errors.scale, np.median(sample.spread.typical_sd)))
        table, p0 = settings.run(
            lambda: with_rates(fit.table, likelihoods, smallest), "Fitting proteins"
        )
        return replace(fit, table=table, p0=p0)
    p_values = fit.table["p_value"]
    fdr = local_fdr(p_values, kind="p")
    table = fit.table.assign(q_value=q_values(p_values), lfdr=fdr.lfdr)
    return replace(fit, table=table, p0=fdr.p0, fdr=fdr)


def with_empirical_null(fit: Estimates, null: str, density: str) -> Estimates:
    """The two-groups model of chapter 3, on the signed z values of the calibrated p-values."""
    direction = np.sign(fit.table["log2_ratio"].fillna(0))
    z = -direction * ndtri(np.maximum(fit.table["p_value"], LEAST_P) / 2)
    fdr = fit_two_groups(z, "z", null, density)
    table = fit.table.assign(q_value=fdr.q_value, lfdr=fdr.lfdr)
    return replace(fit, table=table, fdr=fdr, p0=fdr.p0)


def _robust(sample: Sample, settings: Settings) -> Estimates:
    """The default method: each protein's likelihood, from its pairs and from what it lost."""
    rows, ratios, errors = sample.rows, sample.ratios, sample.errors

    def fit_pooled() -> Estimates:
        pairs = protein_likelihoods(ratios, errors, sample.grid_points)
        if rows["ratio"].isna().any():
            fit = fit_censored(rows, ratios, pairs, sample.spread, sample.losses)
            return Estimates(
                fit.table, likelihoods=fit.likelihoods, errors=errors, losses=fit.curves
            )
        likelihoods = sample.spread.added_to(pairs)
        table = likelihoods.summary().assign(model="robust", status="ok")
        return Estimates(table, likelihoods=likelihoods, errors=errors)

    fit = settings.run(fit_pooled, "Fitting proteins")
    if sample.cases is None or fit.likelihoods is None:
        return fit
    cases = sample.cases[sample.cases["protein"].isin(ratios.names)]
    shared_variance = float(sample.spread.variance.mean())
    case_fits = fit_cases(
        cases, errors, shared_variance, settings.draws.seed, settings.threads, settings.progress
    )
    return replace(
        fit,
        table=_with_case_fits(fit.table, case_fits),
        likelihoods=fit.likelihoods.updated(case_fits.likelihoods),
        sensitivity=case_fits.sensitivity,
    )


def _with_case_fits(table: pd.DataFrame, case_fits: CaseFits) -> pd.DataFrame:
    """The proteins that were fitted from their cases get that fit in place of the pooled one."""
    table = table.assign(mcar_p=np.nan, depends_on_assumption=False)
    if len(case_fits.table):
        for name, column in case_fits.table.items():
            table.loc[column.index, name] = column
    for protein, reason in case_fits.failures.items():
        table.loc[protein, "status"] = f"fell back: {reason}"
    return table


def _published(sample: Sample, settings: Settings) -> Estimates:
    """One of the methods of Wijayawardana (2011)."""
    ratios, fit = sample.ratios, Estimates(pd.DataFrame())
    if settings.method == "model-bootstrap":
        adjusted = settings.run(
            lambda: adjust_for_covariates(sample.ratios, settings.covariates, settings.draws.seed),
            "Fitting covariates",
        )
        ratios = adjusted.ratios
        fit = replace(fit, coefficients=adjusted.pooled_draws, protein_slopes=adjusted.by_protein)
        if adjusted.pooled_draws.empty:
            fit.notes.append(
                "There are no covariates, or too few peptides to fit them; none was used."
            )
    if settings.method == "asr":
        moments = estimate_asr(ratios)
    else:
        moments, likelihoods = estimate_bootstrap(
            ratios, settings.draws, settings.threads, settings.progress
        )
        fit = replace(fit, likelihoods=likelihoods)
    return replace(fit, table=t_tests(moments, *sample.spread.of(ratios.names).as_t()))
