"""From whatever names a set of spectra to each spectrum's name, source and plate.

1. A folder stands for its Bruker spots, or else for its files, or else for those of its subfolders.
2. Spectra of one name are told apart by their folders. A sample sheet gives names and order.
3. A file that holds a whole plate is read, and stands for its spots.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

import numpy as np

from msalign._arrays import frozen
from msalign._checks import check_choice
from msalign._reading import reading_log
from msalign.data import SampleSheet, Spectrum
from msalign.errors import FileError, InputError
from msalign.execution.threads import checkpoint
from msalign.io.files import PathLike, as_path, read_head
from msalign.io.locating import distinct_names, spectrum_name
from msalign.io.ms.bruker import describe_flex
from msalign.io.ms.formats import iter_scans
from msalign.io.ms.markup import looks_like_xml
from msalign.io.ms.mzml.parser import IMZML_NOT_READ
from msalign.io.ms.scan import NOT_MS, ReadPass
from msalign.io.samples import only_samples, samples_left_out
from msalign.io.sources import is_companion, is_raw_file, is_run_file, named_sources, natural_key
from msalign.io.spectra import fids_in, is_named_as_text, spectrum_of

Spectra = PathLike | Iterable[PathLike | Spectrum] | Mapping[str, PathLike | Spectrum]
Source = Path | Spectrum | FileError
"""A spot of a plate's file that cannot be used is its error."""

_ONE_SPECTRUM = re.compile(rb'(<spectrumList[^>]* count|scanCount)="[01]"')
_ELECTROSPRAY = re.compile(rb'"MS:1000(073|398|485)"|<msIonisation[^>]*"(ESI|NSI|electrospray)')
_MALDI = re.compile(rb'"MS:1000075"|MALDI')
_LEAST_RUN_SCANS, _LEAST_RUN_S = 50, 60  # So many nameless scans over so long are an LC-MS run.


@dataclass(frozen=True, eq=False)
class Spots:
    """`plates` names, for each spectrum, those that share its calibration."""

    sources: dict[str, Source]
    plates: dict[str, str]
    sheet: SampleSheet | None

    def without(self, leave_out: str | Iterable[str]) -> "Spots":
        left_out = set(samples_left_out(leave_out, list(self.sources), self.sheet))
        sources = {name: one for name, one in self.sources.items() if name not in left_out}
        sheet = self.sheet and only_samples(self.sheet, np.isin(self.sheet.names, list(sources)))[0]
        return Spots(sources, self.plates, sheet)


def gather_spots(spectra: Spectra, sheet: SampleSheet | None, plate_column: str | None) -> Spots:
    if sheet is not None and sheet.files is None:
        sources, _ = _with_plates_opened(spectrum_sources(spectra, None), None)
        sources = {name: sources[key] for name, key in _matched(sources, sheet).items()}
    else:
        sources, sheet = _with_plates_opened(spectrum_sources(spectra, sheet), sheet)
    columns = [] if sheet is None else list(sheet.factors.columns)
    if plate_column is not None:
        check_choice(plate_column, columns, "plate")
    plate_column = plate_column or next((one for one in columns if one.casefold() == "plate"), None)
    if sheet is not None and plate_column:
        return Spots(sources, sheet.factors[plate_column].to_dict(), sheet)
    return Spots(sources, {name: _plate_of(source) for name, source in sources.items()}, sheet)


def spectrum_sources(spectra: Spectra, sheet: SampleSheet | None) -> dict[str, Any]:
    """Each spectrum's file or value by name. A plate in one file is still one entry."""
    if isinstance(spectra, Mapping):
        return named_sources(spectra, sheet, kind=Spectrum)
    items: list[Any] = []
    for item in [spectra] if isinstance(spectra, str | OsPathLike | Spectrum) else spectra:
        if isinstance(item, Spectrum):
            items.append(item)
        elif as_path(item).is_dir():
            items += _folder_sources(as_path(item))
        else:
            items += named_sources(item, namer=str).values()  # It may be a pattern.
    paths = [item for item in items if isinstance(item, Path)]
    if sheet is not None and sheet.files and paths and _are_the_same(paths, sheet.files):
        return named_sources((), sheet)
    names = dict(zip(paths, distinct_names(paths), strict=True)) if paths else {}
    named = [(names[item], item) if isinstance(item, Path) else item for item in items]
    return named_sources(named, sheet, kind=Spectrum, namer=spectrum_name)


def _are_the_same(paths: list[Path], files: Iterable[Path]) -> bool:
    listed = [path for file in files for path in (fids_in(file) if file.is_dir() else [file])]
    return {path.resolve() for path in paths} == {path.resolve() for path in listed}


def _matched(sources: dict[str, Source], sheet: SampleSheet) -> dict[str, str]:
    """For each name in the sheet, that of its source."""
    return named_sources([(name, name) for name in sources], sheet, kind=str)


