from msalign._arrays import Floats, Ints

MOST_TERMS: int

def fit(
    y: Floats,
    x: Floats,
    levels: Ints,
    bounds: Ints,
    order: Ints,
    starts: Floats,
    work: Floats,
    pivot: Floats,
    index: Ints,
    scalars: Floats,
    vectors: Floats,
    curvatures: Floats,
    aliased: Floats,
    normal: Floats,
    slopes: Floats,
    bends: Floats,
) -> None: ...
