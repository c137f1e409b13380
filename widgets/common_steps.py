"""Steps that most guides have: choose files, look at plots, run the analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as w
from matplotlib.figure import Figure

from msalign.errors import InputError
from msalign.report.blocks import ReportBlock, Text, counted
from msalign.report.page import blocks_html, summary
from msalign.workflows.examples import write_example
from msalign.workflows.workflow import Workflow, run_from

from .background import Work
from .fields import Choice
from .option_fields import in_panel_words
from .parts import button, row, styled
from .pickers import FilePicker, Filter
from .step import Step, StepHost

Views = Mapping[str, Callable[[Figure], object]]


def example_button(
    guide: StepHost, name: str, use: Callable[[list[Path]], object], label: str = "Use example data"
) -> w.Widget:
    def simulate() -> None:
        guide.start(lambda progress: write_example(name, progress=progress), use, "Simulating")

    made = button(label, guide.guarded(simulate))
    made.tooltip = "Writes simulated files to msalign-examples, beside this notebook."
    return made


class FilesStep(Step):
    """Subclasses that want more from the example than its files override `use_example`."""

    def __init__(self, guide: StepHost, wanted: Filter, example: str, least: int = 2) -> None:
        super().__init__(guide)
        self._least = least
        self.picker = FilePicker(wanted, guide.guarded(self.changed))
        self.buttons = row(example_button(guide, example, self.use_example))
        self.controls.children = self.picker.widget, self.buttons

    def use_example(self, files: list[Path]) -> None:
        self.picker.set(files)
        self.picker.browser.open(files[0].parent)

    def check(self) -> None:
        if len(self.picker.files) < self._least:
            raise InputError(
                f"Choose at least {counted(self._least, 'file')}, or press “Use example data”."
            )


class ViewStep(Step):
    """A choice of plots, over a summary in words and tables."""

    has_plot = True

    def __init__(self, guide: StepHost, plots: Views) -> None:
        super().__init__(guide)
        self.view = Choice("", "Show", plots)
        self._report = styled(w.HTML(), "ms-report")
        self.below.children = [self._report]

    def report(self, blocks: Sequence[ReportBlock]) -> None:
        worded = [
            replace(block, text=in_panel_words(block.text, self.guide.command))
            if isinstance(block, Text)
            else block
            for block in blocks
        ]
        self._report.value = blocks_html(worded)

    @property
    def figure_name(self) -> str:
        return str(self.view.control.value or self.title)

    def draw(self, figure: Figure) -> None:
        self.view.value(figure)

    def single(self, plot: Callable[..., object], **options: Any) -> Callable[[Figure], object]:
        """A view that draws one function of `msalign.plots` on the guide's result."""
        return lambda figure: plot(
            self.output or self.guide.result, ax=figure.subplots(), **options
        )


class AnalysisStep(ViewStep):
    """Runs the workflow when it is entered."""

    def work(self) -> Work:
        return self.work_for(self.guide.workflow)

    def work_for(self, workflow: Workflow) -> Work:
        earlier = self.guide.source.result if self.guide.source else None
        return lambda progress: run_from(workflow, earlier, progress=progress)

    def fill(self) -> None:
        self.report(summary(self.output).blocks[:1])
        self.guide.say("\n".join(f"Left out: {why}" for why in self.output.failed.values()))
