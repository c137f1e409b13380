"""Reading sample sheets, and picking samples by name, factor value or pattern.

1. Recognise the tool that wrote the sheet (`sheet_formats.py`), and find its key columns.
2. Put the rows in run order, and look for each row's file.
3. Name the runs by their samples or, if those do not tell them apart, by their files.
4. Make the other columns factors.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from os.path import isdir
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from msalign._arrays import Bools
from msalign._checks import listing
from msalign._reading import reading, reading_log
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.files import PathLike
from msalign.io.locating import distinct_names, file_stem, locate
from msalign.io.sheet_formats import (
    FILE_COLUMNS,
    ORDER_COLUMNS,
    PLAIN_SHEET,
    SAMPLE_COLUMNS,
    SheetFormat,
    sheet_format_of,
)
from msalign.io.sheet_numbers import column_numbers
from msalign.io.table import Table, as_table, unique_names

SheetSource: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Sequence[object]] | SampleSheet


class _KeyColumns(NamedTuple):
    """The headers of the columns that identify a row. A sheet has at least one of them."""

    file: str | None
    sample: str | None


def read_samples(source: SheetSource, *, encoding: str | None = None) -> SampleSheet:
    r"""Read a sample sheet: a table with a `file` or a `sample` column, or both, and any factors.

    Files are looked for beside the sheet. Their suffix may be left out, and a vendor's file stands
    for its converted copy. Without a `sample` column, or if a sample was injected more than once,
    runs are named after their files. A column `order` (or `run order`, `injection order`) sorts the
    rows; without one they are taken to be in run order.

    SDRF files and the sheets of Xcalibur, MassLynx, MassHunter, GNPS, MaxQuant and LFQ-Analyst are
    read as they are.

    Parameters
    ----------
    source
        A CSV, TSV or xlsx file, a DataFrame, or a dict with a list for each column. The files of a
        sheet that is not itself a file are looked for in the working folder. A `SampleSheet` is
        returned as it is.
    encoding
        The code page, such as "cp1250", if the text is not Unicode. By default it is guessed.

    Returns
    -------
    A `SampleSheet` in run order. Its `factors` are all the other columns, as text, and its `notes`
    say how a tool's sheet was read.

    References
    ----------
    The formats are listed under "Sample sheets" in docs/commands.md.

    Examples
    --------
    >>> from pathlib import Path
    >>> import msalign
    >>> _ = Path("sheet.csv").write_text("file,order,type\nm07.mzML,2,ko\nqc.mzML,1,pool\n")
    >>> msalign.read_samples("sheet.csv").factors
        order  type
    qc      1  pool
    m07     2    ko
    """
    if isinstance(source, SampleSheet):
        sheet = source
    else:
        with reading(encoding) as log:
            table = as_table(_frame_of_lists(source) if isinstance(source, Mapping) else source)
        sheet = _sheet_of(table)
        sheet = replace(sheet, notes=(*sheet.notes, *log.notes))
    for note in sheet.notes:
        reading_log().note(note)
    return sheet


def _sheet_of(table: Table) -> SampleSheet:
    sheet_format = sheet_format_of(table)
    keys = _key_columns(table, sheet_format)
    _check_one_sample_a_file(table, sheet_format, keys)
    table = _in_run_order(table, sheet_format)
    files = _files(table, keys.file, sheet_format) if keys.file else None

    samples = list(table.frame[keys.sample]) if keys.sample else []
    is_named_by_file = files is not None and not _are_names(samples)
    names = _names_of_files(files) if files and is_named_by_file else samples
    subject = keys.sample if is_named_by_file else None

    factors = _factor_headers(table, sheet_format, keys, subject)
    treatments = sheet_format.treatments(table)
    factor_of = {header: factor for factor, header in factors.items()}
    subject_factor = factor_of[subject] if subject else None
    return SampleSheet(
        factors=table.frame[list(factors.values())].set_axis(factors, axis=1).set_axis(names),
        files=files,
        source=table.path.absolute() if table.path else None,
        notes=tuple(_notes(table, sheet_format, keys, subject_factor)),
        subject=subject_factor,
        treatments=tuple(factor_of[header] for header in treatments),
        labels=_labels(table, sheet_format),
        delimiter=table._delimiter,
    )


def _names_of_files(files: Sequence[Path]) -> list[str]:
    """Bruker's spectra are all called fid, and their folders repeat, so their paths name them."""
    fids = [file / "fid" if (file / "fid").is_file() else file for file in files]
    stems = [file_stem(file) for file in files]
    if all(fid.name == "fid" for fid in fids) and (
        len(set(stems)) < len(stems) or stems == ["fid"]
    ):
        return distinct_names(fids)
    return (
        distinct_names(files) if len(set(stems)) < len(stems) and all(map(isdir, files)) else stems
    )


