"""From peptide tables or raw runs to a protein list."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal

import pandas as pd

from msalign._checks import check_choice, check_count
from msalign._tasks import Progress, run_task
from msalign.data.result import Origin
from msalign.io.files import PathLike, file_of
from msalign.silac.bootstrap import Draws
from msalign.silac.estimators import METHODS, empirical_null, estimate
from msalign.silac.preparation import Preparation, Source, counts_frame, prepare
from msalign.silac.reading import Shared
from msalign.silac.results import Proteins

_LEADING = ["log2_ratio", "lower", "upper", "p_value", "q_value", "lfdr", "n_peptides"]


def quantify_proteins(
    tables: Source | Iterable[Source],
    *,
    method: Literal["robust", "asr", "bootstrap", "model-bootstrap"] = "robust",
    center: bool = True,
    channels: str | Mapping[str, str] = "H/L",
    experiment: str | Iterable[str] = (),
    swap: str | Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    shared: Shared = "razor",
    keep_contaminants: bool = False,
    covariates: str | Iterable[str] | None = None,
    peptides: PathLike | pd.DataFrame | None = None,
    labels: str | Iterable[str] = ("Lys8", "Arg10"),
    rt_window_s: float = 60.0,
    tolerance_ppm: float | None = None,
    summary: Literal["area", "apex"] = "area",
    reliability: Literal["none", "normal", "t"] | None = None,
    null: str | None = None,
    density: str | None = None,
    draws: int = 200,
    inner_draws: int = 50,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Proteins:
    """Estimate each protein's log2(heavy / light), with an interval and error rates.

    Parameters
    ----------
    tables
        MaxQuant, Proteome Discoverer or plain tables, one or several. With `peptides`, raw runs.
    method
        "robust" learns heavy-tailed, intensity-dependent peptide errors from all proteins. The
        others are those of Wijayawardana (2011), with calibrated p-values.
    center
        Subtract each replicate's median ratio. Turn it off if most proteins truly change.
    channels
        The numerator and denominator among L, M and H; or a pair for each replicate by name.
    experiment, swap
        The replicates to use (all by default), and those whose labels were swapped. A replicate is
        named by its experiment, or by its file.
    columns
        For a table that is not recognised: the column for each of protein, peptide, light, medium,
        heavy, ratio, log2_ratio, replicate, fraction, scan, time, decoy, contaminant.
    shared
        Peptides of several proteins: "razor" keeps those that the search engine gave to one,
        "drop" drops them all, and "keep" keeps them all.
    covariates
        Columns for "model-bootstrap". By default charge, length, missed cleavages and score.
    peptides, labels, rt_window_s, tolerance_ppm
        For raw runs: a table of sequence or mz, charge, rt and optionally protein; the heavy
        labels; how far from rt to look; and the m/z tolerance, which is measured by default.
    summary
        How the scans of a peak give one ratio: by smoothed "area", or at the "apex".
    reliability
        Drop outlying pairs by a "normal" or "t" mixture. On by default only for tables of scans.
    null, density
        Take q_value and lfdr from `local_fdr` with these models, in place of the method's own.
    draws, inner_draws
        The two levels of the bootstrap.
    """
    options: dict[str, Any] = {
        key: value
        for key, value in locals().items()
        if key not in ("tables", "threads", "progress")
    }
    check_choice(method, METHODS, "method")
    check_count(draws, "draws", least=20)
    check_count(inner_draws, "inner_draws", least=5)
    check_count(seed, "seed", least=0)
    settings = Preparation.of(options)
    data = prepare(tables, settings, threads, progress)
    rows, dropped = data.rows, data.dropped.copy()
    for channel in ("light", "heavy"):
        dropped[f"only the {channel} channel"] = int(
            (rows["ratio"].isna() & rows[channel].notna()).sum()
        )
    rows = rows.dropna(subset="ratio")

    fit = estimate(
        rows, data.found.covariates, method, Draws(draws, inner_draws, seed), threads, progress
    )
    table, fdr, p0 = fit.table, fit.fdr, fit.p0
    if null or density:
        refit = partial(empirical_null, table, null or "normal", density or "auto")
        fdr = run_task(refit, "Fitting the null", progress)
        table, p0 = table.assign(q_value=fdr.q_value, lfdr=fdr.lfdr), fdr.p0
    table = table[[*_LEADING, *table.columns.drop(_LEADING)]]
    return Proteins(
        proteins=table.rename_axis("protein").reset_index(),
        peptides=rows.reset_index(drop=True),
        scans=data.scans,
        dropped=counts_frame(dropped),
        replicates=data.replicates,
        warnings=tuple(data.warnings),
        notes=(*data.found.notes, *fit.notes),
        errors=fit.errors,
        likelihoods=fit.likelihoods,
        coefficients=fit.coefficients,
        fdr=fdr,
        failures=data.failures,
        measured={
            "p0": p0,
            "reliability": data.reliability,
            "error_model": fit.errors and vars(fit.errors),
        },
        origin=Origin(
            {**options, **vars(settings), "peptides": file_of(peptides)}, data.found.files
        ),
    )
