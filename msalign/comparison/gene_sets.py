"""The gene sets that hold more of a contrast's hits than chance would give them."""

import pandas as pd

from msalign._checks import listing
from msalign.errors import InputError
from msalign.fdr.qvalues import CALL_FDR
from msalign.integration.enrichment import enrich, known_symbols
from msalign.io.gene_sets import GeneSets


def feature_symbols(info: pd.DataFrame, sets: GeneSets) -> pd.Series:
    """By feature: its gene, or else its own name."""
    names = info["feature"].astype(str)
    if "gene" in info:
        genes = info["gene"].astype(object).fillna("").astype(str)
        names = genes.where(genes != "", names)
    symbols = known_symbols(names, sets).set_axis(info["feature"])
    if not symbols.isin(sets.symbols).any():
        raise InputError(
            f"No feature is in any gene set. The table has {listing(names.head(3).tolist())}, and "
            f"the sets have {listing(sorted(sets.symbols)[:3])}. Add a column 'gene' to the table."
        )
    return symbols


def enrich_hits(differences: pd.DataFrame, symbols: pd.Series, sets: GeneSets) -> pd.DataFrame:
    """The background is the genes that were tested, and that are in some set."""
    tables = []
    for contrast, tested in differences.dropna(subset="p_value").groupby("contrast", sort=False):
        genes = tested["feature"].map(symbols)
        background = genes[genes.isin(sets.symbols)]
        for direction in ("up", "down"):
            is_chosen = (tested["q_value"] <= CALL_FDR) & (tested["direction"] == direction)
            table = enrich(genes[is_chosen], background, sets)
            table.insert(0, "direction", direction)
            table.insert(0, "contrast", str(contrast))
            tables.append(table[table["hits"] > 0])
    return pd.concat(tables, ignore_index=True)
