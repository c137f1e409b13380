"""The field that stands for a declared option."""

import re

from msalign.options import COMMANDS, kinds
from msalign.options.declaration import Option

from .fields import Choice, Field, Flag, Names, Number, Numbers, Pairs, Words
from .pickers import FileField, with_suffix

_FLAG = re.compile(r"(?<![\w(-])--[a-z][a-z-]*[a-z]|(?<=\()--[a-z][a-z-]*[a-z](?=\))")


def field_for(option: Option) -> Field:
    """Its label, hint, choices and default are the declaration's."""
    name, label, hint, kind = option.name, option.heading, option.help, option.kind
    placeholder = _sentence_case(option.default_text) if option.unset else option.default_text
    match kind:
        case kinds.Switch():
            return Flag(name, label, hint, default=option.default)
        case kinds.OneOf():
            return Choice(name, label, _choices(option, kind), hint)
        case kinds.Positive() | kinds.Share() | kinds.Count() | kinds.Mz():
            return Number(name, label, hint, placeholder)
        case kinds.MzRange() | kinds.ListOf(kinds.Mz() | kinds.Count()):
            return Numbers(name, label, f"{hint} Put commas between the numbers.", placeholder)
        case kinds.File(suffixes) | kinds.ListOf(kinds.File(suffixes)):
            return FileField(name, label, with_suffix(*suffixes or [""]), hint)
        case kinds.ListOf():
            return Names(name, label, f"{hint} Put commas between several.", placeholder)
        case kinds.Assignments():
            return Pairs(name, label, f"{hint} Such as: {kind.example}")
        case kinds.Name():
            return Words(name, label, hint, placeholder)
    raise TypeError(f"No field is defined for {type(kind).__name__}.")


def in_panel_words(text: str, command: str) -> str:
    """With each of the command's flags replaced by its field's label."""
    labels = {option.flag: option.label for option in COMMANDS[command].flattened()}
    return _FLAG.sub(
        lambda found: f"“{labels[found[0]]}”" if found[0] in labels else found[0], text
    )


def _choices(option: Option, kind: kinds.OneOf) -> dict[str, str | None]:
    """The default comes first, and leaves the setting out."""
    default_label = kind.labels.get(option.default) or _sentence_case(option.unset)
    others = {label: word for word, label in kind.labels.items() if label != default_label}
    return {default_label: None, **others}


def _sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]
