"""Where each experiment has one condition, tell which of its two channels is the standard.

A protein that differs between the conditions does so in the sample's channel, and not in the
standard's. So the channel whose intensities vary less between the conditions is the standard.
"""

import numpy as np
import pandas as pd

_CLEAR_Z = 3.0


def steadier_channel(rows: pd.DataFrame, conditions: pd.Series) -> str | None:
    """The column "light" or "heavy"; None if the data do not say. `conditions` is by replicate."""
    rows = rows.dropna(subset=["light", "heavy"])
    logs = np.log2(rows[["light", "heavy"]])
    keys = [rows["protein"], rows["peptide"]]
    logs -= logs.groupby(keys).transform("mean")
    logs -= logs.groupby(rows["replicate"]).transform("median")
    means = logs.groupby([rows["protein"], rows["replicate"].map(conditions)]).mean()
    means -= means.groupby("protein").transform("mean")
    excess = (means["light"] ** 2 - means["heavy"] ** 2).groupby("protein").sum()
    if not abs(excess.sum()) > _CLEAR_Z * np.sqrt((excess**2).sum()):
        return None
    return "heavy" if excess.sum() > 0 else "light"
