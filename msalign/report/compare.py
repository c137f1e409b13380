"""The report of a comparison of groups."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from msalign import plots
from msalign.comparison.results import Comparison
from msalign.fdr.qvalues import CALL_FDR
from msalign.report.annotation import feature_table
from msalign.report.blocks import (
    Picture,
    ReportBlock,
    ReportTable,
    Section,
    Text,
    counted,
    fdr_phrase,
    panels,
)
from msalign.report.findings import differences_table

_MOST_CONTRASTS, _MOST_NAMED = 6, 2
_MOST_HITS, _MOST_SETS = 20, 10
_HIT_HEADINGS = {
    "log2_fold_change": "log2 fold change",
    "lower": "From",
    "upper": "To",
    "q_value": "q",
}
_SET_HEADINGS = {
    "direction": "Among those",
    "term": "Set",
    "description": "Description",
    "hits": "Hits",
    "expected": "By chance",
    "q_value": "q",
}
_SAMPLE_HEADINGS = {
    "sample": "Sample",
    "group": "Group",
    "level": "Level (log2)",
    "gaps": "Share of gaps",
    "scatter": "Scatter (usual is 1)",
    "flag": "Flag",
}


def summary(result: Comparison) -> Section:
    """How many features differ in each contrast, the warnings, and what was done."""
    differences, contrasts = result.differences, result.contrasts
    n_hits = differences.loc[differences["q_value"] <= CALL_FDR, "feature"].nunique()
    between = contrasts["contrast"].iloc[0] if len(contrasts) == 1 else "some contrast"
    verb = "differs" if n_hits == 1 else "differ"
    features = counted(len(result.logs), "feature")
    lead = f"{n_hits:,} of {features} {verb} in {between}, at {fdr_phrase(CALL_FDR)}."
    headings = {"contrast": "Contrast", "tested": "Tested", "up": "Up", "down": "Down"}
    blocks: list[ReportBlock] = [Text(lead, "lead"), ReportTable(contrasts, headings)]
    blocks += [Text(warning, "warning") for warning in result.warnings]
    widened = contrasts[contrasts["shared_error"] > 0]
    if len(widened):
        blocks.append(Text(_about_shared_errors(widened)))
    design, *notes = result.notes
    blocks.append(Text(design))
    blocks += [Text(note, "aside") for note in notes if note not in result.origin.reading]
    return Section("Comparison report", blocks)


def _about_shared_errors(widened: pd.DataFrame) -> str:
    names, errors = widened["contrast"], widened["shared_error"]
    where = " and ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} contrasts"
    size = " to ".join(dict.fromkeys(f"{error:.2g}" for error in (errors.min(), errors.max())))
    return (
        f"In {where}, even the middle of the features scatters more than the repeats explain. So "
        f"an error of {size} in log2 was added to each. If you expect most features to differ a "
        "little, use --no-shared-error."
    )


def details(result: Comparison) -> Iterator[Section]:
    """Each contrast, and then the samples."""
    names = result.contrasts["contrast"].tolist()
    for contrast in names[:_MOST_CONTRASTS]:
        yield Section(contrast, list(_contrast(result, contrast)))
    if len(names) > _MOST_CONTRASTS:
        yield Section("Further contrasts", [Text("differences.csv has them all.")])
    yield Section("All features", [differences_table(result.differences)])
    caption = (
        "Samples that lie together on the left are alike. If they cluster by a day or a plate, "
        "that belongs in the model. On the right, groups that differ are red blocks."
    )
    picture = Picture(
        caption, panels([plots.sample_components, plots.sample_correlations], result), height=3.8
    )
    flagged_first = result.samples.sort_values("flag", ascending=False, kind="stable")
    yield Section("Samples", [picture])
    yield Section("Each sample", [ReportTable(flagged_first, _SAMPLE_HEADINGS)], folded=True)
    yield Section("Model", [Text(result.model)], folded=True)


def hit_table(rows: pd.DataFrame) -> ReportTable:
    """With their status, if gaps decided any of them."""
    status = {"status": "Note"} if (rows["status"] != "ok").any() else {}
    return feature_table(
        rows.assign(status=rows["status"].replace("ok", "")), _HIT_HEADINGS | status
    )


def _contrast(result: Comparison, contrast: str) -> Iterator[ReportBlock]:
    differences = result.differences
    is_tested = (differences["contrast"] == contrast) & differences["p_value"].notna()
    hits = differences[is_tested & (differences["q_value"] <= CALL_FDR)]
    caption = "Coloured features are called. Of all that are, about 5 % are expected to be false."
    if hits.empty:
        caption = "No feature is called. That does not show that the groups are alike."
    if (is_tested & differences["se"].isna()).any():
        caption += " A triangle is absent from one group, and is set against the detection limit."
    yield Picture(caption, [partial(plots.contrast_volcano, result, contrast)], height=4)
    if len(hits):
        clearest = hits.nsmallest(_MOST_HITS, "p_value")
        yield Text("The clearest, with 95 % intervals. differences.csv has every feature.")
        yield hit_table(clearest)
        drawings = [
            partial(plots.hit_heatmap, result, contrast),
            partial(plots.feature_by_group, result, clearest["feature"].iloc[0]),
        ]
        caption = "The clearest hits in every sample, with gaps in grey; and the clearest of all."
        yield Picture(caption, drawings, height=4.6, widths=[2, 1])
    if result.enrichment is not None:
        sets = result.enrichment.query("contrast == @contrast and q_value <= @CALL_FDR")
        yield Text(
            f"Gene sets with more hits than by chance: {len(sets):,}. Genes that vary together "
            "make those q-values too small."
        )
        if len(sets):
            yield ReportTable(sets.nsmallest(_MOST_SETS, "p_value"), _SET_HEADINGS)
    caption = (
        "Checks. The cloud should lie flat around zero, and the fold changes should peak there. "
        "The p-values should be flat, but for a peak at the left."
    )
    views = [plots.effects_by_level, plots.effect_density, plots.contrast_p_values]
    yield Picture(caption, panels(views, result, contrast), height=2.8, widths=[3, 2, 2])
