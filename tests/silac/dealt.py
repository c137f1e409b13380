"""Real peptide errors, dealt at random to proteins whose true ratios are known.

A peptide keeps its errors and intensities in all replicates, so whatever recurs still does.
"""

from functools import cache

import numpy as np
import pandas as pd

SWAPPED = {"sinv": (), "lysate": (), "oops": ("3", "4"), "dia": ()}
N_REPLICATES = {"sinv": 3, "lysate": 3, "oops": 4, "dia": 9}


@cache
def real_errors(data, name):
    """peptide, replicate, level, and the error of log2 H/L."""
    rows = {"sinv": _sinv, "lysate": _lysate, "oops": _oops, "dia": _dia}[name](data)
    rows = rows[(rows["light"] > 0) & (rows["heavy"] > 0)].dropna()
    rows = rows.assign(
        ratio=np.log2(rows["heavy"] / rows["light"]),
        level=np.log2(rows["heavy"] * rows["light"]) / 2,
    )
    keys = ["replicate", "protein", "peptide"]
    rows = rows.groupby(keys, as_index=False)[["ratio", "level"]].mean()
    ratios = rows.groupby(["replicate", "protein"])["ratio"]
    rows["error"] = rows["ratio"] - ratios.transform("median")
    is_known = (ratios.transform("size") >= 5) & (rows["error"] != 0)
    return rows.loc[is_known, ["peptide", "replicate", "level", "error"]].reset_index(drop=True)


def deal(data, name, n_replicates, changed, one_sided, seed, biological_sd=0.0):
    """A peptide table, the replicates in it whose labels are swapped, and each protein's truth."""
    rng = np.random.default_rng([seed, n_replicates, int(100 * changed), one_sided])
    rows = real_errors(data, name)
    used = sorted(rng.choice(rows["replicate"].unique(), n_replicates, replace=False))
    rows = rows[rows["replicate"].isin(used)]
    peptides = rows["peptide"].unique()
    owners = np.repeat(np.arange(len(peptides)), rng.geometric(0.3, len(peptides)))
    owner = pd.Series([f"P{k}" for k in rng.permutation(owners[: len(peptides)])], peptides)
    names = owner.unique()
    signs = 1 if one_sided else rng.choice([-1, 1], len(names))
    changes = signs * rng.choice([0.5, 1, 2], len(names))
    truth = pd.Series(np.where(rng.random(len(names)) < changed, changes, 0.0), names)

    rows = rows.assign(protein=rows["peptide"].map(owner))
    swapped = [replicate for replicate in used if replicate in SWAPPED[name]]
    culture = rows.groupby(["protein", "replicate"]).ngroup()
    true_ratio = rows["protein"].map(truth) + rng.normal(0, biological_sd, len(rows))[culture]
    ratio = rows["error"] + np.where(rows["replicate"].isin(swapped), -true_ratio, true_ratio)
    table = rows[["protein", "peptide", "replicate"]].assign(
        light=2 ** (rows["level"] - ratio / 2), heavy=2 ** (rows["level"] + ratio / 2)
    )
    return table, swapped, truth


def scores(proteins, truth):
    """The false share of the calls, the share of intervals that cover, and the recall."""
    proteins = proteins.set_index("protein")
    truth, called = truth[proteins.index], proteins["q_value"] <= 0.05
    return (
        (called & (truth == 0)).sum() / max(called.sum(), 1),
        truth.between(proteins["lower"], proteins["upper"]).mean(),
        (called & (truth != 0)).sum() / max((truth != 0).sum(), 1),
    )


def found_at_true_false_share(ranked, truth, share=0.05):
    """The changed proteins in the longest list from the top that is no more false than this."""
    is_false = (truth[ranked] == 0).to_numpy()
    is_allowed = np.cumsum(is_false) <= share * np.arange(1, len(ranked) + 1)
    return int(np.cumsum(~is_false)[is_allowed].max(initial=0))


def protein_medians(table, swapped):
    """A row a protein and a column a replicate, as people give them to limma."""
    ratio = np.log2(table["heavy"] / table["light"])
    ratio = ratio.where(~table["replicate"].isin(swapped), -ratio)
    return ratio.groupby([table["protein"], table["replicate"]]).median().unstack()


def _maxquant(wide, experiments):
    return pd.concat(
        pd.DataFrame(
            {
                "protein": wide["Leading.razor.protein"],
                "peptide": wide["Sequence"],
                "replicate": name,
                "light": wide[f"Intensity.L.{name}"],
                "heavy": wide[f"Intensity.H.{name}"],
            }
        )
        for name in experiments
    )


def _sinv(data):
    wide = pd.read_csv(data / "silac-sinv/RIC_peptides.tsv.gz", sep="\t", low_memory=False)
    return _maxquant(wide[wide["Reverse"].isna() & wide["Potential.contaminant"].isna()], "ABC")


def _lysate(data):
    wide = pd.read_csv(data / "silac-sinv/WCL_peptides_clean.tsv.gz", sep="\t")
    return _maxquant(wide, ["18_M_4", "4_18_M", "M_4_18"])


def _oops(data):
    parts = []
    for replicate in "1234":
        rows = pd.read_csv(data / f"silac-oops/OOPS_{replicate}_PeptideGroups.txt.gz", sep="\t")
        rows = rows[rows["Quan Info"] != "Redundant"]
        rows = rows[~rows["Master Protein Accessions"].fillna(";").str.contains(";|cRAP")]
        light, heavy = rows.filter(like="Abundance").to_numpy().T
        names = {"protein": rows["Master Protein Accessions"], "peptide": rows["Sequence"]}
        parts.append(pd.DataFrame(names).assign(replicate=replicate, light=light, heavy=heavy))
    return pd.concat(parts)


def _dia(data):
    """All human proteins have one ratio, so they count as one."""
    rows = pd.read_csv(data / "silac-dia-two-species/filtered_spike.csv.gz")
    rows = rows[rows["filter_passed_L"] & rows["filter_passed_M"]]
    rows = rows[rows["protein_group"].str.startswith("HUMAN")]
    return pd.DataFrame(
        {
            "protein": "human",
            "peptide": rows["precursor_id"].str.rstrip("0123456789"),
            "replicate": rows["Run"],
            "light": rows["precursor_translated_L"],
            "heavy": rows["precursor_translated_M"],
        }
    )
