"""Write an analysis to a folder, whole or not at all.

1. Write the tables, the other files and the report to a hidden staging folder on the same disk.
2. Add provenance.json, which holds the options and a hash of every input and output.
3. Wait for any other job that is saving to the folder. Refuse if an output would take the
   place of a folder or of an input.
4. Find, by their hashes, the files that this command wrote before and nobody has changed.
5. Move the old files out and the staged ones in. If one move fails, undo them all.
"""

import json
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from msalign import __version__
from msalign.data.result import Analysis, Recipe
from msalign.errors import FileError, MsalignError
from msalign.execution.hashes import sha256
from msalign.execution.threads import Progress, checkpoint
from msalign.io.documents import write_document
from msalign.io.files import PathLike, as_path, atomic_write, check_not_source
from msalign.io.locks import locked, was_abandoned
from msalign.io.tables.csv_writer import write_csv
from msalign.io.tables.xlsx_writer import write_xlsx
from msalign.report.methods import methods_text
from msalign.report.page import report_html

_PROVENANCE = "provenance.json"
_PROVENANCE_VERSION = 1
_LOCK = ".msalign.lock"
_LOCKING_S = 2  # A job takes its lock within this time.
_WORKFLOW = "workflow.toml"

_FolderWriters = Mapping[str, Callable[[Path], object]]
_Move = tuple[Path, Path]


def save_with(
    result: Analysis, path: PathLike, options: Mapping[str, Any], progress: Progress | None = None
) -> Path:
    """`result.save`, with the progress where that takes it."""
    if options.get("mzml"):
        options = {**options, "progress": progress}
    return result.save(path, **options)


def save(
    result: Analysis,
    path: PathLike,
    subfolders: _FolderWriters | None = None,
    *,
    xlsx: bool = False,
    report: bool = True,
) -> Path:
    """Write a result to the folder `path`. `subfolders` has a name and a writer for each extra one.

    Files that an earlier run of the same command left, and that nobody has changed since, are
    removed unless they are inputs. Any other file stays; if its name is needed, in `earlier-N`.
    """
    folder = as_path(path)
    with _staging_folder(folder) as staging:
        _write_outputs(result, staging, subfolders or {}, xlsx=xlsx, report=report)
        has_same_workflow = _write_recipe(result, staging, folder)
        outputs = _write_provenance(result, staging)
        checkpoint()
        if _moved_whole(staging, folder):
            return folder
        with locked(folder / _LOCK):
            _check_replaceable(folder, outputs, result.origin.inputs)
            # Files of the latest command are replaced. If another command has run since, it may
            # have used this one's files, which no longer fit the results: those are put aside.
            to_delete = _unchanged_outputs(result, folder, [folder])
            to_put_aside = _unchanged_outputs(result, folder, earlier_folders(folder))
            if has_same_workflow:
                to_delete.append(_WORKFLOW)
            _publish(staging, folder, [*outputs, _PROVENANCE], to_delete, to_put_aside)
    return folder


def check_writable(path: PathLike) -> None:
    """Fail now, not after the work, if results cannot go to this folder."""
    with _staging_folder(as_path(path)):
        pass


def earlier_folders(folder: Path) -> list[Path]:
    """Where files that were in the way of results have been put."""
    return sorted(folder.glob("earlier-[0-9]*"))


@contextmanager
def _staging_folder(folder: Path) -> Iterator[Path]:
    """A hidden, temporary folder on the same disk as `folder`, which may not exist yet.

    Errors raised within name the place that the user asked for, not this one.
    """
    holder = staging = None
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise FileError(existing, "this is a file. Give a folder for the results.")
        _remove_abandoned([existing, *([folder.absolute().parent] if existing == folder else [])])
        holder = existing / f".msalign-{secrets.token_hex(6)}.partial"
        staging = holder / "results"
        holder.mkdir()
        with locked(holder / _LOCK):
            staging.mkdir()
            try:
                yield staging
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except FileError as error:
        if staging is None or staging not in Path(error.path).parents:
            raise
        raise FileError(folder / Path(error.path).relative_to(staging), error.problem) from None
    except OSError as error:
        raise FileError(
            folder,
            f"results cannot be written here ({error.strerror or error}). Check that the folder is "
            "writable and has room, and that no other program has its files open.",
        ) from None
    finally:
        if holder is not None:
            shutil.rmtree(holder, ignore_errors=True)


def _remove_abandoned(places: list[Path]) -> None:
    """The staging folders of jobs that were killed."""
    for place in places:
        with suppress(OSError):
            for holder in place.glob(".msalign-*.partial"):
                if was_abandoned(holder / _LOCK) or _is_long_empty(holder):
                    shutil.rmtree(holder, ignore_errors=True)


def _is_long_empty(holder: Path) -> bool:
    """As that of a job which was killed just before it took its lock, or just after it let go."""
    is_empty = not any(file.stat().st_size for file in holder.iterdir())
    return is_empty and time.time() - holder.stat().st_mtime > _LOCKING_S


