"""How widely the unchanged majority of test statistics scatters. The far ones get no weight."""

import numpy as np

from msalign._arrays import Floats

_MIDDLE_SDS = 1.5  # The weights are a bell of this width.
_WIDTH_SD = 1.1  # Of the measured width, times the root of the number of tests.
_ALLOWED_SDS = 4.0  # Tests vary together, and mild changes widen it too.
_ALLOWED_EXCESS = 0.1


def widest_by_chance(n_tests: int) -> float:
    """A `middle_width` above this says that the errors are too small."""
    return float(1 + max(_ALLOWED_SDS * _WIDTH_SD / np.sqrt(n_tests), _ALLOWED_EXCESS))


def middle_width(z: Floats) -> float:
    """The SD of the normal that, under the same weights, would have this variance."""
    weights = np.exp(-0.5 * (z / _MIDDLE_SDS) ** 2)
    variance = float(weights @ z**2 / max(weights.sum(), np.finfo(float).tiny))
    precision = 1 / max(variance, float(np.finfo(float).eps)) - 1 / _MIDDLE_SDS**2
    return float(precision**-0.5) if precision > 0 else np.inf
