"""`Comparison`, the result of `compare_groups`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from msalign.data import FeatureTable
from msalign.data.result import Analysis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Analysis):
    """The differences between groups of samples, as `compare_groups` returns them.

    Attributes
    ----------
    differences
        For each feature and contrast: log2_fold_change, its 95 % interval from lower to upper,
        p_value, q_value, se, df, n and n_control (the values in each group), status, direction,
        mean_log2, and what the table says of the feature. Where a group has no value, one end of
        the interval is infinite, and the fold change is that against the detection limit. Both
        ends are infinite if chance explains the gaps of a feature that is well over that limit.
    contrasts
        For each: group, control, how many features were tested and how many are up and down at a
        q-value of 0.05, prior_df (the weight that other features had in each one's variance), and
        shared_error (the SD, in log2, that was added to every feature's error).
    samples
        For each: group, level (the log2 that was taken off), gaps (a share), scatter (over the
        usual sample's), pc1, pc2, and flag.
    factors
        The sample sheet's columns, for the samples that were used.
    correlations
        Between the samples, of the features less their means.
    logs
        The log2 values that were compared, with the levels evened out.
    enrichment
        With gene sets, the table of `enrich` for the hits of each contrast and direction.
    model
        The formula that was fitted.
    warnings, notes
        What may be wrong with the design or the data; and what was done, and how it was read.
    measured, origin
        What was taken from the data, and the options and files that the result came from.

    References
    ----------
    Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3:3, for moderated
    variances. See docs/compare.md.

    Examples
    --------
    >>> import msalign
    >>> table, sheet = msalign.write_example("groups")
    >>> msalign.compare_groups(table, sheet, subject="mouse", batch="day")
    <Comparison of 1,500 features: high vs control, low vs control>
    """

    differences: pd.DataFrame
    contrasts: pd.DataFrame
    samples: pd.DataFrame
    factors: pd.DataFrame
    correlations: pd.DataFrame
    logs: FeatureTable
    enrichment: pd.DataFrame | None
    model: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    _COMMAND = _REPORT = "compare"
    _PLOT = "contrast_volcano"

    def __repr__(self) -> str:
        return (
            f"<Comparison of {len(self.logs):,} features: {', '.join(self.contrasts['contrast'])}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """The same as `differences`."""
        return self.differences.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by file name less ``.csv``."""
        tables = {
            "differences": self.differences,
            "contrasts": self.contrasts,
            "sample_checks": self.samples,
        }
        return tables if self.enrichment is None else tables | {"enrichment": self.enrichment}
