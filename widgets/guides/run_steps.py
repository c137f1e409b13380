"""Steps that the LC-MS guides share: choose runs, inspect them, set the alignment."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from msalign.execution.threads import Progress
from msalign.io.sources import is_run_file
from msalign.ions.overview import Overview
from msalign.plots.runs import overview_map, overview_traces
from msalign.report.blocks import ReportTable
from msalign.workflows.preview import Preview, preview_runs

from ..background import Work
from ..common_steps import FilesStep, Views, ViewStep
from ..fields import Choice
from ..guide import Guide
from ..pickers import file_stamp
from ..samples_step import SamplesStep
from ..sheet_files import is_beside_the_data
from ..step import Step


def is_run(path: Path) -> bool:
    return is_run_file(path) and not is_beside_the_data(path)


class RunsStep(FilesStep):
    title = "Runs"
    about = "Choose the LC-MS runs: mzML, mzXML, Thermo .raw, netCDF, or a matrix of time by m/z."
    look_for = "runs made with one method, listed in the order of injection."

    def __init__(self, guide: Guide, example: str, least: int = 2) -> None:
        super().__init__(guide, is_run, example, least)


class InspectStep(ViewStep):
    title = "Inspect"
    about = "Each run is read, and its peak width and m/z precision are measured."
    look_for = (
        "the same pattern in every run, shifted a little. A flat run is a blank or a failure."
    )
    output: Preview

    def __init__(self, guide: Guide, samples: SamplesStep) -> None:
        views: Views = {
            "Total ion current": partial(self._traces, False),
            "Base peak": partial(self._traces, True),
            "Time × m/z map": self._map,
        }
        super().__init__(guide, views)
        self._samples = samples
        self._last: tuple[object, Any] = None, None
        self.run = Choice("", "Run")
        self.arrange(views=[self.view, self.run], advanced=["polarity", "time_unit"])

    def work(self) -> Work:
        files, options = self._samples.files, self.settings()
        stamps = list(map(file_stamp, files.values()))
        asked, (last_asked, last) = (list(files.items()), stamps, options), self._last

        def read(progress: Progress) -> Preview:
            preview = (
                last if asked == last_asked else preview_runs(files, progress=progress, **options)
            )
            self._last = asked, preview
            return preview

        return read

    def kept(self) -> dict[str, Overview]:
        left_out = self.guide.left_out or ()
        return {name: run for name, run in self.output.runs.items() if name not in left_out}

    def fill(self) -> None:
        self.run.offer({"All, or the first": "", **{name: name for name in self.output.runs}})
        self.report([ReportTable(self.output.to_frame())])
        lost = [f"Cannot be used: {why}" for why in self.output.failed.values()]
        self.guide.say("\n".join([*lost, "The other runs carry on."]) if lost else "")

    def _traces(self, base_peak: bool, figure: Figure) -> None:
        ax = figure.subplots()
        overview_traces(self.kept(), base_peak=base_peak, bold=self.run.value, ax=ax)

    def _map(self, figure: Figure) -> None:
        name = self.run.value or next(iter(self.output.runs))
        overview_map(self.output.runs[name], title=name, ax=figure.subplots())


class OptionsStep(Step):
    title = "Options"
    about = "Every run is moved onto the reference. The defaults come from your data."
    look_for = "a reference (the bold line) that is rich in peaks and lies amid the others."
    has_plot = True

    def __init__(
        self, guide: Guide, inspect: InspectStep, settings: list[str], advanced: list[str]
    ) -> None:
        super().__init__(guide)
        self._inspect = inspect
        self.reference = self.choice("reference")
        self.width = self.field("peak_width_s")
        self.tolerance = self.field("tolerance_ppm")
        self._automatic = False
        self.arrange(
            settings=[self.reference, *settings],
            advanced=["qc", "max_shift_s", "exclude_mz", *advanced, self.width, self.tolerance],
        )

    def leave_out(self, name: str) -> None:
        if name == self.reference.value:
            self._automatic = True
            self.reference.set(None)
            self.reference.offer({"Automatic": None})

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        self._automatic = "reference" not in settings
        if self._automatic:
            self.reference.offer({"Automatic": None})

    def fill(self) -> None:
        preview = self._inspect.output
        names: dict[str, str | None] = {name: name for name in preview.runs}
        if self._automatic:  # Loaded settings that name no reference must give the same result.
            self.reference.offer({"Automatic": None, **names})
        else:
            self.reference.offer(names, preview.central)
        self.reference.hint(f"Suggested: {preview.central}")

    def update(self) -> None:
        run = self._inspect.output.runs[self.reference.value or self._inspect.output.central]
        self.width.control.placeholder = f"Measured: {run.width_s:.1f}"
        self.tolerance.control.placeholder = f"Measured: {run.tolerance}"

    def draw(self, figure: Figure) -> None:
        preview = self._inspect.output
        bold = self.reference.value or preview.central
        overview_traces(self._inspect.kept(), bold=bold, ax=figure.subplots())


class RunsGuide(Guide, abstract=True):
    """One that starts from LC-MS runs."""

    samples: SamplesStep
    inspect: InspectStep

    @property
    def has_times(self) -> bool:
        return True

    def factors(self) -> pd.DataFrame:
        return self.samples.factors()
