"""What the peptides show of the labelling itself, and the correction for an incomplete one.

All is judged on the ratio of the heavier label to the lighter, before centring.

- Incorporation is the heavier channel's share of the signal, in labelled cells that were not mixed.
  In a mix, the highest ratios only put a floor under it.
- Cells that turn arginine into proline lose that share of a heavy peptide for each of its prolines.
- Peptides with lysine and with arginine disagree if the two labels were taken up differently.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from msalign._arrays import MAD_TO_SD, Floats
from msalign.silac.estimate.covariates import bisquare
from msalign.silac.input.peptides import THIRD

_SEQUENCE = r"[A-Z]{4,}"
_TAGS = r"\[[^\]]*\]|\([^)]*\)|[_?-]"
_LEAST_PEPTIDES = 20  # Of each kind, for any figure.
_LEAST_FOR_FLOOR = 3  # The peptides of a protein whose ratio may set the floor.
_LEAST_PROTEINS_FOR_FLOOR = 3  # So many must reach it, since one may be wrong.
_BISQUARE_ERROR = 1.1  # Over that of least squares, for normal errors.
_CLEAR_Z = 4.0
_NOTABLE_GAP = 0.25  # In log2.
_NOTABLE_CONVERSION = 0.05
_MOST_LEAK = 0.9  # Of a light signal. What is left of it beyond that is noise.


def labelling_table(rows: pd.DataFrame, labels: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """A row for each replicate, as `Proteins.labelling` describes it."""
    rows = pd.concat(
        [rows[["replicate", "protein", "light", "heavy", "ratio"]], _residues(rows)], axis=1
    )
    entries = []
    for name, own in rows.groupby("replicate", sort=False):
        top, bottom = labels[name]
        if "LMH".index(top) < "LMH".index(bottom):
            top, bottom = bottom, top
            own = own.assign(light=own["heavy"], heavy=own["light"], ratio=-own["ratio"])
        entry = {"replicate": name, "channels": f"{top}/{bottom}"}
        entries.append(entry | _heavy_shares(own) | _residue_effects(own.dropna(subset="ratio")))
    return pd.DataFrame(entries)


def labelling_warnings(table: pd.DataFrame) -> Iterator[str]:
    """One for each kind of fault, with the replicate in which it is worst."""
    gap, conversion = table["lysine_gap"], table["proline_conversion"]
    has_gap = gap.abs() > np.maximum(_NOTABLE_GAP, _CLEAR_Z * table["lysine_gap_se"])
    if has_gap.any():
        worst = table.loc[gap[has_gap].abs().idxmax()]
        higher, lower = ("lysine", "arginine")[:: int(np.sign(worst["lysine_gap"]))]
        yield (
            f"The {worst['channels']} of peptides with {higher} is "
            f"{2 ** abs(worst['lysine_gap']):.3g} times that of peptides with {lower}, in "
            f"{_where(worst, has_gap)}. The two labels were not taken up or mixed alike, so a "
            "protein's ratio depends on which peptides it has. Check the medium and the labels of "
            "the search."
        )
    least = np.maximum(_NOTABLE_CONVERSION, _CLEAR_Z * table["proline_conversion_se"])
    if (converts := conversion > least).any():
        worst = table.loc[conversion[converts].idxmax()]
        yield (
            f"Each proline takes {100 * worst['proline_conversion']:.0f} % off a peptide's "
            f"{worst['channels']}, in {_where(worst, converts)}: the cells turn labelled arginine "
            "into proline. Proteins rich in proline read too low. Add proline to the medium; a "
            "label swap cancels much of it."
        )


def corrected(
    rows: pd.DataFrame, labels: Mapping[str, tuple[str, str]], incorporation: float
) -> tuple[pd.DataFrame, int]:
    """The rows as complete labelling would give them, and how many could not be fully corrected.

    Of a labelled peptide with n lysines and arginines, a share incorporation ** n is in its own
    channel, and (1 - incorporation) ** n is in the light one.
    """
    residues = _residues(rows)
    n_labels = (residues["K"] + residues["R"]).fillna(1).clip(lower=1).to_numpy()
    kept, leaked = incorporation**n_labels, (1 - incorporation) ** n_labels
    tops, bottoms = (
        rows["replicate"].map({k: pair[side] for k, pair in labels.items()}) for side in (0, 1)
    )
    is_top_light, is_bottom_light = (tops == "L").to_numpy(), (bottoms == "L").to_numpy()

    labelled_over_light = 2.0 ** np.where(is_top_light, -rows["ratio"], rows["ratio"])
    if THIRD in rows:
        light = rows["heavy"].where(is_top_light, rows["light"])
        labelled_over_light += (rows[THIRD] / light).fillna(0).to_numpy()
    leak = np.nan_to_num(labelled_over_light * leaked / kept)
    light_factor = 1 - np.minimum(leak, _MOST_LEAK)
    top_factor = np.where(is_top_light, light_factor, 1 / kept)
    bottom_factor = np.where(is_bottom_light, light_factor, 1 / kept)
    rows = rows.assign(
        heavy=rows["heavy"] * top_factor,
        light=rows["light"] * bottom_factor,
        ratio=rows["ratio"] + np.log2(top_factor / bottom_factor),
    )
    n_capped = ((leak > _MOST_LEAK) & (is_top_light | is_bottom_light)).sum()
    return rows.drop(columns=THIRD, errors="ignore"), int(n_capped)


def _residues(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's number of K, R and P. NaN where the peptide's name is no sequence."""
    of_row, names = pd.factorize(rows["peptide"])
    sequences = pd.Series(names).str.replace(_TAGS, "", regex=True)
    counts = pd.DataFrame({letter: sequences.str.count(letter) for letter in "KRP"}, dtype=float)
    counts[~sequences.str.fullmatch(_SEQUENCE)] = np.nan
    return counts.take(of_row).set_axis(rows.index)