def _write_outputs(
    result: Analysis, staging: Path, subfolders: _FolderWriters, *, xlsx: bool, report: bool
) -> None:
    tables = result.tables()
    for name, table in tables.items():
        write_csv(table, staging / f"{name}.csv")
    if xlsx:
        write_xlsx(tables, staging / "tables.xlsx")
    result._write_files(staging)
    for name, write in subfolders.items():
        write(staging / name)
    _write_text(methods_text(result), staging / "methods.txt")
    if report:
        _write_text(report_html(result), staging / "report.html")


def _write_recipe(result: Analysis, staging: Path, folder: Path) -> bool:
    """The workflow, and its sources' results. True if the folder's own workflow file was kept."""
    if result._recipe is None:
        return False
    recipe: Recipe | None = result._recipe
    workflow = result._recipe.workflow
    while recipe is not None and (source := recipe.source) is not None:
        earlier = recipe.workflow.source
        # The one workflow file serves the whole chain, and a copy has none of its own.
        save_with(replace(source), staging / earlier.command, earlier.save_options)
        recipe = source._recipe
    _write_text(workflow._script_in(folder), staging / "analysis.py")
    with suppress(MsalignError):
        if workflow._is_saved_as(folder / _WORKFLOW):  # It may have the user's comments.
            shutil.copyfile(folder / _WORKFLOW, staging / _WORKFLOW)
            return True
    _write_text(workflow._text(folder), staging / _WORKFLOW)
    return False


def _write_text(text: str, path: Path) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))


def _write_provenance(result: Analysis, staging: Path) -> list[str]:
    """Record the staged files and where they came from, and return their relative paths."""
    files = sorted(file for file in staging.rglob("*") if file.is_file())
    hashes = {file.relative_to(staging).as_posix(): sha256(file) for file in files}
    record = {
        "msalign_version": __version__,
        "command": result._COMMAND,
        "options": dict(result.origin.options),
        "seed": result.origin.options.get("seed"),
        "measured": dict(result.measured),
        "inputs": [{"path": file, "sha256": sha256(file)} for file in result.origin.inputs],
        "reading": list(result.origin.reading),
        "outputs": hashes,
    }
    write_document(staging / _PROVENANCE, "provenance", _PROVENANCE_VERSION, record)
    return list(hashes)


def _check_replaceable(folder: Path, names: list[str], inputs: tuple[Path, ...]) -> None:
    for name in names:
        target = folder / name
        if target.is_dir():
            raise FileError(target, "this is a folder. Move it, or save elsewhere.")
        if target.exists():
            for source in inputs:
                check_not_source(target, source)


def _unchanged_outputs(result: Analysis, folder: Path, record_folders: list[Path]) -> list[str]:
    """The files in `folder` that are still as the result's command once wrote them, less inputs.

    Each of `record_folders` may hold a provenance record. A missing or damaged one is passed over.
    """
    names = set()
    for record_folder in record_folders:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            record = json.loads((record_folder / _PROVENANCE).read_bytes())
            if record["command"] != result._COMMAND:
                continue
            hashes = record["outputs"].items()
            names |= {name for name, digest in hashes if _is_unchanged(folder, name, digest)}
            if record_folder == folder:
                names.add(_PROVENANCE)
    inputs = {file.resolve() for file in result.origin.inputs}
    return [name for name in sorted(names) if (folder / name).resolve() not in inputs]


def _is_unchanged(folder: Path, name: str, digest: str | None) -> bool:
    """A record may have been edited, so a name that leads out of the folder never counts."""
    file = folder / name
    if not digest or folder.resolve() not in file.resolve().parents:
        return False
    return sha256(file) == digest


def _moved_whole(staging: Path, folder: Path) -> bool:
    """False if the folder exists, or another job has just made it."""
    if folder.exists():
        return False
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        staging.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise
        return False
    return True


def _publish(
    staging: Path, folder: Path, names: list[str], to_delete: list[str], to_put_aside: list[str]
) -> None:
    """Move the staged files `names` into the folder, all of them or none.

    A file that is in the way is put aside in a new `earlier-N`, unless it is among `to_delete`.
    """
    aside = _next_earlier_folder(folder)
    trash = staging / ".earlier"  # Goes with the staging folder; until then a move can be undone.
    moves = []
    # provenance.json leaves first and comes last, so its presence marks a complete folder.
    for name in dict.fromkeys([*reversed(names), *to_delete, *to_put_aside]):
        if (folder / name).exists():
            destination = trash if name in to_delete else aside
            moves.append((folder / name, destination / name))
    moves += [(staging / name, folder / name) for name in names]
    try:
        _move_all_or_none(moves)
    except BaseException:
        _remove_empty_folders(aside)
        raise


def _next_earlier_folder(folder: Path) -> Path:
    number = 1
    while (folder / f"earlier-{number}").exists():
        number += 1
    return folder / f"earlier-{number}"


def _move_all_or_none(moves: Iterable[_Move]) -> None:
    """If one move fails, say on a file that is open in Excel, undo those before it."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))  # First, since a signal may come right after the move.
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def _remove_empty_folders(top: Path) -> None:
    deepest_first = [*sorted(top.rglob("*"), reverse=True), top]
    for path in deepest_first:
        with suppress(OSError):
            path.rmdir()
