"""The guide to the patterns that genes and proteins share."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from msalign import plots
from msalign.plots.evidence import estimates, row_cloud
from msalign.report.blocks import ReportTable
from msalign.report.findings import loadings_table

from ..common_steps import Views
from ..explore_step import ExploreStep
from ..export_step import ExportStep
from ..fields import Choice
from ..guide import Guide
from ..step import EvidenceViews, Step
from ..tables_step import TablesStep


class _GeneTablesStep(TablesStep):
    about = "Choose a table of genes and one of proteins, measured in the same samples."
    look_for = "the same sample names in both. If they differ, give a mapping under Advanced."

    def __init__(self, guide: Guide) -> None:
        advanced = ["mapping", "group", "keep_flagged"]
        super().__init__(guide, "omics", ["genes", "proteins"], "proteins", advanced)


class _OptionsStep(Step):
    title = "Options"
    about = "Gene sets, such as Gene Ontology terms, tell what a pattern is about."
    look_for = "a GMT file, or a GAF file with its OBO ontology. The tables must give gene symbols."

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide)
        self.arrange(settings=["gene_sets", "zeros", "scale"], advanced=["ontology"])


class _PairsStep(ExploreStep):
    title = "Pairs"
    about = "Each pair is a pattern of genes and one of proteins that rise and fall together."
    look_for = "a small p, a high cross-validated r, and a stability above that if shuffled."

    def __init__(self, guide: Guide) -> None:
        views: Views = {
            "Sample scores": self._of_pair(plots.paired_scores),
            "All loadings": self._cloud,
            "How many pairs": self.single(plots.scree),
            "Strongest genes": self._of_pair(plots.top_loadings),
            "Strongest proteins": self._of_pair(plots.top_loadings, kind="proteins"),
        }
        self._views, self.pair = views, Choice("", "Pair")
        self.kind = Choice("", "Table", {"Proteins": "proteins", "Genes": "genes"})
        super().__init__(guide, views, [self.pair, self.kind])

    def fill(self) -> None:
        super().fill()
        self.pair.offer({str(k): k for k in self.output.pairs["pair"]})
        views = dict(self._views)
        if self.output.enrichment is not None:
            views["Gene sets"] = self._of_pair(plots.enriched_terms)
        self.view.offer(views)

    def rows(self) -> ReportTable:
        return loadings_table(self.output, self.kind.value, self.pair.value)

    def evidence_views(self) -> EvidenceViews:
        source = self.guide.source if self.kind.value == "proteins" else None
        return {
            "Its loadings": self._loadings,
            **(source.evidence(self.guide.take) if source else {}),
        }

    def _loadings(self, figure: Figure, name: str) -> None:
        own = self.output.patterns[self.kind.value].query("feature == @name").iloc[0]
        pairs = list(self.output.pairs["pair"])
        values, errors = (
            pd.Series({f"Pair {k}": own[f"{part}_{k}"] for k in pairs}) for part in ("pair", "se")
        )
        estimates(values, errors, "Loading, with two errors", name, figure.subplots())

    def _cloud(self, figure: Figure) -> None:
        assert self.table.search is not None
        rows = self.table.search.table.frame
        row_cloud(rows, "loading", "se", ("Loading", "Its error"), figure.subplots())

    def _of_pair(self, plot: Callable[..., object], **options: str) -> Callable[[Figure], object]:
        return lambda figure: plot(
            self.output, pair=self.pair.value, ax=figure.subplots(), **options
        )


class IntegrationGuide(Guide):
    title = "Genes and proteins"
    invitation = "Relate to genes ›"
    command = "integrate"

    def factors(self) -> pd.DataFrame:
        if self._tables.samples.value:
            return self._tables.sheet().factors
        return self.source.factors() if self.source else pd.DataFrame()

    def _build_steps(self) -> None:
        self.analysis = _PairsStep(self)
        self.other_options = _OptionsStep(self)
        self._tables = _GeneTablesStep(self)
        self.steps = [self._tables, self.other_options, self.analysis, ExportStep(self)]