def _folder_sources(folder: Path) -> list[Path] | list[tuple[str, Path]]:
    """The spectrum files in a folder. A lone Bruker spectrum is paired with the folder's name."""
    fids = fids_in(folder)
    if len(fids) == 1:
        return [(folder.absolute().name, fids[0])]
    if fids:
        return fids
    files, deeper = _files_in(folder), _files_below(folder)
    if len(files) > 1 and deeper:
        reading_log().note(f"The subfolders of {folder.absolute().name} were not read.")
    elif deeper:
        files += deeper
    if not files and (images := sorted(folder.glob("*.[iI][mM][zZ][mM][lL]"))):
        raise FileError(images[0], IMZML_NOT_READ)
    if not files:
        raise FileError(folder, "this folder holds no spectra.")
    return files


def _files_in(folder: Path) -> list[Path]:
    run_files = (path for path in folder.iterdir() if is_run_file(path) and path.is_file())
    files = [path for path in run_files if not is_companion(path)]
    return sorted([path for path in files if not is_raw_file(path)] or files, key=natural_key)


def _files_below(folder: Path) -> list[Path]:
    """In the subfolders, but for hidden ones, links, and those of msalign's own results."""
    files = []
    for path in sorted(folder.iterdir(), key=natural_key):
        is_skipped = path.name.startswith((".", "__MACOSX")) or path.is_symlink()
        if path.is_dir() and not is_skipped and not (path / "provenance.json").exists():
            files += [*_files_in(path), *_files_below(path)]
    return files


def _plate_of(source: Source) -> str:
    """Bruker's target and day; else the file that holds it with others, or the folder."""
    if isinstance(source, FileError):
        return ""
    if isinstance(source, Spectrum):
        is_spot = source.source and not source.name  # A plate's file gives no names.
        return str(source.source) if is_spot else ""
    fids = fids_in(source) if source.is_dir() else [source]
    if len(fids) == 1 and fids[0].name == "fid":
        return describe_flex(fids[0])[1] or str(fids[0].absolute().parents[:4][-1])
    return str(source.absolute().parent)


def _with_plates_opened(
    sources: dict[str, Any], sheet: SampleSheet | None
) -> tuple[dict[str, Source], SampleSheet | None]:
    """A sheet's row for a plate's file stands for all its spots, or for the one in its `spot`."""
    columns = [] if sheet is None else list(sheet.factors.columns)
    spot_column = next((column for column in columns if column.casefold() == "spot"), None)
    plates: dict[Path, dict[str, Source] | None] = {}
    opened: list[tuple[str, str, Source]] = []  # The name, the sheet's row, and the source.
    for name, source in sources.items():
        if isinstance(source, Path) and source not in plates:
            plates[source] = _spots_of(source)
        spots = plates[source] if isinstance(source, Path) else None
        if spots is None:
            opened.append((name, name, source))
        elif sheet is not None and spot_column and (spot := sheet.factors.loc[name, spot_column]):
            check_choice(spot, list(spots), f"A spot of {source.name}")
            opened.append((name, name, spots[spot]))
        else:
            is_alone = len(sources) == 1 and not next(iter(spots)).isdigit()
            opened += [
                (spot if is_alone else f"{name}_{spot}", name, one) for spot, one in spots.items()
            ]
    names = [name for name, _, _ in opened]
    if len(set(names)) < len(names):
        raise InputError("A spot of a plate has the name of another spectrum. Rename its file.")
    if sheet is not None and names != sheet.names:
        factors = sheet.factors.loc[[row for _, row, _ in opened]].set_axis(names)
        sheet = replace(sheet, factors=factors, files=None, labels=None)
    return {name: source for name, _, source in opened}, sheet


def _spots_of(path: Path) -> dict[str, Source] | None:
    """A plate's spectra by their spots, or else by number. None for any other file."""
    try:
        if path.is_dir() or path.name == "fid" or is_named_as_text(path):
            return None
        head = read_head(path)
        if not looks_like_xml(head) or _ONE_SPECTRUM.search(head):
            return None
        spots, times, spectra = _read_plate(path)
    except FileError:
        return None  # It fails as a spectrum of its own when it is read.
    if len(spectra) < 2:
        return None
    is_long = len(times) >= _LEAST_RUN_SCANS and np.ptp(times) > _LEAST_RUN_S and not any(spots)
    if not _MALDI.search(head) and (_ELECTROSPRAY.search(head) or is_long):
        raise FileError(path, "it is an LC-MS run, and no plate of spectra. Use `msalign align`.")
    names = []
    for number, spot in enumerate(spots, 1):
        is_repeat = spots.count(spot) > 1
        names.append(f"{spot}_{spots[:number].count(spot)}" if is_repeat else spot)
    if not all(spots):
        names = [str(number) for number in range(1, len(spots) + 1)]
    return dict(zip(names, spectra, strict=True))


def _read_plate(path: Path) -> tuple[list[str], list[float], list[Source]]:
    spots, times, spectra = [], [], list[Source]()
    axis = np.empty(0)
    for scan in iter_scans(ReadPass(path, ms_level=1)):
        checkpoint()
        if scan.level == NOT_MS:
            continue
        if not np.array_equal(scan.mz, axis):  # Spots that share their axis keep one copy.
            axis = frozen(scan.mz, "f8", "mz")
        try:
            spectra.append(spectrum_of(axis, scan.intensity, "", path))
        except FileError as error:
            spectra.append(error.with_traceback(None))
        spots.append(scan.spot)
        times += [] if scan.time is None else [scan.time]
    return spots, times, spectra
