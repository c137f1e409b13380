"""Feature and SILAC tables in the long form that MSstats' dataProcess takes."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from msalign._checks import listing
from msalign._reading import reading_log
from msalign.data.result import Analysis
from msalign.errors import InputError
from msalign.io.files import PathLike
from msalign.io.samples import SheetSource, read_samples
from msalign.io.table import Table, as_table
from msalign.silac.results import Proteins
from msalign.variance.components import load_table
from msalign.variance.levels import LARGEST_LOG

_COLUMNS = [
    "ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge",
    "IsotopeLabelType", "Condition", "BioReplicate", "Run", "Intensity",
]  # fmt: skip
# MSstats requires these columns, but they tell no two rows of ours apart.
_CONSTANT_COLUMNS = {
    "PrecursorCharge": 0,
    "FragmentIon": "NA",
    "ProductCharge": "NA",
    "IsotopeLabelType": "L",
}
_FEATURE = ["ProteinName", "PeptideSequence", "PrecursorCharge"]
# dataProcess drops a feature with fewer measurements above this intensity.
_LEAST_MEASUREMENTS, _LEAST_INTENSITY = 3, 1
_NEEDS_SHEET = "A feature table needs its sample sheet. For SILAC, give peptide_ratios.csv."


def to_msstats(
    source: PathLike | pd.DataFrame | Analysis,
    samples: SheetSource | None = None,
    *,
    condition: str | None = None,
    subject: str | None = None,
    keep_flagged: bool = False,
) -> pd.DataFrame:
    """Convert a feature table with its sample sheet, or without one a SILAC result's peptides.

    Each feature is its own protein, unless the table is of peptides. SILAC channels get the
    conditions of the design, or else "light" and "heavy", and are paired by experiment. A peptide's
    pairs in one replicate are summed, and are not centred. Modified sites are left out.
    If MSstats would drop every feature, a warning says why.

    Parameters
    ----------
    source
        A feature table, as a file, a data frame or a result. Or for SILAC, a result of
        `quantify_proteins` or its peptide_ratios.csv.
    samples
        The sample sheet of a feature table. Leave it out for SILAC.
    condition
        The sheet's column for MSstats' Condition. By default, "condition" or else "group".
    subject
        The sheet's column for MSstats' BioReplicate. By default, each sample is its own subject,
        with all its injections.
    keep_flagged
        Keep the rows that a tool marks as decoys or contaminants, as in `read_features`.

    Returns
    -------
    DataFrame
        A row for each feature or peptide in each run: ProteinName, PeptideSequence, Condition,
        BioReplicate, Run, and Intensity, which is NaN where it was zero or missing. PrecursorCharge
        is 0 unless the table has charges. FragmentIon and ProductCharge ("NA") and IsotopeLabelType
        ("L") are constant.

    References
    ----------
    The ten columns that `dataProcess` of the R package MSstats requires. See docs/facility.md,
    "Hand-offs".

    Examples
    --------
    >>> import pandas as pd
    >>> import msalign
    >>> features = pd.DataFrame({"feature": ["F1"], "a": 500.0, "b": 0.0, "c": 700.0, "d": 800.0})
    >>> sheet = pd.DataFrame({"sample": list("abcd"), "group": ["wt", "wt", "ko", "ko"]})
    >>> msalign.to_msstats(features, sheet)[["ProteinName", "Condition", "Run", "Intensity"]]
      ProteinName Condition Run  Intensity
    0          F1        wt   a      500.0
    1          F1        wt   b        NaN
    2          F1        ko   c      700.0
    3          F1        ko   d      800.0
    """
    table_source: Any = source.peptides if isinstance(source, Proteins) else source
    if samples is not None:
        rows = _feature_rows(table_source, samples, condition, subject, keep_flagged)
    elif isinstance(table_source, Analysis):
        raise InputError(_NEEDS_SHEET)
    elif condition is not None or subject is not None:
        raise InputError(
            "condition and subject name columns of a sample sheet, so they have no effect without "
            "one. Give the sheet (--samples), or for SILAC leave them out."
        )
    elif keep_flagged:
        raise InputError("keep_flagged (--keep-flagged) has no effect on SILAC results.")
    else:
        rows = _silac_rows(as_table(table_source))
    intensity = rows["Intensity"].where(rows["Intensity"] > 0)
    constants = {name: value for name, value in _CONSTANT_COLUMNS.items() if name not in rows}
    rows = rows.assign(**constants, Intensity=intensity)[_COLUMNS]
    _warn_if_unusable(rows)
    return rows


def _feature_rows(
    source: object,
    samples: SheetSource,
    condition: str | None,
    subject: str | None,
    keep_flagged: bool,
) -> pd.DataFrame:
    """A row for each feature in each sample."""
    sheet = read_samples(samples)
    factors = as_table(sheet.factors.rename_axis("sample"))
    condition_names = [condition] if condition else ["condition", "group", *sheet.treatments[:1]]
    condition_column = factors.require("condition", *condition_names)
    subject_column = factors.require("subject", subject or sheet.subject or "sample")
    for column in (condition_column, subject_column):
        if unfilled := list(factors.frame["sample"][factors.frame[column] == ""]):
            raise InputError(f"MSstats needs the sheet's {column!r} for {listing(unfilled)} too.")
    table, notes = load_table(source, sheet, None, keep_flagged=keep_flagged)
    for note in notes:
        reading_log().note(note)
    info = table.info.loc[table.info.index.repeat(len(sheet.names))].reset_index(drop=True)
    proteins = features = info["feature"]
    if "protein" in info and {"sequence", "modified_sequence"} & set(info):
        proteins = info["protein"].where(info["protein"] != "", features)
    charges = pd.to_numeric(info.get("charge", pd.Series(0, info.index)), errors="coerce")
    return pd.DataFrame(
        {
            "ProteinName": proteins,
            "PeptideSequence": features,
            "PrecursorCharge": charges.fillna(0).clip(lower=0).astype(int),
            "Condition": np.tile(factors.frame[condition_column], len(table)),
            "BioReplicate": np.tile(factors.frame[subject_column], len(table)),
            "Run": np.tile(factors.frame["sample"], len(table)),
            "Intensity": table.values.ravel(),
        }
    )


def _silac_rows(table: Table) -> pd.DataFrame:
    """A row for each peptide in each channel of each replicate."""
    if not table.find("heavy"):
        raise InputError(_NEEDS_SHEET)
    if modified := table.find("modified"):
        is_plain = (table.frame[modified].str.casefold() != "true").to_numpy()
        table = as_table(table.with_points()[is_plain])
    ours = {"ProteinName": "protein", "PeptideSequence": "peptide", "BioReplicate": "replicate"}
    keys = [table.frame[table.require(name)].rename(theirs) for theirs, name in ours.items()]
    signals = pd.DataFrame({channel: table.numbers(channel) for channel in ("light", "heavy")})
    if signals.isna().all(axis=None):
        raise table.error("it has ratios only, and MSstats needs intensities.")
    signals = signals.where(signals > 0)
    sums = signals.mul(_are_summed(signals, keys), axis=0).groupby(keys).sum().reset_index()
    rows = sums.melt(list(ours), var_name="Condition", value_name="Intensity")
    if table.find("numerator"):
        return _with_conditions(rows, table.frame.drop_duplicates("replicate"))
    return rows.assign(Run=rows["BioReplicate"] + "_" + rows["Condition"])


def _with_conditions(rows: pd.DataFrame, replicates: pd.DataFrame) -> pd.DataFrame:
    """A channel that is in two of an experiment's ratios is given once, with its larger sum."""
    about = replicates.set_index("replicate").loc[rows["BioReplicate"]].set_axis(rows.index)
    is_top = rows["Condition"] == "heavy"
    label = about["channels"].str[0].where(is_top, about["channels"].str[-1])
    rows = rows.assign(
        Condition=about["numerator"].where(is_top, about["denominator"]),
        BioReplicate=about["subject"],
        Run=about["experiment"] + "_" + label,
    )
    keys = ["ProteinName", "PeptideSequence", "Condition", "BioReplicate", "Run"]
    return rows.groupby(keys, as_index=False)["Intensity"].max()


