"""The SILAC guide."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from msalign import plots
from msalign.errors import InputError
from msalign.execution.calls import Call
from msalign.io.sources import is_run_file
from msalign.options import SILAC
from msalign.plots.missing import channel_table
from msalign.plots.style import safe_label
from msalign.report.blocks import ReportBlock, ReportTable, Text
from msalign.report.page import summary
from msalign.report.silac import agreement_table, protein_table
from msalign.silac.input.preparation import Prepared, counts_frame, prepare
from msalign.silac.naming import CHANNEL_WORDS, RatioName
from msalign.silac.results import Proteins

from ..background import Work
from ..common_steps import AnalysisStep, ExportStep, FilesStep, Views, ViewStep
from ..fields import Choice, Words
from ..parts import show
from ..pickers import is_table
from ..step import Step
from ..stepper import Guide

_MOST_OFFERED = 50


class _TablesStep(FilesStep):
    title = "Tables"
    about = "Choose peptide tables from MaxQuant, Proteome Discoverer, FragPipe, DIA-NN and others."
    look_for = (
        "evidence.txt, peptides.txt, or a PSM or peptide-group export. For raw runs, see Advanced."
    )

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide, lambda path: is_table(path) or is_run_file(path), "silac", least=1)
        picker = self.controls.children
        self.arrange(advanced=["columns", "peptides", "labels", "rt_window_s", "tolerance_ppm"])
        self.controls.children = (*picker, *self.controls.children)

    def settings(self) -> dict[str, Any]:
        return {"tables": list(map(str, self.picker.files)), **super().settings()}

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        tables = settings["tables"]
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
        blocks += [Text(warning, "warning") for warning in preview.warnings]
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
    about = "A row with one channel says that the other was weak. Dropping it hides large changes."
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


class _ProteinsStep(AnalysisStep):
    title = "Proteins"
    about = "Each protein gets a ratio, a 95 % interval and a false discovery rate."
    look_for = "a flat histogram of p-values with a peak at zero, and peptides that agree."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "Volcano": self._of_contrast(plots.volcano),
            "Ratio against intensity": self._of_contrast(plots.ratio_intensity),
            "p-values": lambda f: plots.p_value_histogram(
                self._shown().proteins["p_value"], ax=f.subplots()
            ),
            "One protein": self._one,
        }
        super().__init__(guide, views)
        self._views = views
        self.contrast = Choice("", "Contrast")
        self.protein = Choice("", "A clear change")
        self.typed = Words("", "Or any protein or gene")
        self.arrange(views=[self.view, self.contrast, self.protein, self.typed])

    def fill(self) -> None:
        super().fill()
        views = dict(self._views)
        if self.output.losses:
            views["Loss by intensity"] = self.single(plots.loss_curves)
        if self.output.agreement is not None:
            views["Replicates"] = self._replicates
        if self.output.coefficients is not None and len(self.output.coefficients):
            views["Covariate slopes"] = self._slopes
        contrasts = [] if self.output.contrasts is None else list(self.output.contrasts["contrast"])
        self.contrast.offer({name: name for name in contrasts})
        show(self.contrast.widget, len(contrasts) > 1)
        self.view.offer(views)
        clearest = self.output.proteins.nsmallest(_MOST_OFFERED, "p_value")["protein"]
        labels = self.output.labels()
        self.protein.offer({labels[name]: name for name in clearest})

    def update(self) -> None:
        single = self.view.value in (self._one, self._slopes)
        for field in (self.protein, self.typed):
            show(field.widget, single)
        shown = self._shown()
        if single:
            its_row = shown.proteins[shown.proteins["protein"] == self._name()]
            self.report([protein_table(its_row, shown.ratio)])
        elif self.view.value == self._replicates:
            self.report([agreement_table(shown)])
        else:
            self.report(summary(shown).blocks)

    def _shown(self) -> Proteins:
        """The result, with the chosen contrast as its proteins."""
        result: Proteins = self.output
        return result.contrast(self.contrast.value) if self.contrast.value else result

    def _of_contrast(self, plot: Callable[..., object]) -> Callable[[Figure], object]:
        return lambda figure: plot(self._shown(), ax=figure.subplots())

    def _replicates(self, figure: Figure) -> None:
        plots.replicate_agreement(self._shown(), ax=figure.subplots())

    def _slopes(self, figure: Figure) -> None:
        own = self.output.protein_slopes
        has_own = own is not None and self._name() in set(own["protein"])
        protein = self._name() if has_own else None
        plots.coefficient_ellipses(self.output, protein=protein, ax=figure.subplots())

    def _name(self) -> str:
        """The protein whose name or gene is, or else whose annotation holds, what was typed."""
        table, typed = self.output.proteins, self.typed.value
        if not typed:
            return str(self.protein.value)
        texts = [table[name] for name in ("protein", "gene", "description") if name in table]
        matches = [text == typed for text in texts]
        matches += [text.str.casefold() == typed.casefold() for text in texts]
        matches += [text.str.contains(typed, case=False, regex=False) for text in texts]
        return next((str(table["protein"][one].iloc[0]) for one in matches if one.any()), typed)

    def _one(self, figure: Figure) -> None:
        second = plots.protein_likelihood if self.output.scans is None else plots.peptide_traces
        if self.output.sensitivity is not None and self._name() in set(
            self.output.sensitivity["protein"]
        ):
            second = plots.lambda_sensitivity
        for plot, ax in zip((plots.protein_peptides, second), figure.subplots(1, 2), strict=True):
            plot(self._shown(), self._name(), ax=ax)


class SilacGuide(Guide):
    title = "SILAC protein ratios"
    pitch = "From a search engine's table or raw runs to a protein list with honest error rates."
    command = "silac"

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
