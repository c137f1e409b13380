"""Choose the ratios that compare two conditions.

1. An experiment that holds both gives their ratio directly.
2. The others may link the two through further conditions, as a standard or a shared time point
   does. The shortest such path is taken, and each of its steps gives ratios.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import pandas as pd

from msalign._checks import check_choice, listing
from msalign.errors import InputError
from msalign.io.groups import contrast_pairs, groups_in_order, guessed_control
from msalign.io.tools.headers import fold
from msalign.silac.replicates.layout import Channel, Layout, Pair, distinct_pairs

_STANDARD_NAMES = {
    "standard", "std", "spikein", "spike", "supersilac", "reference", "ref", "pool",
    "internalstandard",
}  # fmt: skip

Experiments = dict[str, list[Channel]]


@dataclass(frozen=True, eq=False)
class Design:
    """A layout for each contrast, and what was decided on the way."""

    layouts: list[Layout]
    notes: list[str]

    @property
    def pairs(self) -> list[Pair]:
        return distinct_pairs(self.layouts)


def plan_contrasts(
    sheet: pd.DataFrame, control: str | None, contrasts: Sequence[str], standard: str | None
) -> Design:
    """`sheet` has experiment, channel, condition and subject for each channel."""
    sheet = sheet.drop_duplicates(["experiment", "channel"])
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

    experiments: Experiments = {}
    for row in sheet.itertuples():
        culture = (
            f"{row.subject} {row.condition}" if row.subject else f"{row.experiment} {row.channel}"
        )
        if row.condition == standard:
            culture = row.condition
        channel = Channel(row.experiment, row.channel, row.condition, culture, row.subject)
        experiments.setdefault(row.experiment, []).append(channel)
    layouts = [Layout(_pairs(experiments, top, bottom), top, bottom) for top, bottom in wanted]
    return Design(_with_short_names(layouts), notes)


def _standard_by_name(sheet: pd.DataFrame) -> str | None:
    in_experiments = sheet.groupby("condition")["experiment"].nunique()
    in_all = in_experiments.index[in_experiments == sheet["experiment"].nunique()]
    return next((name for name in in_all if fold(name).replace("-", "") in _STANDARD_NAMES), None)


def _pairs(experiments: Experiments, top: str, bottom: str) -> list[Pair]:
    direct = [
        pair for channels in experiments.values() for pair in _spanning(channels, top, bottom)
    ]
    used = {pair.top.experiment for pair in direct}
    others = {name: channels for name, channels in experiments.items() if name not in used}
    steps = list(pairwise(_shortest_path(others, top, bottom)))
    if not direct and not steps:
        raise InputError(
            f"{top!r} and {bottom!r} cannot be compared: no experiment holds both, and no other "
            "condition links them. Give a standard one name in all experiments, or choose other "
            f"contrasts (--contrast). The experiments are {listing(experiments)}."
        )
    if steps:
        steps[-1] = steps[-1][::-1]  # So that a standard is the denominator on both sides.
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


def _shortest_path(experiments: Experiments, start: str, end: str) -> list[str]:
    """Conditions, each of which shares an experiment with the next. Empty if there is none."""
    together = [[channel.condition for channel in channels] for channels in experiments.values()]
    paths = {start: [start]}
    queue = [start]
    for condition in queue:
        neighbours = Counter(other for held in together if condition in held for other in held)
        for other, _ in neighbours.most_common():
            if other not in paths:
                paths[other] = [*paths[condition], other]
                queue.append(other)
    return paths.get(end, [])


def _with_short_names(layouts: list[Layout]) -> list[Layout]:
    """The only ratio that is taken of an experiment has the experiment's name."""
    counts = Counter(pair.top.experiment for pair in distinct_pairs(layouts))

    def named(pair: Pair) -> Pair:
        return replace(pair, name=pair.top.experiment) if counts[pair.top.experiment] == 1 else pair

    return [replace(layout, pairs=list(map(named, layout.pairs))) for layout in layouts]
