"""What happens around every call of an analysis, by the declaration of its options.

1. Each argument is checked, and put in its plain form.
2. An option that cannot act in the chosen mode is refused, or noted.
3. The function runs, with a log of how its files are read. Meanwhile `current_call()` gives it,
   and the cache, the key and the provenance record of all its options.
4. The notes become warnings.
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec

import pandas as pd

from msalign._help import SHARED_PARAMETERS, add_parameters
from msalign._reading import ALL_UNICODE, reading, reading_log
from msalign.data import SampleSheet
from msalign.data.result import Origin
from msalign.errors import InputError
from msalign.execution.cache import digest
from msalign.execution.hashes import sha256
from msalign.execution.threads import Outcome
from msalign.io.files import file_of
from msalign.options.declaration import Options, UnusedOptionWarning
from msalign.options.kinds import File, Kind, ListOf, Name

Parameters = ParamSpec("Parameters")


@dataclass(frozen=True, eq=False)
class Call:
    """One call of an analysis: the value of each option, and notes on those without effect."""

    options: Options
    values: Mapping[str, Any]
    notes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, options: Options, given: Mapping[str, Any]) -> "Call":
        values = options.accept(given)
        notes = options.without_effect(values)
        refusals = [note for name, note in notes.items() if not options[name].only_noted]
        if refusals:
            remedy = "Leave it out." if len(refusals) == 1 else "Leave them out."
            raise InputError(" ".join([*refusals, remedy]))
        return cls(options, values, notes)

    def note_unused(self, name: str, why: str) -> None:
        """Say, if this option was set, that the data gave it nothing to do."""
        option = self.options[name]
        if option.is_set(self.values[name]):
            self.notes.setdefault(name, option.no_effect(why))

    def cache_key(self) -> str:
        """A hash of every option. A file counts by its content."""
        settings = [option for option in self.options if not option.is_data]
        return digest({o.name: _content(o.kind, self.values[o.name]) for o in settings})

    def origin(self, data_files: Iterable[Path | None] = (), **resolved: object) -> Origin:
        """The provenance record. `resolved` has the options whose meaning the data settled."""
        recorded, inputs = {}, list(data_files)
        for option in self.options:
            if option.positional:
                continue
            value = resolved.get(option.name, _recorded(option.kind, self.values[option.name]))
            recorded[option.name] = value
            items = value if isinstance(value, list) else [value]
            inputs += [item for item in items if isinstance(item, Path)]
        files = tuple(dict.fromkeys(file for file in inputs if file is not None))
        log = reading_log()
        if log.left_out:  # By name, where the option may have had patterns.
            recorded["leave_out"] = log.left_out
        if "encoding" in self.options and not log.encoding_was_used:
            self.note_unused("encoding", ALL_UNICODE)
        return Origin(recorded, files, tuple(self.notes.values()), log.notes)


_current: ContextVar[Call | None] = ContextVar("call", default=None)


def current_call() -> Call:
    """The call that this thread is in. The tasks that it starts are in none."""
    call = _current.get()
    if call is None:
        raise RuntimeError("This step must run within a function that has declared options.")
    return call


def declared(
    options: Options,
) -> Callable[[Callable[Parameters, Outcome]], Callable[Parameters, Outcome]]:
    """Give a function the checks and the help of its options' declaration."""

    def decorate(function: Callable[Parameters, Outcome]) -> Callable[Parameters, Outcome]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Outcome:
            try:
                bound = signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            call = Call.checked(options, bound.arguments)
            bound.arguments.update(call.values)
            token = _current.set(call)
            try:
                with reading(call.values.get("encoding")):
                    outcome = function(*bound.args, **bound.kwargs)
            finally:
                _current.reset(token)
            for note in call.notes.values():
                warnings.warn(note, UnusedOptionWarning, stacklevel=2)
            return outcome

        descriptions = {option.name: option.description for option in options}
        return add_parameters(checked, SHARED_PARAMETERS | descriptions)

    return decorate


def _recorded(kind: Kind, value: Any) -> object:
    """A value for provenance.json. What was given in place of a file is recorded as None."""
    if value is None:
        return None
    if isinstance(kind, ListOf):
        return [_recorded(kind.item, item) for item in value]
    if isinstance(kind, File):
        return value.source if isinstance(value, SampleSheet) else file_of(value)
    return value


def _content(kind: Kind, value: Any) -> object:
    """A value in a form that the cache can hash."""
    if value is None:
        return None
    if isinstance(kind, ListOf):
        return [_content(kind.item, item) for item in value]
    if isinstance(kind, Name):
        return str(value)
    if not isinstance(kind, File):
        return value
    file = file_of(value)
    if file is not None:
        # Of a folder, the analysis reads one file, and puts what it read into its own keys.
        return str(file) if file.is_dir() else sha256(file)
    if isinstance(value, pd.DataFrame | Mapping):
        return pd.DataFrame(value).to_csv() if isinstance(value, pd.DataFrame) else repr(value)
    return value
