"""Peptide ratios sorted by protein, as the estimators take them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msalign._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Ratios:
    """Proteins, which hold peptides, which hold measured log2 ratios.

    Attributes
    ----------
    names
        The proteins that have a ratio, in sorted order.
    groups
        Protein p has the peptides from groups[p] up to groups[p + 1].
    blocks, values
        Peptide k has the log2 ratios values[blocks[k]:blocks[k + 1]].
    peptides
        A row a peptide: protein, peptide, ratio (the mean of its values), n (their number), level
        (mean log2 intensity of the two channels, or NaN), and the covariates.
    are_combined
        Whether each peptide has one value, from all its replicates. Then n is its precision.
    """

    names: pd.Index
    groups: Ints
    blocks: Ints
    values: Floats
    peptides: pd.DataFrame
    are_combined: bool = False

    @classmethod
    def of(cls, rows: pd.DataFrame, covariates: list[str]) -> "Ratios":
        """From a row for each measurement. Those without a ratio are left out."""
        rows = rows.dropna(subset="ratio")
        # By size and not by value, so that a label swap leaves the bootstrap's draws as they are.
        rows = rows.assign(size=rows["ratio"].abs())
        rows = rows.sort_values(["protein", "peptide", "size", "ratio"], kind="stable")
        rows = rows.assign(level=(np.log2(rows["light"]) + np.log2(rows["heavy"])) / 2)
        by_peptide = rows.groupby(["protein", "peptide"], sort=False)
        peptides = by_peptide[["ratio", "level", *covariates]].mean()
        peptides = peptides.assign(n=by_peptide.size()).reset_index()
        sizes = peptides.groupby("protein", sort=False).size()
        values = np.ascontiguousarray(rows["ratio"], np.float64)
        return cls(sizes.index, offsets_of(sizes), offsets_of(peptides["n"]), values, peptides)

    @classmethod
    def combined(cls, peptides: pd.DataFrame) -> "Ratios":
        """From a row for each peptide, as in `peptides`."""
        sizes = peptides.groupby("protein", sort=False).size()
        values = np.ascontiguousarray(peptides["ratio"], np.float64)
        blocks = np.arange(len(values) + 1, dtype=np.int64)
        return cls(sizes.index, offsets_of(sizes), blocks, values, peptides, are_combined=True)

    def less(self, offset: float) -> "Ratios":
        peptides = self.peptides.assign(ratio=self.peptides["ratio"] - offset)
        return replace(self, values=self.values - offset, peptides=peptides)

    @property
    def sizes(self) -> Ints:
        """The number of peptides of each protein."""
        return np.diff(self.groups)

    @property
    def value_counts(self) -> Ints:
        """The number of values of each peptide."""
        return np.diff(self.blocks)

    @property
    def means(self) -> Floats:
        """The mean ratio of each peptide."""
        return np.ascontiguousarray(self.peptides["ratio"], np.float64)

    def sum_by_protein(self, per_peptide: Floats) -> Floats:
        return np.add.reduceat(per_peptide, self.groups[:-1])

    def for_each_peptide(self, per_protein: np.ndarray) -> np.ndarray:
        """Repeat each protein's value for its peptides."""
        return np.repeat(per_protein, self.sizes)

    def centred(self, per_peptide: Floats) -> Floats:
        """Each peptide's value less the mean of its protein."""
        return per_peptide - self.for_each_peptide(self.sum_by_protein(per_peptide) / self.sizes)


def offsets_of(sizes: pd.Series) -> Ints:
    """Where each of consecutive groups starts, and then where the last ends."""
    return np.append(0, np.cumsum(sizes)).astype(np.int64)
