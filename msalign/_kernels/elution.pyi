from msalign._arrays import Floats, Ints, Singles

def pick(
    values: Singles,
    masses: Singles,
    anchors: Floats,
    offsets: Ints,
    first_scan: Ints,
    chosen: Ints,
    times: Floats,
    weights: Floats,
    least_snr: float,
    jaggedness: float,
    work: Floats,
    tops: Ints,
    out: Floats,
) -> int: ...
def raw_widths(values: Singles, offsets: Ints, chosen: Ints, work: Floats, out: Floats) -> None: ...
