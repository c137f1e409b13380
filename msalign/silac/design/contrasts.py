"""Choose the ratios that compare two conditions.

1. An experiment that holds both gives their ratio directly.
2. The others may link the two through further conditions, as a standard or a shared time point
   does. Each step of the shortest such paths gives ratios.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import pandas as pd

from msalign._checks import check_choice, listing
from msalign.errors import InputError
from msalign.io.groups import contrast_pairs, groups_in_order, guessed_control
from msalign.silac.replicates.layout import Channel, Layout, Pair, distinct_pairs

_STANDARD_NAME = re.compile(
    r"(?i)\b(standard|std|spike|spikein|super\W?silac|silac mix|reference|ref|pool|is)\b"
)

Experiments = dict[str, list[Channel]]


@dataclass(frozen=True, eq=False)
class SilacDesign:
    """A layout for each contrast, and what was decided on the way."""

    layouts: list[Layout]
    notes: list[str]

    @property
    def pairs(self) -> list[Pair]:
        return distinct_pairs(self.layouts)


def plan_contrasts(
    sheet: pd.DataFrame, control: str | None, contrasts: Sequence[str], standard: str | None
) -> SilacDesign:
    """`sheet` has experiment, channel, condition, subject and culture for each channel."""
    sheet = sheet.drop_duplicates(["experiment", "channel"], ignore_index=True)
    notes = []
    if standard is not None:
        check_choice(standard, list(sheet["condition"].unique()), "standard")
    elif (standard := _standard_by_name(sheet)) is not None:
        notes.append(f"{standard!r} was taken as a standard, the same material in every mix.")
    compared = sheet["condition"]
    if compared.nunique() > 2 and standard != control and not contrasts:
        compared = compared[compared != standard]
    elif control is None:
        control = standard
    conditions = groups_in_order(compared.rename("condition"), control)
    if control is None and not contrasts:
        notes.append(guessed_control(conditions[0]))
    wanted = [(conditions[a], conditions[b]) for a, b in contrast_pairs(conditions, contrasts)]
    if standard and any(text.casefold() == "all" for text in contrasts):
        wanted = [pair for pair in wanted if standard not in pair] or wanted

    experiments = _experiments(sheet, standard)
    layouts = [Layout(_pairs(experiments, top, bottom), top, bottom) for top, bottom in wanted]
    return SilacDesign(_with_short_names(layouts), notes)


def _standard_by_name(sheet: pd.DataFrame) -> str | None:
    """Of two conditions, neither is a standard: they are what is compared."""
    in_experiments = sheet.groupby("condition")["experiment"].nunique()
    in_all = in_experiments.index[in_experiments == sheet["experiment"].nunique()]
    named = [name for name in in_all if _STANDARD_NAME.search(name.replace("_", " "))]
    return named[0] if named and len(in_experiments) > 2 else None


def _experiments(sheet: pd.DataFrame, standard: str | None) -> Experiments:
    is_standard = sheet["condition"] == standard
    source = (sheet["subject"] + " " + sheet["culture"]).str.strip()
    alone = sheet["experiment"] + " " + sheet["channel"]
    cultures = (source + " " + sheet["condition"]).where(source != "", alone)
    # Experiments that mix the same cultures are repeats of one unit.
    mixed = (
        cultures.mask(is_standard, "")
        .groupby(sheet["experiment"])
        .transform(lambda own: str(sorted(own)))
    )
    units = sheet["subject"].where(
        sheet["subject"] != "", sheet["experiment"].groupby(mixed).transform("first")
    )
    columns = (
        sheet["experiment"],
        sheet["channel"],
        sheet["condition"],
        cultures.mask(is_standard, standard),
    )
    experiments: Experiments = {}
    for fields in zip(*columns, sheet["subject"].mask(is_standard, ""), units, strict=True):
        experiments.setdefault(fields[0], []).append(Channel(*fields))
    return experiments


def _pairs(experiments: Experiments, top: str, bottom: str) -> list[Pair]:
    direct = [
        pair for channels in experiments.values() for pair in _spanning(channels, top, bottom)
    ]
    used = {pair.top.experiment for pair in direct}
    others = {name: channels for name, channels in experiments.items() if name not in used}
    steps = _linking_steps(others, top, bottom)
    if not direct and not steps:
        raise InputError(
            f"{top!r} and {bottom!r} cannot be compared: no experiment holds both, and no other "
            "condition links them. Give a standard one name in all experiments, or choose other "
            f"contrasts (--contrast). The experiments are {listing(experiments)}."
        )
    linking = [
        pair
        for step in steps
        for channels in others.values()
        for pair in _spanning(channels, *step)
    ]
    return direct + linking


def _spanning(channels: list[Channel], top: str, bottom: str) -> list[Pair]:
    """Ratios that take in all of an experiment's channels with these two conditions."""
    tops = [channel for channel in channels if channel.condition == top]
    bottoms = [channel for channel in channels if channel.condition == bottom]
    return [Pair(f"{a.experiment} {a.label}/{b.label}", a, b) for a in tops for b in bottoms]


def _linking_steps(experiments: Experiments, start: str, end: str) -> list[tuple[str, str]]:
    """Pairs of conditions that share an experiment, along every shortest path. Empty if none."""
    together = [[channel.condition for channel in channels] for channels in experiments.values()]
    steps = dict.fromkeys(step for held in together for step in permutations(held, 2))

    def distances(origin: str) -> dict[str, int]:
        found = {origin: 0}
        while further := {b: found[a] + 1 for a, b in steps if a in found and b not in found}:
            found |= further
        return found

    from_start, to_end = distances(start), distances(end)
    if end not in from_start:
        return []
    on_path = [
        (a, b)
        for a, b in steps
        if a in from_start and from_start[a] + 1 + to_end[b] == from_start[end]
    ]
    # The last steps are turned, so that a standard is the denominator on both sides.
    return [(b, a) if b == end else (a, b) for a, b in on_path]


def _with_short_names(layouts: list[Layout]) -> list[Layout]:
    """The only ratio that is taken of an experiment has the experiment's name."""
    counts = Counter(pair.top.experiment for pair in distinct_pairs(layouts))

    def named(pair: Pair) -> Pair:
        return replace(pair, name=pair.top.experiment) if counts[pair.top.experiment] == 1 else pair

    return [replace(layout, pairs=list(map(named, layout.pairs))) for layout in layouts]
