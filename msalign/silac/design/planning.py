"""From a sheet or a column of conditions to the ratios that are read, and then to the contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from msalign._checks import check_choice, listing
from msalign.errors import InputError
from msalign.io.tools.headers import CHANNEL_NAMES
from msalign.silac.design.contrasts import SilacDesign, plan_contrasts
from msalign.silac.design.sheet import COLUMNS, read_design, tidy_conditions
from msalign.silac.design.standard import steadier_channel
from msalign.silac.input.peptides import Labelling, Peptides, ReadingPlan
from msalign.silac.naming import CHANNEL_WORDS
from msalign.silac.replicates.layout import Layout, Pair

_STANDARD = "standard"


@dataclass(frozen=True)
class Planner:
    """`options` are those of `quantify_proteins`."""

    options: Mapping[str, Any]

    def reading(
        self, labelling: Labelling, names: list[str], stated: pd.DataFrame | None = None
    ) -> ReadingPlan:
        """`names` are the data's replicates or runs, and `stated` is what its own columns say."""
        sheet = self._sheet(labelling, names, stated)
        if sheet is None:
            return ReadingPlan([labelling])
        unlisted = [
            name for name in names if labelling.uses(name) and name not in set(sheet["name"])
        ]
        warnings = [f"Left out, for want of a condition: {listing(unlisted)}."] if unlisted else []
        if not _is_by_channel(sheet):
            renamed = dict(zip(sheet["name"], sheet["experiment"], strict=True))
            used = replace(labelling, experiment=tuple(renamed), renamed=renamed)
            return ReadingPlan([used], sheet, warnings)
        if self.options["samples"] is not None and (labelling.swap or labelling.channels != "H/L"):
            raise InputError(
                "channels and swap have no effect with a sheet that says what each channel holds. "
                "Leave them out."
            )
        pairs = self._contrasts(sheet, self.options["standard"]).pairs
        used_experiments = {pair.top.experiment for pair in pairs}
        if idle := [name for name in sheet["experiment"].unique() if name not in used_experiments]:
            warnings.append(f"Left out, since no contrast needs their channels: {listing(idle)}.")
        return ReadingPlan(_labellings(pairs, sheet), sheet, warnings)

    def design(self, peptides: Peptides, rows: pd.DataFrame) -> tuple[SilacDesign, list[str]]:
        """And warnings. Without conditions, there is one layout of all replicates."""
        sheet = peptides.sheet
        if sheet is not None and _is_by_channel(sheet):
            return self._contrasts(sheet, self.options["standard"]), []
        if sheet is not None and self.options["combine"] == "hierarchical":
            return self._against_standard(sheet, peptides.labels, rows)
        pairs = [Pair.plain(name, *peptides.labels[name]) for name in rows["replicate"].unique()]
        warnings = []
        if sheet is not None:
            warnings.append(
                f"The conditions {listing(sheet['condition'].unique())} were averaged. To compare "
                "them, leave the option combine at its default."
            )
        return SilacDesign([Layout(pairs)], []), warnings

    def _sheet(
        self, labelling: Labelling, names: list[str], stated: pd.DataFrame | None
    ) -> pd.DataFrame | None:
        if self.options["samples"] is not None:
            sheet = read_design(self.options["samples"], names)
            sheet = sheet[sheet["name"].map(labelling.uses)]
            if sheet["condition"].nunique() < 2:
                held = listing(sheet["condition"].unique()) or "none"
                raise InputError(f"The sheet must name two or more conditions, and has {held}.")
            return sheet
        if stated is None:
            return None
        sheet = stated.assign(name=stated["experiment"], subject="", culture="")[COLUMNS]
        sheet["condition"] = tidy_conditions(sheet["condition"])
        sheet = sheet[sheet["name"].map(labelling.uses) & (sheet["condition"] != "")]
        return sheet if sheet["condition"].nunique() > 1 else None

    def _contrasts(self, sheet: pd.DataFrame, standard: str | None) -> SilacDesign:
        return plan_contrasts(sheet, self.options["control"], self.options["contrasts"], standard)

    def _against_standard(
        self, sheet: pd.DataFrame, labels: dict[str, tuple[str, str]], rows: pd.DataFrame
    ) -> tuple[SilacDesign, list[str]]:
        """Each experiment's sample is one of the two channels that were read of it."""
        sheet = sheet[sheet["experiment"].isin(list(labels))].drop_duplicates("experiment")
        side, sentence, is_sure = self._standard_side(sheet, labels, rows)
        of_standard = sheet["experiment"].map(lambda name: labels[name][side])
        of_sample = sheet["experiment"].map(lambda name: labels[name][1 - side])
        name = _STANDARD if _STANDARD not in set(sheet["condition"]) else "common standard"
        channels = [
            sheet.assign(channel=of_sample),
            sheet.assign(channel=of_standard, condition=name),
        ]
        design = self._contrasts(pd.concat(channels), name)

        def as_read(pair: Pair) -> Pair:
            return pair if pair.top.label == labels[pair.name][0] else pair.turned()

        layouts = [replace(one, pairs=list(map(as_read, one.pairs))) for one in design.layouts]
        if is_sure:
            return SilacDesign(layouts, [sentence, *design.notes]), []
        return SilacDesign(layouts, design.notes), [sentence]

    def _standard_side(
        self, sheet: pd.DataFrame, labels: dict[str, tuple[str, str]], rows: pd.DataFrame
    ) -> tuple[int, str, bool]:
        """0 for the numerator or 1 for the denominator, a sentence, and whether that is sure.

        The first experiment's labels name the sides. In a swapped one, they are turned.
        """
        first = labels[sheet["experiment"].iloc[0]]
        steadier = steadier_channel(rows, sheet.set_index("experiment")["condition"])
        by_data = {"heavy": 0, "light": 1}.get(steadier or "")
        if (given := self.options["standard"]) is not None:
            letter = CHANNEL_NAMES.get(given.casefold(), given)
            check_choice(letter, first, "With one condition for each experiment, standard")
            side = first.index(letter)
            sentence = f"The {CHANNEL_WORDS[letter]} channel is the standard"
            if by_data in (None, side):
                return side, f"{sentence}.", True
            return (
                side,
                f"{sentence}, as given, but it is the one that follows the conditions.",
                False,
            )
        if by_data is not None:
            sentence = f"The {CHANNEL_WORDS[first[by_data]]} channel was taken as a standard"
            return by_data, f"{sentence}, since it is the one that stays level.", True
        side = int("LMH".index(first[1]) > "LMH".index(first[0]))
        sentence = (
            f"The {CHANNEL_WORDS[first[side]]} channel was taken as a standard that all "
            "conditions share. The data cannot confirm that, and if it is the other one, every "
            "difference has the wrong sign. Say which it is (--standard)."
        )
        return side, sentence, False


def _is_by_channel(sheet: pd.DataFrame) -> bool:
    return bool((sheet["channel"] != "").all())


def _labellings(pairs: list[Pair], sheet: pd.DataFrame) -> list[Labelling]:
    """One for each ratio of labels that is taken."""
    renamed: dict[str, dict[str, str]] = {}
    for pair in pairs:
        for name in sheet.loc[sheet["experiment"] == pair.top.experiment, "name"]:
            renamed.setdefault(pair.labels, {})[name] = pair.name
    return [Labelling(labels, tuple(names), (), names) for labels, names in renamed.items()]
