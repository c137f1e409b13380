"""What to call the ratio that was taken, in headings, on axes and in sentences."""

from __future__ import annotations

from dataclasses import dataclass

from msalign.silac.replicates.layout import Layout

CHANNEL_WORDS = {"L": "light", "M": "medium", "H": "heavy"}


@dataclass(frozen=True)
class RatioName:
    """`short` is for a heading and `long` for an axis. `top` and `bottom` are for a legend.

    `numerator` ends the sentence "12 proteins are up in …".
    """

    short: str = "H/L"
    long: str = "heavy / light"
    top: str = "heavy"
    bottom: str = "light"
    numerator: str = "the heavy sample"

    @classmethod
    def of_conditions(cls, top: str, bottom: str) -> RatioName:
        return cls(f"{top}/{bottom}", f"{top} / {bottom}", top, bottom, f"{top} against {bottom}")

    @classmethod
    def of_labels(cls, labels: dict[str, tuple[str, str]]) -> RatioName:
        """From each replicate's numerator and denominator."""
        replicate, (top, bottom) = next(iter(labels.items()))
        kinds = list(dict.fromkeys(labels.values()))
        words = CHANNEL_WORDS[top], CHANNEL_WORDS[bottom]
        if len(kinds) == 1:
            return cls(f"{top}/{bottom}", " / ".join(words), *words, f"the {words[0]} sample")
        short = " or ".join(map("/".join, kinds))
        numerator = f"the sample that is {words[0]} in {replicate}"
        return cls(short, f"{short}, by replicate", "numerator", "denominator", numerator)

    @classmethod
    def of(cls, layout: Layout) -> RatioName:
        if layout.has_conditions:
            return cls.of_conditions(layout.top, layout.bottom)
        return cls.of_labels({one.name: (one.top.label, one.bottom.label) for one in layout.pairs})

    def status(self, status: str) -> str:
        """A protein's status, in which "heavy" stands for the numerator, in this ratio's words."""
        words = {"heavy only": f"{self.top} only", "light only": f"{self.bottom} only"}
        return words.get(status, status)
