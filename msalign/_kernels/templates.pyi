from msalign._arrays import Bytes, Floats

def fit_cluster(
    y: Floats,
    clipped: Bytes,
    gives_shape: Bytes,
    centres: Floats,
    width: float,
    most_shift: float,
    has_bells: bool,
    mixture: bool,
    templates: Floats,
    amplitudes: Floats,
    shifts: Floats,
) -> float: ...
