"""The one form that peptide measurements take, from tables and from raw runs alike."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from msalign._checks import check_choice
from msalign.errors import InputError

OCCURRENCE = ["replicate", "protein", "peptide", "fraction"]
"""The columns that name one elution peak of one peptide."""

MEASURED = [*OCCURRENCE, "time", "light", "heavy", "ratio"]

PLACE = ["mz", "rt"]
"""Where a tool found the peptide, if its table says. These are no covariates by default."""

MODIFIED = "modified"
"""Marks the rows of peptides with a modification that is no artefact."""

THIRD = "third"
"""The intensity of a triple experiment's other channel. It is read to correct the light one."""

_USUAL_CHANNELS = "H/L"


@dataclass(frozen=True, eq=False)
class Peptides:
    """Measurements of peptides.

    Attributes
    ----------
    frame
        The `MEASURED` columns and `MODIFIED`, with the ratio in log2, and the covariates. NaN is
        missing. "Heavy" is the numerator of the chosen channel pair.
    replicates
        The names that options can choose from, chosen or not.
    scan_level
        Whether rows are single scans of an elution peak.
    annotation
        By protein, its gene and description, as far as the input has them.
    labels
        For each replicate of `frame`, its numerator and denominator, among L, M and H.
    contaminants
        The proteins that the input marks as such, if those were kept.
    sheet
        The conditions, with the columns of `design.sheet`. None without a design.
    protein_level
        Whether rows are whole proteins.
    """

    frame: pd.DataFrame
    covariates: list[str]
    scan_level: bool
    dropped: Counter[str]
    notes: list[str]
    files: tuple[Path, ...]
    replicates: list[str]
    annotation: pd.DataFrame
    labels: dict[str, tuple[str, str]]
    contaminants: set[str]
    sheet: pd.DataFrame | None = None
    protein_level: bool = False
    plan_warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Labelling:
    """Which replicates are used, and which ratio is taken in each."""

    channels: str | Mapping[str, str]
    experiment: tuple[str, ...]
    swap: tuple[str, ...]
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The replicate that a table's replicate or a run goes into, where a design says so."""

    def check_names(self, known: list[str], what: str) -> None:
        with_channels = [] if isinstance(self.channels, str) else list(self.channels)
        for name in (*self.experiment, *self.swap, *with_channels):
            check_choice(name, known, what)

    def uses(self, name: str) -> bool:
        return not self.experiment or name in self.experiment

    def idle_options(self) -> list[str]:
        """Those that name only replicates which are not used."""
        named = {
            "swap": self.swap,
            "channels": () if isinstance(self.channels, str) else self.channels,
        }
        return [
            option for option, names in named.items() if names and not any(map(self.uses, names))
        ]

    def ratio_of(self, name: str) -> tuple[str, str]:
        """The numerator and the denominator, among L, M and H."""
        channels = self.channels
        text = channels if isinstance(channels, str) else channels.get(name, _USUAL_CHANNELS)
        pair = re.fullmatch(r"\s*([LMH])[A-Z]*\s*/\s*([LMH])[A-Z]*\s*", str(text).upper())
        if not pair or pair[1] == pair[2]:
            raise InputError(f"channels must be a pair such as 'H/L' or 'M/L', not {text!r}.")
        return (pair[2], pair[1]) if name in self.swap else (pair[1], pair[2])


@dataclass(frozen=True, eq=False)
class ReadingPlan:
    """The labellings to read the data under: several if a design takes two ratios of one mix."""

    labellings: list[Labelling]
    sheet: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)


Planning = Callable[[Labelling, list[str], pd.DataFrame | None], ReadingPlan]
"""Takes the names of the data's replicates or runs, and what its own columns say of conditions."""
