"""A result to explore: its table, a plot of all rows, and the evidence behind the chosen one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import ipywidgets as w
from matplotlib.figure import Figure

from msalign.plots.style import GREY
from msalign.report.blocks import ReportBlock, ReportTable, Text
from msalign.report.page import summary

from .common_steps import AnalysisStep, Views
from .fields import Choice, Field
from .parts import row, show, styled
from .result_table import ResultTable
from .step import EvidenceViews, NotAtHand, StepHost

_AROUND_ROWS, _ROW_HEIGHT = 308, 19  # In pixels, as style.css has them.
_LEAST_ROWS = 5


class ExploreStep(AnalysisStep):
    """Subclasses give the `rows` and the `evidence_views` for their controls as they stand."""

    has_evidence = True

    def __init__(self, guide: StepHost, plots: Views, controls: Sequence[Field] = ()) -> None:
        super().__init__(guide, plots)
        self.table, self.evidence = ResultTable(), Choice("", "Behind the row")
        self._controls, self._shown = controls, (None, None)
        self._is_asked_for = False
        self.table.observe(lambda _: guide.guarded(self._row_chosen, clear=False)(), "selected")
        self.evidence.on_change(guide.guarded(guide.refresh_evidence))
        self.tabs = styled(w.ToggleButtons(options={"Table": True, "Summary": False}), "ms-tabs")
        self.tabs.observe(lambda _: self._show_tab(), "value")
        self.arrange(views=[self.view, *controls])
        self.controls.children += (self.evidence.widget,)
        styled(self.controls, "ms-inline")
        self.below.children = (row(self.table, self._report, self.tabs, kind="ms-results"),)
        self._show_tab()

    @property
    def selected(self) -> str:  # type: ignore[override]
        return str(self.table.selected)

    def rows(self) -> ReportTable:
        raise NotImplementedError

    def evidence_views(self) -> EvidenceViews:
        raise NotImplementedError

    def blocks(self) -> Sequence[ReportBlock]:
        return summary(self.output).blocks

    def fill(self) -> None:
        self._is_asked_for = False

    def update(self) -> None:
        chosen: Hashable = (self.guide.in_minutes, *(field.value for field in self._controls))
        if self._shown[0] is not self.output or self._shown[1] != chosen:
            self._show_rows(self.rows())
            self._shown = self.output, chosen  # type: ignore[assignment]
            self._show_summary(self.blocks())
        with self.guide.quietly():
            self.evidence.offer({name: name for name in self.evidence_views()})
        for field in (*self._controls, self.evidence):
            show(field.widget, len(field.control.options) > 1)
        self.describe()

    def describe(self) -> None:
        """Set the caption for the selected row."""
        self.caption = (
            "Point at a dot or a line for its name. Click a dot or a row for its evidence."
        )

    def fit(self, height: int) -> None:
        self.table.page_length = max((height - _AROUND_ROWS) // _ROW_HEIGHT, _LEAST_ROWS)

    def select(self, name: str) -> None:
        self.tabs.value = True
        self.table.reveal(name)

    def draw_evidence(self, figure: Figure) -> None:
        if not self.selected:
            return
        try:
            self.evidence_views()[self.evidence.value](figure, self.selected)
        except NotAtHand as missing:
            words = "Reading the runs…" if self._is_asked_for else "Choose a row to read the runs."
            figure.text(0.5, 0.5, words, ha="center", color=GREY)
            if self._is_asked_for:
                self.guide.start(missing.work, lambda _: self.guide.refresh_evidence(), "Reading")

    def _show_rows(self, table: ReportTable) -> None:
        if self.guide.in_minutes and "rt" in table.headings:
            frame = table.frame.assign(rt=table.frame["rt"] / 60)
            table = replace(table, frame=frame, headings={**table.headings, "rt": "Time (min)"})
        self.table.show(table)
        names = table.frame["feature"]
        if not (names == self.selected).any():
            with self.guide.quietly():
                self.table.selected = str(names.iloc[0]) if len(names) else ""

    def _show_summary(self, blocks: Sequence[ReportBlock]) -> None:
        """Its warnings must not hide behind a tab."""
        self.report(blocks)
        texts = [block for block in blocks if isinstance(block, Text)]
        warnings = [text.text for text in texts if text.tone == "warning"]
        leads = [text.text for text in texts if text.tone == "lead"][:1]
        if len(warnings) > 1:
            leads.append(f"Summary has {len(warnings)} warnings. The first:")
        self.guide.say(" ".join([*leads, *warnings[:1]]), "warning" if warnings else "success")

    def _row_chosen(self) -> None:
        self._is_asked_for = True
        self.describe()
        self.guide.refresh_evidence()

    def _show_tab(self) -> None:
        show(self.table, self.tabs.value)
        show(self._report, not self.tabs.value)
