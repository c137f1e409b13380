"""The SILAC guide."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msalign import plots
from msalign.errors import InputError
from msalign.execution.calls import Call
from msalign.io.sources import is_companion, is_run_file
from msalign.options import SILAC
from msalign.plots.missing import channel_table
from msalign.plots.style import explain_empty, safe_label, styled_axes
from msalign.report.blocks import ReportBlock, ReportTable, Text, counted
from msalign.report.findings import SEQUENCES, proteins_table
from msalign.report.page import summary
from msalign.report.silac import agreement_table
from msalign.silac.input.preparation import Prepared, counts_frame, prepare
from msalign.silac.naming import CHANNEL_WORDS, RatioName
from msalign.silac.results import Proteins

from ..background import Work
from ..common_steps import FilesStep, Views, ViewStep
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice
from ..guide import Guide
from ..parts import show
from ..pickers import is_table
from ..step import EvidenceViews, Step


def _is_input(path: Path) -> bool:
    return (is_table(path) or is_run_file(path)) and not is_companion(path)


class _TablesStep(FilesStep):
    title = "Tables"
    about = "Choose peptide tables from MaxQuant, Proteome Discoverer, FragPipe, DIA-NN and others."
    look_for = (
        "evidence.txt, peptides.txt, or a PSM or peptide-group export. For raw runs, see Advanced."
    )

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, _is_input, "silac", least=1)
        picker = self.controls.children
        self.arrange(advanced=["columns", "peptides", "labels", "rt_window_s", "tolerance_ppm"])
        self.controls.children = (*picker, *self.controls.children)

    def settings(self) -> dict[str, Any]:
        return {"tables": list(map(str, self.picker.files)), **super().settings()}

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        tables = settings.get("tables", [])
        self.picker.set(map(Path, [tables] if isinstance(tables, str) else tables))


class _PeptidesStep(ViewStep):
    title = "Peptides"
    about = (
        "Decoys and contaminants are left out. Choose the ratio to take, or a sheet of conditions."
    )
    look_for = (
        "a level cloud. Replicates whose medians have opposite signs may have swapped labels."
    )
    output: Prepared

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, {"Ratio against intensity": self._cloud})
        pairs = {
            "Heavy / light": None,
            "Medium / light": "M/L",
            "Heavy / medium": "H/M",
            "Light / heavy": "L/H",
        }
        self.pair = Choice("", "Ratio", pairs)
        self.channels = self.field("channels")
        self.experiment, self.swap = self.several("experiment"), self.several("swap")
        self.arrange(
            settings=["samples", self.pair, self.experiment, self.swap],
            advanced=[self.channels, "standard", "shared", "keep_contaminants", "modified"],
        )

    def settings(self) -> dict[str, Any]:
        """Two fields share the option channels: one ratio for all, or one for each replicate."""
        settings = super().settings()
        for_all, for_each = settings.pop(""), settings["channels"]
        if for_all and for_each:
            raise InputError(f"Give a “{self.pair.label}” or “{self.channels.label}”, not both.")
        return settings | {"channels": for_each or for_all}

    def load(self, settings: Mapping[str, Any]) -> None:
        channels = settings.get("channels")
        if isinstance(channels, Mapping):
            super().load(settings)
        else:
            super().load({**settings, "": channels, "channels": None})

    def work(self) -> Work:
        settings = {**self.guide.settings(up_to=self), "center": False}
        options = Call.checked(SILAC, settings).values
        return lambda progress: prepare(options, progress=progress)

    def fill(self) -> None:
        preview = self.output
        names = preview.peptides.replicates
        self.experiment.offer(names)
        self.swap.offer(["auto", *names])
        for field in (self.experiment, self.swap):
            show(field.widget, len(names) > 1 or field.value)
        headings = {"replicate": "Replicate", "ratios": "Ratios", "median": "Median log2 ratio"}
        blocks: list[ReportBlock] = [ReportTable(preview.replicates, headings)]
        if +preview.dropped:
            left_out = counts_frame(preview.dropped)
            blocks.append(ReportTable(left_out, {"reason": "Left out", "rows": "Rows"}))
        self.guide.say("\n".join(preview.warnings))
        self.report([*blocks, *(Text(note, "aside") for note in preview.peptides.notes)])

    def _cloud(self, figure: Figure) -> None:
        ax = plots.ratio_intensity(self.output.rows, ax=figure.subplots())
        pairs = self.output.design.pairs
        name = f"log2 {RatioName.of_labels(self.output.peptides.labels).long}"
        if self.output.design.layouts[0].has_conditions:
            kinds = dict.fromkeys(f"{pair.top.condition}/{pair.bottom.condition}" for pair in pairs)
            name = f"log2 {safe_label(' or '.join(kinds), 40)}"
        (ax.set_ylabel if ax.get_ylabel().startswith("log2") else ax.set_xlabel)(name)


class _MissingStep(ViewStep):
    title = "Missing signals"
    about = "In a row with one channel, the other is censored. Dropping it hides large changes."
    look_for = "a channel that is missing (grey) more often than the other, as after enrichment."

    def __init__(self, guide: Guide, peptides: _PeptidesStep) -> None:
        super().__init__(guide, {"Patterns": self._patterns})
        self._peptides = peptides
        self.arrange(settings=["missing"])

    def _patterns(self, figure: Figure) -> None:
        prepared = self._peptides.output
        names = {
            name: (CHANNEL_WORDS[top], CHANNEL_WORDS[bottom])
            for name, (top, bottom) in prepared.peptides.labels.items()
        }
        plots.missing_patterns(channel_table(prepared.rows, names), ax=figure.subplots())


class _MethodStep(Step):
    title = "Method"
    about = "The default learns the size of peptide errors from all proteins, and resists outliers."
    look_for = "whether most proteins are unchanged. If not, as in a pull-down, turn centring off."

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide)
        self.arrange(settings=["method", "center", "combine", "control", "check", "incorporation"])


class _ProteinsStep(ExploreStep):
    title = "Proteins"
    about = "Each protein gets a ratio, a 95 % interval and a false discovery rate."
    look_for = "a flat histogram of p-values with a peak at zero, and peptides that agree."

    def __init__(self, guide: Guide) -> None:
        self._views: Views = {
            "Volcano": self._of_contrast(plots.volcano),
            "Ratio against intensity": self._of_contrast(plots.ratio_intensity),
            "p-values": lambda f: plots.p_value_histogram(
                self._contrast().proteins["p_value"], ax=f.subplots()
            ),
        }
        self.contrast = Choice("", "Contrast")
        super().__init__(guide, self._views, [self.contrast])

    def fill(self) -> None:
        super().fill()
        views = dict(self._views)
        if self.output.losses:
            views["Loss by intensity"] = self.single(plots.loss_curves)
        if self.output.agreement is not None:
            views["Replicates"] = self._of_contrast(plots.replicate_agreement)
        if self.output.coefficients is not None and len(self.output.coefficients):
            views["Covariate slopes"] = self.single(plots.coefficient_ellipses)
        contrasts = [] if self.output.contrasts is None else list(self.output.contrasts["contrast"])
        self.contrast.offer({name: name for name in contrasts})
        self.view.offer(views)

    def rows(self) -> ReportTable:
        return proteins_table(self._contrast())

    def blocks(self) -> Sequence[ReportBlock]:
        shown, contrasts = self._contrast(), list(self.contrast.control.options)
        blocks = list(summary(self.output).blocks)
        leads = [one for one in blocks if isinstance(one, Text) and one.tone == "lead"]
        if len(leads) == len(contrasts) > 1:  # The chosen contrast's comes first.
            blocks.insert(0, blocks.pop(blocks.index(leads[self.contrast.control.index])))
        return [
            *blocks,
            *([] if shown.agreement is None else [agreement_table(shown)]),
        ]

    def describe(self) -> None:
        if self.selected and self.table.search is not None:
            rows = self.table.search.table.frame
            sequences = rows.loc[rows["feature"] == self.selected, SEQUENCES].iloc[0].split()
            label = self.output.labels()[self.selected]
            self.caption = f"{label}, {counted(len(sequences), 'peptide')}: {', '.join(sequences)}"

    def evidence_views(self) -> EvidenceViews:
        result = self.output
        drawings: dict[str, Callable[..., object]] = {"Its peptides": plots.protein_peptides}
        has_replicates = result.by_replicate is not None
        drawings["Its replicates" if has_replicates else "Its likelihood"] = (
            plots.protein_likelihood
        )
        if result.scans is not None:
            drawings["Its chromatograms"] = plots.peptide_traces
        if result.sensitivity is not None:
            drawings["Its assumptions"] = _sensitivity
        if result.protein_slopes is not None and len(result.protein_slopes):
            drawings["Its slopes"] = _slopes
        return {name: partial(self._of_protein, plot) for name, plot in drawings.items()}

    def _contrast(self) -> Proteins:
        """The result, with the chosen contrast as its proteins."""
        result: Proteins = self.output
        return result.contrast(self.contrast.value) if self.contrast.value else result

    def _of_contrast(self, plot: Callable[..., object]) -> Callable[[Figure], object]:
        return lambda figure: plot(self._contrast(), ax=figure.subplots())

    def _of_protein(self, plot: Callable[..., object], figure: Figure, name: str) -> None:
        plot(self._contrast(), name, ax=figure.subplots())


def _sensitivity(result: Any, protein: str, ax: Axes) -> Axes:
    if protein not in set(result.sensitivity["protein"]):
        return explain_empty(styled_axes(ax), "This protein rests on no such assumption")
    return plots.lambda_sensitivity(result, protein, ax=ax)


def _slopes(result: Any, protein: str, ax: Axes) -> Axes:
    own = result.protein_slopes
    has_own = own is not None and protein in set(own["protein"])
    return plots.coefficient_ellipses(result, protein=protein if has_own else None, ax=ax)


class SilacGuide(Guide):
    title = "SILAC protein ratios"
    command = "silac"

    def evidence(self, table: str) -> EvidenceViews:
        result = self.analysis.output
        return {
            "Its peptides": lambda f, name: plots.protein_peptides(result, name, ax=f.subplots())
        }

    def _can_go_on(self) -> bool:
        return self.result is not None and self.analysis.output.by_replicate is not None

    def _build_steps(self) -> None:
        self.analysis = _ProteinsStep(self)
        self.other_options = _MethodStep(self)
        peptides = _PeptidesStep(self)
        self.steps = [
            _TablesStep(self),
            peptides,
            _MissingStep(self, peptides),
            self.other_options,
            self.analysis,
            ExportStep(self),
        ]