def _frame_of_lists(columns: Mapping[str, Sequence[object]]) -> pd.DataFrame:
    lengths = {len(cells) for cells in columns.values() if isinstance(cells, list | tuple)}
    if len(lengths) != 1:
        raise InputError("The columns of a sample sheet must be lists of one length.")
    return pd.DataFrame(columns)


def _find(table: Table, header: str | None) -> str | None:
    return table.find(header) if header else None


def _are_names(cells: Sequence[str]) -> bool:
    """Whether each row has a text of its own."""
    return bool(cells) and all(cells) and len(set(cells)) == len(cells)


def _key_columns(table: Table, sheet_format: SheetFormat) -> _KeyColumns:
    """msalign's own names for the columns come before the tool's."""
    sample_columns = [table.find(name) for name in SAMPLE_COLUMNS]
    sample_columns.append(_find(table, sheet_format.sample))
    present = list(filter(None, sample_columns))
    file = table.find(*FILE_COLUMNS)
    tools_file = _find(table, sheet_format.file)
    if not (file or tools_file or present):
        table.require("file or sample", "file", "sample")  # Raises, and lists the columns.
    if not len(table):
        raise table.error("it lists no samples. Add a row for each.")
    if file is None and tools_file and (not present or all(table.frame[tools_file])):
        file = tools_file
    if file is None:
        _check_filled(table, present[0], is_empty=table.frame[present[0]] == "")
        return _KeyColumns(None, present[0])
    _check_filled(table, file, is_empty=table.frame[file] == "")
    # An instrument writes every column, whether or not it was filled in.
    sample = next((column for column in present if any(table.frame[column])), None)
    if sample and sheet_format is PLAIN_SHEET:
        _check_filled(table, sample, is_empty=table.frame[sample] == "")
    return _KeyColumns(file, sample)


def _check_filled(table: Table, column: str, *, is_empty: Bools) -> None:
    if is_empty.any():
        raise table.error(f"its {column!r} is empty. Fill it in.", row=int(np.argmax(is_empty)))


def _check_one_sample_a_file(table: Table, sheet_format: SheetFormat, keys: _KeyColumns) -> None:
    """Refuse a row for each channel, unless the user has named the channels in a column."""
    if not sheet_format.channel or not keys.file or table.find(*SAMPLE_COLUMNS):
        return
    files = table.frame[keys.file]
    is_repeat = files.duplicated().to_numpy()
    if not is_repeat.any():
        return
    row = int(np.argmax(is_repeat))
    file = files.iloc[row]
    channel = table.find(sheet_format.channel)
    channels = table.frame.loc[files == file, channel].unique() if channel else []
    labelled = f", one for each of the labels {listing(channels)}" if len(channels) > 1 else ""
    raise table.error(
        f"{file!r} has several rows{labelled}. To work on runs, keep one row for each file. For a "
        "table with a column for each channel, add a column 'sample' with those columns' names.",
        row=row,
    )


def _in_run_order(table: Table, sheet_format: SheetFormat) -> Table:
    column = table.find(*sheet_format.order)
    if column is None:
        return table
    positions = column_numbers(table, column)
    _check_filled(table, column, is_empty=np.isnan(positions))
    order = np.argsort(positions, kind="stable")
    lines = [table.lines[row] for row in order]
    return replace(table, frame=table.frame.iloc[order], lines=lines, _exact={})


def _files(table: Table, column: str, sheet_format: SheetFormat) -> tuple[Path, ...]:
    """A full path from a Windows computer stands for the file of that name beside the sheet."""
    folder = table.path.absolute().parent if table.path else Path.cwd()
    cells = list(table.frame[column])
    folder_column = _find(table, sheet_format.folder)
    stated_folders = table.frame[folder_column] if folder_column else [""] * len(cells)
    n_namesakes = Counter(map(file_stem, set(cells)))
    files = []
    for cell, stated_folder in zip(cells, stated_folders, strict=True):
        other_folders = [folder / stated_folder.replace("\\", "/")] if stated_folder else []
        is_from_windows = bool(PureWindowsPath(cell).drive)
        if is_from_windows and n_namesakes[file_stem(cell)] == 1:
            other_folders.append(folder)
        files.append(locate(cell, folder, other_folders))
    return tuple(files)


