"""The default estimator: each protein's likelihood under the shared error model.

1. Give each peptide the scale of error that the model expects at its intensity.
2. Lay a grid of ratios around each protein, and multiply its peptides' likelihoods there.
3. `Likelihoods.summary` reads the estimate, interval and p-value off that curve.
4. A two-groups model over all the curves adds the error rates.
"""

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.execution.threads import chunks, map_with_idle_threads
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.likelihood import Likelihoods, grid_reach, grids_around
from msalign.silac.estimate.ratios import Ratios

# The error model is only close to the truth. Taken at full weight on real peptides, its calls at
# 5 % were 6.5 % false, so its log-likelihood is discounted a little.
_CONFIDENCE = 0.97

GRID_POINTS = 129  # The kernels take at most 256. Odd, so that every other point is symmetric too.
COARSE_POINTS = 65  # It moves the ends of an interval by about 1 % of its length.
_PROTEINS_PER_TASK = 250


def protein_likelihoods(
    ratios: Ratios, errors: ErrorModel, n_points: int = GRID_POINTS
) -> Likelihoods:
    """On grids that are finest at the median peptides."""
    if not len(ratios.names):
        return Likelihoods(ratios.names, np.empty((0, n_points)), np.empty((0, n_points)))
    scales = errors.scales(ratios.peptides["level"].to_numpy(), ratios.peptides["n"].to_numpy())
    by_protein = ratios.peptides.groupby("protein", sort=False)["ratio"]
    centres = by_protein.median().to_numpy()
    se = ratios.sum_by_protein(scales**-2.0) ** -0.5
    ranges = (by_protein.max() - by_protein.min()).to_numpy()
    grids = grids_around(centres, se, grid_reach(centres, se, ranges), n_points, zero=True)
    means = ratios.means

    def evaluate(proteins: slice) -> Floats:
        groups = ratios.groups[proteins.start : proteins.stop + 1]
        return errors.log_likelihoods(means, scales, groups, grids[proteins])

    tasks = list(chunks(len(grids), _PROTEINS_PER_TASK))
    values = np.concatenate(map_with_idle_threads(evaluate, tasks))
    return Likelihoods(ratios.names, grids, _CONFIDENCE * values)


def with_rates(
    table: pd.DataFrame, likelihoods: Likelihoods, smallest: float
) -> tuple[pd.DataFrame, float]:
    """The table with q_value and lfdr, and the share of unchanged proteins.

    A change under `smallest` counts as none.
    """
    rates, p0 = likelihoods.error_rates(smallest)
    table = table.join(rates)
    # No protein is called on the strength of the others alone.
    return table.assign(q_value=np.maximum(table["q_value"], table["p_value"])), p0
