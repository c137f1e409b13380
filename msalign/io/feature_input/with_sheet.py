"""Find a sample sheet's samples in a feature table, or say which are not there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from msalign._checks import listing
from msalign._reading import reading_log
from msalign.data import FeatureTable, SampleSheet
from msalign.errors import InputError
from msalign.io.feature_input.habits import habits_of
from msalign.io.feature_input.sample_columns import (
    BARE,
    declared_sets,
    with_file_factors,
)
from msalign.io.feature_input.sample_names import SampleMatch, Spellings, match_samples
from msalign.io.feature_input.without_sheet import (
    no_samples_error,
    transposed,
    unused_note,
    whole_table,
)
from msalign.io.sources import file_names
from msalign.io.tools.features.declaration import SampleColumns
from msalign.io.tools.recognition import ToolTable, open_tool_table

_LABELS_SHOWN = 12


def samples_of_sheet(
    source: ToolTable, sheet: SampleSheet, pattern: str | None
) -> tuple[ToolTable, SampleColumns]:
    """The table, turned if need be, and the sheet's samples in it."""
    spellings = _spellings(sheet)
    sets = list(declared_sets(source))
    closest: tuple[SampleColumns, SampleMatch] | None = None
    for samples, match in _declared_matches(source, sets, spellings, pattern):
        if match.is_complete:
            _check_one_pattern(match)
            return source, _in_sheet_order(samples, match, sheet)
        if closest is None or len(match.found) > len(closest[1].found):
            closest = samples, match

    headers = source.headers.names
    match = match_samples(headers, spellings, pattern)
    if not match.is_complete and source.format is None and pattern is None:
        table = whole_table(source)
        first_column = list(table.frame.iloc[:, 0])
        in_rows = match_samples(first_column, spellings, "{}")
        if len(in_rows.found) > len(match.found):
            _require_all(source, sheet, in_rows, first_column, "row")
            factors = list(sheet.factors.columns)
            return transposed(table, headers[0], in_rows.found, sheet.names, factors)
    if not match.is_complete and closest is not None and pattern is None:
        _require_all(source, sheet, closest[1], list(closest[0].columns), "column")
    if not match.is_complete and source.format and not source.format.amounts:
        raise no_samples_error(source)
    _require_all(source, sheet, match, headers, "column")
    _check_one_pattern(match)

    used = match.patterns[0]
    columns = [headers[position] for position in match.found]
    samples = SampleColumns(used.replace("{}", BARE), columns, sheet.names)
    notes = [] if used == "{}" else [f"The samples were read from the columns {used!r}."]
    if source.format is None:
        notes += unused_note(source, samples, "Columns that are not in the sample sheet")
    return source, with_file_factors(source, replace(samples, notes=tuple(notes)))


def choose_samples(table: FeatureTable, sheet: SampleSheet, pattern: str | None) -> FeatureTable:
    """The sheet's samples of a table that was read before."""
    source = open_tool_table(pd.DataFrame())
    if not len(table):
        raise source.error("it has no features, only a header.")
    if list(table.samples) == sheet.names and pattern is None:
        return table
    labels = list(map(str, table.samples))
    match = match_samples(labels, _spellings(sheet), pattern)
    _require_all(source, sheet, match, labels, "column")
    _check_one_pattern(match)
    chosen = _in_sheet_order(SampleColumns(BARE, labels, labels), match, sheet)
    factors = table.factors
    if factors is not None:
        factors = factors.iloc[match.found].set_axis(pd.Index(sheet.names, name="sample"))
    return replace(
        table,
        info=table.info.drop(columns=[n for n in sheet.names if n != "feature"], errors="ignore"),
        values=table.values[:, match.found],
        samples=tuple(sheet.names),
        factors=factors,
        notes=(*table.notes, *chosen.notes),
    )


def _declared_matches(
    source: ToolTable, sets: list[SampleColumns], spellings: Spellings, pattern: str | None
) -> Iterator[tuple[SampleColumns, SampleMatch]]:
    """The ways to find a sheet's samples among the declared columns, the surest first."""
    for samples in sets:
        if pattern is not None:
            yield samples, match_samples(samples.columns, spellings, pattern)
            continue
        aliases = [samples.factors.get(alias, ()) for alias in habits_of(source).aliases]
        for labels in (samples.names, samples.columns, *aliases):
            yield samples, match_samples(labels, spellings, "{}")
        yield samples, match_samples(samples.columns, spellings)


def _in_sheet_order(
    samples: SampleColumns, match: SampleMatch, sheet: SampleSheet
) -> SampleColumns:
    found = set(match.found)
    others = [name for position, name in enumerate(samples.names) if position not in found]
    others = [name for name in others if name not in reading_log().left_out]
    note = f"Samples that are not in the sample sheet were not used: {listing(others)}."
    notes = (*samples.notes, note) if others else samples.notes
    return replace(samples.take(match.found), names=sheet.names, notes=notes)


def _spellings(sheet: SampleSheet) -> Spellings:
    return list(zip(sheet.names, file_names(sheet), strict=True))


def _check_one_pattern(match: SampleMatch) -> None:
    if len(match.patterns) > 1:
        raise InputError(
            f"Several sets of columns fit the samples: {listing(match.patterns)}. "
            "Choose one with the option 'columns'."
        )


def _require_all(
    source: ToolTable, sheet: SampleSheet, match: SampleMatch, labels: list[str], what: str
) -> None:
    pairs = zip(sheet.names, match.positions, strict=True)
    if missing := [name for name, position in pairs if position is None]:
        spare = [label for position, label in enumerate(labels) if position not in match.positions]
        raise source.error(
            f"it has no single {what} for {listing(missing)}, which the sample sheet lists. "
            f"Its other {what}s are {listing(spare, _LABELS_SHOWN) or 'none'}. Correct the names, "
            "or take samples that failed out of the sheet (sample_factors.csv is without them)."
        )
