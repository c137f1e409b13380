"""Sample sheets among a user's files: telling them from runs, and matching their rows to files."""

import re
from collections.abc import Sequence
from pathlib import Path

from msalign.data import SampleSheet
from msalign.errors import MsalignError
from msalign.io.files import read_head
from msalign.io.runs import run_name
from msalign.io.sources import is_companion

from .pickers import is_table

_SHEET_NAME = re.compile(r"(?i)design|^samples?$|sheet|sdrf|metadata")
_SHEET_HEADING = re.compile(
    rb'(?i)(^|[,;\t"])(\xef\xbb\xbf)?(file|sample|source)[ _]?(name)?"?[,;\t]'
)


def is_beside_the_data(path: Path) -> bool:
    """A sheet, a list or a note, by its name or its first line."""
    if not is_table(path):
        return False
    if is_companion(path) or _SHEET_NAME.search(run_name(path)):
        return True
    try:
        return bool(_SHEET_HEADING.search(read_head(path).partition(b"\n")[0] + b","))
    except MsalignError:
        return False


def sheet_in(folders: Sequence[Path]) -> Path | None:
    for folder in folders:
        for path in sorted(folder.glob("*")):
            if is_table(path) and _SHEET_NAME.search(run_name(path)):
                return path
    return None


def rows_of(sheet: SampleSheet, names: dict[Path, str]) -> dict[Path, str]:
    """For each chosen file that the sheet lists, in the sheet's order, the name of its row."""
    files = sheet.files or [None] * len(sheet)
    by_place = {path.resolve(): path for path in names}
    by_place |= {path.resolve().parent: path for path in names if path.name == "fid"}
    by_name = {name.casefold(): path for path, name in names.items()}
    stems = [run_name(path).casefold() for path in names]
    by_name |= {
        stem: path for path, stem in zip(names, stems, strict=True) if stems.count(stem) == 1
    }
    rows: dict[Path, str] = {}
    is_placed = any(file and file.resolve() in by_place for file in files)
    for name, file in zip(sheet.names, files, strict=True):
        if is_placed and file:
            path = by_place.get(file.resolve())
        else:
            keys = [run_name(file)] if file else []
            keys += [name, run_name(Path(name))]
            path = next(
                (by_name[key.casefold()] for key in keys if key.casefold() in by_name), None
            )
        if path is not None:
            rows.setdefault(path, name)
    return rows
