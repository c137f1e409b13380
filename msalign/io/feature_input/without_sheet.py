"""Open a feature table, and find its samples from the table alone."""

from __future__ import annotations

import string
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msalign._checks import listing
from msalign._reading import reading_log
from msalign.errors import MsalignError
from msalign.io.feature_input.annotation import is_about_features, is_text, role_columns
from msalign.io.feature_input.habits import habits_of
from msalign.io.feature_input.sample_columns import (
    BARE,
    check_one_quantity,
    declared_sets,
    named,
    number_columns,
    set_of_pattern,
)
from msalign.io.files import PathLike
from msalign.io.table import Table, as_table
from msalign.io.tools.features.declaration import SampleColumns
from msalign.io.tools.features.metaboanalyst import SAMPLES_HEADER, is_named_factor
from msalign.io.tools.recognition import ToolTable, open_tool_table

_IN_ROWS = "The table has its samples in rows."
_RUN_HEADERS = "run|sample|file|raw file|file name|sample name"  # Of a long table.


def samples_without_sheet(
    source: ToolTable, pattern: str | None
) -> tuple[ToolTable, SampleColumns]:
    """The table, turned if need be, and its samples."""
    if pattern is not None:
        return source, set_of_pattern(source, pattern)
    if source.format is not None:
        samples = next(declared_sets(source), None)
        if samples is None:
            raise no_samples_error(source)
        return source, samples
    table = whole_table(source)
    _check_wide(source, table)
    if column := _column_of_samples(table):
        return transposed(table, column, list(range(len(table))), list(table.frame[column]))
    samples = number_columns(source)
    first = source.headers.names[0]
    if _holds_amounts(table, first):
        columns = [first, *(name for name in samples.columns if name != first)]
        samples = replace(samples, columns=columns, names=columns)
    if not samples:
        raise source.error("it has no columns of numbers. Give a column for each sample.")
    check_one_quantity(source, samples.columns)
    note = "Each column of numbers was taken as a sample. To choose, give a sample sheet."
    notes = (note, *unused_note(source, samples, "Other columns"))
    return source, replace(named(samples), notes=notes)


def open_features(given: PathLike | pd.DataFrame) -> ToolTable:
    """A DataFrame's index names the features, unless it only numbers them."""
    if isinstance(given, pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        given = given.rename_axis(given.index.name or "feature")
    source = open_tool_table(given)
    if not source.headers.names:
        raise source.error("it has no features, and no header.")
    return source


def whole_table(source: ToolTable) -> Table:
    """Every column, as text and as numbers."""
    names = source.headers.names
    table = source.load(names, names)
    is_categorical = any(dtype == "category" for dtype in table.frame.dtypes)
    return replace(table, frame=table.frame.astype(str)) if is_categorical else table


def no_samples_error(source: ToolTable) -> MsalignError:
    """Why a table of a known format has no column for each sample, and what to give instead."""
    assert source.format is not None
    habits = habits_of(source)
    if source.format.amounts:
        expected = [one.replace(BARE, "{}").replace("{n}", "1") for one in source.format.amounts]
        return source.error(
            f"it was read as {source.format.name}, but has no amounts of samples in columns like "
            f"{listing(expected)}. Export it with a column for each sample, or name those with "
            "the option 'columns' or a sample sheet."
        )
    instead = f"{habits.name}, or another" if habits.tool else "a"
    return source.error(
        f"it was read as {source.format.name}, which has no column for each sample. "
        f"Give {instead} table with a row for each feature and a column for each sample."
    )


def _column_of_samples(table: Table) -> str | None:
    """A column that is headed as the samples' names are, if it does hold those.

    In the corner, such a header may also speak of the row beside it.
    """
    column = next(filter(SAMPLES_HEADER.fullmatch, table.frame.columns), None)
    if column is None or not len(table):
        return None
    if column != table.frame.columns[0]:
        return column if is_text(table, column) else None
    return column if len(table) < table.frame.shape[1] - 1 else None


def _holds_amounts(table: Table, column: str) -> bool:
    """Whether a first column is a sample's: numbers that name features are whole, and differ.

    Counts may too. Then the header tells, if it is like the next but for its number.
    """
    if is_text(table, column) or is_about_features(column) or column in ("feature", "column 1"):
        return False
    cells = table.frame[column]
    stems = [header.rstrip(string.digits) for header in table.frame.columns[:2]]
    return stems.count(stems[0]) > 1 or not (cells.is_unique and cells.str.isdecimal().all())


def _check_wide(source: ToolTable, table: Table) -> None:
    run_column = source.headers.find(_RUN_HEADERS)
    if run_column and table.frame[run_column].duplicated().any():
        raise source.error(
            f"it has several rows for one {run_column!r}, so it seems to be a long table. "
            "Give a row for each feature and a column for each sample."
        )


def unused_note(source: ToolTable, samples: SampleColumns, what: str) -> list[str]:
    used = {*samples.columns, *role_columns(source, samples.columns).values()}
    used.update(reading_log().left_out)
    unused = [name for name in source.headers.names if name not in used]
    return [f"{what} were not used: {listing(unused)}."] if unused else []


def transposed(
    table: Table, column: str, rows: list[int], names: list[str], sheet_factors: Sequence[str] = ()
) -> tuple[ToolTable, SampleColumns]:
    """A table with these rows as its columns, under these names. `column` has the file's own."""
    others = list(table.frame.columns.drop(column))
    factors = [
        name
        for name in others
        if name in sheet_factors
        or is_text(table, name)
        or is_named_factor([name, *table.frame[name]])
    ]
    features = [name for name in others if name not in factors]
    if not features:
        raise table.error("it has no features, only columns about the samples.")
    values = np.array([table.numbers(name)[rows] for name in features])
    frame = pd.DataFrame(values, columns=names)
    frame.insert(0, "feature", features, allow_duplicates=True)
    turned = replace(as_table(frame), path=table.path)
    source = replace(open_tool_table(turned), format=None, notes=(_IN_ROWS,))
    levels = {name: list(table.frame[name].iloc[rows]) for name in factors}
    return source, SampleColumns(BARE, source.headers.names[1:], names, levels)
