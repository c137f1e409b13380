"""The report of variance components."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from msalign import plots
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
)
from msalign.report.findings import components_table
from msalign.variance.components import VarianceComponents
from msalign.variance.levels import UNEQUAL_LEVELS
from msalign.variance.planning import Plan

_MOST_HISTOGRAMS = 4
_MOST_LISTED_EFFECTS = 15
_EFFECT_HEADINGS = {
    "term": "Effect",
    "estimate": "Estimate",
    "se": "SE",
    "df": "df",
    "p_value": "p",
    "q_value": "q",
}


def summary(result: VarianceComponents) -> Section:
    """The sources of variation, what each fixed term changes, the plan, and the failed fits."""
    largest = result.summary.loc[result.summary["share"].idxmax()]
    n_fitted = int(result.fits["reml_criterion"].notna().sum())
    lead = (
        f"Over {counted(n_fitted, 'feature')}, the largest source of variation is "
        f"{largest['term']}, with {largest['share']:.0%} of the variance."
    )
    blocks: list[ReportBlock] = [Text(lead, "lead"), _sources_table(result)]
    for term, q_values in result.tests.groupby("term", sort=False)["q_value"]:
        changed = counted(int((q_values <= CALL_FDR).sum()), "feature")
        blocks.append(Text(f"{term} changes {changed} at {fdr_phrase(CALL_FDR)}."))
    if result.plan is not None:
        blocks += [Text(result.plan.sentence()), *plan_notes(result.plan)]
    for status, count in result.fits["status"].value_counts().items():
        if status != "ok":
            blocks.append(Text(f"{counted(count, 'feature')}: {status}. See fits.csv.", "warning"))
    for note in result.notes:
        if note not in result.origin.reading:
            blocks.append(Text(note, "warning" if note.startswith(UNEQUAL_LEVELS) else "aside"))
    return Section("Variance report", blocks)


def details(result: VarianceComponents) -> Iterator[Section]:
    """The random terms, the fixed ones and the plan, where there are any; then the design."""
    if len(result.summary) > 1:
        yield _sources_of_variation(result)
    if len(result.tests):
        yield _fixed_effects(result)
    if result.plan is not None:
        yield _study_plan(result.plan)
    yield Section("All features", [components_table(result)])
    yield Section("Design", [Text(result.model), ReportTable(result.design)], folded=True)


def plan_table(plan: Plan) -> ReportTable:
    """The size of a study for each number of replicates."""
    headings = {
        "replicates": "Replicates of each subject",
        "subjects": "Subjects in each group",
        "runs": "Runs in all",
        "power": "Power",
    }
    return ReportTable(plan.sizes, headings)


def plan_notes(plan: Plan) -> list[Text]:
    """What the plan takes the residual to be."""
    return [Text(note, "aside") for note in plan.notes]


def _study_plan(plan: Plan) -> Section:
    caption = "Replicates reduce only the technical variation, so they soon stop helping."
    if len(plan.sizes) == 1:
        caption = "The dotted line is the power that was asked for."
    elif (plan.curve.groupby("subjects")["power"].nunique() == 1).all():
        caption = "Power grows with the subjects. This plan counts on no gain from replicates."
    curve = Picture(caption, [partial(plots.power_curve, plan)])
    return Section("Study plan", [Text(plan.sentence()), plan_table(plan), curve])


def _sources_table(result: VarianceComponents) -> ReportTable:
    sources = result.summary
    shown = sources.assign(percent=100 * sources["share"], zero=100 * sources["at_zero"])
    headings = {"term": "Source", "variance": "Mean variance", "percent": "Share (%)"}
    transform = result.origin.options["transform"]
    if transform != "none":
        variance_of_ln = sources["variance"]
        if transform == "log2":
            variance_of_ln = variance_of_ln * np.log(2) ** 2
        shown["cv"] = 100 * np.sqrt(np.expm1(variance_of_ln))  # That of a log-normal.
        headings["cv"] = "As a CV (%)"
    headings |= {"df": "df", "zero": "Estimated as zero (%)"}
    return ReportTable(shown, headings)


def _sources_of_variation(result: VarianceComponents) -> Section:
    n_sources = len(result.summary)
    shares = Picture(
        "The residual is what differs between runs that agree in every listed factor.",
        [partial(plots.variance_shares, result)],
        height=1.2 + 0.45 * n_sources,
    )
    matrix = Picture(
        "A point above the dotted line has more variation from the row's source.",
        [partial(plots.component_matrix, result)],
        height=min(1.7 * n_sources, 8),
    )
    return Section("Sources of variation", [shares, matrix])


def _fixed_effects(result: VarianceComponents) -> Section:
    terms = result.tests["term"].unique()[:_MOST_HISTOGRAMS]
    histograms = [partial(plots.p_value_histogram, result, term) for term in terms]
    caption = "A peak at the left means that the factor changes some features."
    picture = Picture(caption, histograms, height=2.8)
    effects = result.effects.query("term != 'intercept'")
    clearest = effects.nsmallest(_MOST_LISTED_EFFECTS, "p_value")
    table = feature_table(clearest, _EFFECT_HEADINGS)
    return Section("Fixed effects", [picture, Text("The clearest:"), table])
