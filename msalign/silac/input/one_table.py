"""From one peptide table to its measurements.

1. Load the columns that were recognised, and name the replicates.
2. Take each replicate's two channels, their ratio, and the covariates.
3. Leave out decoys, contaminants, and redundant, shared or empty rows.
4. Where each row holds one channel, join the partners.

Names stay categorical, since a table may have millions of rows.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats, Ints
from msalign._checks import listing
from msalign.errors import InputError
from msalign.execution.threads import checkpoint
from msalign.io.tools.declaration import DECOY, TRUNCATED
from msalign.io.tools.recognition import cells_with, each_text
from msalign.io.tools.run_columns import SECONDS_IN
from msalign.peptides.sequences import Peptidoform
from msalign.peptides.sites import modified_names
from msalign.peptides.table import PeptideRows, commonest
from msalign.silac.input import pairing
from msalign.silac.input.columns import ExperimentColumns, SilacColumns, sample_names
from msalign.silac.input.peptides import MEASURED, MODIFIED, THIRD, Labelling
from msalign.silac.input.screening import Shared, rows_to_keep

# The properties of a peptide that "model-bootstrap" uses by default.
_COVARIATES = ("length", "charge", "missed_cleavages", "trypticity", "score", "n_peptides")
_FLANKING_RESIDUES = re.compile(r"^\[.*?\]\.|\.\[.*?\]$")  # As in [K].PEPTIDER.[A]
_LEAST_SEQUENCE_SHARE = 0.9  # Of the peptides' names, for their length to be a covariate.


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The options of `quantify_proteins` that say how tables are read."""

    columns: Mapping[str, str] | None
    shared: Shared
    keep_contaminants: bool
    covariates: tuple[str, ...] | None
    incorporation: float | None = None


