"""Which two channels each replicate compares, and what the replicates therefore have in common."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from msalign._arrays import Floats

TOP, BOTTOM = "(numerator)", "(denominator)"
"""The two conditions of a study without a design."""


@dataclass(frozen=True)
class Channel:
    """`label` is L, M or H. Channels with one `culture` hold the very same cells.

    Those with one `subject` are paired across conditions. `unit` is MSstats' BioReplicate.
    """

    experiment: str
    label: str
    condition: str
    culture: str
    subject: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Pair:
    """Two channels of one experiment. `name` is that of the replicate which holds their ratios."""

    name: str
    top: Channel
    bottom: Channel

    @classmethod
    def plain(cls, name: str, top: str, bottom: str) -> Pair:
        """From two labels, in a study without a design."""
        return cls(
            name,
            Channel(name, top, TOP, f"{name} {top}"),
            Channel(name, bottom, BOTTOM, f"{name} {bottom}"),
        )

    def turned(self) -> Pair:
        return Pair(self.name, self.bottom, self.top)

    @property
    def labels(self) -> str:
        return f"{self.top.label}/{self.bottom.label}"

    @property
    def is_heavier_on_top(self) -> bool:
        return "LMH".index(self.top.label) > "LMH".index(self.bottom.label)

    @property
    def conditions(self) -> set[str]:
        return {self.top.condition, self.bottom.condition}


@dataclass(frozen=True, eq=False)
class Layout:
    """The pairs that bear on the ratio of the condition `top` to `bottom`."""

    pairs: Sequence[Pair]
    top: str = TOP
    bottom: str = BOTTOM

    @property
    def names(self) -> list[str]:
        return [pair.name for pair in self.pairs]

    @property
    def has_conditions(self) -> bool:
        return self.top != TOP

    @property
    def contrast(self) -> str:
        return f"{self.top} vs {self.bottom}"

    @property
    def direct(self) -> list[Pair]:
        """The pairs that hold both conditions."""
        return [pair for pair in self.pairs if pair.conditions == {self.top, self.bottom}]

    @property
    def gives_ratio(self) -> bool:
        """Whether the pairs link the two conditions."""
        if not self.pairs:
            return False
        design = self.design
        return bool(np.isclose((np.linalg.pinv(design) @ design)[0, 0], 1))

    @property
    def design(self) -> Floats:
        """`of_conditions`, and a column for each subject that is paired across experiments."""
        held = [end for pair in self.pairs for end in (pair.top, pair.bottom) if end.subject]
        conditions = Counter(
            subject for subject, _ in {(end.subject, end.condition) for end in held}
        )
        paired = sorted(subject for subject, count in conditions.items() if count > 1)
        subjects = self._signs(lambda channel: channel.subject, paired)
        return np.hstack([self.of_conditions, subjects[:, subjects.any(axis=0)]])

    @property
    def of_conditions(self) -> Floats:
        """(pairs, conditions): what each pair measures, against `bottom`. `top` comes first."""
        held = [end.condition for pair in self.pairs for end in (pair.top, pair.bottom)]
        conditions = [name for name in dict.fromkeys([self.top, *held]) if name != self.bottom]
        return self._signs(lambda channel: channel.condition, conditions)

    @property
    def residual_df(self) -> int:
        """How many independent looks the replicates give at their own variation."""
        both = np.hstack([self.design, self.overlap(lambda channel: channel.culture)])
        return int(np.linalg.matrix_rank(both) - np.linalg.matrix_rank(self.design))

    def overlap(self, trait: Callable[[Channel], Hashable]) -> Floats:
        """The correlations between the pairs of an error that each value of the trait has."""
        values = dict.fromkeys(trait(end) for pair in self.pairs for end in (pair.top, pair.bottom))
        signs = self._signs(trait, list(values))
        return signs @ signs.T / 2

    def _signs(self, trait: Callable[[Channel], Hashable], values: Sequence[Hashable]) -> Floats:
        """(pairs, values): 1 where the top channel has the value, and -1 where the bottom has."""
        signs = [
            [int(trait(pair.top) == value) - int(trait(pair.bottom) == value) for value in values]
            for pair in self.pairs
        ]
        return np.array(signs, float)


def distinct_pairs(layouts: Sequence[Layout]) -> list[Pair]:
    return list({pair.name: pair for layout in layouts for pair in layout.pairs}.values())
