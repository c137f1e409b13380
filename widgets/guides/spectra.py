"""The guide from TOF spectra to a peak table."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from msalign import plots
from msalign.data import SampleSheet
from msalign.io.locating import distinct_names
from msalign.io.plates import spectrum_sources
from msalign.plots.evidence import row_cloud
from msalign.plots.style import GREY, safe_label
from msalign.report.blocks import ReportTable
from msalign.report.findings import amounts_table, differences_table
from msalign.workflows.handover import PRODUCTS

from ..common_steps import Views
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice
from ..guide import Guide
from ..parts import button
from ..samples_step import FilesWithSheet, SamplesStep
from ..step import EvidenceViews, Step
from .run_steps import is_run


class _SpectraStep(FilesWithSheet):
    title = "Spectra"
    about = "Choose MALDI or SELDI spectra: two-column text, peak lists, mzML or mzXML."
    look_for = "a file for each spot, or one for a plate. For Bruker data, open the folder above."

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, lambda path: is_run(path) or path.name == "fid", "spectra")
        self.buttons.children += (
            button("Take all spectra below this folder", guide.guarded(self._take_all)),
        )

    def _take_all(self) -> None:
        self.picker.set(spectrum_sources(self.picker.browser.folder, None).values())


class _SamplesStep(SamplesStep):
    about = "Say what is known about each spectrum. Add a column for each factor."
    look_for = "the same spelling for the same level. The factors are saved with the peaks."

    def names_of(self, files: list[Path]) -> list[str]:
        return distinct_names(files) if files else []

    def sources_of(self, given: Any, sheet: SampleSheet | None) -> Mapping[str, Any]:
        return spectrum_sources(given, sheet)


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


class _PeaksStep(ExploreStep):
    title = "Peaks"
    about = "The spectra are aligned, tested for differences, and each peak is measured."
    look_for = "peaks that lie on top of each other after alignment, and straight bands in the gel."

    def __init__(self, guide: Guide) -> None:
        self._views: Views = {
            "All spectra": self.single(plots.spectra_overlay),
            "All peaks": self._cloud,
            "Gel view": self.single(plots.gel_view),
            "Corrections": self.single(plots.mz_shifts),
            "Where spectra vary (F*)": self.single(plots.significance_track),
        }
        self.contrast = Choice("", "Contrast")
        super().__init__(guide, self._views, [self.contrast])

    def fill(self) -> None:
        super().fill()
        comparison, had_groups = self.output.comparison, self.contrast.value
        names = [] if comparison is None else comparison.contrasts["contrast"]
        self.contrast.offer({name: name for name in names})
        isotopes = {"Isotopes": self.single(plots.isotope_fit)} if self.output.isotopes else {}
        groups = {"Volcano": self._volcano} if comparison else {}
        self.view.offer({**groups, **self._views, **isotopes})
        if comparison and not had_groups:
            self.view.control.index = 0

    def rows(self) -> ReportTable:
        if self.output.comparison is None:
            return amounts_table(self.output.table, snr=self.output.peaks["snr"])
        differences = self.output.comparison.differences
        return differences_table(differences[differences["contrast"] == self.contrast.value])

    def evidence_views(self) -> EvidenceViews:
        by_group = {"Its values by group": self._by_group} if self.output.comparison else {}
        return {**self.guide.evidence("peaks"), **by_group}

    def _by_group(self, figure: Figure, name: str) -> None:
        plots.feature_by_group(self.output.comparison, name, ax=figure.subplots())

    def _volcano(self, figure: Figure) -> None:
        plots.contrast_volcano(self.output.comparison, self.contrast.value, ax=figure.subplots())

    def _cloud(self, figure: Figure) -> None:
        rows = amounts_table(self.output.table).frame
        row_cloud(rows, "mz", "mean", ("m/z", "Mean height"), figure.subplots()).set_yscale("log")


class SpectraGuide(Guide):
    title = "MALDI and SELDI spectra"
    command = "spectra"

    def factors(self) -> pd.DataFrame:
        return self.analysis.output.samples.factors

    def evidence(self, table: str) -> EvidenceViews:
        result = self.analysis.output
        info = PRODUCTS["spectra"][table].of(result).info.set_index("feature")

        def close_up(aligned: bool, figure: Figure, name: str) -> None:
            mz = info.loc[name, "mz"]
            ax = plots.spectra_overlay(result, aligned=aligned, around_mz=mz, ax=figure.subplots())
            ax.axvline(mz, color=GREY, linestyle=":", linewidth=1)
            ax.set_title(f"{safe_label(name)}: m/z {mz:.2f}", loc="left", fontsize=10.5)

        def template(figure: Figure, name: str) -> None:
            plots.template_fit(result, name, ax=figure.subplots())

        views = {
            "In its spectra": partial(close_up, True),
            "Before alignment": partial(close_up, False),
        }
        return {**views, "Its template": template} if table == "peaks" else views

    def _build_steps(self) -> None:
        files = _SpectraStep(self)
        files.samples = _SamplesStep(self, files, ["group"], key="spectra")
        self.analysis = _PeaksStep(self)
        self.other_options = options = _OptionsStep(self, files.samples)
        self.steps = [files, files.samples, options, self.analysis, ExportStep(self)]
