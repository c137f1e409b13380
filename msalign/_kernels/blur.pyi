from msalign._arrays import Floats

def blur(
    edges: Floats, heights: Floats, widths: Floats, tails: Floats, points: Floats, out: Floats
) -> None: ...
