from msalign._arrays import Bytes, Floats, Ints

def match(
    miss: Floats,
    allowed: Bytes,
    clear: Bytes,
    log_ratio: Floats,
    a: Ints,
    b: Ints,
    window: float,
    width: float,
    cost: Floats,
    least_a: Floats,
    least_b: Floats,
    out: Ints,
) -> int: ...
def smooth(
    times: Floats,
    shifts: Floats,
    weights: Floats,
    guess: Floats,
    stiffness: Floats,
    penalty: Floats,
    grid: Floats,
    width: float,
    basis: Floats,
    piece: Ints,
    work: Floats,
    normal: Floats,
    spline: Floats,
    out: Floats,
) -> None: ...
