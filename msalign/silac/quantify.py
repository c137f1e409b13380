"""From peptide tables or raw runs to a protein list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import pandas as pd

from msalign.errors import InputError
from msalign.execution.calls import current_call, declared
from msalign.execution.threads import Progress
from msalign.io.files import PathLike
from msalign.io.samples import SheetSource
from msalign.options.silac import SILAC
from msalign.silac.assembly import assemble
from msalign.silac.estimate.bootstrap import BootstrapDraws
from msalign.silac.estimate.cases import LEAST_CASES
from msalign.silac.estimate.estimators import Estimates, Settings, with_empirical_null
from msalign.silac.input.peptides import MODIFIED
from msalign.silac.input.preparation import LONE_SCANS, PeptideSource, Prepared, prepare
from msalign.silac.input.screening import Shared
from msalign.silac.labelling import corrected
from msalign.silac.replicates.combining import combine_tables
from msalign.silac.replicates.layout import distinct_pairs
from msalign.silac.results import Proteins
from msalign.silac.study import SilacStudy

_DEFAULT = SILAC.defaults


@declared(SILAC)
def quantify_proteins(
    tables: PeptideSource | Iterable[PeptideSource],
    *,
    samples: SheetSource | None = None,
    control: str | None = None,
    contrasts: str | Iterable[str] = (),
    standard: str | None = None,
    method: Literal["robust", "asr", "bootstrap", "model-bootstrap"] = _DEFAULT.method,
    center: bool = _DEFAULT.center,
    missing: Literal["auto", "censored", "cases", "drop"] = _DEFAULT.missing,
    combine: Literal["hierarchical", "gibbs", "pool"] = _DEFAULT.combine,
    channels: str | Mapping[str, str] = _DEFAULT.channels,
    experiment: str | Iterable[str] = (),
    swap: str | Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    shared: Shared = _DEFAULT.shared,
    keep_contaminants: bool = _DEFAULT.keep_contaminants,
    modified: Literal["apart", "keep"] = _DEFAULT.modified,
    incorporation: float | None = None,
    check: Literal["one-to-one", "incorporation"] | None = None,
    covariates: str | Iterable[str] | None = None,
    peptides: PathLike | pd.DataFrame | None = None,
    labels: str | Iterable[str] = _DEFAULT.labels,
    rt_window_s: float = _DEFAULT.rt_window_s,
    tolerance_ppm: float | None = None,
    summary: Literal["area", "apex"] = _DEFAULT.summary,
    reliability: Literal["none", "normal", "t"] | None = None,
    null: str | None = None,
    density: str | None = None,
    draws: int = _DEFAULT.draws,
    inner_draws: int = _DEFAULT.inner_draws,
    chains: int = _DEFAULT.chains,
    sweeps: int = _DEFAULT.sweeps,
    seed: int = _DEFAULT.seed,
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Proteins:
    """Estimate each protein's SILAC ratio with an interval and error rates, and compare conditions.

    The ratio is log2(heavy / light), unless `channels` or a design asks for another.

    1. Read the peptides, and learn the size of their errors.
    2. For each contrast, combine the replicates, centre them, and estimate proteins and sites.
    3. Estimate each replicate on its own, to show how they agree.
    4. If a null or density is named, take the false discovery rates from those models.

    Returns
    -------
    `Proteins`, whose `to_frame()` has protein, log2_ratio, lower and upper (95 %), p_value,
    q_value, lfdr and n_peptides, and gene and description if the input has them. With conditions,
    that is the first contrast, and `differences` has them all. Read its `warnings`; its `dropped`
    counts the rows left out.

    References
    ----------
    Wijayawardana (2011), chapters 3 to 5. docs/silac.md describes the default method,
    docs/silac-designs.md replicates and conditions, and docs/silac-missing.md missing signals.

    Examples
    --------
    >>> from msalign import quantify_proteins, simulate
    >>> peptides, _ = simulate.silac_peptides(60)
    >>> proteins = quantify_proteins(peptides).to_frame()
    >>> len(proteins), list(proteins.columns[:4])
    (60, ['protein', 'log2_ratio', 'lower', 'upper'])
    """
    if missing == "cases" and method != "robust":
        raise InputError("The models for repeated cases go with the method 'robust'.")
    call = current_call()

    # 1. Read. The options that act before any estimate are used in `prepare`.
    prepared = prepare(call.values, threads, progress)
    for name, why in prepared.idle.items():
        call.note_unused(name, why)
    may_choose_cases = peptides is None and method == "robust"
    rows, cases, dropped = _usable(prepared, missing, may_choose_cases, incorporation)
    has_replicate_model = len(prepared.design.pairs) > 1 and combine == "hierarchical"
    if prepared.peptides.protein_level and has_replicate_model:
        call.note_unused("method", "here, since the errors of whole proteins come from replicates")
        method = "robust"
    effort = BootstrapDraws(draws, inner_draws, seed)
    settings = Settings(method, prepared.peptides.covariates, effort, threads, progress)
    study = SilacStudy(rows, cases, settings, prepared.is_centred, prepared.peptides.protein_level)
    layouts = study.usable(prepared.design.layouts)
    pairs = distinct_pairs(layouts)
    study.learn_errors(pairs)

    # 2. Contrasts.
    fitted = study.fit_contrasts(layouts, pooled=combine == "pool")

    # 3. Replicates.
    replicates: dict[str, Estimates] = {}
    if len(pairs) > 1 and combine != "pool":
        replicates = study.fit_replicates([pair.name for pair in pairs])
    if combine == "gibbs" and replicates:
        by_name = {name: fit.table for name, fit in replicates.items()}
        table = combine_tables(by_name, chains, sweeps, seed, threads, progress)
        table["n_peptides"] = fitted[0].fit.table["n_peptides"].reindex(table.index, fill_value=0)
        fitted = [replace(fitted[0], fit=Estimates(table, float(table["lfdr"].mean())))]
    elif combine == "gibbs":
        for name in ("chains", "sweeps"):
            call.note_unused(name, "here, since there is only one replicate")

    # 4. Other error rates.
    if null or density:
        with_null = partial(with_empirical_null, null=null or "normal", density=density or "auto")
        fitted = [
            replace(one, fit=settings.run(partial(with_null, one.fit), "Fitting the null"))
            for one in fitted
        ]
    origin = call.origin(prepared.peptides.files, columns=columns or {})
    return assemble(prepared, study, fitted, replicates, dropped, call.values, origin)


def _usable(
    prepared: Prepared, missing: str, may_choose_cases: bool, incorporation: float | None
) -> tuple[pd.DataFrame, pd.DataFrame | None, Counter[str]]:
    """The rows to estimate from, the repeated cases if they are to be used, and what is dropped."""
    rows, dropped = prepared.rows, prepared.dropped.copy()
    if missing == "drop":
        for channel in ("light", "heavy"):
            is_alone = rows["ratio"].isna() & rows[channel].notna()
            dropped[f"only the {channel} channel"] = int(is_alone.sum())
        return rows.dropna(subset="ratio"), None, dropped
    cases = prepared.peptides.frame
    if missing == "auto" and may_choose_cases and _has_repeats_with_gaps(cases):
        missing = "cases"
    if missing != "cases":
        return rows, None, dropped
    del dropped[LONE_SCANS]
    if rows[MODIFIED].any():
        cases = cases[~cases[MODIFIED]]
    if incorporation:
        cases, _ = corrected(cases, prepared.peptides.labels, incorporation)
    return rows, cases, dropped


def _has_repeats_with_gaps(frame: pd.DataFrame) -> bool:
    repeats = frame.groupby(["replicate", "protein", "peptide"]).size()
    return bool(repeats.median() >= LEAST_CASES and frame["ratio"].isna().any())
