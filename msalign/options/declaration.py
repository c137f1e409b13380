"""What is declared about an option, and about the options of one function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

from msalign.options.kinds import Kind, ListOf, Nested, OneOf, Switch


class UnusedOptionWarning(UserWarning):
    """An option had no effect, and the result is still the one that was asked for."""


@dataclass(frozen=True)
class Mode:
    """A condition that an option needs in order to act.

    Attributes
    ----------
    holds
        Takes the values of all options, as attributes.
    otherwise
        Ends the sentence "It has no effect …".
    """

    holds: Callable[[Any], object]
    otherwise: str


@dataclass(frozen=True)
class Option:
    """One parameter of an analysis.

    Attributes
    ----------
    label
        Its heading in a guide, without the unit.
    help
        What it does, for the flag, the guide and `help()`.
    details
        More for `help()` alone, such as what Python may pass besides a file.
    unset
        What a default of None or of no items means, in a word or two.
    flag
        Only if it is not the name with hyphens.
    needs
        Outside these modes, a value other than the default is refused.
    only_noted
        Outside its modes it draws a warning instead. That is for options which cannot mislead when
        they are ignored, such as the effort to spend on a step that is not taken.
    is_data
        It names what is analysed, not how. Data is cached by its content, run by run.
    required, positional
        Whether it must be given, and whether the command takes it without a flag.
    """

    name: str
    kind: Kind
    _: KW_ONLY
    label: str
    help: str
    details: str = ""
    default: Any = None
    unset: str = ""
    unit: str = ""
    flag: str = ""
    needs: tuple[Mode, ...] = ()
    only_noted: bool = False
    is_data: bool = False
    required: bool = False
    positional: bool = False

    def __post_init__(self) -> None:
        if not self.flag:
            object.__setattr__(self, "flag", "--" + self.name.replace("_", "-"))

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def default_text(self) -> str:
        """The default as a user would type it, or what it means."""
        if self.default is None or self.default == ():
            return self.unset
        if isinstance(self.kind, ListOf):
            return ", ".join(map(str, self.default))
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.default)

    @property
    def typed_help(self) -> str:
        """`help` for those who type the value, and do not pick it by its label."""
        words = self.kind.explained if isinstance(self.kind, OneOf) else ""
        return f"{self.help} {words}".strip()

    @property
    def description(self) -> str:
        """Its entry in `help()`. The signature shows a default that is a value."""
        default = f"By default: {self.unset}." if self.unset else ""
        return " ".join(filter(None, [self.typed_help, self.details, default]))

    def accept(self, value: Any) -> Any:
        """The checked value in its plain form. None stands for the default, unless in a switch."""
        if value is None and not isinstance(self.kind, Switch):
            return self.default
        is_optional_word = isinstance(self.kind, OneOf) and self.default is None
        if is_optional_word and value in ("", False):
            return None
        return self.kind.accept(value, self.name)

    def is_set(self, value: Any) -> bool:
        """Whether an accepted value asks for something other than the default."""
        if value is None or (isinstance(value, Mapping | tuple) and not value):
            return False
        if isinstance(self.default, tuple):
            return set(value) != set(self.default)
        return self.default is None or bool(value != self.default)

    def no_effect(self, why: str) -> str:
        return f"{self.name} ({self.flag}, “{self.label}”) has no effect {why}."


class Options:
    """The options of one function, in the order of its signature."""

    def __init__(self, options: Iterable[Option]) -> None:
        self._by_name = {option.name: option for option in options}
        self.defaults = SimpleNamespace(**{option.name: option.default for option in self})

    def __iter__(self) -> Iterator[Option]:
        return iter(self._by_name.values())

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __getitem__(self, name: str) -> Option:
        return self._by_name[name]

    def flattened(self) -> Iterator[Option]:
        """Each option, with a nested one replaced by those that it holds."""
        for option in self:
            if isinstance(option.kind, Nested):
                yield from option.kind.options
            else:
                yield option

    def accept(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A value for every option: the given one once it is checked, or else the default."""
        return {o.name: o.accept(given[o.name]) if o.name in given else o.default for o in self}

    def without_effect(self, values: Mapping[str, Any]) -> dict[str, str]:
        """Of accepted values, those that are set outside their modes, each with a sentence."""
        settings = SimpleNamespace(**values)
        sentences = {}
        for option in self:
            unmet = [mode for mode in option.needs if not mode.holds(settings)]
            if unmet and option.is_set(values[option.name]):
                sentences[option.name] = option.no_effect(unmet[0].otherwise)
        return sentences


_XLSX = Option(
    "xlsx",
    Switch(),
    default=False,
    label="Also all tables as one Excel workbook",
    help="Write tables.xlsx too, with a sheet for each table.",
)
_REPORT = Option(
    "report",
    Switch(),
    default=True,
    label="Write the report",
    help="Write report.html. Its pictures take most of a small job's time.",
)


class Command(Options):
    """An analysis: its name as a command, its function in `msalign`, and its options.

    Attributes
    ----------
    about
        The opening of the command's help.
    saving
        The options of its result's `save`, besides those that all have.
    on_cluster, cached
        Whether the command has `--scheduler`, and `--cache`.
    """

    def __init__(
        self,
        name: str,
        function: str,
        *,
        about: str,
        options: Iterable[Option],
        saving: Iterable[Option] = (),
        on_cluster: bool = False,
        cached: bool = False,
    ) -> None:
        super().__init__(options)
        self.name, self.function, self.about = name, function, about
        self.saving = Options([*saving, _XLSX, _REPORT])
        self.on_cluster, self.cached = on_cluster, cached
