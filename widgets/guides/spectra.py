"""The guide from TOF spectra to a peak table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from msalign import plots
from msalign.io.locating import distinct_names, spectrum_name
from msalign.io.plates import spectrum_sources
from msalign.io.samples import read_samples
from msalign.io.sources import is_run_file
from msalign.report.page import summary
from msalign.report.spectra import clearest_peaks

from ..common_steps import AnalysisStep, ExportStep, Views
from ..fields import Choice
from ..parts import button, show
from ..samples_step import FilesWithSheet, SamplesStep
from ..step import Step
from ..stepper import Guide

_MOST_OFFERED = 200


class _SpectraStep(FilesWithSheet):
    title = "Spectra"
    about = "Choose MALDI or SELDI spectra: two-column text, peak lists, mzML or mzXML."
    look_for = "a file for each spot, or one for a plate. For Bruker data, open the folder above."

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, lambda path: is_run_file(path) or path.name == "fid", "spectra")
        self.controls.children += (
            button("Take all spectra below this folder", guide.guarded(self._take_all)),
        )

    def _take_all(self) -> None:
        self.picker.set(spectrum_sources(self.picker.browser.folder, None).values())


class _SamplesStep(SamplesStep):
    about = "Say what is known about each spectrum. Add a column for each factor."
    look_for = "the same spelling for the same level. The factors are saved with the peaks."

    def name_of(self, file: Path) -> str:
        files = self._picker.files
        return distinct_names(files)[files.index(file)] if file in files else spectrum_name(file)

    def load(self, settings: Mapping[str, Any]) -> None:
        sheet = read_samples(settings["samples"]) if "samples" in settings else None
        self._adopt(spectrum_sources(settings.get("spectra", ()), sheet), sheet)


class _OptionsStep(Step):
    title = "Options"
    about = "Peak widths and noise are measured from the spectra, so most boxes can stay empty."
    look_for = "normalisation, unless the total amount is what you want to compare."

    def __init__(self, guide: Guide, samples: SamplesStep) -> None:
        super().__init__(guide)
        self._samples = samples
        self.group = self.choice("group", {"None": None})
        self.subject = self.choice("subject", {"Each spectrum is its own": None})
        self.arrange(
            settings=[self.group, self.subject, "normalize", "mz_range", "match"],
            advanced=["method", "fdr"],
        )

    def fill(self) -> None:
        columns = {name: name for name in self._samples.sheet.factors}
        self.group.offer({"None": None, **columns})
        self.subject.offer({"Each spectrum is its own": None, **columns})


class _PeaksStep(AnalysisStep):
    title = "Peaks"
    about = "The spectra are aligned, tested for differences, and each peak is measured."
    look_for = "peaks that lie on top of each other after alignment, and straight bands in the gel."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "One peak, before and after": self._close,
            "All spectra": self.single(plots.spectra_overlay),
            "Gel view": self.single(plots.gel_view),
            "Corrections": self.single(plots.mz_shifts),
            "Where spectra vary": self.single(plots.significance_track),
            "One peak's template": self._template,
        }
        super().__init__(guide, views)
        self._views = views
        self.peak = Choice("", "Peak")
        self.arrange(views=[self.view, self.peak])

    def fill(self) -> None:
        super().fill()
        self.report(summary(self.output).blocks)
        clearest = clearest_peaks(self.output, _MOST_OFFERED)
        self.peak.offer({f"{p.feature}: m/z {p.mz:.2f}": p.Index for p in clearest.itertuples()})
        isotopes = {"Isotopes": self.single(plots.isotope_fit)} if self.output.isotopes else {}
        groups = {"Between the groups": self._volcano} if self.output.comparison else {}
        self.view.offer({**self._views, **isotopes, **groups})

    def _volcano(self, figure: Figure) -> None:
        plots.contrast_volcano(self.output.comparison, ax=figure.subplots())

    def update(self) -> None:
        show(self.peak.widget, self.view.value in (self._close, self._template))

    def _close(self, figure: Figure) -> None:
        mz = self.output.peaks["mz"].get(self.peak.value)
        for aligned, ax in zip((False, True), figure.subplots(1, 2, sharey=True), strict=True):
            plots.spectra_overlay(self.output, aligned=aligned, around_mz=mz, ax=ax)

    def _template(self, figure: Figure) -> None:
        if self.peak.value is not None:
            name = self.output.peaks["feature"][self.peak.value]
            plots.template_fit(self.output, name, ax=figure.subplots())


class SpectraGuide(Guide):
    title = "MALDI and SELDI spectra"
    pitch = "From raw TOF spectra to an aligned peak table with a false discovery rate."
    command = "spectra"

    def _build_steps(self) -> None:
        files = _SpectraStep(self)
        files.samples = _SamplesStep(self, files, ["group"], key="spectra")
        self.analysis = _PeaksStep(self)
        self.other_options = options = _OptionsStep(self, files.samples)
        self.steps = [files, files.samples, options, self.analysis, ExportStep(self)]
