"""An analysis and its settings as one value, which can be run, saved, or written out as Python."""

from __future__ import annotations

import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

import msalign
from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.data.result import Analysis, Recipe
from msalign.errors import FileError, InputError
from msalign.execution.threads import Progress
from msalign.io.documents import check_document
from msalign.io.files import PathLike, as_path, atomic_write, open_bytes
from msalign.options import COMMANDS
from msalign.options.declaration import UnusedOptionWarning
from msalign.options.kinds import File, ListOf
from msalign.workflows.handover import (
    FOLLOWERS,
    INPUTS,
    PRODUCTS,
    VARIABLES,
    WITH_SHEET,
    handed_settings,
)

_VERSION = 2  # It adds sources. A workflow without one is saved as version 1, for older releases.


@dataclass(frozen=True)
class Workflow:
    """One call of an analysis, by the name of its command. The guides run and export these.

    Attributes
    ----------
    command
        "align", "assess", "features", "compare", "variance", "spectra", "silac" or "integrate".
    settings
        The function's keyword arguments, as text, numbers, lists and tables of those.
    save_options
        The keyword arguments of the result's `save`.
    source, take
        An earlier workflow whose result this one goes on from, and which of its tables it takes:
        "proteins", "peptides", "compounds" or "features"; "peaks" or "isotopes"; SILAC's "ratios";
        or an alignment's "runs". The source's sample sheet is used, unless `settings` has one.
    notes
        For a loaded workflow, a sentence on each saved setting that had no effect and was left out.

    References
    ----------
    docs/guides.md describes workflow files.

    Examples
    --------
    >>> from msalign import Workflow
    >>> workflow = Workflow("align", {"runs": ["a.mzML", "b.mzML"], "max_shift_s": 60})
    >>> Workflow.load(workflow.save("workflow.toml")).settings["max_shift_s"]
    60
    """

    command: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    save_options: Mapping[str, Any] = field(default_factory=dict)
    source: Workflow | None = field(default=None, kw_only=True)
    take: str = field(default="", kw_only=True)
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        check_choice(self.command, COMMANDS, "command")
        declared = COMMANDS[self.command]
        for name in self.settings:
            check_choice(name, [*(option.name for option in declared), "threads"], "A setting")
        for name in self.save_options:
            if name not in declared.saving:
                raise InputError(f"{self.command} has no save option {name!r}.")
        handed = self._handed_names()
        for option in declared:
            if option.required and option.name not in (*self.settings, *handed):
                raise InputError(f"The setting {option.name!r} is missing.")
        given = {key: _plain(value) for key, value in self.settings.items() if value is not None}
        object.__setattr__(self, "settings", given)

    @shared_parameters
    def run(self, *, threads: int | None = None, progress: Progress | None = None) -> Analysis:
        """Do the analysis.

        Returns
        -------
        What the command's function returns.
        """
        earlier = self.source.run(threads=threads, progress=progress) if self.source else None
        return run_from(self, earlier, threads, progress)

    def script(self, output: PathLike = "results") -> str:
        """Write the analysis as a Python program.

        Parameters
        ----------
        output
            The folder that the program saves its result to.

        Returns
        -------
        The program's text.
        """
        chain = self._chain()
        variables = [*(VARIABLES[one.command] for one in chain[:-1]), "result"]
        earlier = ["", *variables]
        calls = map(Workflow._call_code, chain, variables, earlier)
        saves = [self._save_code("result", str(output))]
        for one, variable in zip(chain[:-1], variables, strict=False):
            saves.append(one._save_code(variable, str(Path(output) / one.command)))
        return "import msalign\n\n" + "".join([*calls, *saves])

    def save(self, path: PathLike) -> Path:
        """Write a TOML file. Inputs in its folder or below are named relative to it.

        Parameters
        ----------
        path
            The file to write, for `Workflow.load`, a guide or `msalign run`.

        Returns
        -------
        The file's path.
        """
        path = as_path(path)
        with atomic_write(path) as stream:
            stream.write(self._text(path.parent).encode())
        return path

    @staticmethod
    def load(path: PathLike) -> Workflow:
        """Read a saved workflow.

        Parameters
        ----------
        path
            A TOML file that `save` or a guide wrote.

        Returns
        -------
        The workflow, with its inputs named by their full paths.
        """
        workflow = _read(as_path(path))
        for note in workflow.notes:
            warnings.warn(note, UnusedOptionWarning, stacklevel=2)
        return workflow

    def _chain(self) -> list[Workflow]:
        return [*(self.source._chain() if self.source else []), self]

    def _handed_names(self) -> list[str]:
        """The settings that the source provides, once it is checked."""
        if self.source is None:
            if self.take:
                raise InputError("take names a table of the source, and there is no source.")
            return []
        earlier = self.source.command
        if self.command not in FOLLOWERS.get(earlier, ()):
            raise InputError(f"{self.command} cannot go on from {earlier}.")
        check_choice(self.take, PRODUCTS[earlier], "take")
        if self.settings.get(INPUTS[self.command]) is not None:
            raise InputError(f"Give a source or {INPUTS[self.command]!r}, not both.")
        takes_sheet = earlier in WITH_SHEET and self.settings.get("samples") is None
        return [INPUTS[self.command], *["samples"] * takes_sheet]

    def _call_code(self, variable: str, earlier: str) -> str:
        arguments = {}
        if self.source is not None:
            table, *sheet = self._handed_names()
            arguments[table] = PRODUCTS[self.source.command][self.take].code(earlier)
            arguments |= dict.fromkeys(sheet, f"{earlier}.samples")
        arguments |= {name: _code(value, 4) for name, value in self.settings.items()}
        lines = "".join(f"    {name}={code},\n" for name, code in arguments.items())
        return f"{variable} = msalign.{COMMANDS[self.command].function}(\n{lines})\n"

    def _save_code(self, variable: str, folder: str) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.save_options.items())
        return f"{variable}.save({folder!r}{options})\n"

    def _text(self, folder: Path) -> str:
        """Its file, as it would be saved in this folder."""
        heading = {"format": "msalign-workflow", "format_version": _VERSION if self.source else 1}
        return tomli_w.dumps(heading | self._seen_from(folder)._document())

    def _script_in(self, folder: Path) -> str:
        """Its script, for a file in this folder that can be moved with it."""
        portable = self._seen_from(folder)
        if repr(portable) == repr(self._with_paths(lambda file: file.absolute().as_posix())):
            return self.script()
        opening = (
            "import os\n\nimport msalign\n\nos.chdir(os.path.dirname(os.path.abspath(__file__)))"
        )
        return portable.script().replace("import msalign\n", opening, 1)

    def _seen_from(self, folder: Path) -> Workflow:
        folder = folder.absolute()

        def portable(file: Path) -> str:
            file = file.absolute()
            return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()

        return self._with_paths(portable)

    def _document(self) -> dict[str, Any]:
        document = {"command": self.command, "settings": self.settings, "save": self.save_options}
        if self.source is not None:
            document |= {"take": self.take, "source": self.source._document()}
        return document

    def _is_saved_as(self, path: Path) -> bool:
        return path.is_file() and _read(path) == self._absolute()

    def _absolute(self) -> Workflow:
        return self._with_paths(lambda file: str(file.absolute()))

    def _without_refused_settings(self) -> Workflow:
        """Release 0.2.0 saved and ignored settings that are now refused. Its files still run."""
        declared = COMMANDS[self.command]
        if self.source is not None:  # That release had none.
            return self
        try:
            unused = declared.without_effect(declared.accept(self.settings))
        except InputError:
            return self  # A bad value is reported when the workflow runs; a guide can mend it.
        refused = [name for name in unused if not declared[name].only_noted]
        settings = {name: value for name, value in self.settings.items() if name not in refused}
        notes = tuple(f"{unused[name]} It was left out." for name in refused)
        return replace(self, settings=settings, notes=notes)

    def _with_paths(self, change: Callable[[Path], str]) -> Workflow:
        settings = dict(self.settings)
        for option in COMMANDS[self.command]:
            kind = option.kind.item if isinstance(option.kind, ListOf) else option.kind
            if isinstance(kind, File) and option.name in settings:
                settings[option.name] = _changed_paths(settings[option.name], change, kind.named)
        return replace(
            self, settings=settings, source=self.source and self.source._with_paths(change)
        )


