from msalign._arrays import Bytes, Floats, Ints, Singles

def has_avx2() -> bool: ...
def scalar_costs(
    x: Floats, y_reversed: Floats, first: Ints, stop: Ints, k0: int, costs: Floats, vector: bool
) -> None: ...
def vector_costs(
    x: Floats, y: Floats, low: Ints, high: Ints, k0: int, costs: Floats, vector: bool
) -> None: ...
def fill(
    costs: Floats,
    k0: int,
    first: Ints,
    stop: Ints,
    start: Ints,
    gap: float,
    enter_x: Floats,
    enter_y: Floats,
    totals: Floats,
    steps: Bytes,
    last_x: Floats,
    last_y: Floats,
    vector: bool,
    similarity: Singles | None = None,
) -> None: ...
def trace_back(steps: Bytes, first: Ints, start: Ints, i: int, j: int, path: Ints) -> int: ...
