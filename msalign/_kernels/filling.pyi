from msalign._arrays import Floats, Ints

def fill(
    index: object,
    times: Floats,
    shapes: Floats,
    first_scan: Ints,
    last_scan: Ints,
    gaps: Ints,
    most_missing: int,
    areas: Floats,
) -> None: ...
