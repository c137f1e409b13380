"""Short names for array types, and a median for hot paths."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def median_of_sorted(ordered: Floats) -> float:
    """NaN if there are no values. On short arrays np.median's own overhead is most of its time."""
    n = len(ordered)
    return float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2 if n else np.nan
