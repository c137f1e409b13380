import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Floats, Ints, Singles

def key(mz: float, shift: int) -> int: ...
def build(
    offsets: Ints,
    mz: Floats,
    intensity: Singles,
    first_key: int,
    shift: int,
    starts: Ints,
    points: NDArray[np.void],
) -> None: ...
def claim(
    index: object, low_mz: Floats, high_mz: Floats, first_scan: Ints, last_scan: Ints, holders: Ints
) -> None: ...
def background(
    index: object,
    n_scans: int,
    low_mz: Floats,
    high_mz: Floats,
    first_scan: Ints,
    last_scan: Ints,
    flank: Ints,
    tail: Floats,
    level: Floats,
    swing: Floats,
    jitter: Floats,
) -> None: ...
