"""Each peptide's ratios side by side, a column a replicate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats, Ints
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.ratios import offsets_of


@dataclass(frozen=True, eq=False)
class PeptideMatrix:
    """The peptides that have a ratio, sorted by protein.

    Attributes
    ----------
    peptides
        protein, peptide, level (the mean log2 intensity, with the replicates' depths evened out),
        and the covariates.
    ratios, scales
        (peptides, replicates): the log2 ratio or NaN, and the scale of its error.
    """

    peptides: pd.DataFrame
    ratios: Floats
    scales: Floats

    @classmethod
    def of(
        cls, rows: pd.DataFrame, errors: dict[str, ErrorModel], covariates: list[str]
    ) -> PeptideMatrix:
        """With a column for each replicate that `errors` has a model for, in that order."""
        rows = rows[rows["replicate"].isin(list(errors))].dropna(subset="ratio")
        rows = rows.assign(level=(np.log2(rows["light"]) + np.log2(rows["heavy"])) / 2)
        by_cell = rows.groupby(["protein", "peptide", "replicate"])
        cells = by_cell[["ratio", "level", *covariates]].mean().assign(n=by_cell.size())
        ratios, levels, counts = (
            cells[name].unstack().reindex(columns=list(errors)) for name in ("ratio", "level", "n")
        )
        scales = [
            model.scales(levels[name].to_numpy(), counts[name].fillna(1).to_numpy())
            for name, model in errors.items()
        ]
        depths = np.array([model.level for model in errors.values()])
        peptides = cells[covariates].groupby(["protein", "peptide"]).mean()
        peptides["level"] = (levels - (depths - depths.mean())).mean(axis=1)
        return cls(peptides.reset_index(), ratios.to_numpy(float), np.column_stack(scales))

    @cached_property
    def is_seen(self) -> Bools:
        return ~np.isnan(self.ratios)

    @cached_property
    def sizes(self) -> pd.Series:
        """The number of peptides, by protein."""
        return self.peptides.groupby("protein", sort=False).size()

    @cached_property
    def groups(self) -> Ints:
        """Protein p has the rows from groups[p] up to groups[p + 1]."""
        return offsets_of(self.sizes)

    @cached_property
    def protein_of(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)
