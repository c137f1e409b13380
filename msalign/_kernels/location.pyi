from msalign._arrays import Floats, Ints

def t_likelihood(
    values: Floats,
    scales: Floats,
    groups: Ints,
    grids: Floats,
    sides: Floats,
    dfs: Floats,
    out: Floats,
) -> None: ...
