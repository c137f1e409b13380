"""The parts of a SILAC report on sites, the labelling, and data that are a control."""

from collections.abc import Iterator

import pandas as pd

from msalign.fdr.qvalues import CALL_FDR
from msalign.report.blocks import ReportBlock, ReportTable, Section, Text, counted, fdr_phrase
from msalign.silac.naming import RatioName
from msalign.silac.results import Proteins

_MOST_LISTED_SITES = 20
_GOOD_INCORPORATION = 0.95
_CONTROL_HEADINGS = {
    "q_value": "At q",
    "false_positives": "Called wrongly",
    "false_positive_rate": "Their share",
    "false_negatives": "Contaminants missed",
    "false_negative_rate": "Their share",
}
_SHARE_HEADINGS = {
    "heavy_share": "Labelled share (%)",
    "heavy_share_lysine": "With lysine (%)",
    "heavy_share_arginine": "With arginine (%)",
    "incorporation_at_least": "Incorporation at least (%)",
    "proline_conversion": "Lost for each proline (%)",
}


def check_findings(result: Proteins) -> Iterator[ReportBlock]:
    """What a control was measured for. Nothing, for an experiment."""
    if result.control_errors is not None:
        usual = result.control_errors.set_index("q_value").loc[CALL_FDR]
        n_proteins, n_contaminants = int(usual["proteins"]), int(usual["contaminants"])
        lead = (
            f"In this 1:1 control, {usual['false_positives']:,.0f} of "
            f"{counted(n_proteins, 'protein')} are wrongly called at {fdr_phrase(CALL_FDR)}, and "
            f"{usual['false_negatives']:,.0f} of {counted(n_contaminants, 'contaminant')} are "
            "missed."
        )
        yield Text(lead, "lead")
        yield ReportTable(result.control_errors, _CONTROL_HEADINGS)
    if result.origin.options.get("check") == "incorporation" and result.labelling is not None:
        shares = result.labelling.set_index("replicate")["heavy_share"].dropna()
        each = ", ".join(f"{100 * share:.1f} % in {name}" for name, share in shares.items())
        yield Text(f"The incorporation is {each or 'unknown, for want of peptides'}.", "lead")
        if (shares < _GOOD_INCORPORATION).any():
            advice = (
                f"Under {100 * _GOOD_INCORPORATION:g} %, ratios are clearly compressed. Grow the "
                "cells for longer, or correct the experiment for it (--incorporation)."
            )
            yield Text(advice, "warning")
        yield _labelling_table(result.labelling)


def labelling_section(labelling: pd.DataFrame) -> Iterator[Section]:
    if labelling.select_dtypes("number").isna().all(axis=None):
        return
    about = (
        "The labelled share is the incorporation only if the sample is labelled cells alone. In a "
        "mix, the highest ratios put a floor under it. The loss for each proline and the gap "
        "between lysine and arginine should be near zero."
    )
    yield Section("Labelling", [_labelling_table(labelling), Text(about, "aside")])


def sites_sentence(sites: pd.DataFrame) -> str:
    keys = ["protein", "site"]
    n_sites = len(sites.drop_duplicates(keys))
    n_called = len(sites[sites["relative_q_value"] <= CALL_FDR].drop_duplicates(keys))
    sentence = f"Of {counted(n_sites, 'modified site')}, {n_called:,} differ from their protein."
    if n_alone := len(sites[sites["protein_log2_ratio"].isna()].drop_duplicates(keys)):
        sentence += f" For {n_alone:,}, the protein has no unmodified peptide to tell by."
    return sentence


def sites_section(sites: pd.DataFrame, ratio: RatioName) -> Section:
    headings = {
        "protein": "Protein",
        "gene": "Gene",
        "site": "Site",
        "contrast": "Contrast",
        "log2_ratio": "log2 ratio" if "contrast" in sites else f"log2 {ratio.short}",
        "protein_log2_ratio": "Its protein's",
        "relative_log2_ratio": "Difference",
        "relative_lower": "From",
        "relative_upper": "To",
        "relative_q_value": "q",
    }
    clearest = sites.sort_values(["relative_p_value", "p_value"]).head(_MOST_LISTED_SITES)
    shown = {name: text for name, text in headings.items() if name in sites}
    return Section("Modified sites", [ReportTable(clearest, shown)])


def _labelling_table(labelling: pd.DataFrame) -> ReportTable:
    in_percent = labelling.assign(**(100 * labelling[list(_SHARE_HEADINGS)]).round(1))
    headings = {"replicate": "Replicate", "channels": "Channels", **_SHARE_HEADINGS}
    headings["lysine_gap"] = "Lysine over arginine (log2)"
    gap = labelling["lysine_gap"].round(2) + 0  # Adding zero takes the sign off -0.
    return ReportTable(in_percent.assign(lysine_gap=gap), headings)
