"""Tables that hold the calls against replicates, or against a control (Wijayawardana 2011, 3.6)."""

from collections.abc import Iterable
from itertools import combinations

import pandas as pd

from msalign._arrays import evenly_spaced
from msalign.fdr.qvalues import CALL_FDR
from msalign.fdr.validation import call_agreement, control_error_rates
from msalign.silac.replicates.layout import Pair

_CONTROL_FDRS = (0.01, 0.05, 0.1)
_MOST_PAIRS = 200
_LEAST_SHARED = 3
_COUNTS = ["both", "first_only", "second_only", "neither"]


def agreement_table(by_replicate: pd.DataFrame, pairs: list[Pair]) -> pd.DataFrame | None:
    """A row for each two replicates that compare the same conditions."""
    measured = by_replicate[by_replicate["status"] == "ok"].set_index("protein")
    tables = dict(iter(measured.groupby("replicate")))
    alike = [
        (one.name, other.name)
        for one, other in combinations([pair for pair in pairs if pair.name in tables], 2)
        if (one.top.condition, one.bottom.condition)
        == (other.top.condition, other.bottom.condition)
    ]
    entries = []
    for k in evenly_spaced(len(alike), _MOST_PAIRS):
        first, second = alike[k]
        one, other = tables[first].align(tables[second], join="inner", axis=0)
        if len(one) >= _LEAST_SHARED:
            ranks = pd.DataFrame({"one": one["log2_ratio"], "other": other["log2_ratio"]}).rank()
            entry = {"first": first, "second": second, "correlation": ranks.corr().iloc[0, 1]}
            calls = call_agreement(one["q_value"] <= CALL_FDR, other["q_value"] <= CALL_FDR)
            entries.append(entry | calls.to_dict())
    return pd.DataFrame(entries).astype(dict.fromkeys(_COUNTS, int)) if entries else None


def control_table(proteins: pd.DataFrame, contaminants: Iterable[str]) -> pd.DataFrame:
    """The error rates in a 1:1 control, at each of some q-values. `proteins` is by name."""
    known = proteins.index.intersection(list(contaminants))
    rates = {
        q_value: control_error_rates(proteins["q_value"] <= q_value, known)
        for q_value in _CONTROL_FDRS
    }
    table = pd.DataFrame(rates).T.rename_axis("q_value").reset_index()
    table = table.astype({"false_positives": int, "false_negatives": int})
    return table.assign(proteins=len(proteins) - len(known), contaminants=len(known))