def _are_summed(signals: pd.DataFrame, keys: list[pd.Series]) -> pd.Series:
    """A peptide's pairs. If it has none, the measurements of its stronger channel.

    Any other sum would give a ratio that no measurement shows.
    """
    is_pair = signals.notna().all(axis=1)
    has_pairs = is_pair.groupby(keys).transform("any")
    totals = signals.groupby(keys).transform("sum")
    of_stronger = signals["heavy"].notna() == (totals["heavy"] > totals["light"])
    return is_pair.where(has_pairs, of_stronger)


def _warn_if_unusable(rows: pd.DataFrame) -> None:
    is_measured = rows["Intensity"] > _LEAST_INTENSITY
    counts = is_measured.groupby([rows[name] for name in _FEATURE]).sum()
    if (counts >= _LEAST_MEASUREMENTS).any():
        if rows["Intensity"].max() < LARGEST_LOG:
            problem = "MSstats takes logs itself, and these intensities seem to be logs already."
            warnings.warn(problem, stacklevel=3)
        return
    n_runs = rows["Run"].nunique()
    if n_runs < _LEAST_MEASUREMENTS:
        cause = f"this table has only {n_runs} runs or channels. Add more replicates."
    else:
        cause = f"none here has so many above {_LEAST_INTENSITY}. It needs unlogged intensities."
    warnings.warn(
        f"MSstats cannot use this table. It drops each feature with under {_LEAST_MEASUREMENTS} "
        f"measurements, and {cause}",
        stacklevel=3,
    )
