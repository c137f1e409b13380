"""The error of one measurement in each replicate: one shape for all, and a scale for each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msalign.silac.estimate.error_model import FITTED_PROTEINS, ErrorModel, fit_errors
from msalign.silac.estimate.ratios import Ratios
from msalign.silac.replicates.layout import Pair

_TYPICAL_QUANTILE = 0.7  # Of the sizes of the peptides' residuals.
_PROTEINS_FOR_WEIGHTS = 750  # With replicates, the errors are learnt again once they are combined.
_PRIOR_PEPTIDES = 20  # A replicate with few peptides gets a scale like the others'.


def fit_replicate_errors(
    rows: pd.DataFrame, pairs: list[Pair]
) -> tuple[dict[str, ErrorModel], list[str]]:
    """By replicate, and notes. Errors are skewed by the labels, so the heavier is put on top."""
    signs = pd.Series({pair.name: 1 if pair.is_heavier_on_top else -1 for pair in pairs})
    rows = rows.dropna(subset="ratio")
    replicates = rows["replicate"]
    levels = (np.log2(rows["light"]) + np.log2(rows["heavy"])) / 2
    depths = levels.groupby(replicates).median().fillna(0)
    units = rows.groupby(["replicate", "protein"]).ngroup()
    factors = _scale_factors(rows["ratio"], units, replicates)

    evened = 2 ** (levels - replicates.map(depths))
    alike = pd.DataFrame(
        {
            "protein": units,
            "peptide": pd.factorize(rows["peptide"], sort=True)[0],
            "ratio": rows["ratio"] * replicates.map(signs / factors),
            "light": evened,
            "heavy": evened,
        }
    )
    model, notes = fit_errors(
        Ratios.of(alike, []), FITTED_PROTEINS if len(pairs) == 1 else _PROTEINS_FOR_WEIGHTS
    )
    models = {
        name: replace(
            model,
            scale=float(model.scale * factors[name]),
            level=float(model.level + depths[name]),
            skew=sign * model.skew,
            tail_skew=sign * model.tail_skew,
        )
        for name, sign in signs.items()
    }
    return models, notes


def _scale_factors(ratios: pd.Series, units: pd.Series, replicates: pd.Series) -> pd.Series:
    """Each replicate's typical residual, over that of all."""
    by_unit = ratios.groupby(units)
    sizes = by_unit.transform("size")
    residuals = (ratios - by_unit.transform("mean")).abs() / np.sqrt(1 - 1 / sizes.where(sizes > 1))
    by_replicate = residuals.groupby(replicates)
    relative = by_replicate.quantile(_TYPICAL_QUANTILE) / residuals.quantile(_TYPICAL_QUANTILE)
    relative = relative.where((relative > 0) & np.isfinite(relative), 1)
    return relative ** (by_replicate.count() / (by_replicate.count() + _PRIOR_PEPTIDES))