def run_from(
    workflow: Workflow,
    earlier: Analysis | None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """`Workflow.run`, with the result of its source at hand."""
    settings = dict(workflow.settings)
    if earlier is not None:
        settings = handed_settings(workflow.command, earlier, workflow.take, settings)
    if threads is not None:
        settings["threads"] = threads
    function = getattr(msalign, COMMANDS[workflow.command].function)
    return with_recipe(function(**settings, progress=progress), workflow, earlier)


def with_recipe(result: Analysis, workflow: Workflow, earlier: Analysis | None) -> Analysis:
    """Mark a result as this workflow's, so that the two are saved together."""
    object.__setattr__(result, "_recipe", Recipe(workflow._absolute(), earlier))
    return result


def _read(path: Path) -> Workflow:
    with open_bytes(path) as stream:
        raw = stream.read()
    try:
        # Notepad adds a byte-order mark, or saves as UTF-16.
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        parsed = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise FileError(path, f"this is not a workflow file in UTF-8 TOML ({error}).") from None
    document = check_document(parsed, path, "workflow", _VERSION)
    try:
        workflow = _of_document(document)
    except InputError as error:
        raise FileError(path, str(error)) from None
    workflow = workflow._with_paths(lambda file: str(path.absolute().parent / file))
    return workflow._without_refused_settings()


def _of_document(document: Mapping[str, Any]) -> Workflow:
    settings, save, source = (document.get(key, {}) for key in ("settings", "save", "source"))
    if not all(isinstance(part, dict) for part in (settings, save, source)):
        raise InputError("[settings], [save] and [source] must be TOML tables.")
    earlier = _of_document(source) if source else None
    return Workflow(
        document.get("command", ""), settings, save, source=earlier, take=document.get("take", "")
    )


def _changed_paths(value: Any, change: Callable[[Path], str], named: bool = False) -> Any:
    """A mapping holds files by name if `named`. Any other is a table, which may name files."""
    if isinstance(value, str):
        return change(as_path(value))
    if isinstance(value, list):
        return [_changed_paths(item, change) for item in value]
    if isinstance(value, dict):
        return {
            key: _changed_paths(item, change) if named or key == "file" else item
            for key, item in value.items()
        }
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str | int | float):
        return value
    raise InputError(f"A workflow cannot hold a {type(value).__name__}. Give a file instead.")


def _code(value: Any, indent: int) -> str:
    """A value as Python, an item a line if it is long."""
    flat = repr(value)
    if len(flat) + indent < 80 or not isinstance(value, list | dict):
        return f"float({flat!r})" if flat in ("inf", "-inf", "nan") else flat
    if isinstance(value, dict):
        items = [f"{key!r}: {_code(item, indent + 4)}" for key, item in value.items()]
    else:
        items = [_code(item, indent + 4) for item in value]
    body = "".join(f"{' ' * (indent + 4)}{item},\n" for item in items)
    return f"{flat[0]}\n{body}{' ' * indent}{flat[-1]}"
