import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Floats, Ints, Singles

def link(
    mz: Floats,
    intensity: Singles,
    offsets: Ints,
    oldest: Ints,
    relative: float,
    absolute: float,
    strong: float,
    labels: NDArray[np.int32],
    extents: NDArray[np.int32],
    stop: bytes | bytearray,
) -> int: ...
def gather(
    offsets: Ints,
    labels: NDArray[np.int32],
    kept: NDArray[np.int32],
    origin: Ints,
    mz: Floats,
    intensity: Singles,
    values: Singles,
    masses: Singles,
    anchors: Floats,
    stop: bytes | bytearray,
) -> None: ...
def bin_scans(
    mz: Floats,
    intensity: Singles,
    offsets: Ints,
    edges: Floats,
    scans: Ints,
    rows: Ints,
    weights: Floats,
    out: Singles,
) -> None: ...
def extract(
    mz: Floats,
    intensity: Singles,
    offsets: Ints,
    low: Floats,
    high: Floats,
    first_scan: Ints,
    starts: Ints,
    out: Floats,
) -> None: ...
