"""Modified sites: each one's own ratio, and how far that is from its protein's."""

from dataclasses import replace

import pandas as pd

from msalign.fdr.qvalues import q_values
from msalign.peptides.sites import same_sites
from msalign.silac.estimate.difference import difference
from msalign.silac.estimate.estimators import ESTIMATED, Sample, Settings, estimate
from msalign.silac.replicates.joint import ContrastModel


def quantify_sites(
    rows: pd.DataFrame, model: ContrastModel, proteins: Sample, settings: Settings
) -> pd.DataFrame | None:
    """From the centred rows of modified peptides, the table that `Proteins.sites` describes."""
    rows = rows[rows["replicate"].isin(model.layout.names)]
    if rows.empty:
        return None
    site = same_sites(rows["peptide"], rows["protein"])
    names = pd.DataFrame({"protein": rows["protein"], "site": site})
    number = names.groupby(["protein", "site"]).ngroup().astype(str)
    names = names.set_axis(number).drop_duplicates()

    # A site has too few peptides to show their errors, so those of the proteins are used.
    robust = replace(settings, method="robust")
    of_proteins = estimate(proteins, robust)
    sample = settings.run(lambda: model.sample_of(rows.assign(protein=number)), "Fitting sites")
    spread = sample.spread.plus(model.centre.error**2)
    own = estimate(replace(sample, spread=spread, losses=of_proteins.losses or None), robust)
    if own.table.empty:
        return None
    names = names.loc[own.table.index]
    relative = difference(own, of_proteins, names["protein"]).table.reindex(names.index)

    table = names.join(_with_q_values(own.table))
    table["protein_log2_ratio"] = names["protein"].map(of_proteins.table["log2_ratio"])
    table = table.join(_with_q_values(relative).add_prefix("relative_"))
    table = table.join(own.table[["n_peptides", "status"]])
    return table.reset_index(drop=True).sort_values(["protein", "site"], ignore_index=True)


def _with_q_values(table: pd.DataFrame) -> pd.DataFrame:
    p_values = table["p_value"].astype(float)
    q_value = q_values(p_values, method="bh") if p_values.notna().any() else p_values
    return table[ESTIMATED].assign(q_value=q_value)