def _factor_headers(
    table: Table, sheet_format: SheetFormat, keys: _KeyColumns, subject: str | None
) -> dict[str, str]:
    """For each factor's name, the header of its column.

    A sheet that has one of msalign's own key columns keeps its headers as factors, and the tool's
    short names are added. In any other, the short names replace the headers and come first.
    """
    own_keys = table.find(*FILE_COLUMNS), table.find(*SAMPLE_COLUMNS)
    used_up = {*own_keys, keys.sample} - {subject}
    headers = [header for header in table.frame.columns if header not in used_up]
    short_names = _short_names(table, sheet_format)
    if any(own_keys):
        factors = {header: header for header in headers} | short_names
    else:
        unchanged = [header for header in headers if header not in short_names.values()]
        factors = short_names | {header: header for header in unchanged}
    if "sample" not in factors:
        return factors
    # In every table of factors, "sample" is the column of the runs' names.
    free_name = unique_names([*factors, "subject"])[-1]
    return {free_name if name == "sample" else name: header for name, header in factors.items()}


def _short_names(table: Table, sheet_format: SheetFormat) -> dict[str, str]:
    """Headers by the names within them, but for names that are taken or have another meaning."""
    reserved = (*FILE_COLUMNS, *SAMPLE_COLUMNS, *ORDER_COLUMNS)
    taken = {name.casefold() for name in (*reserved, *table.frame.columns)}
    headers = {}
    for header, name in sheet_format.factor_names(table).items():
        if not {name.casefold(), name.casefold().replace("_", " ")} & taken:
            headers[name] = header
            taken.add(name.casefold())
    return headers


def _labels(table: Table, sheet_format: SheetFormat) -> tuple[str, ...] | None:
    column = _find(table, sheet_format.label)
    labels = tuple(table.frame[column]) if column else ()
    return labels if _are_names(labels) else None


def _notes(
    table: Table, sheet_format: SheetFormat, keys: _KeyColumns, subject: str | None
) -> Iterator[str]:
    if sheet_format is not PLAIN_SHEET:
        columns = {
            "files": keys.file,
            "samples": keys.sample,
            "names in result tables": _find(table, sheet_format.label),
            "run order": table.find(*sheet_format.order),
        }
        used = ", ".join(f"{what} from {column!r}" for what, column in columns.items() if column)
        yield f"The sample sheet was read as {sheet_format.name}: {used}."
    if subject:
        yield (
            f"{keys.sample!r} does not give each run a name of its own, so the runs are named "
            f"after their files. The factor {subject!r} says which are of one sample."
        )
    fraction = _find(table, sheet_format.fraction)
    if fraction and len(set(table.frame[fraction]) - {""}) > 1:
        yield f"{fraction!r} lists several fractions. Each is a run of its own: none are summed."


def only_samples(sheet: SampleSheet, is_kept: Bools) -> tuple[SampleSheet, list[str]]:
    """And the names of the others."""
    rows = np.flatnonzero(is_kept)
    files = sheet.files and tuple(sheet.files[row] for row in rows)
    labels = sheet.labels and tuple(sheet.labels[row] for row in rows)
    kept = replace(sheet, factors=sheet.factors.iloc[rows], files=files, labels=labels)
    return kept, list(sheet.factors.index[~is_kept])


def without_samples(sheet: SampleSheet, leave_out: str | Iterable[str]) -> SampleSheet:
    left_out = samples_left_out(leave_out, sheet.names, sheet)
    return only_samples(sheet, ~np.isin(sheet.names, left_out))[0] if left_out else sheet


def samples_left_out(
    leave_out: str | Iterable[str], names: list[str], sheet: SampleSheet | None
) -> list[str]:
    """Those that the option of that name means. The report will name them."""
    left_out = select_samples(leave_out, names, sheet, "leave_out")
    if left_out and len(left_out) == len(names):
        raise InputError("Every sample is among those to leave out.")
    if left_out:
        reading_log().left_out = left_out
        reading_log().note(f"Left out by choice: {listing(left_out)}.")
    return left_out


def select_samples(
    wanted: str | Iterable[str], names: list[str], sheet: SampleSheet | None, what: str
) -> list[str]:
    """The samples that any entry names: exactly, by a value in the sheet, or as a pattern."""
    entries = [wanted] if isinstance(wanted, str) else wanted
    chosen: set[str] = set()
    for entry in map(str, entries):
        matches = _samples_matching(entry, names, sheet)
        if not matches:
            raise InputError(
                f"No run matches the {what} entry {entry!r}. The runs are {listing(names)}. "
                f"Give a name, a pattern with a *, or a value from the sample sheet."
            )
        chosen.update(matches)
    return [name for name in names if name in chosen]


def _samples_matching(entry: str, names: list[str], sheet: SampleSheet | None) -> list[str]:
    if by_name := [name for name in names if name in (entry, file_stem(entry))]:
        return by_name
    if sheet is not None:
        has_value = (sheet.factors.map(str.casefold) == entry.casefold()).any(axis=1)
        if has_value.any():
            return list(sheet.factors.index[has_value])
    return [name for name in names if fnmatchcase(name.casefold(), entry.casefold())]
