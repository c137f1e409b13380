"""The base64, zlib and MS-Numpress arrays in mzML and mzXML. Damaged data raises ValueError."""

import struct
from typing import Any

import deflate
import numpy as np
import pybase64
import pynumpress
from isal import isal_zlib
from numpy.typing import NDArray

LARGEST_ARRAY_BYTES = 1 << 30

_N_ZERO_CODES = 10  # An integer of MS-Numpress takes up to nine half bytes.
_ZERO_CODES = b"\x88" * (_N_ZERO_CODES // 2)  # The half byte 8 stands for the integer 0.
_NUMPRESS_COPIES = 3  # Of the numbers, that its decoder may hold at once.
_SCALE_BYTES = 8  # "linear" and "slof" arrays start with their scale, as a big-endian double.
_LEAST_SCALE = 1e-100  # Dividing by a smaller one could overflow.
_LARGEST_LOGARITHM = 700  # exp overflows just above this.

_FASTEST_LEVEL = 1


def unpack(text: str | None, *, zlib: bool) -> bytes:
    """The bytes behind base64 text, inflated if `zlib`."""
    if not text:
        return b""
    try:
        data = pybase64.b64decode(text, validate=True)
    except ValueError:
        try:
            data = pybase64.b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise ValueError("an array is not valid base64") from None
    if not zlib or not data:
        return data
    inflater = isal_zlib.decompressobj()
    try:
        data = inflater.decompress(data, LARGEST_ARRAY_BYTES)
    except isal_zlib.error:  # type: ignore[misc]  # isal's stubs declare an instance
        raise ValueError("an array is not valid zlib data") from None
    if not inflater.eof:
        raise ValueError("a zlib array is incomplete or larger than 1 GiB")
    return data


def decode_exactly(
    text: memoryview, count: int, dtype: np.dtype[Any], deflated: bool
) -> NDArray[Any] | None:
    """The numbers behind base64 text, or None unless it is flawless and holds `count` of them."""
    size = count * dtype.itemsize
    try:
        data: bytes | bytearray = pybase64.b64decode(text, validate=True)
        if deflated and data:
            data = deflate.zlib_decompress(data, size or 1)  # Asked for 0, it checks nothing.
    except (ValueError, deflate.DeflateError):
        return None
    return np.frombuffer(data, dtype) if len(data) == size else None


def pack(values: NDArray[Any], dtype: str) -> str:
    """The values as `dtype`, deflated, in base64."""
    if not len(values):
        return ""
    # Not by isal, whose bytes differ from one process to the next.
    deflated = deflate.zlib_compress(np.asarray(values, dtype).tobytes(), _FASTEST_LEVEL)
    return pybase64.b64encode_as_string(deflated)


def plain_numbers(data: bytes, dtype: str) -> NDArray[Any]:
    _check_size(len(data) // np.dtype(dtype).itemsize)
    try:
        return np.frombuffer(data, dtype)
    except ValueError:
        raise ValueError("an array stops in the middle of a number") from None


def numpress_pic(data: bytes) -> NDArray[np.float64]:
    """Decode MS-Numpress's integers of one to nine half bytes."""
    most_numbers = 2 * len(data)
    _check_size(most_numbers)
    # pynumpress aborts the process if it lacks memory, so a MemoryError must come first.
    np.empty(_NUMPRESS_COPIES * most_numbers)
    # pynumpress aborts the process when the last integer is cut short. Ten codes for zero, half a
    # byte each, give any integer room to end, and those that are left over show where it did.
    values = np.asarray(pynumpress.decode_pic(np.frombuffer(data + _ZERO_CODES, np.uint8).copy()))
    if not values[-_N_ZERO_CODES:].any():
        return values[:-_N_ZERO_CODES]
    if values[-3:].tolist() == [0x88888888, 0, 0]:  # the half byte that fills up an odd count
        return values[:-3]
    raise ValueError("a numpress array stops in the middle of a number")


def numpress_linear(data: bytes) -> NDArray[np.float64]:
    """Decode two fixed-point values and the second differences of the rest."""
    # pynumpress.decode_linear aborts on damaged data too, and refuses an array of one value.
    if len(data) in (0, _SCALE_BYTES):
        return np.empty(0)
    scale = _scale(data)
    differences_start = _SCALE_BYTES + 2 * 4
    first = plain_numbers(data[_SCALE_BYTES:differences_start], "<u4").astype(np.int64)
    if len(first) == 1:
        return first / scale
    differences = numpress_pic(data[differences_start:]).astype(np.uint32).view(np.int32)
    steps = np.cumsum(np.concatenate([np.diff(first), differences]))
    return np.cumsum(np.concatenate([first[:1], steps])) / scale


def numpress_slof(data: bytes) -> NDArray[np.float64]:
    """Decode logarithms in 16-bit fixed point."""
    if len(data) in (0, _SCALE_BYTES):
        return np.empty(0)
    scale = _scale(data)
    logarithms = plain_numbers(data[_SCALE_BYTES:], "<u2") / scale
    if logarithms.max() > _LARGEST_LOGARITHM:
        raise ValueError("a numpress array has an impossible scale")
    return np.expm1(logarithms)


def _check_size(n_numbers: int) -> None:
    """Every number ends as a double, however small it was stored."""
    if n_numbers * np.dtype(float).itemsize > LARGEST_ARRAY_BYTES:
        raise ValueError("an array may decode to more than 1 GiB")


def _scale(data: bytes) -> float:
    scale: float = struct.unpack_from(">d", data)[0] if len(data) >= _SCALE_BYTES else 0.0
    if not scale > _LEAST_SCALE:
        raise ValueError("a numpress array has an impossible scale")
    return scale
