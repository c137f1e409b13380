"""The alignment guide."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from msalign import plots
from msalign.errors import InputError
from msalign.report.page import summary
from msalign.rt.results import Alignment

from ..common_steps import AnalysisStep, Views, ViewStep
from ..export_step import ExportStep
from ..fields import Choice, Flag, Number
from ..guide import Guide
from ..parts import show
from ..samples_step import SamplesStep
from .run_steps import InspectStep, OptionsStep, RunsGuide, RunsStep

_ZOOM_WIDTHS = 6


class _SamplesStep(SamplesStep):
    about = "Name the runs and, if you like, mark the QC runs. You can also go straight on."
    look_for = "a name of its own for each run. Type QC under “type” for pooled quality controls."


class _AlignStep(AnalysisStep):
    title = "Align"
    about = "Whole spectra give a rough warp for each run, and matched ions refine it."
    look_for = "peaks that now lie on top of each other, and warps that are smooth."

    def __init__(self, guide: Guide) -> None:
        views: Views = {"Before and after": self._compare, "Warps": self.single(plots.warp_curves)}
        super().__init__(guide, views)
        self.arrange(views=[self.view])

    def _compare(self, figure: Figure) -> None:
        for aligned, ax in zip((False, True), figure.subplots(2, sharex=True), strict=True):
            plots.chromatograms(self.output, aligned=aligned, ax=ax).label_outer()
        _one_legend(figure)


class _VerdictsStep(ViewStep):
    title = "Verdicts"
    about = "Each run is judged on compounds that its fit did not see."
    look_for = (
        "“good” for every real sample. For any other verdict, read why and look along the "
        "gradient. What to do about a poor run stands under the table."
    )

    def __init__(self, guide: Guide, inspect: InspectStep) -> None:
        self._ion_view = self._ion
        views: Views = {
            "All verdicts": self.single(plots.verdicts),
            "Errors along the gradient": partial(self._of_run, plots.time_errors),
            "One ion, before and after": self._ion_view,
            "Intensity against the reference": partial(self._of_run, plots.intensity_pairs),
        }
        super().__init__(guide, views)
        self._inspect = inspect
        self.run = Choice("", "Run")
        self.ion = Choice("", "A strong ion")
        self.mz = Number("", "Or any m/z")
        self.close_up = Flag("", "Zoom in on its tallest peak", default=True)
        self.arrange(views=[self.view, self.run, self.ion, self.mz, self.close_up])

    @property
    def _result(self) -> Alignment:
        result: Alignment = self.guide.analysis.output
        return result

    def fill(self) -> None:
        result = self._result
        names = [name for name in result.warps if name != result.reference] or [result.reference]
        self.run.offer({name: name for name in names})
        strongest = self._inspect.output.runs[result.reference].strongest_mz
        self.ion.offer({f"{mz:.4f}": float(mz) for mz in strongest})
        self.report(summary(result).blocks)

    def update(self) -> None:
        show(self.run.widget, self.view.control.index > 0)
        for field in (self.ion, self.mz, self.close_up):
            show(field.widget, self.view.value is self._ion_view)

    def _of_run(self, plot: Callable[..., object], figure: Figure) -> None:
        plot(self._result, self.run.value, ax=figure.subplots())

    def _ion(self, figure: Figure) -> None:
        result, preview = self._result, self._inspect.output
        names = [result.reference, self.run.value]
        runs = preview.held(names)
        if runs is None:
            self.guide.start(
                partial(preview.hold, names), lambda _: self.guide.refresh(), "Reading"
            )
            return
        mz = self.ion.value if self.mz.value is None else self.mz.value
        if mz is None or mz <= 0:
            raise InputError("Type the m/z of an ion.")
        reference = preview.runs[result.reference]
        ppm = float(1e6 * reference.tolerance.at(np.array(mz)) / mz)
        before, after = figure.subplots(2, sharex=True)
        plots.ion_traces(runs, mz, tolerance_ppm=ppm, ax=before).label_outer()
        plots.ion_traces(runs, mz, warps=result.warps, tolerance_ppm=ppm, ax=after)
        _one_legend(figure)
        trace = runs[0].xic(mz, tolerance_ppm=ppm)
        if not trace.any():
            self.guide.say(f"The reference has no signal within {ppm:.0f} ppm of m/z {mz}.")
        elif self.close_up.value:
            apex = runs[0].times[np.argmax(trace)]
            shift = abs(result.warps[names[1]].inverse()(apex) - apex)
            reach = (
                shift
                + _ZOOM_WIDTHS * reference.width_s
                + np.nan_to_num(result.runs[names[1]].error.residual_s)
            )
            after.set_xlim(apex - reach, apex + reach)


def _one_legend(figure: Figure) -> None:
    """Keep the upper plot's legend, free to hang down beside the lower one."""
    upper, lower = (ax.get_legend() for ax in figure.axes)
    if upper is not None and lower is not None:
        labels = [label.get_text() for label in upper.get_texts()]
        handles = [handle for handle in upper.legend_handles if handle is not None]
        box = figure.legend(
            handles, [""] * len(labels), loc="outside right upper", frameon=False, fontsize=8.5
        )
        for label, content in zip(box.get_texts(), labels, strict=True):
            label.set_text(content)
        upper.remove()
        lower.remove()


class AlignmentGuide(RunsGuide):
    title = "Align LC-MS runs"
    command = "align"

    def _build_steps(self) -> None:
        runs = RunsStep(self, "lcms")
        self.samples = samples = _SamplesStep(self, runs, ["type"])
        self.inspect = inspect = InspectStep(self, samples)
        self.other_options = OptionsStep(self, inspect, ["landmarks"], [])
        self.analysis = _AlignStep(self)
        self.steps = [
            runs,
            samples,
            inspect,
            self.other_options,
            self.analysis,
            _VerdictsStep(self, inspect),
            ExportStep(self),
        ]
