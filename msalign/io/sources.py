"""Turn whatever names a set of runs (files, folders, patterns, a sheet) into named sources."""

import glob
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

from msalign._checks import listing
from msalign.data import Run, SampleSheet
from msalign.errors import FileError, InputError
from msalign.io.files import CONVERT, VENDOR_FOLDER_SUFFIXES, PathLike, as_path
from msalign.io.locating import converted_copy, file_stem
from msalign.io.ms import thermo
from msalign.io.ms.formats import (
    MATRIX,
    RUN_SUFFIXES,
    THERMO,
    VENDOR_SUFFIXES,
    format_names,
    iter_scans,
)
from msalign.io.ms.scan import ReadPass
from msalign.io.runs import run_name

_COMPANION = re.compile(
    r"(?i)(design|samples?|sample.?sheet|sheet|inventory|landmarks|readme|license)$"
)

RunSource = Path | Run
Runs = PathLike | Iterable[PathLike | Run] | Mapping[str, PathLike | Run]


def named_sources(
    runs: Any,
    sheet: SampleSheet | None = None,
    *,
    kind: type = Run,
    namer: Callable[[Path], str] = run_name,
) -> dict[str, Any]:
    """Each file or value of this `kind` by name, in order. A sheet decides names and order.

    In a list, an item may also be a pair of a name and a source.
    """
    given = _names_and_sources(runs, kind, namer)
    if sheet is not None and sheet.files is not None and not given:
        return dict(zip(sheet.names, sheet.files, strict=True))
    named: dict[str, RunSource] = {}
    for name, source in given:
        if name in named:
            raise InputError(
                f"Two runs are named {name!r} ({named[name]} and {source}). "
                "Rename one, or name them in a sample sheet with the columns file and sample."
            )
        named[name] = source
    return named if sheet is None else _in_sheet_order(named, sheet)


def _names_and_sources(
    runs: Any, kind: type, namer: Callable[[Path], str]
) -> list[tuple[str, Any]]:
    items: Iterable[Any]
    if isinstance(runs, str | OsPathLike | kind):
        items = [runs]
    elif isinstance(runs, Mapping):
        items = runs.items()
    else:
        items = runs
    pairs = []
    for item in items:
        if isinstance(item, tuple):
            source = item[1] if isinstance(item[1], kind) else as_path(item[1])
            pairs.append((str(item[0]), source))
        elif isinstance(item, kind):
            pairs.append((vars(item)["name"], item))
        else:
            pairs += [(namer(file), file) for file in _expand(as_path(item))]
    return pairs


def run_files(folder: Path) -> list[Path]:
    """The run files in a folder, in natural order.

    Text files count only if there are no converted files. Beside converted files or matrices,
    a Thermo file counts only if none has its name, and if it can be read.
    """
    try:
        files = [path for path in folder.iterdir() if path.is_file() and is_run_file(path)]
    except OSError as error:
        raise FileError(folder, f"this folder cannot be read ({error.strerror}).") from None
    raw_files = [path for path in files if is_raw_file(path)]
    texts = [path for path in files if _plain_name(path).endswith(MATRIX.lower_suffixes)]
    converted = list(set(files).difference(raw_files, texts))
    if not converted:
        converted = list(filter(_holds_scans, texts)) if raw_files else texts
    if converted and not thermo.is_installed():
        raw_files = []
    taken = {run_name(path).casefold() for path in converted}
    unconverted = [path for path in raw_files if run_name(path).casefold() not in taken]
    return sorted(sorted(converted + unconverted), key=natural_key)


def is_run_file(path: Path) -> bool:
    """Whether it is named as a run file, and is neither hidden nor has a converted copy."""
    if path.name.startswith(".") or not _plain_name(path).endswith(RUN_SUFFIXES):
        return False
    return converted_copy(path) is None


def is_companion(path: Path) -> bool:
    """Whether it is named as one of the sheets and notes that lie among runs or spectra."""
    return bool(_COMPANION.match(run_name(path)))


def is_raw_file(path: Path) -> bool:
    """Whether it is named as a Thermo file."""
    return _plain_name(path).endswith(THERMO.lower_suffixes)


def _holds_scans(path: Path) -> bool:
    """Tells a matrix from the sequences and logs that lie beside an instrument's files."""
    try:
        return next(iter_scans(ReadPass(path)), None) is not None
    except FileError:
        return False


def natural_key(path: Path) -> list[tuple[int, str]]:
    """Sorts run2 before run10."""
    parts = re.findall(r"([0-9]*)([^0-9]*)", str(path).casefold())
    return [(int(digits or -1), text) for digits, text in parts]


def file_names(sheet: SampleSheet) -> list[str]:
    """What else a result table may call each sample: its label, or else its file's name."""
    return list(sheet.labels) if sheet.labels else _file_stems(sheet)


def _file_stems(sheet: SampleSheet) -> list[str]:
    """Each sample's name as its file gives it, or the sheet's own names if it lists no files."""
    return [file_stem(file) for file in sheet.files] if sheet.files else sheet.names


def _plain_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def _expand(source: Path) -> list[Path]:
    """The files that a folder or a pattern stands for. Any other path is left to the reader."""
    if source.is_dir():
        if source.suffix.lower() in VENDOR_FOLDER_SUFFIXES:
            return [source]
        if files := run_files(source):
            return files
        raise FileError(source, _why_no_runs(source))
    if not source.exists():  # Windows' shells leave patterns to the program.
        matches = sorted(map(Path, glob.glob(str(source))), key=natural_key)  # noqa: PTH207
        return matches or [source]
    return [source]


def _why_no_runs(folder: Path) -> str:
    problem = f"this folder holds no {format_names()} files."
    if any(path.suffix.lower() in VENDOR_SUFFIXES for path in folder.iterdir()):
        return f"{problem} It holds other vendor raw data. {CONVERT}"
    return problem


def _in_sheet_order(named: dict[str, RunSource], sheet: SampleSheet) -> dict[str, RunSource]:
    """Match each row of the sheet to a run: by its file, else by the sample's name."""
    # Some converters keep the vendor's suffix, as in a.raw.mzML.
    by_stem = {file_stem(name): name for name in named}
    keys = []
    for name, file_name in zip(sheet.names, _file_stems(sheet), strict=True):
        spellings = (file_name, name, run_name(name), file_stem(name))
        exact = [key for key in spellings if key in named]
        keys.append(exact[0] if exact else by_stem.get(file_name, name))
    if missing := [key for key in keys if key not in named]:
        raise InputError(
            f"The sample sheet lists {listing(missing)}, but no such run was given. "
            "Give those files too, or add a file column to the sheet and give it alone."
        )
    if sheet.files and len(set(keys)) < len(set(sheet.files)):
        shared = [key for key, count in Counter(keys).items() if count > 1]
        raise InputError(
            f"Several files in the sample sheet are named {listing(shared)}, but one such run was "
            "given. Correct the paths in the sheet, and give it alone."
        )
    if extra := [name for name in named if name not in keys]:
        raise InputError(f"The sample sheet has no row for {listing(extra)}. Add one for each.")
    return {name: named[key] for name, key in zip(sheet.names, keys, strict=True)}
