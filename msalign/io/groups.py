"""The groups that a sample sheet names: their order, their control, and pairs to compare."""

import re
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from msalign._checks import check_choice, listing
from msalign.errors import InputError
from msalign.io.tables.numerals import is_number

ALL_PAIRS = "all"

_BASELINES = {
    "control", "ctrl", "ctl", "wt", "wild type", "wildtype", "wild-type", "healthy", "normal",
    "untreated", "vehicle", "placebo", "mock", "no", "false",
}  # fmt: skip
_CONTROL_WORDS = {
    "control", "controls", "ctrl", "ctl", "wt", "healthy", "untreated", "vehicle", "placebo",
    "mock", "sham", "dmso", "baseline", "before", "pre",
}  # fmt: skip
_VERSUS = " vs ", " vs. ", " - ", "/", "-"


def baselines_first(level: str) -> tuple[bool, str]:
    return level.casefold() not in _BASELINES, level


def groups_in_order(column: pd.Series, control: str | None) -> list[str]:
    """The control is the one given, else one with a name like it, else the lowest or first."""
    groups = sorted(set(column), key=_natural_order)
    if len(groups) < 2:
        found = listing(groups) or "none"
        raise InputError(f"There must be two or more groups, and {column.name!r} has {found}.")
    if all(map(is_number, groups)):
        groups.sort(key=lambda name: pd.to_numeric(name.replace(",", "."), errors="coerce"))
    if control is not None:
        first = _group_named(groups, str(control)) or control
        check_choice(first, groups, "control")
    else:
        first = max(groups, key=_likeness_to_control)
    return sorted(groups, key=lambda name: name != first)


def guessed_control(name: str) -> str:
    reason = "by its name" if any(_likeness_to_control(name)) else "as the first in order"
    return f"{name!r} was taken as the control, {reason}. --control chooses another."


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """T2 comes before T10."""
    parts = re.split(r"(\d+)", name)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _likeness_to_control(name: str) -> tuple[bool, int]:
    """Whether the whole name is a control's, and how many of its words are, as in WT_ctrl."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    is_baseline = not baselines_first(name)[0]
    return is_baseline, sum(word in _CONTROL_WORDS for word in words)


def _group_named(groups: list[str], name: str) -> str | None:
    """In any case; and 0 names 0.0, as pandas writes a column of numbers with an empty cell."""
    spellings = name.strip().casefold(), f"{name.strip()}.0"
    alike = [group for group in groups if group.casefold() in spellings]
    return name.strip() if name.strip() in groups else alike[0] if len(alike) == 1 else None


def contrast_pairs(groups: list[str], contrasts: Sequence[str]) -> list[tuple[int, int]]:
    if not contrasts:
        return [(group, 0) for group in range(1, len(groups))]
    pairs = []
    for text in contrasts:
        if text.casefold() == ALL_PAIRS:
            pairs += [(one, other) for other, one in combinations(range(len(groups)), 2)]
        else:
            pairs.append(_pair(groups, text))
    return list(dict.fromkeys(pairs))


def _pair(groups: list[str], text: str) -> tuple[int, int]:
    """A group's name may hold the word between the two, so every split is tried."""
    for word in _VERSUS:
        for split in re.finditer(re.escape(word), text, re.IGNORECASE):
            one, other = (
                _group_named(groups, side) for side in (text[: split.start()], text[split.end() :])
            )
            if one and other and one != other:
                return groups.index(one), groups.index(other)
    raise InputError(
        f"The contrast {text!r} does not name two of the groups, which are {listing(groups)}. "
        f"Write it as '{groups[1]} vs {groups[0]}', or give {ALL_PAIRS!r}."
    )
