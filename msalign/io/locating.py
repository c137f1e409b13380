"""From a file's name as a sheet or an instrument gives it to the file that is to be read."""

from collections.abc import Iterable, Iterator, Sequence
from os.path import isdir, isfile
from pathlib import Path, PureWindowsPath

from msalign.io.files import PathLike, as_path
from msalign.io.ms.formats import MATRIX, OPEN_FORMATS, THERMO, VENDOR_SUFFIXES, RunFormat
from msalign.io.runs import run_name


def file_stem(file: PathLike) -> str:
    """A file's name less its folders (Windows' too) and the suffix of a run or a vendor's file."""
    name = PureWindowsPath(file).name
    stem = run_name(name)
    return _without_vendor_suffix(name) if stem == name else stem


def converted_copy(file: Path) -> Path | None:
    """For x.raw, x.d or x.wiff: the file x.mzML, x.raw.mzML or the like beside it, if any."""
    name = file.name.removesuffix(".gz")
    stem = _without_vendor_suffix(name)
    if stem == name:
        return None
    stems = file.parent / name, file.parent / stem
    return _first_file(path for stem in stems for path in _with_suffixes(stem, OPEN_FORMATS))


def locate(cell: str, folder: Path, other_folders: Iterable[Path] = ()) -> Path:
    """The file that a cell of a sheet in `folder` means. If there is none, the path as written.

    It is looked for as written, then with Windows' slashes turned, then in `other_folders`.
    """
    as_written = folder / as_path(cell)
    places = [as_written, folder / cell.replace("\\", "/")]
    places += [other / PureWindowsPath(cell).name for other in other_folders]
    file = _first_file(path for place in places for path in _candidates(place))
    return file or next(filter(isdir, places), as_written)


def spectrum_name(path: Path) -> str:
    """A fid is named by its sample and spot: sample/0_A1/1/1SLin/fid gives sample_0_A1."""
    return _name_and_folders(path)[0]


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each one's `spectrum_name`, with the folders above it that tell it from its namesakes."""
    names, folders = (list(part) for part in zip(*map(_name_and_folders, paths), strict=True))
    by_name: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        by_name.setdefault(name, []).append(k)
    for namesakes in by_name.values():
        n_places = len({folders[k] for k in namesakes})
        depth = 0
        while len({folders[k][:depth] for k in namesakes}) < n_places:
            depth += 1
        for k in namesakes:
            names[k] = "_".join([*reversed(folders[k][:depth]), names[k]])
    if len(set(names)) < len(set(paths)):  # One spot in two modes, or one name with two suffixes.
        repeated = {name for name in names if names.count(name) > 1}
        kinds = [path.parent.name if path.name == "fid" else "" for path in paths]
        names = [
            f"{a}_{b}" if a in repeated and b else a for a, b in zip(names, kinds, strict=True)
        ]
    return names


def _name_and_folders(path: Path) -> tuple[str, tuple[str, ...]]:
    """The folders above those in the name, the nearest first."""
    parts = path.absolute().parts
    if path.name != "fid":
        return run_name(path.absolute()), parts[-2:0:-1]
    named = parts[-5:-2]  # The sample, the spot and the measurement's number.
    return "_".join(named[:-1] if named[-1:] == ("1",) else named), parts[-6:0:-1]


def _candidates(file: Path) -> Iterator[Path]:
    """A converted copy comes before a vendor's file, and a suffix may have been left out."""
    if converted := converted_copy(file):
        yield converted
    yield from (file, Path(f"{file}.gz"))
    yield from _with_suffixes(file, [*OPEN_FORMATS, MATRIX, THERMO])
    stem = file.parent / _without_vendor_suffix(file.name)
    if file.suffix.lower() in THERMO.lower_suffixes:
        yield from _with_suffixes(stem, [THERMO])
    if stem != file:
        yield from _with_suffixes(stem, [MATRIX])


def _with_suffixes(stem: Path, run_formats: Iterable[RunFormat]) -> Iterator[Path]:
    """With each suffix as it is usually spelled, then in either case, each also gzipped."""
    usual = [suffix for run_format in run_formats for suffix in run_format.suffixes]
    with_capitals = [suffix for suffix in usual if not suffix.islower()]
    for suffix in dict.fromkeys([*with_capitals, *map(str.lower, usual), *map(str.upper, usual)]):
        yield from (Path(f"{stem}{suffix}"), Path(f"{stem}{suffix}.gz"))


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next(filter(isfile, paths), None)  # Unlike Path.is_file, it takes any name.


def _without_vendor_suffix(name: str) -> str:
    stem, _, suffix = name.rpartition(".")
    return stem if stem and f".{suffix.lower()}" in VENDOR_SUFFIXES else name
