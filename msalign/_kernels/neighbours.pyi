from msalign._arrays import Bytes, Floats, Ints

def pairs(
    mz: Floats,
    rt: Floats,
    reach_mz: Floats,
    reach_s: Floats,
    first_slab: Ints,
    last_slab: Ints,
    starts: Ints,
    other_mz: Floats,
    other_rt: Floats,
    out: Ints,
) -> int: ...
def components(a: Ints, b: Ints, root: Ints) -> None: ...
def heaviest_chain(rank: Ints, weight: Floats, chosen: Bytes) -> None: ...
