"""The guide to the patterns that genes and proteins share."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from msalign import plots
from msalign.errors import InputError
from msalign.report.page import summary

from ..common_steps import AnalysisStep, ExportStep, TablesStep, Views
from ..fields import Choice, Flag, Number
from ..pickers import FileField
from ..step import Step
from ..stepper import Guide


class _Tables(TablesStep):
    title = "Tables"
    about = "Choose a table of genes and one of proteins, measured in the same samples."
    look_for = "the same sample names in both. If they differ, give a mapping under Advanced."

    def __init__(self, guide: Guide) -> None:
        advanced = [
            FileField("mapping", "Mapping", hint="A column for each spelling of the samples."),
            FileField("samples", "Sample sheet", hint="Its first factor colours the plots."),
        ]
        inputs = [FileField("genes", "Gene table"), FileField("proteins", "Protein table")]
        super().__init__(guide, "omics", inputs, advanced)


class _Options(Step):
    title = "Options"
    about = "Gene sets, such as Gene Ontology terms, tell what a pattern is about."
    look_for = "a GMT file, or a GAF file with its OBO ontology. Features must be named by symbol."

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide)
        zeros = {"Automatic": None, "Missing": "missing", "Measured as zero": "value"}
        settings = [
            FileField("gene_sets", "Gene sets", lambda path: True),
            Choice("zeros", "Zeros are", zeros),
            Flag("scale", "Give every feature the same variance"),
        ]
        advanced = [
            FileField("ontology", "Ontology", lambda path: ".obo" in path.suffixes),
            Choice("transform", "Take logs", {"Automatic": None, "Yes": "log2", "No": "none"}),
            Choice(
                "normalize", "Even out samples", {"Automatic": None, "Yes": "median", "No": "none"}
            ),
            Number("low_variance", "Share of least variable features to drop", placeholder="0"),
            Number("n_pairs", "Pairs", placeholder="5"),
            Number("permutations", "Permutations", placeholder="1000"),
        ]
        self.arrange(settings=settings, advanced=advanced)

    def load(self, settings: Mapping[str, Any]) -> None:
        files = settings.get("gene_sets")
        if isinstance(files, list) and len(files) > 1:
            raise InputError(
                "The guide takes one file of gene sets. Use `msalign run` for several."
            )
        super().load(
            {**settings, "gene_sets": next(iter(files), None)}
            if isinstance(files, list)
            else settings
        )


class _Pairs(AnalysisStep):
    title = "Pairs"
    about = "Each pair is a pattern of genes and one of proteins that rise and fall together."
    look_for = "a small p, a high cross-validated r, and a stability near 1."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "Sample scores": self._of_pair(plots.paired_scores),
            "How many pairs": self.single(plots.scree),
            "Strongest genes": self._of_pair(plots.top_loadings),
            "Strongest proteins": self._of_pair(plots.top_loadings, kind="proteins"),
        }
        super().__init__(guide, views)
        self._views, self.pair = views, Choice("", "Pair")
        self.arrange(views=[self.view, self.pair])

    def fill(self) -> None:
        self.report(summary(self.output).blocks)
        self.pair.offer({str(k): k for k in self.output.pairs["pair"]})
        tested = self.output.enrichment is not None
        self.view.offer(
            {
                **self._views,
                **({"Gene sets": self._of_pair(plots.enriched_terms)} if tested else {}),
            }
        )

    def _of_pair(self, plot: Callable[..., object], **options: str) -> Callable[[Figure], object]:
        return lambda figure: plot(
            self.output, pair=self.pair.value, ax=figure.subplots(), **options
        )


class IntegrationGuide(Guide):
    title = "Genes and proteins"
    pitch = "Find the patterns that a gene table and a protein table share, and what they mean."
    command = "integrate"

    def _build_steps(self) -> None:
        self.analysis = _Pairs(self)
        self.steps = [_Tables(self), _Options(self), self.analysis, ExportStep(self)]
