"""Signs that replicates were given wrongly: swapped, twice, or of different conditions."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import bdtrc, fdtrc

from msalign._arrays import Floats, Ints
from msalign.fdr.moderation import moderate
from msalign.fdr.qvalues import q_values
from msalign.silac.replicates.layout import Pair

# A swap is suspected where the rank correlation with the first replicate is below this, and is
# also this many standard errors from zero.
_SWAP_CORRELATION = -0.15
_SWAP_Z = -3
# Where few proteins change, only those show it. A single peptide may follow its labels instead.
_LEAST_PEPTIDES = 2
_STANDING_OUT = 4  # In median absolute deviations.
_LEAST_OPPOSED_SHARE, _OPPOSED_P = 0.85, 1e-3

# Replicates are in groups if this many proteins, and this share of all, differ between them. The
# rate is strict, since the groups were chosen to differ.
_GROUPS_FDR = 0.01
_LEAST_DIFFERING, _LEAST_DIFFERING_SHARE = 8, 0.02
_MOST_GROUPS = 4
_LARGEST_DEVIATION = 4.0  # In a protein's usual errors, so that no single one decides the groups.


def suspected_swaps(rows: pd.DataFrame) -> list[str]:
    """The replicates whose protein ratios run clearly against those of the first."""
    medians = rows.groupby(["protein", "replicate"])["ratio"].median().unstack()
    sizes = rows.groupby(["protein", "replicate"])["ratio"].count().unstack()
    first, *others = rows["replicate"].unique()
    suspects = []
    for name in others:
        shared = medians[[first, name]].dropna()
        correlation = shared.rank().corr().iloc[0, 1]
        is_opposed = correlation < min(_SWAP_CORRELATION, _SWAP_Z / np.sqrt(max(len(shared), 1)))
        if is_opposed or _changes_oppose(shared.where(sizes >= _LEAST_PEPTIDES).dropna()):
            suspects.append(name)
    return suspects


def _changes_oppose(medians: pd.DataFrame) -> bool:
    """Whether the proteins that stand out in both replicates do so in opposite directions."""
    centred = medians - medians.median()
    stands_out = (centred.abs() > _STANDING_OUT * centred.abs().median()).all(axis=1)
    opposes = centred[stands_out].prod(axis=1) < 0
    p_value = bdtrc(opposes.sum() - 1, len(opposes), 0.5)
    return bool(opposes.mean() > _LEAST_OPPOSED_SHARE and p_value < _OPPOSED_P)


def mislabelled(rows: pd.DataFrame, pairs: list[Pair]) -> list[str]:
    """Those that run against the first replicate of the same two conditions."""
    alike: dict[tuple[str, str], list[str]] = {}
    for pair in pairs:
        alike.setdefault((pair.top.condition, pair.bottom.condition), []).append(pair.name)
    groups = [rows[rows["replicate"].isin(names)] for names in alike.values()]
    return [name for group in groups if len(group) for name in suspected_swaps(group)]


def separate_groups(rows: pd.DataFrame) -> tuple[list[list[str]], int]:
    """The replicates' groups, and the proteins that differ between them. No groups, if few do.

    The groups come from clustering, and are tried by a moderated F test of the proteins' medians.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    medians = rows.groupby(["protein", "replicate"])["ratio"].median().unstack()
    medians = medians[rows["replicate"].unique()]
    medians = medians[medians.count(axis=1) > max(medians.shape[1] / 2, 2)]
    deviations = medians.sub(medians.mean(axis=1), axis=0)
    limit = _LARGEST_DEVIATION * deviations.abs().mean(axis=None)
    if len(medians) < _LEAST_DIFFERING or not limit > 0:
        return [], 0
    tree = linkage(deviations.clip(-limit, limit).fillna(0).T, "ward")
    best: list[list[str]] = []
    most = max(_LEAST_DIFFERING, _LEAST_DIFFERING_SHARE * len(medians)) - 1
    for n_groups in range(2, min(_MOST_GROUPS, medians.shape[1] // 2) + 1):
        group_of = fcluster(tree, n_groups, "maxclust")
        if np.bincount(group_of)[1:].min() < 2:
            continue
        if (count := _n_differing(medians, group_of)) > most:
            best, most = [list(medians.columns[group_of == k]) for k in pd.unique(group_of)], count
    return best, int(most) if best else 0


def _n_differing(medians: pd.DataFrame, group_of: Ints) -> int:
    by_group = medians.T.groupby(group_of)
    fitted = by_group.transform("mean").T.where(medians.notna())
    between_df = ((by_group.count() > 0).sum() - 1).to_numpy()
    within_df: Floats = medians.count(axis=1).to_numpy() - between_df - 1.0
    within = ((medians - fitted) ** 2).sum(axis=1).to_numpy() / np.maximum(within_df, 1)
    between = (fitted.sub(medians.mean(axis=1), axis=0) ** 2).sum(axis=1).to_numpy()
    moderated = moderate(within, within_df, {})
    f = between / np.maximum(between_df, 1) / moderated.variances
    p_values = fdtrc(np.maximum(between_df, 1), moderated.degrees, f)
    return int((q_values(p_values, method="bh") <= _GROUPS_FDR).sum())


def copied_replicates(rows: pd.DataFrame) -> list[str]:
    """The replicates whose ratios are exactly those of another."""
    fingerprints = {}
    for name, ratios in rows.dropna(subset="ratio").groupby("replicate", sort=False)["ratio"]:
        if ratios.nunique() > 1:
            fingerprints[name] = np.sort(ratios).tobytes()
    counts = Counter(fingerprints.values())
    return [name for name, fingerprint in fingerprints.items() if counts[fingerprint] > 1]
