"""The report of a feature table."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from msalign import plots
from msalign._checks import listing
from msalign.features.results import Features
from msalign.report import alignment
from msalign.report.blocks import Block, Picture, Section, Table, Text, counted


def summary(result: Features) -> Section:
    table, runs = result.table, result.runs
    missing, filled = np.isnan(table.values).mean(), result.filled.mean()
    lead = f"{counted(len(table), 'feature')} in {counted(len(table.samples), 'run')}."
    values = (
        f"{1 - missing - filled:.1%} of the values are detected peaks, {filled:.1%} were filled "
        f"from the raw signal, and {missing:.1%} have no signal."
    )
    blocks: list[Block] = [Text(lead, "lead"), Text(values), *alignment.copies(result.alignment)]
    if len(unsure := runs.loc[runs["verdict"] != "good", "run"]):
        warning = f"The alignment of {listing(unsure)} is not good, so peaks may be mismatched."
        blocks.append(Text(warning, "warning"))
    headings = {name: name.title() for name in runs.columns} | {"verdict": "Alignment"}
    if (runs["scale"] == 1).all():
        del headings["scale"]
    return Section("Feature report", [*blocks, Table(runs, headings)])


def details(result: Features) -> Iterator[Section]:
    where = Picture("The strongest features.", [partial(plots.feature_map, result)], 3.8)
    caption = "A run with many filled or missing values differs from the rest, or is badly aligned."
    yield Section("Features", [where, Picture(caption, [partial(plots.run_completeness, result)])])
    if result.clusters is not None:
        caption = (
            "Left: real ions fill large clusters; noise stays alone. Middle: the m/z spread model, "
            "which sets the window. Right: intensity spread; the CV of strong peaks is about "
            f"{result.clusters.intensity_spread.slope:.0%}."
        )
        panels = (plots.cluster_sizes, plots.mz_spread, plots.intensity_spread)
        yield Section("Clustering", [Picture(caption, [partial(p, result) for p in panels])])
    blocks = alignment.summary(result.alignment).blocks
    yield Section("Alignment", blocks, folded=not result.failed)
