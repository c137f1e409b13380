"""From a fitted study to the tables, warnings and notes of `Proteins`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from msalign.data.result import Origin
from msalign.fdr.qvalues import CALL_FDR
from msalign.silac import checks
from msalign.silac.estimate.estimators import ESTIMATED, Estimates
from msalign.silac.input.peptides import MODIFIED, THIRD
from msalign.silac.input.preparation import Prepared, counts_frame
from msalign.silac.naming import RatioName
from msalign.silac.replicates.layout import Pair, distinct_pairs
from msalign.silac.results import Proteins
from msalign.silac.study import FittedContrast, SilacStudy
from msalign.silac.validation import agreement_table, control_table

_LEADING = [*ESTIMATED, "q_value", "lfdr", "n_peptides"]
_COUNTS = ["n_ratios", "n_one_channel", "n_replicates"]


def assemble(
    prepared: Prepared,
    study: SilacStudy,
    fitted: list[FittedContrast],
    replicates: dict[str, Estimates],
    dropped: Counter[str],
    options: Mapping[str, Any],
    origin: Origin,
) -> Proteins:
    annotated = partial(_annotated, prepared.peptides.annotation)
    first = fitted[0]
    has_design = first.model.layout.has_conditions
    pairs = distinct_pairs([one.model.layout for one in fitted])
    by_replicate = _stacked({name: fit.table for name, fit in replicates.items()}, "replicate")
    by_contrast = partial(_by_contrast, fitted, has_design)
    sensitivity = first.fit.sensitivity
    if replicates:
        sensitivity = _stacked({k: fit.sensitivity for k, fit in replicates.items()}, "replicate")
    offsets = prepared.replicates["replicate"].map(study.offsets()).fillna(0)
    table_of_replicates = prepared.replicates.assign(offset=offsets)
    warnings, notes = _remarks(prepared, study, fitted, table_of_replicates, options)
    notes += [note for fit in replicates.values() for note in fit.notes]

    result = Proteins(
        proteins=annotated(_protein_table(first.fit.table, by_replicate)),
        peptides=annotated(_peptide_table(study.rows, pairs, has_design), ["gene"]),
        scans=prepared.scans,
        dropped=counts_frame(dropped),
        replicates=_with_channels(table_of_replicates, prepared, pairs, has_design),
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(dict.fromkeys(notes)),
        errors=None if replicates else first.fit.errors,
        likelihoods=first.fit.likelihoods,
        coefficients=first.fit.coefficients,
        fdr=first.fit.fdr,
        failures=prepared.failures | study.failures,
        by_replicate=annotated(by_replicate, ["gene"]),
        sensitivity=annotated(sensitivity, ["gene"]),
        losses={k: fit.losses for k, fit in (replicates or {"": first.fit}).items() if fit.losses},
        ratio=RatioName.of(first.model.layout),
        sites=annotated(by_contrast(one.sites for one in fitted), ["gene"]),
        labelling=prepared.labelling,
        agreement=None if by_replicate is None else agreement_table(by_replicate, pairs),
        protein_slopes=annotated(first.fit.protein_slopes, ["gene"]),
        measured=_measured(first, prepared),
        origin=origin,
    )
    if options["check"] == "one-to-one":
        rates = control_table(first.fit.table, prepared.peptides.contaminants)
        result = replace(result, control_errors=rates)
    if not has_design:
        return result
    peptides = (one.peptides[["protein", "peptide", "level", "ratio"]] for one in fitted)
    return replace(
        result,
        differences=annotated(by_contrast(map(_differences, fitted))),
        contrasts=pd.DataFrame(map(_summary, fitted)),
        peptide_differences=by_contrast(peptides),
    )


def _remarks(
    prepared: Prepared,
    study: SilacStudy,
    fitted: list[FittedContrast],
    replicates: pd.DataFrame,
    options: Mapping[str, Any],
) -> tuple[list[str], list[str]]:
    """The warnings and the notes. Where there are several contrasts, each names its own."""
    layouts = [one.model.layout for one in fitted]
    warnings = list(prepared.warnings)
    if study.center:
        warnings += checks.offset_warnings(replicates, layouts)
    notes = [*prepared.peptides.notes, *study.notes]
    if not layouts[0].has_conditions and prepared.peptides.sheet is None:
        rows = study.plain_rows
        warnings += checks.group_warnings(
            rows[rows["replicate"].isin(layouts[0].names)], layouts[0]
        )
    if n_modified := int(study.rows[MODIFIED].sum()):
        notes.append(
            f"{n_modified:,} measurements of modified peptides were kept out of the proteins' "
            "ratios. They are quantified as sites."
        )
    for one in fitted:
        model = one.model
        prefix = f"{model.layout.contrast}: " if len(fitted) > 1 else ""
        has_replicates = (model.borrows_prior or bool(model.layout.residual_df)) and options[
            "combine"
        ] != "pool"
        own_warnings = _contrast_warnings(one, study.center, has_replicates, options)
        warnings += [prefix + warning for warning in own_warnings]
        notes += [*model.notes, *one.fit.notes]
        notes += [prefix + note for note in checks.replicate_notes(model)]
        if not has_replicates:
            notes.append(prefix + checks.MEASUREMENT_ONLY)
    return warnings, notes


def _contrast_warnings(
    fitted: FittedContrast, is_centred: bool, has_replicates: bool, options: Mapping[str, Any]
) -> Iterator[str]:
    model, table = fitted.model, fitted.fit.table
    if is_centred:
        about_centre = list(checks.centre_warnings(model, len(table)))
        yield from about_centre or checks.scatter_warnings(table, has_replicates)
    elif not has_replicates and options["check"] != "incorporation":
        yield from checks.scatter_warnings(table, has_replicates)
    yield from checks.loss_warnings(table, fitted.fit.losses)
    if options["combine"] == "gibbs":
        yield from checks.independence_warnings(model)
    if n_stuck := int((table["status"] == "not converged").sum()):
        yield f"The chains disagree for {n_stuck:,} proteins. Try more sweeps."
    if fitted.fit.fdr is not None:
        yield from fitted.fit.fdr.warnings


def _protein_table(table: pd.DataFrame, by_replicate: pd.DataFrame | None) -> pd.DataFrame:
    table = table[[*_LEADING, *table.columns.drop(_LEADING)]]
    if by_replicate is not None and "depends_on_assumption" in by_replicate:
        flagged = by_replicate.loc[by_replicate["depends_on_assumption"].eq(True), "protein"]
        table = table.assign(depends_on_assumption=table.index.isin(flagged))
    return table.rename_axis("protein").reset_index()


def _peptide_table(rows: pd.DataFrame, pairs: list[Pair], has_design: bool) -> pd.DataFrame:
    unused = ["offset", THIRD, *([] if rows[MODIFIED].any() else [MODIFIED])]
    rows = rows.drop(columns=unused, errors="ignore").reset_index(drop=True)
    if not has_design:
        return rows
    about = {
        pair.name: {
            "experiment": pair.top.experiment,
            "channels": pair.labels,
            "numerator": pair.top.condition,
            "denominator": pair.bottom.condition,
            "subject": pair.top.unit,
        }
        for pair in pairs
    }
    return rows.join(pd.DataFrame(about).T.astype(str), on="replicate", how="inner")


def _with_channels(
    replicates: pd.DataFrame, prepared: Prepared, pairs: list[Pair], has_design: bool
) -> pd.DataFrame:
    names = replicates["replicate"]
    table = replicates.assign(channels=names.map(prepared.peptides.labels).str.join("/"))
    if not has_design:
        return table
    conditions = {pair.name: f"{pair.top.condition}/{pair.bottom.condition}" for pair in pairs}
    return table.assign(conditions=names.map(conditions).fillna(""))


def _differences(fitted: FittedContrast) -> pd.DataFrame:
    table, name = fitted.fit.table, RatioName.of(fitted.model.layout)
    table = table.assign(n_replicates=table.get("n_replicates", 1))[[*_LEADING, *_COUNTS, "model"]]
    table = table.assign(status=fitted.fit.table["status"].map(name.status))
    return (
        table.rename(columns={"log2_ratio": "log2_fold_change"})
        .rename_axis("protein")
        .reset_index()
    )


def _summary(fitted: FittedContrast) -> dict[str, object]:
    layout, table = fitted.model.layout, fitted.fit.table
    called = table.loc[table["q_value"] <= CALL_FDR, "log2_ratio"]
    return {
        "contrast": layout.contrast,
        "condition": layout.top,
        "control": layout.bottom,
        "tested": len(table),
        "up": int((called > 0).sum()),
        "down": int((called < 0).sum()),
        "replicates": len(layout.pairs),
        **_model_sizes(fitted),
    }


def _model_sizes(fitted: FittedContrast) -> dict[str, float]:
    model = fitted.model
    recurrence = model.recurrence if model.recurrence and model.recurrence.is_measured else None
    return {
        "recurring_share": recurrence.share if recurrence else np.nan,
        "label_share": recurrence.label if recurrence else np.nan,
        "replicate_sd": model.prior.sd if model.prior and model.layout.residual_df else np.nan,
        "centre_se": model.centre.error,
        "majority": model.centre.majority,
    }


def _measured(first: FittedContrast, prepared: Prepared) -> dict[str, object]:
    errors = first.fit.errors
    sizes = {name: size for name, size in _model_sizes(first).items() if np.isfinite(size)}
    return {
        "p0": first.fit.p0,
        "reliability": prepared.reliability,
        "error_model": None if errors is None else vars(errors),
        **sizes,
    }


def _stacked(tables: Mapping[str, pd.DataFrame | None], key: str) -> pd.DataFrame | None:
    """One under the other, with a first column for their names. None if there are none."""
    flat = {
        name: table if "protein" in table else table.rename_axis("protein").reset_index()
        for name, table in tables.items()
        if table is not None
    }
    return pd.concat(flat, names=[key]).reset_index(0).reset_index(drop=True) if flat else None


def _by_contrast(
    fitted: list[FittedContrast], has_design: bool, tables: Iterable[pd.DataFrame | None]
) -> pd.DataFrame | None:
    """With the column contrast after protein, if there is a design."""
    names = [one.model.layout.contrast for one in fitted]
    table = _stacked(dict(zip(names, tables, strict=True)), "contrast")
    if table is not None:
        contrast = table.pop("contrast")
        if has_design:
            table.insert(1, "contrast", contrast)
    return table


def _annotated(
    annotation: pd.DataFrame, table: Any, names: Iterable[str] = ("gene", "description")
) -> Any:
    """The table with these last columns, as far as the input had them. None stays None."""
    if table is None:
        return None
    known = [name for name in names if name in annotation and name not in table]
    return table.assign(
        **{name: table["protein"].map(annotation[name]).fillna("") for name in known}
    )
