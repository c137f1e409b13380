"""Read a feature table, ours or another tool's, for the samples that a sheet names."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from msalign._checks import listing
from msalign.data import FeatureTable, SampleSheet
from msalign.errors import InputError
from msalign.io.files import PathLike
from msalign.io.runs import run_name
from msalign.io.table import Table, as_table, unique_names

_NAME_COLUMNS = (
    "feature", "feature id", "protein", "protein ids", "protein group", "row id", "name",
    "compound", "peptide", "sequence", "gene", "id",
)  # fmt: skip
_PREFERRED = ("lfq intensity", "area", "intensity", "abundance", "height")


def read_features(
    source: PathLike | pd.DataFrame, sheet: SampleSheet, *, columns: str | None = None
) -> tuple[FeatureTable, list[str]]:
    """The table with its samples in the sheet's order, and notes on how it was read."""
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        source = source.rename_axis(source.index.name or "feature")
    table = as_table(source)
    if not len(table):
        raise table.error("it has no features, only a header.")
    if columns is not None and "{}" not in columns:
        raise InputError("columns must hold {} for the sample's name, as in 'Intensity {}'.")
    headers = list(table.frame.columns)
    across, pattern = match_samples(headers, sheet, columns)
    if None in across and columns is None:
        down = match_samples(list(table.frame.iloc[:, 0]), sheet, "{}")[0]
        if down.count(None) < across.count(None):
            return _transposed(table, sheet, down), ["The table has its samples in rows."]
    _require_all(table, sheet, across, headers, "column")
    chosen = [headers[k] for k in across if k is not None]
    notes = [] if pattern == "{}" else [f"The samples were read from the columns {pattern!r}."]
    if twice := [name for name in chosen if f"{name} (2)" in headers]:
        raise table.error(f"it has two columns named {listing(twice)}. Remove or rename one.")

    others = [name for name in headers if name not in set(chosen)]
    name = table.find(*_NAME_COLUMNS)
    if name not in others:
        name = headers[0] if others[:1] == headers[:1] and not table.find("mz") else None
    typed = list(table.frame[name]) if name else [""] * len(table)
    names = unique_names(cell or f"row {k}" for k, cell in enumerate(typed, 1))
    if repeats := sum(count - 1 for cell, count in Counter(typed).items() if cell):
        notes.append(f"{repeats:,} repeated feature names were numbered to keep them apart.")
    if unused := [other for other in others if other != name and other not in ("mz", "rt")]:
        notes.append(f"Columns that are not in the sample sheet were not used: {listing(unused)}.")
    values = np.column_stack([table.numbers(column) for column in chosen])
    return FeatureTable(pd.DataFrame({"feature": names}), values, tuple(sheet.names)), notes


def match_samples(
    labels: Sequence[str], sheet: SampleSheet, pattern: str | None = None
) -> tuple[list[int | None], str]:
    """Each sample's position among the labels, and the pattern (such as "Area {}") that fits."""
    files = [run_name(file) for file in sheet.files] if sheet.files else sheet.names
    spellings = list(zip(sheet.names, files, strict=True))
    if pattern is not None:
        return _positions(
            labels, [[pattern.replace("{}", s) for s in own] for own in spellings]
        ), pattern
    best, pattern = _positions(labels, spellings), "{}"
    if None not in best:
        return best, pattern
    votes: Counter[str] = Counter()
    for own in spellings[:5]:
        for text in set(own):
            alone = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])")
            votes.update(alone.sub("{}", label, 1) for label in labels if alone.search(label))
    found = {option: match_samples(labels, sheet, option)[0] for option, _ in votes.most_common(40)}
    fewest = min((at.count(None) for at in found.values()), default=len(best))
    if fewest >= best.count(None):
        return best, pattern
    fitting = [option for option, at in found.items() if at.count(None) == fewest]
    for word in _PREFERRED:
        if len(fitting) > 1 and len(liked := [o for o in fitting if word in o.casefold()]) == 1:
            fitting = liked
    if len(fitting) > 1 and not fewest:
        raise InputError(
            f"Several sets of columns fit the samples: {listing(fitting)}. "
            "Choose one with the option 'columns'."
        )
    return found[fitting[0]], fitting[0]


def _positions(labels: Sequence[str], wanted: Sequence[Sequence[str]]) -> list[int | None]:
    """Exact names first; then without path and suffix; then as R or a typist would spell them."""

    def loose(label: str) -> str:
        return re.sub(r"[\W_]+", ".", re.sub(r"^X(?=\d)", "", bare(label))).casefold()

    def bare(label: str) -> str:
        return re.sub(r"(?i)\.(raw|d|wiff)$", "", run_name(PureWindowsPath(label).name or "."))

    positions: list[int | None] = [None] * len(wanted)
    for key in (str, bare, loose):
        free = defaultdict(list)
        for k in sorted(set(range(len(labels))) - set(positions)):
            free[key(labels[k])].append(k)
        for choice in (0, 1):
            for sample, own in enumerate(wanted):
                if positions[sample] is None and len(free[key(own[choice])]) == 1:
                    positions[sample] = free.pop(key(own[choice]))[0]
        if None not in positions:
            break
    return positions


def _require_all(
    table: Table, sheet: SampleSheet, at: list[int | None], labels: list[str], what: str
) -> None:
    if missing := [name for name, k in zip(sheet.names, at, strict=True) if k is None]:
        spare = [label for k, label in enumerate(labels) if k not in at]
        raise table.error(
            f"it has no single {what} for {listing(missing)}, which the sample sheet lists. "
            f"Its other {what}s are {listing(spare, 12) or 'none'}. Correct the names, or "
            "take samples that failed out of the sheet (sample_factors.csv is without them)."
        )


def _transposed(table: Table, sheet: SampleSheet, rows: list[int | None]) -> FeatureTable:
    _require_all(table, sheet, rows, list(table.frame.iloc[:, 0]), "row")
    names = [name for name in table.frame.columns[1:] if name not in sheet.factors.columns]
    if not names:
        raise table.error("it has no features, only the columns of the sample sheet.")
    values = np.array([table.numbers(name)[np.array(rows)] for name in names])
    return FeatureTable(pd.DataFrame({"feature": names}), values, tuple(sheet.names))
