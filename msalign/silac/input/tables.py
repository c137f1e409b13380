"""Read peptide tables into one tidy form, and count every row that is left out."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from msalign.io.files import PathLike
from msalign.io.runs import run_name
from msalign.io.tools.recognition import each_text
from msalign.silac.input.columns import recognise
from msalign.silac.input.one_table import SilacTable, TableOptions
from msalign.silac.input.peptides import (
    MEASURED,
    MODIFIED,
    OCCURRENCE,
    PLACE,
    THIRD,
    Labelling,
    Peptides,
    Planning,
    ReadingPlan,
)

_LEAST_SCANS = 5  # A plain table with this many rows to a peak holds scans.


def _load_tables(
    sources: Iterable[PathLike | pd.DataFrame], options: TableOptions
) -> list[SilacTable]:
    recognised = [recognise(source, options.columns or {}) for source in sources]
    paths = [columns.peptides.source.path for columns in recognised]
    names = [run_name(path) if path else f"table {k}" for k, path in enumerate(paths, 1)]
    if len(set(names)) < len(names):  # MaxQuant calls every table evidence.txt.
        names = [f"{k} {name}" for k, name in enumerate(names, 1)]
    return [
        SilacTable(columns, name, options, prefixed=len(names) > 1)
        for columns, name in zip(recognised, names, strict=True)
    ]


def read_peptides(
    sources: Iterable[PathLike | pd.DataFrame],
    labelling: Labelling,
    options: TableOptions,
    planning: Planning | None = None,
) -> Peptides:
    tables = _load_tables(sources, options)
    names = [name for table in tables for name in table.names]
    labelling.check_names(names, "A replicate or experiment")
    plan = planning(labelling, names, _conditions(tables)) if planning else ReadingPlan([labelling])
    dropped, frames, labels = Counter[str](), [], {}
    for one in plan.labellings:
        for table in tables:
            frames += [_renamed(frame, one) for frame in table.frames(one, dropped)]
        for name in filter(one.uses, names):
            labels[one.renamed.get(name, name)] = one.ratio_of(name)
    annotation = pd.concat([table.annotation() for table in tables]).groupby(level=0).first()
    notes = [note for table in tables for note in table.notes()]
    files = tuple(table.rows.table.path.absolute() for table in tables if table.rows.table.path)
    are_plain = all(table.rows.columns.is_plain for table in tables)
    protein_level = all(table.holds_proteins for table in tables)
    contaminants = {name for table in tables for name in table.contaminants()}
    del tables, table  # The names are about to take much more room.

    frame = pd.concat(map(_with_plain_text, frames), ignore_index=True)
    others = frame.columns.drop([*MEASURED, MODIFIED, THIRD], errors="ignore")
    if options.covariates is None:
        others = others.drop(PLACE, errors="ignore")
    else:
        others = others.intersection(options.covariates, sort=False)
    return Peptides(
        frame,
        covariates=[name for name in others if frame[name].min() < frame[name].max()],
        scan_level=are_plain and _holds_scans(frame),
        dropped=dropped,
        notes=notes,
        files=files,
        replicates=names,
        annotation=annotation,
        labels=labels,
        contaminants=contaminants,
        sheet=plan.sheet,
        plan_warnings=plan.warnings,
        protein_level=protein_level,
    )


def _conditions(tables: list[SilacTable]) -> pd.DataFrame | None:
    """experiment, channel and condition, from the tables that have a column of conditions."""
    stated = [frame for table in tables if (frame := table.conditions()) is not None]
    return pd.concat(stated, ignore_index=True) if stated else None


def _renamed(frame: pd.DataFrame, labelling: Labelling) -> pd.DataFrame:
    if not labelling.renamed:
        return frame
    return frame.assign(
        replicate=each_text(lambda name: labelling.renamed.get(name, name), frame["replicate"])
    )


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    for name in OCCURRENCE:
        texts = frame[name].cat
        frame[name] = texts.categories.astype(str).array.take(texts.codes.to_numpy())
    return frame


def _holds_scans(frame: pd.DataFrame) -> bool:
    if frame.empty or frame["time"].isna().any():
        return False
    return bool(frame.groupby(OCCURRENCE).size().median() >= _LEAST_SCANS)
