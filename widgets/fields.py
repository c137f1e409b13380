"""Labelled controls, each standing for one setting of an analysis."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as w

from msalign.errors import InputError

from .parts import column, markup, text


class Field:
    """`name` is the keyword argument that it sets. A value of None leaves the default."""

    def __init__(self, name: str, label: str, control: w.Widget, hint: str = "") -> None:
        self.name, self.label, self.control = name, label, control
        self._hint = text(hint, "hint")
        heading = [] if isinstance(control, w.Checkbox) else [text(label, "label")]
        self.widget = column(*heading, control, self._hint, kind="")

    @property
    def value(self) -> Any:
        return self.control.value

    def set(self, value: Any) -> None:
        self.control.value = value

    def hint(self, hint: str) -> None:
        self._hint.value = markup(hint, "hint")

    def on_change(self, action: Callable[[], object]) -> None:
        self.control.observe(lambda _: action(), "value")


class Flag(Field):
    def __init__(self, name: str, label: str, hint: str = "", *, default: bool = False) -> None:
        super().__init__(name, label, w.Checkbox(default, description=label, indent=False), hint)
        self._default = default

    def set(self, value: Any) -> None:
        self.control.value = self._default if value is None else bool(value)


class Choice(Field):
    """One of some values, given by their labels. The first is the default."""

    def __init__(
        self, name: str, label: str, choices: Mapping[str, Any] | None = None, hint: str = ""
    ) -> None:
        super().__init__(name, label, w.Dropdown(options=list(choices or ())), hint)
        self._choices = dict(choices or {})

    @property
    def value(self) -> Any:
        return self._choices.get(self.control.value)

    def set(self, value: Any) -> None:
        """A value that is not on offer yet, as when settings are loaded, is added."""
        if value is not None and value not in self._choices.values():
            self.offer({**self._choices, str(value): value})
        labels = [label for label, choice in self._choices.items() if choice == value]
        self.control.value = next(iter([*labels, *self._choices]), None)

    def offer(self, choices: Mapping[str, Any], default: Any = None) -> None:
        """Replace the choices. The current one stays if it is among them."""
        current = self.value
        if dict(choices) != self._choices:
            self._choices = dict(choices)
            self.control.options = list(choices)
        self.set(current if current in choices.values() else default)


class Several(Field):
    """Any number of names."""

    def __init__(self, name: str, label: str, hint: str = "") -> None:
        super().__init__(name, label, w.SelectMultiple(rows=3), hint)

    @property
    def value(self) -> Any:
        return list(self.control.value) or None

    def set(self, value: Any) -> None:
        names = [value] if isinstance(value, str) else list(value or ())
        self.offer(list(dict.fromkeys([*self.control.options, *names])))
        self.control.value = names

    def offer(self, names: list[str]) -> None:
        if list(self.control.options) != names:
            kept = [name for name in self.control.value if name in names]
            self.control.options = names
            self.control.value = kept


class Words(Field):
    """Text, with a grey `placeholder` that says what an empty box means."""

    def __init__(self, name: str, label: str, hint: str = "", placeholder: str = "") -> None:
        super().__init__(
            name, label, w.Text(placeholder=placeholder, continuous_update=False), hint
        )

    @property
    def value(self) -> Any:
        return self.control.value.strip() or None

    def set(self, value: Any) -> None:
        self.control.value = "" if value is None else str(value)


class Number(Words):
    """A number, with a decimal point or comma."""

    def __init__(self, name: str, label: str, hint: str = "", placeholder: str = "") -> None:
        super().__init__(name, label, hint, placeholder)
        self.control.add_class("ms-short")

    @property
    def value(self) -> Any:
        typed = self.control.value.strip()
        if not typed:
            return None
        try:
            number = float(typed.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"“{self.label}” must be a number or empty, not “{typed}”.")
        return int(number) if typed.isdecimal() else number


class Names(Words):
    """Several entries, separated by commas."""

    _loaded: list[str] | None = None

    @property
    def value(self) -> Any:
        typed = self.control.value
        if self._loaded and typed == ", ".join(self._loaded):
            return self._loaded  # They may hold commas themselves.
        return [entry.strip() for entry in typed.split(",") if entry.strip()] or None

    def set(self, value: Any) -> None:
        self._loaded = [value] if isinstance(value, str) else list(map(str, value or ()))
        super().set(", ".join(self._loaded))


class Pairs(Words):
    """Entries such as ``light = Area 1``, separated by commas."""

    def __init__(self, name: str, label: str, example: str) -> None:
        super().__init__(name, label, f"Such as: {example}")

    @property
    def value(self) -> Any:
        # A comma starts a new entry only if another = follows it.
        entries = (
            re.split(r",(?=[^,=]*=)", self.control.value) if self.control.value.strip() else []
        )
        if any("=" not in entry for entry in entries):
            raise InputError(f"Write each entry of “{self.label}” as name = value.")
        pairs = (entry.partition("=") for entry in entries)
        return {key.strip(): value.strip() for key, _, value in pairs} or None

    def set(self, value: Any) -> None:
        super().set(", ".join(f"{key} = {item}" for key, item in (value or {}).items()))
