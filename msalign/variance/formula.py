"""Parse a model such as ``~ group + (1|day) + (1|day:vial)``. No part of it is run as code."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from msalign._checks import listing
from msalign.errors import InputError

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_FACTOR = rf"\b(?:factor|C)\(\s*({_NAME})\s*\)"
_RANDOM = re.compile(r"\(([^()|]*)\|([^()]*)\)")
_EXAMPLE = "For example: ~ group + (1|day) + (1|day:vial)"


@dataclass(frozen=True)
class Formula:
    """`fixed` calls column k of the sheet vk. `random` has the columns that group each term."""

    fixed: str
    random: tuple[tuple[int, ...], ...]
    categorical: frozenset[int]

    @property
    def fixed_columns(self) -> list[int]:
        return sorted({int(k) for k in re.findall(r"v(\d+)", self.fixed)})


def parse(model: str, columns: Sequence[str]) -> Formula:
    if not isinstance(model, str):
        raise InputError(f"The model must be text. {_EXAMPLE}")
    text = unicodedata.normalize("NFKC", model).rpartition("~")[2]
    categorical = set()

    def code(match: re.Match[str]) -> str:
        index = _column((match[1] or match[0]).strip("`"), columns)
        if match[1]:
            categorical.add(index)
        return f"v{index}"

    text = re.sub(f"{_FACTOR}|{_NAME}", code, text)
    random: dict[frozenset[int], tuple[int, ...]] = {}
    for effect, grouping in _RANDOM.findall(text):
        if effect.strip() != "1":
            raise InputError("Only random intercepts, written (1|factor), can be fitted.")
        if not re.fullmatch(r"\s*v\d+(\s*[:/]\s*v\d+)*\s*", grouping):
            raise InputError(f"A random term of {model!r} cannot be read. {_EXAMPLE}")
        outer: list[int] = []
        for part in grouping.split("/"):
            outer += map(int, re.findall(r"\d+", part))
            random.setdefault(frozenset(outer), tuple(dict.fromkeys(outer)))
    fixed = re.sub(rf"(^|\+)\s*{_RANDOM.pattern}", "", text).strip().lstrip("+") or "1"
    if not re.fullmatch(r"(v\d+|\b1\b|[\s+:*/()])+", fixed):
        raise InputError(
            f"The model {model!r} cannot be read. It may hold column names, + : * /, factor(name) "
            f"and terms (1|name), and always has an intercept. {_EXAMPLE}"
        )
    return Formula(fixed, tuple(random.values()), frozenset(categorical))


def quoted(name: str) -> str:
    """A column's name as it is written in a model."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _column(name: str, columns: Sequence[str]) -> int:
    def fold(text: str) -> str:
        return re.sub(r"[\s._]", "", unicodedata.normalize("NFKC", text)).casefold()

    if name in columns:
        return columns.index(name)
    folded = [fold(column) for column in columns]
    if fold(name) in folded:
        return folded.index(fold(name))
    close = get_close_matches(name, columns, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else "Write a name with spaces in `backticks`."
    raise InputError(
        f"The model names {name!r}, but the sample sheet has no such column. "
        f"Its factors are {listing(columns, 20) or 'none'}. {hint}"
    )
