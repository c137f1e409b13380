from msalign._arrays import Bytes, Floats, Ints

SPARE_BYTES: int

def decode(
    data: bytes, arrays: Ints, packed: Bytes, unpacked: Bytes, out: Floats, sound: Bytes
) -> None: ...
def extend(buffer: bytearray, data: Bytes) -> None: ...
