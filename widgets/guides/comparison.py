"""The guide to what differs between groups."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import ipywidgets as w
import pandas as pd
from matplotlib.figure import Figure

from msalign import plots
from msalign.comparison.study import build_study, group_column
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.samples import only_samples
from msalign.report.blocks import ReportTable, Text
from msalign.report.findings import differences_table, with_peptides_of
from msalign.report.page import blocks_html
from msalign.variance.formula import quoted
from msalign.variance.suggest import ColumnRoles, guess_roles, model_of, subject_groupings

from ..common_steps import Views
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice, Several
from ..guide import Guide
from ..parts import styled
from ..step import EvidenceViews, Step
from ..tables_step import TablesStep

_DESIGN = "control", "contrasts", "subject", "batch", "covariates", "model"
_NO_SUBJECT = "None: each row is its own"


class _GroupTablesStep(TablesStep):
    about = "Choose a table of proteins, compounds or peaks, from any tool, and its sample sheet."
    look_for = "a sheet with a sample column, and a column that says which group each sample is in."

    def __init__(self, guide: Guide) -> None:
        advanced = ["transform", "columns", "keep_flagged"]
        super().__init__(guide, "groups", ["table", "samples"], "table", advanced)


class _DesignStep(Step):
    title = "Design"
    about = "Say what the sheet's columns mean. Repeats of one subject must not count as subjects."
    look_for = "that the sentence describes your experiment."

    def __init__(self, guide: Guide, tables: _GroupTablesStep) -> None:
        super().__init__(guide)
        self._tables, self._suggested = tables, ""
        self.forget()
        self.group = Choice("group", "Which column is the group?", {"Automatic": None})
        self.control = self.choice("control", {"Automatic": None})
        self.subject = Choice(
            "subject",
            "Which rows are the same animal or person?",
            {_NO_SUBJECT: None},
            "Rows with the same entry in this column count as repeats.",
        )
        self.batch = Several("batch", "Which columns are batches?", "Such as the day or the plate.")
        self.covariates = Several("covariates", "What else should be allowed for?", "Such as age.")
        self.arrange(
            settings=[self.group, self.control, self.subject, self.batch, self.covariates],
            advanced=["normalize", "contrasts", "gene_sets"],
        )
        self._sentence = styled(w.HTML(), "ms-wide")
        self.controls.children = (self._sentence, *self.controls.children)

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        self._is_loaded = True

    def forget(self) -> None:
        self._is_loaded = False
        self._columns: list[str] = []

    def fill(self) -> None:
        sheet = self._tables.sheet()
        columns = {name: name for name in sheet.factors}
        self.group.offer({"Automatic": None} | columns)
        self.subject.offer({_NO_SUBJECT: None} | columns)
        self.batch.offer(list(columns))
        self.covariates.offer(list(columns))
        if list(columns) != self._columns and not self._is_loaded:
            self._suggest(sheet)
        self._is_loaded, self._columns = False, list(columns)

    def _suggest(self, sheet: SampleSheet) -> None:
        """What the earlier guide was told; or else the subject, by its column's name."""
        told = self.guide.source.workflow.settings if self.guide.source else {}
        for field in (self.group, self.subject, self.control):
            if field.value is None and told.get(field.name):
                field.set(told[field.name])
        model = next(field for field in self.fields if field.name == "model")
        if model.value == self._suggested:
            model.set(None)
        roles = guess_roles(sheet)
        if roles.subject is None or self.subject.value or model.value:
            return
        unit = subject_groupings(roles, sheet)[0]
        if len(unit) == 1:
            self.subject.control.value = roles.subject
            return
        # The same label in two cages is two animals, which only a formula can say.
        with suppress(InputError):
            group = group_column(sheet, self.group.value)
            traits = [name for name in unit if name in roles.treatments and name != group]
            housing = [name for name in unit if name in roles.sources]
            formula = model_of(ColumnRoles([group, *traits], roles.subject, housing), sheet)
            self._suggested = formula.replace(quoted(group), f"factor({quoted(group)})", 1)
            model.set(self._suggested)

    def update(self) -> None:
        self._sentence.value = ""
        sheet, settings = self._tables.sheet(), self.settings()
        if sheet.factors.columns.empty:
            raise InputError("No sample has a group yet. Go back to Samples, and fill in a column.")
        column = group_column(sheet, self.group.value)
        sheet, _ = only_samples(sheet, (sheet.factors[column] != "").to_numpy())
        groups = sheet.factors[column].unique()
        with self.guide.quietly():
            self.control.offer({"Automatic": None} | {name: name for name in groups})
        design: dict[str, Any] = {name: settings[name] for name in _DESIGN if settings.get(name)}
        study = build_study(sheet, column, **design | {"control": self.control.value})
        blocks = [Text(f"{study.sentence} Compared: {', '.join(study.contrast_names)}.", "lead")]
        self._sentence.value = blocks_html(
            [*blocks, *(Text(one, "warning") for one in study.warnings)]
        )


class _DifferencesStep(ExploreStep):
    title = "Differences"
    about = "Every feature is tested, and the design is checked."
    look_for = "the warnings first. Then samples that cluster by group, and p-values that are flat."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "Volcano": self._of_contrast(plots.contrast_volcano),
            "Samples (PCA)": self.single(plots.sample_components),
            "Heatmap of hits": self._of_contrast(plots.hit_heatmap),
            "Correlation of samples": self.single(plots.sample_correlations),
            "Effect against level": self._of_contrast(plots.effects_by_level),
            "Spread of effects": self._of_contrast(plots.effect_density),
            "p-values": self._of_contrast(plots.contrast_p_values),
        }
        self.contrast = Choice("", "Contrast")
        super().__init__(guide, views, [self.contrast])

    def fill(self) -> None:
        super().fill()
        self.contrast.offer({name: name for name in self.output.contrasts["contrast"]})

    def rows(self) -> ReportTable:
        differences, source = self.output.differences, self.guide.source
        table = differences_table(differences[differences["contrast"] == self.contrast.value])
        return with_peptides_of(source.result, self.guide.take, table) if source else table

    def evidence_views(self) -> EvidenceViews:
        earlier = self.guide.source.evidence(self.guide.take) if self.guide.source else {}
        return {**earlier, "Its values by group": self._by_group}

    def _of_contrast(self, plot: Callable[..., object]) -> Callable[[Figure], object]:
        return lambda figure: plot(self.output, self.contrast.value, ax=figure.subplots())

    def _by_group(self, figure: Figure, name: str) -> None:
        plots.feature_by_group(self.output, name, ax=figure.subplots())


class ComparisonGuide(Guide):
    title = "What differs between my groups?"
    invitation = "Compare groups ›"
    command = "compare"

    def factors(self) -> pd.DataFrame:
        return self.analysis.output.factors

    def _build_steps(self) -> None:
        tables = _GroupTablesStep(self)
        self.other_options = _DesignStep(self, tables)
        self.analysis = _DifferencesStep(self)
        self.steps = [tables, self.other_options, self.analysis, ExportStep(self)]
