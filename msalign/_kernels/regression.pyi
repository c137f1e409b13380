import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Floats, Singles

def pair_up(x: Singles, y: Singles, pairs: NDArray[np.uint64]) -> int: ...
def regress(
    pairs: NDArray[np.uint64], block: int, standard: Floats
) -> tuple[float, float, float, float, float, float]: ...
