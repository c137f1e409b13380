"""The report of a feature table."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from msalign import plots
from msalign._checks import listing
from msalign.features.results import Features
from msalign.report import alignment, compounds
from msalign.report.blocks import Picture, ReportBlock, ReportTable, Section, Text, counted, panels
from msalign.report.findings import amounts_table
from msalign.report.run_warnings import run_warnings

# A column of the runs' table is left out if every run has this value in it.
_USUAL_VALUES = {"scale": 1, "scan_gaps": 0}


def summary(result: Features) -> Section:
    """The size and completeness of the table, warnings, and each run's counts."""
    table, runs = result.table, result.runs
    lead = f"{counted(len(table), 'feature')} in {counted(len(table.samples), 'run')}."
    blocks: list[ReportBlock] = [Text(lead, "lead")]
    if not _is_one_run(result):
        missing, filled = np.isnan(table.values).mean(), result.filled.mean()
        text = (
            f"{1 - missing - filled:.1%} of the values are detected peaks, {filled:.1%} were "
            f"filled from the raw signal, and {missing:.1%} are empty."
        )
        blocks.append(Text(text))
    n_noise = result.measured.get("peaks_left_out_as_noise")
    if n_noise:
        text = (
            f"{n_noise:,} of {runs['peaks'].sum():,} peaks were left out as noise or background. "
            "A lower --min-quality keeps more."
        )
        blocks.append(Text(text))
    blocks += compounds.summary(result)
    blocks += run_warnings(result.alignment)
    blocks += [Text(warning, "warning") for warning in _warnings(result)]
    if not _is_one_run(result):
        blocks += alignment.next_steps(result.alignment, but=_blanks(runs))
        blocks.append(_runs_table(runs))
    return Section("Feature report", blocks)


def details(result: Features) -> Iterator[Section]:
    """Compounds and features; for several runs, also their clustering and alignment."""
    if result.failed:
        yield Section("Left out", [Text(reason, "warning") for reason in result.failed.values()])
    yield from compounds.details(result)
    pictures = [
        Picture("The strongest features.", [partial(plots.feature_map, result)], height=3.8)
    ]
    if not _is_one_run(result):
        caption = (
            "A run with many filled or missing values differs from the rest, or is badly aligned."
        )
        pictures.append(Picture(caption, [partial(plots.run_completeness, result)]))
    yield Section("Features", pictures)
    for name in ("proteins", "compounds"):
        if (table := getattr(result, name)) is not None and len(table):
            yield Section(f"All {name}", [amounts_table(table)])
    if "quality" in result.details:
        caption = (
            "Quality runs from 0 to 1. It grows with the signal-to-noise ratio, and with the "
            "number of runs that confirm a peak. feature_details.csv has both for each feature."
        )
        yield Section("Quality", [Picture(caption, [partial(plots.feature_quality, result)])])
    if _is_one_run(result):
        return
    if result.clusters is not None:
        caption = (
            "Left: real ions fill large clusters; noise stays alone. Middle: the spread of m/z. "
            "Right: intensity spread; the CV of strong peaks is about "
            f"{result.clusters.intensity_spread.slope:.0%}."
        )
        views = [plots.cluster_sizes, plots.mz_spread, plots.intensity_spread]
        yield Section("Clustering", [Picture(caption, panels(views, result))])
    yield Section("Alignment", alignment.summary(result.alignment).blocks, folded=not result.failed)


def _is_one_run(result: Features) -> bool:
    """Whether there was nothing to compare it with, not even a saved table."""
    return len(result.runs) == 1 and result.clusters is not None


def _blanks(runs: pd.DataFrame) -> list[str]:
    """A blank has little to be aligned by, so its verdict is no news."""
    return runs.loc[runs["role"] == "blank", "run"].tolist() if "role" in runs else []


def _runs_table(runs: pd.DataFrame) -> ReportTable:
    headings = {column: column.replace("_", " ").capitalize() for column in runs.columns}
    headings["verdict"] = "Alignment"
    if "match_fdr" in headings:
        headings["match_fdr"] = "Match FDR"
    for column, usual in _USUAL_VALUES.items():
        if column in runs and (runs[column] == usual).all():
            del headings[column]
    return ReportTable(runs, headings)


def _warnings(result: Features) -> Iterator[str]:
    runs = result.runs
    is_blank = runs["run"].isin(_blanks(runs))
    not_good = runs.loc[(runs["verdict"] != "good") & ~is_blank, "run"]
    if len(not_good) and not _is_one_run(result):
        yield f"The alignment of {listing(not_good)} is not good, so peaks may be mismatched."
    is_matched = result.clusters is None
    if is_matched and result.reference.features["area"].isna().all():
        yield (
            "These features were saved by msalign 0.2.0 or earlier, whose areas can include "
            "background and count a peak twice. Before you join the two tables, measure the "
            "earlier runs again with the same --match."
        )
    if result.measured.get("compounds_are_new"):
        yield (
            "The saved features have no compounds, so those were made from the new runs alone. "
            "To compare batches by compound, match both to this result."
        )
    if result.scan_gaps is not None and result.scan_gaps.any():
        with_gaps = runs.loc[result.scan_gaps.any(axis=0), "run"]
        yield (
            f"A gap in the scans of {listing(with_gaps)} lies over the top of "
            f"{counted(int(result.scan_gaps.sum()), 'peak')}, whose areas may be too low. "
            "scan_gaps.csv marks them."
        )
