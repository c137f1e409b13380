from msalign._arrays import Floats, Ints

def emissions(
    y: Floats,
    weights: Floats,
    positions: Floats,
    shape: Floats,
    bounds: Ints,
    jump: float,
    cap: float,
    out: Floats,
) -> None: ...
def posterior(
    costs: Floats,
    steps: Ints,
    transitions: Floats,
    start: Floats,
    forward: Floats,
    backward: Floats,
    moments: Floats,
    visits: Floats,
) -> float: ...
