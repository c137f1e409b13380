"""The error that repeats cannot show, since all the samples of a group share it.

Groups that were run apart differ a little in every feature, and so do groups that chance has lined
up with something unrecorded. The unchanged majority then scatters more than its errors allow.

1. The width of the middle of the test statistics is measured, with the far ones given no weight.
2. If it is clearly above 1, one variance is added to every feature's, until it is not.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from msalign._arrays import Floats, evenly_spaced
from msalign.fdr.middle import middle_width, widest_by_chance

_LEAST_FEATURES, _MOST_FEATURES = 30, 5000
_HALVINGS = 14


def shared_variance(estimates: Floats, variances: Floats, degrees: Floats) -> float:
    """Zero where the errors fit. It is at most the usual feature's own variance.

    Beyond that, it is more likely that most features do differ.
    """
    rows = np.flatnonzero(np.isfinite(estimates + variances) & (variances > 0))
    if len(rows) < _LEAST_FEATURES:
        return 0.0
    rows = rows[evenly_spaced(len(rows), _MOST_FEATURES)]
    sizes, variances, degrees = np.abs(estimates[rows]), variances[rows], degrees[rows]
    allowed = widest_by_chance(len(rows))

    def is_too_wide(added: float) -> bool:
        tails = stdtr(degrees, -sizes / np.sqrt(variances + added))
        return middle_width(ndtri(np.maximum(tails, np.finfo(float).tiny))) > allowed

    if not is_too_wide(0):
        return 0.0
    low, high = 0.0, float(np.median(variances))
    if is_too_wide(high):
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_wide(middle) else (low, middle)
    return high
