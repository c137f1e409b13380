from msalign._arrays import Floats, Ints

def nested(
    values: Floats,
    block_of: Ints,
    blocks: Ints,
    proteins: Ints,
    first: int,
    seed: int,
    sample: Floats,
    starts: Ints,
    inner: Floats,
    out: Floats,
) -> None: ...
