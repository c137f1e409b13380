from msalign._arrays import Bytes, Floats, Ints, Singles

def centroid_profiles(
    offsets: Ints,
    mz: Floats,
    intensity: Singles,
    chosen: Bytes,
    sizes: Ints,
    out_mz: Floats,
    out_intensity: Singles,
) -> int: ...
def merge_points(
    offsets: Ints,
    mz: Floats,
    intensity: Singles,
    chosen: Bytes,
    relative: float,
    absolute: float,
    sizes: Ints,
    out_mz: Floats,
    out_intensity: Singles,
) -> None: ...
def first_points(offsets: Ints, mz: Floats, scans: Ints, least_mz: float, out: Ints) -> None: ...
def gather(
    mz: Floats,
    intensity: Singles,
    starts: Ints,
    stops: Ints,
    out_mz: Floats,
    out_intensity: Singles,
) -> None: ...
