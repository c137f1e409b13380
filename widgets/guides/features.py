"""The guide from LC-MS runs to a feature table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msalign import plots
from msalign.features.results import Features
from msalign.features.traces import elution_of
from msalign.plots.evidence import elution_traces, row_cloud
from msalign.report.blocks import ReportTable
from msalign.report.findings import amounts_table, with_peptides_of
from msalign.workflows.handover import PRODUCTS, products_of

from ..common_steps import Views, example_button
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice, Field
from ..guide import Guide
from ..samples_step import FilesWithSheet, SamplesStep
from ..step import EvidenceViews, NotAtHand, Step
from .run_steps import InspectStep, OptionsStep, RunsGuide, RunsStep


class _RunsStep(RunsStep, FilesWithSheet):
    ids: Field

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, "study", least=1)
        digest = example_button(guide, "digest", self._use_digest, "Use a digest with peptides")
        self.buttons.children += (digest,)

    def _use_digest(self, files: list[Path]) -> None:
        *runs, ids, sheet = files
        self.use_example([*runs, sheet])
        self.ids.set(ids)


class _SamplesStep(SamplesStep):
    about = "Say what is known about each run: its group, day, vial. Add a column for each factor."
    look_for = "the same spelling for the same level. The factors are saved with the features."


class _FilterStep(Step):
    title = "Filter"
    about = "Choose which peaks to keep. For peptides and proteins, add a search's identifications."
    look_for = "a group column if you compare groups: a peak that only one group has is then kept."

    def __init__(self, guide: Guide, samples: SamplesStep) -> None:
        super().__init__(guide)
        self._samples = samples
        self.group = self.choice("group", {"Automatic": None})
        self.ids = self.field("ids")
        self.arrange(
            settings=[
                self.ids,
                self.group,
                "min_fraction",
                "min_quality",
                "fill_gaps",
                "normalize",
            ],
            advanced=["match_error", "blank", "drift_qc", "keep_contaminants"],
        )

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        if settings.get("match") is not None:  # Saved features bring their own reference.
            settings["reference"] = None
        return settings

    def fill(self) -> None:
        self.group.offer({"Automatic": None, **{c: c for c in self._samples.sheet.factors}})


class _FeaturesStep(ExploreStep):
    title = "Features"
    about = "The runs are aligned, and their peaks are grouped into features and compounds."
    look_for = "peaks that fill their grey band in every run. A dashed run's value was filled in."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "Map": self._map,
            "Values in each run": self.single(plots.run_completeness),
            "Alignment verdicts": self._of_alignment(plots.verdicts),
            "Aligned runs": self._of_alignment(plots.chromatograms),
            "Targets and decoys": self._decoys,
            "Quality": self.single(plots.feature_quality),
            "Cluster sizes": self.single(plots.cluster_sizes),
            "Spread of m/z": self.single(plots.mz_spread),
            "Spread of intensity": self.single(plots.intensity_spread),
        }
        self.kind = Choice("", "Table")
        super().__init__(guide, views, [self.kind])
        self._views = views

    def fill(self) -> None:
        super().fill()
        self.kind.offer({one.label: name for name, one in products_of(self.output).items()})
        views = dict(self._views)
        if "drift" in self.output.runs:
            views["Drift of intensity"] = self.single(plots.intensity_drift)
        self.view.offer(views)

    def rows(self) -> ReportTable:
        table = amounts_table(PRODUCTS["features"][self.kind.value].of(self.output))
        return with_peptides_of(self.output, self.kind.value, table)

    def evidence_views(self) -> EvidenceViews:
        return self.guide.evidence(self.kind.value)

    def _map(self, figure: Figure) -> None:
        assert self.table.search is not None
        rows, ax = self.table.search.table.frame, figure.subplots()
        if "mz" in rows:
            row_cloud(rows, "rt", "mz", ("Aligned retention time (s)", "m/z"), ax)
        else:
            rows = rows.assign(level=np.log10(rows["mean"]))
            row_cloud(rows, "level", "cv", ("log10 mean amount", "CV (%)"), ax)

    def _of_alignment(self, plot: Callable[..., object]) -> Callable[[Figure], object]:
        return lambda figure: plot(self.output.alignment, ax=figure.subplots())

    def _decoys(self, figure: Figure) -> None:
        for kind, ax in zip(("peak", "filled"), figure.subplots(1, 2), strict=True):
            plots.match_scores(self.output, kind=kind, ax=ax)


class FeaturesGuide(RunsGuide):
    title = "Make a feature table"
    invitation = "Make a feature table ›"
    command = "features"

    def evidence(self, table: str) -> EvidenceViews:
        result: Any = self.result
        if table != "proteins":
            return {"Chromatograms": partial(self._chromatograms, table)}
        return {
            "Its peptides": lambda f, name: plots.protein_profile(result, name, ax=f.subplots()),
            "Its strongest peptide": self._strongest_peptide,
        }

    def _chromatograms(self, table: str, figure: Figure, name: str) -> None:
        reader: Any = self.source or self
        preview, result = reader.inspect.output, cast(Features, self.result)
        points = preview.points()
        if points is None:
            raise NotAtHand(preview.keep_points)
        elution_traces(elution_of(result, table, name, points), figure.subplots())

    def _strongest_peptide(self, figure: Figure, protein: str) -> None:
        peptides: Any = cast(Features, self.result).peptides
        totals = pd.Series(np.nansum(peptides.values, axis=1), peptides.info["feature"])
        is_own = (peptides.info["protein"] == protein).to_numpy()
        self._chromatograms("peptides", figure, totals[is_own].idxmax())

    def _build_steps(self) -> None:
        runs = _RunsStep(self)
        self.samples = runs.samples = _SamplesStep(self, runs, ["group"])
        self.inspect = InspectStep(self, self.samples)
        self.analysis = _FeaturesStep(self)
        options = OptionsStep(self, self.inspect, [], ["align", "landmarks"])
        self.other_options = filters = _FilterStep(self, self.samples)
        runs.ids = filters.ids
        self.steps = [
            runs,
            self.samples,
            self.inspect,
            options,
            filters,
            self.analysis,
            ExportStep(self),
        ]

    def _steps_after(self, source: Guide | None) -> list[Step]:
        self.samples.follow(source)
        if source is None:
            return self._all_steps
        return [self.samples, self.other_options, self.analysis, self._all_steps[-1]]
