"""Labelled controls, each standing for one setting of an analysis."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as w

from msalign.errors import InputError

from .parts import column, explained, text


class Field:
    """`name` is the keyword argument that it sets. A value of None leaves the default."""

    def __init__(self, name: str, label: str, control: w.Widget, hint: str = "") -> None:
        self.name, self.label, self.control = name, label, control
        self._hint = w.HTML(explained(hint, "hint"))
        heading = [] if isinstance(control, w.Checkbox) else [text(label, "label")]
        self.widget = column(*heading, control, self._hint, kind="ms-field")

    @property
    def value(self) -> Any:
        return self.control.value

    def set(self, value: Any) -> None:
        self.control.value = value

    def hint(self, hint: str) -> None:
        self._hint.value = explained(hint, "hint")

    def on_change(self, action: Callable[[], object]) -> None:
        self.control.observe(lambda _: action(), "value")


class Flag(Field):
    def __init__(self, name: str, label: str, hint: str = "", *, default: bool = False) -> None:
        super().__init__(name, label, w.Checkbox(default, description=label, indent=False), hint)
        self._default = default

    def set(self, value: Any) -> None:
        self.control.value = self._default if value is None else bool(value)


class Choice(Field):
    """One of some values, given by their labels. The first is the default.

    A value that was loaded stays on offer, so that it is the analysis that takes or refuses it.
    """

    def __init__(
        self, name: str, label: str, choices: Mapping[str, Any] | None = None, hint: str = ""
    ) -> None:
        super().__init__(name, label, w.Dropdown(options=list(choices or ())), hint)
        self._choices = dict(choices or {})
        self._loaded: Any = None

    @property
    def value(self) -> Any:
        return self._choices.get(self.control.value)

    def set(self, value: Any) -> None:
        self._loaded = value
        self._show(self._choices, value)

    def offer(self, choices: Mapping[str, Any], default: Any = None) -> None:
        """Replace the choices. The current one stays if it is among them, or was loaded."""
        current = self.value
        was_loaded = current is not None and current == self._loaded
        self._show(choices, current if was_loaded or current in choices.values() else default)

    def _show(self, choices: Mapping[str, Any], value: Any) -> None:
        choices = dict(choices)
        if value is not None and value not in choices.values():
            choices[str(value)] = value
        if choices != self._choices:
            self._choices = choices
            self.control.options = list(choices)
        labels = [label for label, choice in choices.items() if choice == value]
        self.control.value = next(iter([*labels, *choices]), None)


class Several(Field):
    """Any number of names. Those that were loaded stay on offer, as in `Choice`."""

    def __init__(self, name: str, label: str, hint: str = "") -> None:
        super().__init__(name, label, w.SelectMultiple(rows=3), hint)
        self._loaded: list[str] = []

    @property
    def value(self) -> Any:
        return list(self.control.value) or None

    def set(self, value: Any) -> None:
        self._loaded = _as_texts(value)
        self._show(list(self.control.options), self._loaded)

    def offer(self, names: list[str]) -> None:
        kept = [name for name in self.control.value if name in names or name in self._loaded]
        self._show(names, kept)

    def _show(self, names: list[str], chosen: list[str]) -> None:
        names = list(dict.fromkeys([*names, *chosen]))
        if list(self.control.options) != names:
            self.control.options = names
        self.control.value = chosen


class Words(Field):
    """Text, with a grey `placeholder` that says what an empty box means.

    Subclasses say how a value is written and read. One that was set comes back as it was until
    the text is edited, since text cannot hold every value: a name may have a comma in it.
    """

    def __init__(self, name: str, label: str, hint: str = "", placeholder: str = "") -> None:
        super().__init__(
            name, label, w.Text(placeholder=placeholder, continuous_update=False), hint
        )
        self._set_text, self._set_value = "", None

    @property
    def value(self) -> Any:
        if self.control.value == self._set_text:
            return self._set_value
        typed = self.control.value.strip()
        return self._read(typed) if typed else None

    def set(self, value: Any) -> None:
        self._set_text = "" if value is None else self._written(value)
        self._set_value = None if value == "" else value
        self.control.value = self._set_text

    def _read(self, typed: str) -> Any:
        return typed

    def _written(self, value: Any) -> str:
        return ", ".join(_as_texts(value))


class Number(Words):
    """A number, with a decimal point or comma."""

    def __init__(self, name: str, label: str, hint: str = "", placeholder: str = "") -> None:
        super().__init__(name, label, hint, placeholder)
        self.control.add_class("ms-short")

    def _read(self, typed: str) -> Any:
        number = _number(typed.replace(",", "."))
        if number is None:
            raise InputError(f"“{self.label}” must be a number or empty, not “{typed}”.")
        return number


class Names(Words):
    """Several entries, separated by commas."""

    def _read(self, typed: str) -> Any:
        return [entry.strip() for entry in typed.split(",") if entry.strip()] or None


class Numbers(Names):
    """Several numbers, separated by commas."""

    def _read(self, typed: str) -> Any:
        numbers = [_number(entry) for entry in super()._read(typed) or ()]
        if None in numbers:
            raise InputError(f"Write “{self.label}” with decimal points, and commas between.")
        return numbers or None


class Pairs(Words):
    """Entries such as ``light = Area 1``, separated by commas."""

    def _read(self, typed: str) -> Any:
        # A comma starts a new entry only if another = follows it.
        entries = re.split(r",(?=[^,=]*=)", typed)
        if any("=" not in entry for entry in entries):
            raise InputError(f"Write each entry of “{self.label}” as name = value.")
        pairs = (entry.partition("=") for entry in entries)
        return {key.strip(): value.strip() for key, _, value in pairs}

    def _written(self, value: Any) -> str:
        if not isinstance(value, Mapping):
            return str(value)
        return ", ".join(f"{key} = {item}" for key, item in value.items())


def _as_texts(value: Any) -> list[str]:
    if value is None:
        return []
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def _number(text: str) -> int | float | None:
    """None unless the text is a finite number."""
    try:
        number = float(text)
    except ValueError:
        return None
    if not math.isfinite(number):
        return None
    return int(number) if text.isdecimal() else number