class SilacTable:
    """One loaded table. `replicates` names each experiment's rows, by their replicate label."""

    def __init__(self, columns: SilacColumns, name: str, options: TableOptions, prefixed: bool):
        self.name, self.options = name, options
        self.chosen_covariates = _covariate_columns(columns, options.covariates)
        self.rows = _load(columns, self.chosen_covariates.values())
        self.columns = columns = _without_unused_third_channel(columns, self.rows)
        labels = self.rows.text("replicate")
        self.labels = each_text(sample_names(labels.cat.categories).__getitem__, labels)
        if "replicate" in columns.peptides.format.parts and self.labels.nunique() == 1:
            self.labels = each_text(
                lambda _: "", labels
            )  # A lone F1 says less than the table's name.
        self.labels = self._apart_by_condition(self.labels)
        distinct = list(self.labels.unique())
        is_single = len(columns.experiments) * len(distinct) == 1
        self.replicates = {
            key: {label: self._name(key, label, prefixed, is_single) for label in distinct}
            for key in columns.experiments
        }

    def _name(self, experiment: str, label: str, prefixed: bool, is_single: bool) -> str:
        name = " ".join(filter(None, (experiment, label)))
        if prefixed:
            return self.name if is_single else f"{self.name}:{name}"
        return name or self.name

    def _apart_by_condition(self, labels: pd.Series) -> pd.Series:
        """Where each condition has a replicate 1, the conditions' names tell them apart."""
        conditions = self.rows.text("condition")
        if len(conditions.cat.categories) == 1 or self._channels_hold_conditions(labels):
            return labels
        if (conditions.groupby(labels, observed=True).nunique() == 1).all():
            return labels
        return (conditions.astype(str) + " " + labels.astype(str)).str.strip().astype("category")

    def _channels_hold_conditions(self, labels: pd.Series) -> bool:
        if not self._row_labels:
            return False
        conditions = self.rows.text("condition")
        by_channel = conditions.groupby([labels, self._row_labels.channel], observed=True).nunique()
        by_replicate = conditions.groupby(labels, observed=True).nunique()
        return bool((by_channel == 1).all() and (by_replicate > 1).any())

    def conditions(self) -> pd.DataFrame | None:
        """experiment, channel and condition. The channel is empty if both have the row's."""
        if "condition" not in self.rows.columns.roles:
            return None
        cells = pd.DataFrame({"label": self.labels, "condition": self.rows.text("condition")})
        cells["channel"] = ""
        if self._row_labels and self._channels_hold_conditions(self.labels):
            cells["channel"] = self._row_labels.channel
            cells = cells[cells["channel"].isin(list("LMH"))]
        cells = cells.drop_duplicates().astype(str)
        return pd.concat(
            cells.assign(experiment=cells["label"].map(by_label)).drop(columns="label")
            for by_label in self.replicates.values()
        )

    @cached_property
    def holds_proteins(self) -> bool:
        """Whether no peptides are named, and each protein has one row in each replicate."""
        if self.rows.columns.sequence_role is not None:
            return False
        return not pd.DataFrame({"a": self.labels, "b": self._proteins}).duplicated().any()

    @property
    def names(self) -> list[str]:
        return [name for by_label in self.replicates.values() for name in by_label.values()]

    def channels(self) -> list[str]:
        """Those that the table holds, among L, M and H."""
        held = set(self._row_labels.channel.unique()) if self._row_labels else set()
        for experiment in self.columns.experiments.values():
            held = held.union(experiment.intensities, *experiment.ratios)
        return [letter for letter in "LMH" if letter in held]

    def frames(self, labelling: Labelling, dropped: Counter[str]) -> Iterator[pd.DataFrame]:
        """The rows to use, for each experiment. The others are counted in `dropped`."""
        for key, by_label in self.replicates.items():
            checkpoint()
            ratios = {
                name: labelling.ratio_of(name) for name in by_label.values() if labelling.uses(name)
            }
            if not ratios:
                continue
            replicate = each_text(by_label.__getitem__, self.labels)
            frame = self._measurements(self.columns.experiments[key], replicate, ratios)
            is_used = replicate.isin(list(ratios)).to_numpy()
            unpaired = self._row_labels.left_out if self._row_labels else {}
            keep = rows_to_keep(
                frame, is_used, self.rows, self._flagged, unpaired, self.options, dropped
            )
            frame = frame.take(_by_replicate(replicate, list(by_label.values()), keep))
            if self._row_labels:
                n_matches = len(frame)
                frame = pairing.joined(frame, self.rows, self._row_labels)
                dropped["merged with another match of its precursor"] += n_matches - len(frame)
            yield self._with_modified_names(frame)

    def _with_modified_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        names = self._modified_names.take(frame.index).set_axis(frame.index)
        is_modified = ~cells_with("^$", names)
        if is_modified.any():
            peptides = frame["peptide"].astype(str).mask(is_modified, names.astype(str))
            frame = frame.assign(peptide=peptides.astype("category"))
        return frame.assign(**{MODIFIED: is_modified})

    @cached_property
    def _modified_names(self) -> pd.Series:
        of_row, sequences, modifications = self.rows.written_forms
        names = modified_names(pd.Series(sequences), pd.Series(modifications), self.rows.parse)
        return pd.Series(pd.Categorical(names).take(of_row))

    def notes(self) -> list[str]:
        source = self.columns.peptides.source
        note = source.how_read(self.columns.used())
        has_marks = any(
            mark.reason == DECOY and source.headers.find(mark.column)
            for mark in self.columns.peptides.format.marks
        )
        if not has_marks and DECOY not in self.columns.peptides.roles:
            note += " It has no decoy column, so decoys were known by their names only."
        return [note, *source.notes]

    def contaminants(self) -> set[str]:
        return self.rows.contaminants(self._proteins) if self.options.keep_contaminants else set()

    def annotation(self) -> pd.DataFrame:
        return self.rows.annotation(self._proteins)

    def _measurements(
        self,
        experiment: ExperimentColumns,
        replicate: pd.Series,
        ratios: dict[str, tuple[str, str]],
    ) -> pd.DataFrame:
        """The `MEASURED` columns and the rest, with each replicate's own pair of channels."""
        heavy, light, ratio = (np.full(len(self.rows), np.nan) for _ in range(3))
        third: dict[str, Floats] = {}
        for top, bottom in dict.fromkeys(ratios.values()):
            names = [name for name, pair in ratios.items() if pair == (top, bottom)]
            has_pair = replicate.isin(names).to_numpy()
            signals = self._signals(experiment, top, bottom)
            for column, values in zip((heavy, light, ratio), signals, strict=True):
                np.copyto(column, values, where=has_pair)
            if self.options.incorporation and (
                others := set(experiment.intensities) - {top, bottom}
            ):
                values = self.rows.numbers(experiment.intensities[others.pop()])
                third[THIRD] = np.where(has_pair, values, third.get(THIRD, np.nan))
        columns = {
            "replicate": replicate,
            "protein": self._proteins,
            "peptide": self._peptides,
            "fraction": self.rows.text("fraction"),
            "time": self._times,
            "light": light,
            "heavy": heavy,
            "ratio": ratio,
        }
        return pd.DataFrame(columns | self._covariates | self._place | third, copy=False)

    def _signals(self, experiment: ExperimentColumns, top: str, bottom: str) -> list[Floats]:
        """The two intensities, with NaN for whatever is not positive, and their log2 ratio."""
        has_intensities = {top, bottom} <= set(experiment.intensities)
        has_ratios = (top, bottom) in experiment.ratios or (bottom, top) in experiment.ratios
        if self._row_labels:
            channel, amounts = self._row_labels.channel, self.rows.numbers(experiment.amount)
            if not {top, bottom} <= set(self.channels()):
                raise self._no_channels(top, bottom, set(self.channels()))
            both = [np.where(channel == name, amounts, np.nan) for name in (top, bottom)]
        else:
            if not has_intensities and not has_ratios:
                held = set(experiment.intensities).union(*experiment.ratios)
                raise self._no_channels(top, bottom, held)
            both = [self.rows.numbers(experiment.intensities.get(name)) for name in (top, bottom)]
        heavy, light = (np.where((one > 0) & np.isfinite(one), one, np.nan) for one in both)
        ratio = np.log2(heavy) - np.log2(light)
        if has_ratios and (self.columns.peptides.format.prefers_ratios or np.isnan(ratio).all()):
            stated = self._stated_ratios(experiment, top, bottom)
            ratio = np.where(np.isnan(stated), ratio, stated)
        return [heavy, light, ratio]

    def _no_channels(self, top: str, bottom: str, held: set[str]) -> Exception:
        problem = f"it has no channels {top}/{bottom}, only {listing(sorted(held)) or 'none'}."
        if len(held) < 2:
            problem += f" It seems to be without labels. {self.columns.peptides.format.instead}"
        return self.rows.table.error(problem.strip())

    def _stated_ratios(self, experiment: ExperimentColumns, top: str, bottom: str) -> Floats:
        """The table's own ratios of these channels, in log2."""
        is_turned = (top, bottom) not in experiment.ratios
        column, is_log = experiment.ratios[(bottom, top) if is_turned else (top, bottom)]
        values = self.rows.numbers(column)
        values = np.where(np.isfinite(values), values, np.nan)
        if not is_log:
            if (values < 0).any():
                raise self.rows.table.error(
                    f"{column!r} has negative values, so it holds logs. "
                    "If log2, name it log2_ratio."
                )
            values = np.log2(np.where(values > 0, values, np.nan))
        return -values if is_turned else values

    @cached_property
    def _row_labels(self) -> pairing.RowLabels | None:
        return pairing.row_labels(self.rows) if self.columns.has_row_for_each_channel else None

    @cached_property
    def _flagged(self) -> dict[str, Bools]:
        flagged = self.rows.flagged()
        # Left alone, the partner of a truncated peak would say that the peak was weak.
        if self._row_labels and TRUNCATED in flagged:
            is_truncated = flagged[TRUNCATED]
            flagged[TRUNCATED] = pairing.with_partners(is_truncated, self.rows, self._row_labels)
        return flagged

    @cached_property
    def _proteins(self) -> pd.Series:
        """Where a table gives only groups' numbers, a group is named by its leading protein."""
        proteins = self.rows.text("protein")
        if "groups" not in self.rows.columns.roles:
            return proteins
        groups = self.rows.text("groups")
        leading = commonest(each_text(lambda text: text.split(";")[0], proteins), groups)
        is_one_group = cells_with(r"^[^;]+$", groups)
        named = groups.astype(str).map(leading).fillna("")
        return named.where(is_one_group, proteins.astype(str)).astype("category")

    @cached_property
    def _peptides(self) -> pd.Series:
        roles = self.rows.columns.roles
        if self.holds_proteins:
            return self._proteins
        if "sequence" in roles or self.rows.columns.sequence_role is None:
            names = each_text(self._bare_name, self.rows.text("sequence"))
        else:
            forms = self.rows.forms
            bare = [
                form.residues if isinstance(form, Peptidoform) else self._bare_name(text)
                for form, text in zip(forms.parsed, forms.texts, strict=True)
            ]
            names = pd.Series(pd.Categorical(bare).take(forms.of_row))
        is_empty = cells_with("^$", names)
        if not is_empty.any():
            return names
        numbered = "row " + pd.Series(range(1, len(names) + 1)).astype(str)
        return names.astype(str).mask(is_empty, numbered).astype("category")

    def _bare_name(self, text: str) -> str:
        name = _FLANKING_RESIDUES.sub("", text) if "[" in text else text
        is_lower_case_a_mark = self.rows.columns.format.notation == "discoverer"
        return name.upper() if is_lower_case_a_mark else name

    @cached_property
    def _times(self) -> Floats:
        """In the table's own unit."""
        return self.rows.numbers(self.columns.time_or_scan)

    @cached_property
    def _place(self) -> dict[str, Floats]:
        """The m/z and the time in seconds, as far as a tool's table gives them."""
        columns, place = self.rows.columns, {}
        if columns.is_plain:
            return {}
        if "mz" in columns.roles:
            place["mz"] = self.rows.numbers_among_text("mz")
        if columns.time and columns.time.unit:
            place["rt"] = self._times * SECONDS_IN[columns.time.unit]
        return place

    @cached_property
    def _covariates(self) -> dict[str, Floats]:
        if self.options.covariates is not None:
            return {name: self.rows.numbers(one) for name, one in self.chosen_covariates.items()}
        usual = {}
        names = self._peptides.cat
        if cells_with("^[A-Z]{5,}$", self._peptides).mean() > _LEAST_SEQUENCE_SHARE:
            usual["length"] = names.categories.str.len().to_numpy(float)[names.codes]
        for role in _COVARIATES:
            if role in self.rows.columns.roles:
                usual[role] = self.rows.numbers_among_text(role)
        return usual


