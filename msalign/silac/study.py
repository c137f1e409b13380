"""Fit a whole study: each contrast, its sites, and then each replicate on its own."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from msalign.errors import InputError
from msalign.execution.threads import run_tasks
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.estimators import (
    Estimates,
    Sample,
    Settings,
    estimate,
    with_error_rates,
)
from msalign.silac.estimate.ratios import Ratios
from msalign.silac.estimate.robust import COARSE_POINTS
from msalign.silac.estimate.spread import Spread
from msalign.silac.input.peptides import MODIFIED
from msalign.silac.replicates.errors import fit_replicate_errors
from msalign.silac.replicates.joint import ContrastModel, learn_contrast, shifted
from msalign.silac.replicates.layout import Layout, Pair
from msalign.silac.replicates.linked import with_linked_proteins
from msalign.silac.replicates.mixed_model import CulturePrior
from msalign.silac.sites import quantify_sites


@dataclass(frozen=True, eq=False)
class FittedContrast:
    """`peptides` has each peptide's one ratio for this contrast."""

    model: ContrastModel
    fit: Estimates
    peptides: pd.DataFrame
    sites: pd.DataFrame | None


@dataclass(eq=False)
class SilacStudy:
    """The measurements, whose offsets are refined as contrasts are fitted.

    Attributes
    ----------
    cases
        The uncentred rows for the models of repeated cases, if those are to be used.
    failures
        The replicates and contrasts that were left out, each with its reason.
    """

    rows: pd.DataFrame
    cases: pd.DataFrame | None
    settings: Settings
    center: bool
    protein_level: bool
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    errors: dict[str, ErrorModel] = field(default_factory=dict)

    @property
    def plain_rows(self) -> pd.DataFrame:
        return self.rows[~self.rows[MODIFIED]]

    def usable(self, layouts: list[Layout]) -> list[Layout]:
        """Without the replicates that have no ratio, and the contrasts which that leaves open."""
        measured = set(self.plain_rows.dropna(subset="ratio")["replicate"])
        usable = []
        for layout in layouts:
            for name in set(layout.names) - measured:
                self.failures[name] = f"{name}: no peptide has both channels."
            layout = replace(layout, pairs=[pair for pair in layout.pairs if pair.name in measured])
            if layout.gives_ratio:
                usable.append(layout)
            else:
                self.failures[layout.contrast] = f"{layout.contrast}: no replicate is left for it."
        if not usable:
            raise InputError(f"No contrast can be estimated. {' '.join(self.failures.values())}")
        return usable

    def learn_errors(self, pairs: list[Pair]) -> None:
        rows = self.plain_rows
        rows = rows[rows["replicate"].isin([pair.name for pair in pairs])]
        work = partial(fit_replicate_errors, rows, pairs)
        self.errors, notes = self.settings.run(work, "Learning the errors")
        if not self.protein_level or len(pairs) == 1:
            self.notes += notes

    def fit_contrasts(self, layouts: list[Layout], *, pooled: bool) -> list[FittedContrast]:
        """If `pooled`, the replicates count as one sample.

        A contrast without replicates takes the variation between cultures from one with the most.
        """
        fitted: dict[Layout, FittedContrast] = {}
        for layout in sorted(layouts, key=lambda one: -one.residual_df):
            prior = next((one.model.prior for one in fitted.values()), None)
            fitted[layout] = self._fit_contrast(layout, prior, pooled)
        return [fitted[layout] for layout in layouts]

    def _fit_contrast(
        self, layout: Layout, prior: CulturePrior | None, pooled: bool
    ) -> FittedContrast:
        settings, whole = self.settings, self.protein_level
        learn = partial(
            learn_contrast, self.plain_rows, layout, self.errors, settings.covariates,
            center=self.center, protein_level=whole, pooled=pooled, prior=prior,
        )  # fmt: skip
        model, sample = settings.run(learn, "Learning the errors")
        self.rows = shifted(self.rows, model.shifts)
        is_single = pooled or len(layout.pairs) == 1
        if is_single and not model.borrows_prior:
            sample = replace(sample, cases=self._cases_of(layout.names))

        fit = with_linked_proteins(
            estimate(sample, settings), self.plain_rows, model, settings, whole
        )
        if fit.table.empty:
            raise InputError(f"{layout.contrast}: no protein was measured in both conditions.")
        fit = with_error_rates(fit, sample, settings)
        if not is_single:
            fit = replace(fit, table=self._with_replicate_columns(fit.table, layout))
        if self.protein_level:
            fit = replace(fit, table=self._with_stated_peptides(fit.table))
        modified = self.rows[self.rows[MODIFIED]]
        sites = quantify_sites(modified, model, replace(sample, cases=None), settings)
        return FittedContrast(model, fit, sample.ratios.peptides, sites)

    def fit_replicates(self, names: list[str]) -> dict[str, Estimates]:
        """Each on its own, centred as the contrasts left it."""
        by_replicate = dict(iter(self.plain_rows.groupby("replicate")))

        def fit(name: str, settings: Settings) -> Estimates:
            rows = by_replicate[name]
            ratios = Ratios.of(rows, settings.covariates)
            spread = Spread.none(ratios.names)
            sample = Sample(rows, ratios, self.errors[name], spread, self._cases_of([name]))
            if self.cases is None:
                sample = replace(sample, grid_points=COARSE_POINTS)
            return with_error_rates(estimate(sample, settings), sample, settings)

        settings = self.settings
        if self.cases is not None or "bootstrap" in settings.method:  # These share out their work.
            return {name: fit(name, settings) for name in names}
        fits = run_tasks(
            partial(fit, settings=replace(settings, threads=1, progress=None)),
            names,
            stage="Fitting replicates",
            threads=settings.threads,
            progress=settings.progress,
        )
        return dict(zip(names, fits, strict=True))

    def offsets(self) -> pd.Series:
        return self.rows.groupby("replicate")["offset"].first()

    def _cases_of(self, names: list[str]) -> pd.DataFrame | None:
        if self.cases is None:
            return None
        cases = self.cases[self.cases["replicate"].isin(names)]
        offset = cases["replicate"].map(self.offsets())
        return cases.assign(offset=offset, ratio=cases["ratio"] - offset)

    def _with_replicate_columns(self, table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
        """Scripts may read the sampler's r_hat and ess. Without chains, they are perfect."""
        rows = self.plain_rows
        by_protein = rows[rows["replicate"].isin(layout.names)].groupby("protein")
        return table.assign(
            n_ratios=by_protein["ratio"].count(),
            n_replicates=by_protein["replicate"].nunique(),
            model=table["model"].where(table["model"] == "linked", "hierarchical"),
            r_hat=1.0,
            ess=np.inf,
        )

    def _with_stated_peptides(self, table: pd.DataFrame) -> pd.DataFrame:
        if "n_peptides" not in self.rows:
            return table
        stated = self.rows.groupby("protein")["n_peptides"].max().reindex(table.index)
        return table.assign(n_peptides=stated.fillna(table["n_peptides"]).astype(int))
