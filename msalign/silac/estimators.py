"""One sample's protein table, by any of the methods."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from msalign._tasks import Progress, run_task
from msalign.fdr.local import LocalFdr, local_fdr
from msalign.fdr.qvalues import q_values
from msalign.silac.asr import estimate_asr
from msalign.silac.bootstrap import Draws, estimate_bootstrap
from msalign.silac.covariates import adjust
from msalign.silac.error_model import ErrorModel, fit_errors
from msalign.silac.likelihood import Likelihoods
from msalign.silac.ratios import Ratios
from msalign.silac.robust import estimate_robust, protein_likelihoods

METHODS = ("robust", "asr", "bootstrap", "model-bootstrap")


@dataclass(frozen=True, eq=False)
class Estimates:
    """`table` is indexed by protein. The rest is whatever the method has to show for it."""

    table: pd.DataFrame
    p0: float
    notes: list[str] = field(default_factory=list)
    likelihoods: Likelihoods | None = None
    errors: ErrorModel | None = None
    coefficients: pd.DataFrame | None = None
    fdr: LocalFdr | None = None


def estimate(
    rows: pd.DataFrame,
    covariates: list[str],
    method: str,
    draws: Draws,
    threads: int | None,
    progress: Progress | None,
) -> Estimates:
    ratios = Ratios.of(rows, covariates)
    counts = pd.DataFrame(
        {"n_peptides": ratios.sizes, "n_ratios": np.diff(ratios.blocks[ratios.groups])},
        ratios.names,
    )
    if method == "robust":
        errors, notes = run_task(lambda: fit_errors(ratios), "Learning the errors", progress)
        curves = run_task(lambda: protein_likelihoods(ratios, errors), "Fitting proteins", progress)
        table, p0 = estimate_robust(curves, errors)
        return Estimates(table.join(counts), p0, notes, curves, errors)

    likelihoods = coefficients = None
    notes = []
    if method == "model-bootstrap":
        ratios, coefficients = run_task(
            lambda: adjust(ratios, covariates, draws.seed), "Fitting covariates", progress
        )
        if coefficients.empty:
            notes.append("There are no covariates, or too few peptides to fit them; none was used.")
    if method == "asr":
        table = estimate_asr(ratios)
    else:
        table, likelihoods = estimate_bootstrap(ratios, draws, threads, progress)
    fdr = local_fdr(table["p_value"], kind="p")
    table = table.assign(q_value=q_values(table["p_value"]), lfdr=fdr.lfdr)
    return Estimates(table.join(counts), fdr.p0, notes, likelihoods, None, coefficients, fdr)


def empirical_null(table: pd.DataFrame, null: str, density: str) -> LocalFdr:
    """The two-groups model of chapter 3, on the signed z values of the calibrated p-values."""
    z = -np.sign(table["log2_ratio"]) * ndtri(np.maximum(table["p_value"], 1e-300) / 2)
    return local_fdr(z, kind="z", null=null, density=density)
