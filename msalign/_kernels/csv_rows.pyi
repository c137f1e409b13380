from msalign._arrays import Bytes, Floats, Ints

LONGEST_NUMBER: int

def write(numbers: Floats, is_text: Bytes, texts: bytes, ends: Ints, out: Bytes) -> int: ...
