"""The report of SILAC protein ratios."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from msalign import plots
from msalign.fdr.qvalues import CALL_FDR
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
from msalign.report.findings import differences_table, proteins_table
from msalign.report.silac_checks import (
    check_findings,
    labelling_section,
    sites_section,
    sites_sentence,
)
from msalign.silac.checks import MEASUREMENT_ONLY
from msalign.silac.estimate.censored import BOUND_SIDES
from msalign.silac.naming import RatioName
from msalign.silac.results import Proteins

_MOST_LISTED_PROTEINS = 10
_MOST_SENSITIVITY_PLOTS = 2
_MOST_VOLCANOES = 8
_EVIDENCE_HEADINGS = {"lower": "From", "upper": "To", "p_value": "p", "q_value": "q"}
_REPLICATE_HEADINGS = {
    "replicate": "Replicate",
    "channels": "Channels",
    "conditions": "Conditions",
    "ratios": "Ratios",
    "median": "Median log2 ratio",
    "offset": "Taken off",
}
_AGREEMENT_HEADINGS = {
    "first": "Replicate",
    "second": "Against",
    "correlation": "Rank correlation",
    "both": "Called in both",
    "first_only": "In the first only",
    "second_only": "In the second only",
    "agreement": "Share that agrees",
    "kappa": "Beyond chance (κ)",
}
_SLOPE_HEADINGS = {
    "protein": "Protein",
    "covariate": "Property",
    "slope": "Its slope",
    "se": "Error",
    "pooled_slope": "All proteins'",
    "q_value": "q",
}


def summary(result: Proteins) -> Section:
    """How many proteins change, warnings, and the clearest proteins."""
    proteins = result.proteins
    has_several = result.contrasts is not None and len(result.contrasts) > 1
    blocks: list[ReportBlock] = [*check_findings(result)]
    if not blocks:
        blocks += [Text(_lead(one), "lead") for one in _each_contrast(result)]
    blocks += [Text(warning, "warning") for warning in result.warnings]
    blocks += [Text(f"Left out: {reason}", "warning") for reason in result.failed.values()]
    blocks += [Text(note, "aside") for note in result.notes if note.endswith(MEASUREMENT_ONLY)]
    n_bounds = int(proteins["status"].isin(list(BOUND_SIDES)).sum())
    if n_bounds:
        text = f"Seen in one channel only: {counted(n_bounds, 'protein')}. Their ratios are bounds."
        blocks.append(Text(text, "aside"))
    n_sensitive = len(_sensitive_proteins(proteins))
    if n_sensitive:
        text = f"For {counted(n_sensitive, 'protein')}, the call depends on why signals were lost."
        blocks.append(Text(text, "warning"))
    if result.sites is not None:
        blocks.append(Text(sites_sentence(result.sites)))
    blocks.append(_clearest_differences(result.differences) if has_several else _clearest(result))
    return Section("SILAC report", blocks)


def protein_table(proteins: pd.DataFrame, ratio: RatioName) -> ReportTable:
    headings = {
        "protein": "Protein",
        "gene": "Gene",
        "log2_ratio": f"log2 {ratio.short}",
        **_EVIDENCE_HEADINGS,
        "lfdr": "Local FDR",
        "n_peptides": "Peptides",
        "model": "Model",
    }
    return _as_far_as_known(proteins, headings)


def agreement_table(result: Proteins) -> ReportTable:
    return ReportTable(result.agreement, _AGREEMENT_HEADINGS)


def details(result: Proteins) -> Iterator[Section]:
    """All proteins and peptides, a section for each model that was fitted, and three examples."""
    caption = "A large ratio from one weak peptide can be less certain than a small one from many."
    for one in _each_contrast(result)[:_MOST_VOLCANOES]:
        blocks: list[ReportBlock] = [Picture(caption, [partial(plots.volcano, one)], height=3.6)]
        if result.contrasts is not None and len(result.contrasts) > 1:
            blocks.append(_clearest(one))
        yield Section(
            "Proteins" if result.contrasts is None else f"Proteins: {one.ratio.long}", blocks
        )
    yield Section("All proteins", [_every_protein(result)])
    if result.sites is not None:
        yield sites_section(result.sites, result.ratio)
    yield _peptides(result)
    if result.labelling is not None:
        yield from labelling_section(result.labelling)
    if result.losses:
        yield _missing_signals(result)
    if result.by_replicate is not None:
        yield _replicates(result)
    yield _error_rates(result)
    if result.coefficients is not None and len(result.coefficients):
        yield _covariates(result)
    yield _three_clearest(result)


def _every_protein(result: Proteins) -> ReportTable:
    if result.differences is None:
        return proteins_table(result)
    return differences_table(result.differences.assign(feature=result.differences["protein"]))


def _each_contrast(result: Proteins) -> list[Proteins]:
    if result.contrasts is None:
        return [result]
    return [result.contrast(name) for name in result.contrasts["contrast"]]


def _lead(result: Proteins) -> str:
    called = result.proteins.loc[result.proteins["q_value"] <= CALL_FDR, "log2_ratio"]
    n_up = int((called > 0).sum())
    return (
        f"Of {counted(len(result.proteins), 'protein')}, {n_up:,} are up and "
        f"{len(called) - n_up:,} down in {result.ratio.numerator}, at {fdr_phrase(CALL_FDR)}."
    )


def _clearest(result: Proteins) -> ReportTable:
    clearest_first = result.proteins.sort_values(["q_value", "p_value"], kind="stable")
    return protein_table(clearest_first.head(_MOST_LISTED_PROTEINS), result.ratio)


def _clearest_differences(differences: pd.DataFrame) -> ReportTable:
    clearest = differences.sort_values(["q_value", "p_value"], kind="stable")
    headings = {"protein": "Protein", "gene": "Gene", "contrast": "Contrast"}
    headings |= {"log2_fold_change": "log2 fold change", **_EVIDENCE_HEADINGS}
    return _as_far_as_known(clearest.head(_MOST_LISTED_PROTEINS), headings)


def _as_far_as_known(table: pd.DataFrame, headings: dict[str, str]) -> ReportTable:
    return ReportTable(table, {name: text for name, text in headings.items() if name in table})


def _sensitive_proteins(proteins: pd.DataFrame) -> list[str]:
    """Those whose call depends on the assumption about why signals were lost."""
    if "depends_on_assumption" not in proteins:
        return []
    return list(proteins.loc[proteins["depends_on_assumption"], "protein"])


def _peptides(result: Proteins) -> Section:
    caption = "The cloud should be level and centred on zero. Weak peptides scatter more."
    blocks: list[ReportBlock] = [
        Picture(caption, [partial(plots.ratio_intensity, result)]),
        _as_far_as_known(result.replicates, _REPLICATE_HEADINGS),
    ]
    if len(result.dropped):
        blocks.append(ReportTable(result.dropped, {"reason": "Left out", "rows": "Rows"}))
    blocks += [Text(note, "aside") for note in result.notes if note not in result.origin.reading]
    return Section("Peptides", blocks)


def _missing_signals(result: Proteins) -> Section:
    caption = "Left: which signals peptides have (blue). Right: how loss follows intensity."
    counts = result.proteins.groupby(["model", "status"]).size().reset_index(name="proteins")
    counts["status"] = counts["status"].map(result.ratio.status)
    blocks: list[ReportBlock] = [
        Picture(caption, panels([plots.missing_patterns, plots.loss_curves], result)),
        ReportTable(counts, {"model": "Model", "status": "Status", "proteins": "Proteins"}),
    ]
    sensitive = _sensitive_proteins(result.proteins)[:_MOST_SENSITIVITY_PLOTS]
    if sensitive:
        drawings = [partial(plots.lambda_sensitivity, result, protein) for protein in sensitive]
        blocks.append(Picture("Calls that depend on why signals were lost.", drawings, height=2.8))
    return Section("Missing signals", blocks)


def _replicates(result: Proteins) -> Section:
    caption = "Protein log2 ratios by replicate. A cloud across the diagonal means swapped labels."
    blocks: list[ReportBlock] = []
    if result.agreement is not None:
        blocks.append(Picture(caption, [partial(plots.replicate_agreement, result)], height=5))
        blocks.append(agreement_table(result))
    r_hat, ess = result.proteins.get("r_hat"), result.proteins.get("ess")
    if ess is not None and np.isfinite(ess).any():
        convergence = (
            f"R-hat is at most {r_hat.max():.2f} (under 1.1 is good). The effective sample size "
            f"has a median of {ess.median():,.0f}, and is {ess.min():,.0f} at least."
        )
        blocks.append(Text(convergence, "aside"))
    return Section("Replicates", blocks or [Text("No two replicates compare the same conditions.")])


def _error_rates(result: Proteins) -> Section:
    caption = "Unchanged proteins give a flat histogram of p-values; changed ones pile up at zero."
    histogram = partial(plots.p_value_histogram, result.proteins["p_value"])
    blocks: list[ReportBlock] = [Picture(caption, [histogram], height=2.6)]
    if result.fdr is not None:
        drawings = panels([plots.fitted_densities, plots.fitted_distribution], result.fdr)
        blocks.append(Picture("The model behind the local FDR.", drawings, height=2.8))
        blocks.append(ReportTable(result.fdr.fits))
    return Section("Error rates", blocks)


def _covariates(result: Proteins) -> Section:
    caption = "Slopes of the peptide error on each property. An ellipse around zero is no effect."
    protein, tables = None, []
    if result.protein_slopes is not None and len(result.protein_slopes):
        oddest = result.protein_slopes.nsmallest(_MOST_LISTED_PROTEINS, "p_value")
        protein, tables = oddest["protein"].iloc[0], [ReportTable(oddest, _SLOPE_HEADINGS)]
        caption += f" The bars are {protein}, the protein least like the others."
    drawing = partial(plots.coefficient_ellipses, result, protein=protein)
    return Section("Covariates", [Picture(caption, [drawing], height=5), *tables], folded=True)


def _three_clearest(result: Proteins) -> Section:
    views = [plots.protein_peptides]
    if result.likelihoods is not None:
        views.append(plots.protein_likelihood)
    if result.scans is not None:
        views.append(plots.peptide_traces)
    clearest = result.proteins.nsmallest(3, "p_value")["protein"]
    labels = result.labels()
    pictures = [Picture(labels[name], panels(views, result, name), height=2.8) for name in clearest]
    return Section("The three clearest proteins", pictures, folded=True)
