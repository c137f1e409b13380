from msalign._arrays import Floats, Ints, Singles

COLUMNS: tuple[str, ...]
SPARE_COLUMNS: int

def pick(
    values: Singles,
    masses: Singles,
    anchors: Floats,
    offsets: Ints,
    first_scan: Ints,
    chosen: Ints,
    reach: Floats,
    times: Floats,
    weights: Floats,
    gain: Floats,
    out: Floats,
) -> int: ...
