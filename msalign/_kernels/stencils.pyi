from msalign._arrays import Bytes, Ints

def cut(
    data: bytes, text: Bytes, stencils: Ints, records: Ints, slots: Ints
) -> tuple[int, int, int]: ...
