"""Each result's main table as people read it, the clearest rows first.

Every table here has a column feature, which names its rows as the plots' marks do. A column
`SEQUENCES` is searched, but not shown.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msalign.data import FeatureTable
from msalign.report.annotation import annotation_headings
from msalign.report.blocks import ReportTable

SEQUENCES = "sequences"

_FIRST_ROWS = 15
_INTERVAL = {"lower": "From", "upper": "To", "p_value": "p", "q_value": "q"}


def differences_table(rows: pd.DataFrame) -> ReportTable:
    """Of rows of a comparison's `differences`."""
    rows = _with_notes(rows).sort_values("p_value", kind="stable")
    headings = {"log2_fold_change": "log2 fold change", **_INTERVAL, "status": "Note"}
    if rows["contrast"].nunique() > 1:
        headings = {"contrast": "Contrast", **headings}
    return _table(rows, headings)


def proteins_table(result: Any) -> ReportTable:
    """Of SILAC's `Proteins`."""
    rows = _with_notes(result.proteins).sort_values("p_value", kind="stable")
    rows = _with_sequences(rows.assign(feature=rows["protein"]), result.peptides, "peptide")
    headings = {"log2_ratio": f"log2 {result.ratio.short}", **_INTERVAL}
    return _table(
        rows, headings | {"lfdr": "Local FDR", "n_peptides": "Peptides", "status": "Note"}
    )


def amounts_table(table: FeatureTable, **more: Any) -> ReportTable:
    """Of features, compounds, peptides, proteins or peaks, the largest first."""
    values = pd.DataFrame(table.values)
    rows = table.info.assign(mean=values.mean(axis=1), n=values.count(axis=1), **more)
    rows["cv"] = 100 * values.std(axis=1) / rows["mean"]
    headings = {"charge": "Charge", "n_peptides": "Peptides", "snr": "Signal to noise"}
    headings |= {"mean": "Mean", "cv": "CV (%)", "n": "Samples", "q_value": "q"}
    return _table(rows.sort_values("mean", ascending=False, kind="stable"), headings)


def components_table(result: Any) -> ReportTable:
    """Of `VarianceComponents`: each feature's SD, its shares, and its tests."""
    components, tests = result.components, result.tests
    rows = result.fits.drop_duplicates("feature").set_index("feature")
    variances = components.groupby("feature")["variance"].sum(min_count=1)
    columns, headings = {"sd": np.sqrt(variances)}, {"mean": "Mean", "sd": "SD"}
    for k, (term, own) in enumerate(components.groupby("term", sort=False)):
        columns[f"share_{k}"] = 100 * own.groupby("feature")["share"].first()
        headings[f"share_{k}"] = f"{term} (%)"
    for k, (term, own) in enumerate(tests.groupby("term", sort=False)):
        name = f"q_value_{k}" if k else "q_value"
        columns[name], headings[name] = own.groupby("feature")["q_value"].first(), f"q of {term}"
    rows = rows.assign(**columns).reset_index()
    return _table(rows.sort_values("sd", ascending=False, kind="stable"), headings)


def loadings_table(result: Any, kind: str, pair: int) -> ReportTable:
    """Of an `Integration`'s "genes" or "proteins"."""
    rows = result.patterns[kind]
    rows = rows.assign(loading=rows[f"pair_{pair}"], se=rows[f"se_{pair}"])
    rows = rows.assign(z=rows["loading"] / rows["se"])
    rows = rows.sort_values("loading", key=np.abs, ascending=False, kind="stable")
    return _table(rows, {"loading": "Loading", "se": "Its error", "z": "Loading / error"})


def with_peptides_of(result: Any, kind: str, table: ReportTable) -> ReportTable:
    """A table of this kind from `Features`, in which proteins are found by their peptides too."""
    if kind != "proteins":
        return table
    return replace(table, frame=_with_sequences(table.frame, result.peptides.info, "sequence"))


def _with_sequences(rows: pd.DataFrame, peptides: pd.DataFrame, column: str) -> pd.DataFrame:
    """Proteins' rows, with the sequences in this column of their peptides."""
    own: dict[str, list[str]] = {}
    pairs = peptides[["protein", column]].drop_duplicates()
    for protein, sequence in zip(pairs["protein"].tolist(), pairs[column].tolist(), strict=True):
        own.setdefault(protein, []).append(str(sequence))
    joined = {protein: " ".join(sequences) for protein, sequences in own.items()}
    return rows.assign(**{SEQUENCES: rows["feature"].map(joined).fillna("")})


def _with_notes(rows: pd.DataFrame) -> pd.DataFrame:
    notes = rows["status"].replace("ok", "")
    return rows.assign(status=notes) if (notes != "").any() else rows.drop(columns="status")


def _table(rows: pd.DataFrame, headings: dict[str, str]) -> ReportTable:
    about = annotation_headings(rows)
    if "protein" in about and rows["protein"].equals(rows["feature"]):
        about = {"feature": about.pop("protein")} | {
            k: v for k, v in about.items() if k != "feature"
        }
    last = {name: about.pop(name) for name in ["description"] if name in about}
    known = {
        name: text for name, text in headings.items() if name in rows and rows[name].notna().any()
    }
    return ReportTable(rows.reset_index(drop=True), about | known | last, most=_FIRST_ROWS)