def _heavy_shares(rows: pd.DataFrame) -> dict[str, float]:
    """A signal without its partner counts as all there is."""
    share = 1 / (1 + 2 ** -rows["ratio"])
    share = share.fillna(rows["heavy"].notna().astype(float))
    # With two labelled residues, the forms that have one of each are in neither channel.
    odds = (share / (1 - share)) ** (1 / (rows["K"] + rows["R"]).fillna(1).clip(lower=1))
    share = 1 - 1 / (1 + odds)
    kinds = {
        "heavy_share": ~((rows["K"] == 0) & (rows["R"] == 0)),
        "heavy_share_lysine": (rows["K"] > 0) & (rows["R"] == 0),
        "heavy_share_arginine": (rows["R"] > 0) & (rows["K"] == 0),
    }
    shares = {
        name: share[is_kind].median() if is_kind.sum() >= _LEAST_PEPTIDES else np.nan
        for name, is_kind in kinds.items()
    }
    by_protein = share[rows["ratio"].notna()].groupby(rows["protein"])
    medians = by_protein.median()[by_protein.size() >= _LEAST_FOR_FLOOR]
    highest = medians.nlargest(_LEAST_PROTEINS_FOR_FLOOR)
    floor = highest.min() if len(highest) == _LEAST_PROTEINS_FOR_FLOOR else np.nan
    return shares | {"incorporation_at_least": floor}


def _residue_effects(rows: pd.DataFrame) -> dict[str, float]:
    """A robust regression of the ratios on lysine and prolines, within each protein."""
    rows = rows[rows["K"] + rows["R"] > 0]
    values = rows[["ratio", "P"]].assign(lysine=rows["K"] / (rows["K"] + rows["R"]))
    by_protein = values.groupby(rows["protein"])
    sizes = by_protein["ratio"].transform("size")
    values = (values - by_protein.transform("mean")).div(np.sqrt(1 - 1 / sizes), axis=0)[sizes > 1]
    (gap, per_proline), (gap_se, proline_se) = _slopes(
        values[["lysine", "P"]].to_numpy(), values["ratio"].to_numpy()
    )
    conversion = 1 - 2**per_proline
    return {
        "lysine_gap": gap,
        "lysine_gap_se": gap_se,
        "proline_conversion": conversion,
        "proline_conversion_se": np.log(2) * (1 - conversion) * proline_se,
    }


def _slopes(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """And their standard errors. NaN for a column that too few peptides vary in."""
    slopes, errors = np.full((2, x.shape[1]), np.nan)
    varies = (np.abs(x) > 1e-9).sum(axis=0) >= _LEAST_PEPTIDES
    if varies.any():
        x = x[:, varies]
        slopes[varies] = bisquare(x, y)
        sd = MAD_TO_SD * np.median(np.abs(y - x @ slopes[varies]))
        errors[varies] = _BISQUARE_ERROR * sd * np.sqrt(np.diag(np.linalg.pinv(x.T @ x)))
    return slopes, errors


def _where(worst: pd.Series, is_affected: pd.Series) -> str:
    n_others = int(is_affected.sum()) - 1
    return f"{worst['replicate']}" + (f" (and less so in {n_others} more)" if n_others else "")