def _covariate_columns(columns: SilacColumns, chosen: tuple[str, ...] | None) -> dict[str, str]:
    if taken := [name for name in chosen or () if name in MEASURED]:
        raise InputError(f"{listing(taken)} cannot be a covariate. Copy it under another name.")
    return {name: columns.peptides.source.require(name) for name in chosen or ()}


def _load(columns: SilacColumns, covariates: Iterable[str]) -> PeptideRows:
    peptides = columns.peptides
    text_roles = ["replicate", "fraction", "groups", "feature_id", "sequence", "charge"]
    text_roles += ["condition", *peptides.form_roles]
    if columns.has_row_for_each_channel:
        text_roles += pairing.ROLES
    numbers = [name for experiment in columns.experiments.values() for name in experiment.names]
    number_roles = ["time", "scan", "mz", *(role for role in _COVARIATES if role != "charge")]
    numbers += [*covariates, *peptides.columns_of(number_roles)]
    return peptides.load(peptides.columns_of(text_roles), numbers, peptides.format.shared_marks)


def _without_unused_third_channel(columns: SilacColumns, rows: PeptideRows) -> SilacColumns:
    """Where channels are numbered and the third is empty, the second is the heavy one."""
    if not columns.peptides.format.numbers_channels:
        return columns
    experiments = {}
    for name, experiment in columns.experiments.items():
        held = experiment.intensities
        if set(held) != set("LMH") or (rows.numbers(held["H"]) > 0).any():
            return columns
        experiments[name] = replace(experiment, intensities={"L": held["L"], "H": held["M"]})
    return replace(columns, experiments=experiments)


def _by_replicate(replicate: pd.Series, names: list[str], keep: Bools) -> Ints:
    """The rows to keep, with those of each replicate together, in the order of `names`."""
    positions = replicate.cat.set_categories(list(dict.fromkeys(names))).cat.codes.to_numpy()
    return np.flatnonzero(keep)[np.argsort(positions[keep], kind="stable")]
