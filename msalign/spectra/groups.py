"""Which peaks differ between the groups of a sample sheet."""

import numpy as np
import pandas as pd

from msalign._checks import listing
from msalign.comparison.results import Comparison
from msalign.comparison.workflow import compare_groups
from msalign.data import FeatureTable, SampleSheet
from msalign.errors import InputError
from msalign.execution.threads import Progress
from msalign.fdr.qvalues import q_values
from msalign.io.samples import only_samples


def compare_peaks(
    table: FeatureTable,
    sheet: SampleSheet,
    kept: list[str],
    *,
    group: str,
    subject: str | None,
    control: str | None,
    threads: int | None,
    progress: Progress | None,
) -> tuple[Comparison | None, list[str]]:
    """Of the spectra that were `kept`; and warnings. None if the design allows no comparison."""
    sheet, unused = only_samples(sheet, np.isin(sheet.names, kept))
    columns = [table.samples.index(name) for name in sheet.names]
    heights = FeatureTable(table.info, table.values[:, columns], tuple(sheet.names))
    options = {"group": group, "subject": subject, "control": control}
    try:
        comparison = compare_groups(heights, sheet, **options, threads=threads, progress=progress)  # type: ignore[arg-type]
    except InputError as error:
        why = f"{error} Set aside as unusable: {listing(unused)}." if unused else str(error)
        if subject or control:
            raise InputError(why) from None
        return None, [f"The groups were not compared. {why}"]
    # These options are not among those of spectra.
    elsewhere = " For that, give features.csv to `msalign compare`."
    return comparison, [one + elsewhere * ("--batch" in one) for one in comparison.warnings]


def q_values_by_peak(comparison: Comparison, features: pd.Series) -> pd.Series:
    """The lowest of each peak's contrasts. Several contrasts count as one family of tests."""
    differences = comparison.differences
    q_value = differences["q_value"]
    if len(comparison.contrasts) > 1:
        q_value = pd.Series(q_values(differences["p_value"], method="bh"), differences.index)
    return features.map(q_value.groupby(differences["feature"]).min())
