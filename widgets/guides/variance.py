"""The guide to variance components and study planning."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import ipywidgets as w
import pandas as pd
from matplotlib.figure import Figure

from msalign import plots
from msalign._checks import check_choice
from msalign.data import SampleSheet
from msalign.errors import MsalignError
from msalign.options.variance import PLAN
from msalign.plots.evidence import estimates, row_cloud
from msalign.report.blocks import ReportBlock, ReportTable, Text
from msalign.report.findings import components_table
from msalign.report.page import blocks_html
from msalign.report.variance import plan_notes, plan_table
from msalign.variance.components import VarianceComponents, load_table, with_table_factors
from msalign.variance.design import RESIDUAL, build_design
from msalign.variance.formula import parse
from msalign.variance.suggest import ColumnRoles, guess_roles, model_in_words, model_of

from ..background import Work
from ..common_steps import Views, ViewStep
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice, Several
from ..guide import Guide
from ..parts import styled
from ..step import EvidenceViews, Step
from ..tables_step import TablesStep


class _FeatureTablesStep(TablesStep):
    about = "Choose a feature table, from msalign or another tool, and its sample sheet."
    look_for = "a sheet with a sample column and a column for each factor, such as day or vial."

    def __init__(self, guide: Guide) -> None:
        advanced = ["columns", "keep_flagged"]
        super().__init__(guide, "features", ["features", "samples"], "features", advanced)


class _ModelStep(Step):
    title = "Model"
    about = "Say what the sheet's columns mean. The model follows from that, and can be edited."
    look_for = "that the sentence describes your experiment."

    def __init__(self, guide: Guide, tables: _FeatureTablesStep) -> None:
        super().__init__(guide)
        self._tables = tables
        self._suggested: str | None = None
        self._columns: list[str] | None = None
        self._table_factors: pd.DataFrame | None = None
        self.treatments = Several("", "Which columns are groups or treatments?")
        self.subject = Choice("", "Which rows are the same animal or person?")
        self.sources = Several("", "What else may cause variation?", "Ctrl+click chooses several.")
        self.model, self.transform = self.field("model"), self.field("transform")
        self.arrange(settings=[self.model, self.transform])
        questions = self.treatments, self.subject, self.sources
        for field in questions:
            field.on_change(guide.guarded(self._answered))
        self._sentence = styled(w.HTML(), "ms-wide")
        styled(self.model.widget, "ms-wide")
        shown = (field.widget for field in questions)
        self.controls.children = (self._sentence, *shown, *self.controls.children)

    def fill(self) -> None:
        sheet = self._tables.sheet()
        self._table_factors = None
        with suppress(MsalignError):  # The next step tells what is wrong with the table.
            columns = self._tables.settings().get("columns")
            table, _ = load_table(self._tables.source_table(), sheet, columns, keep_flagged=True)
            self._table_factors = table.factors
        if self.guide.take == "ratios":
            self.transform.set("none")  # They are logs already.
        if self._columns != list(self._sheet().factors):
            self._columns = list(self._sheet().factors)
            self._ask(self._as_in_model(guess_roles(sheet)))
        if self.model.value in (None, self._suggested):
            self._suggest()

    def update(self) -> None:
        self._sentence.value = ""
        design = build_design(self.model.value, self._sheet())
        used = {
            name for term in (*design.fixed_terms, *design.random_terms) for name in term.split(":")
        }
        unused = [name for name in self._columns or () if not any(name in one for one in used)]
        notes = [Text(note, "aside") for note in design.notes]
        self._sentence.value = blocks_html([Text(model_in_words(design, unused), "lead"), *notes])

    def check(self) -> None:
        super().check()
        self.update()

    def forget(self) -> None:
        self._columns = self._suggested = None

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        self.forget()

    def _as_in_model(self, guessed: ColumnRoles) -> ColumnRoles:
        """The answers that go with a model that was loaded or typed."""
        columns = self._columns or []
        if self.model.value not in (None, self._suggested):
            with suppress(MsalignError):
                formula = parse(self.model.value, columns)
                random = list(dict.fromkeys(columns[term[-1]] for term in formula.random))
                subject = guessed.subject if guessed.subject in random else None
                treatments = [columns[k] for k in formula.fixed_columns]
                return ColumnRoles(treatments, subject, [one for one in random if one != subject])
        return guessed

    def _ask(self, roles: ColumnRoles) -> None:
        columns = self._columns or []
        self.subject.offer({"None: each row is its own": None, **{name: name for name in columns}})
        self.subject.control.index = columns.index(roles.subject) + 1 if roles.subject else 0
        for field, chosen in ((self.treatments, roles.treatments), (self.sources, roles.sources)):
            field.offer(columns)
            field.control.value = list(chosen)

    def _suggest(self) -> None:
        treatments, subject = self.treatments.value or [], self.subject.value
        sources = [name for name in self.sources.value or () if name not in (*treatments, subject)]
        treatments = [name for name in treatments if name != subject]
        self._suggested = model_of(ColumnRoles(treatments, subject, sources), self._sheet())
        self.model.set(self._suggested)

    def _answered(self) -> None:
        with self.guide.quietly():
            self._suggest()
        self.changed()

    def _sheet(self) -> SampleSheet:
        sheet, factors = self._tables.sheet(), self._table_factors
        is_current = factors is not None and list(factors.index) == sheet.names
        return with_table_factors(sheet, factors if is_current else None)


class _ComponentsStep(ExploreStep):
    title = "Components"
    about = "The model is fitted to every feature by REML."
    look_for = "the largest source: that is where care or replicates will help most."

    def __init__(self, guide: Guide) -> None:
        self._views: Views = {
            "Shares of the variance": self.single(plots.variance_shares),
            "Each feature": self._cloud,
        }
        super().__init__(guide, self._views)

    def work(self) -> Work:
        settings = self.guide.settings(up_to=self)
        settings.pop("plan", None)
        return self.work_for(self.guide.workflow_of(settings, {}))

    def fill(self) -> None:
        super().fill()
        terms = self.output.tests["term"].unique()
        tests = {f"p-values of {term}": partial(self._p_values, term) for term in terms}
        views = dict(self._views)
        if len(self.output.summary) > 1:
            views["Sources against each other"] = self.single(plots.component_matrix)
        self.view.offer({**views, **tests})

    def rows(self) -> ReportTable:
        return components_table(self.output)

    def evidence_views(self) -> EvidenceViews:
        earlier = self.guide.source.evidence(self.guide.take) if self.guide.source else {}
        return {"Its sources of variation": self._sources, **earlier}

    def _sources(self, figure: Figure, name: str) -> None:
        own = self.output.components.query("feature == @name").set_index("term")
        estimates(own["variance"], own["se"], "Variance, with two errors", name, figure.subplots())

    def _cloud(self, figure: Figure) -> None:
        assert self.table.search is not None
        row_cloud(self.table.search.table.frame, "mean", "sd", ("Mean", "SD"), figure.subplots())

    def _p_values(self, term: str, figure: Figure) -> None:
        plots.p_value_histogram(self.output, term, ax=figure.subplots())


class _PlanStep(ViewStep):
    title = "Plan"
    about = "How many subjects would a two-group study need? Leave all boxes empty to skip this."
    look_for = "where the curve crosses the dotted line, and whether replicates move it."

    def __init__(self, guide: Guide, components: _ComponentsStep) -> None:
        super().__init__(guide, {})
        self._components = components
        self.term = self.choice("biological_term", {"A CV that I give": None})
        self.blocked, self.replicated = self.several("blocked"), self.several("replicated")
        self.arrange(settings=[self.term, "biological_cv", "fold_change"])
        placed = {field.name for field in (*self.fields, self.blocked, self.replicated)}
        others = [option.name for option in PLAN if option.name not in placed]
        self.add_advanced([*others, self.blocked, self.replicated])

    def settings(self) -> dict[str, Any]:
        plan = {name: value for name, value in super().settings().items() if value is not None}
        return {"plan": plan or None}

    def load(self, settings: Mapping[str, Any]) -> None:
        plan = settings.get("plan", {})
        for name in plan:
            check_choice(name, [option.name for option in PLAN], "A plan option")
        super().load(plan)

    def work(self) -> Work:
        fitted: VarianceComponents = self._components.output
        with self.guide.quietly():
            terms = [term for term in fitted.summary["term"] if term != RESIDUAL]
            of_terms = {term: term for term in terms}
            residual = {"The residual: each run is another subject": RESIDUAL}
            self.term.offer({"A CV that I give": None, **of_terms, **residual})
            self.blocked.offer(terms)
            self.replicated.offer([*terms, RESIDUAL])
        plan = self.settings()["plan"]
        return lambda _: fitted.with_plan(**plan) if plan else fitted

    def fill(self) -> None:
        plan = self.output.plan
        blocks: list[ReportBlock] = (
            [Text(plan.sentence(), "lead"), *plan_notes(plan), plan_table(plan)] if plan else []
        )
        self.report(blocks)

    def draw(self, figure: Figure) -> None:
        if self.output.plan is None:
            figure.text(0.5, 0.5, "Give the variation between subjects", ha="center", color="grey")
        else:
            plots.power_curve(self.output, ax=figure.subplots())


class VarianceGuide(Guide):
    title = "Find the sources of variation"
    invitation = "Sources of variation ›"
    command = "variance"

    def factors(self) -> pd.DataFrame:
        return self._tables.sheet().factors

    def _build_steps(self) -> None:
        tables, components = _FeatureTablesStep(self), _ComponentsStep(self)
        self._tables = tables
        self.analysis = _PlanStep(self, components)
        self.other_options = _ModelStep(self, tables)
        self.steps = [tables, self.other_options, components, self.analysis, ExportStep(self)]
