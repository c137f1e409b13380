import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Floats, Ints

def cluster(
    points: Floats,
    samples: NDArray[np.int32],
    cells: Ints,
    starts: Ints,
    seeds: Ints,
    nearest: Ints,
    distances: Floats,
    members: Ints,
    labels: NDArray[np.int32],
    stop: bytes | bytearray,
) -> int: ...
