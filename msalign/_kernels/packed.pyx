"""Decode many of mzML's arrays in one call. They are a file's own bytes, so all is checked."""

from libc.stdint cimport int32_t, int64_t

include "inflate.pxi"

cdef extern from "Python.h":
    int PyByteArray_Resize(object, Py_ssize_t) except -1
    char* PyByteArray_AS_STRING(object)

# Columns of an array's description.
cdef enum:
    BEGIN, END, COUNT, WIDTH, INTEGER, DEFLATED

cdef enum:
    NOT_A_DIGIT = 1 << 24

SPARE_BYTES = SPARE

# What each base64 digit adds to three bytes, for its four places.
cdef uint32_t DIGITS[4][256]


cdef void _fill_digits() noexcept:
    cdef const uint8_t* digits = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
    cdef int place, k
    for place in range(4):
        for k in range(256):
            DIGITS[place][k] = NOT_A_DIGIT
        for k in range(64):
            DIGITS[place][digits[k]] = k << (18 - 6 * place)


_fill_digits()


def decode(
    const uint8_t[::1] data, const int64_t[:, ::1] arrays, uint8_t[::1] packed,
    uint8_t[::1] unpacked, double[::1] out, uint8_t[::1] sound,
):
    """Write the arrays end to end, and clear sound[k] unless array k is as described.

    A row of `arrays` is: begin and end of its base64 text, how many numbers, bytes in each, whether
    they are integers, whether they are deflated. `packed` holds the longest text and `unpacked`
    the largest array, each with SPARE_BYTES more.
    """
    cdef Py_ssize_t k, size, wanted, done = 0
    cdef const uint8_t* numbers
    with nogil:
        for k in range(arrays.shape[0]):
            wanted, numbers = arrays[k, COUNT] * arrays[k, WIDTH], &packed[0]
            size = _base64(
                &data[0] + arrays[k, BEGIN], arrays[k, END] - arrays[k, BEGIN], &packed[0]
            )
            if size > 0 and arrays[k, DEFLATED]:
                numbers = &unpacked[0]
                size = wanted if _inflate(&packed[0], size, &unpacked[0], wanted) else -1
            if size != wanted:
                sound[k] = False
            elif wanted:
                _widen(numbers, arrays[k, COUNT], arrays[k, WIDTH], arrays[k, INTEGER], &out[done])
            done += arrays[k, COUNT]


def extend(bytearray buffer, const uint8_t[::1] data):
    """buffer += data, without the lock while the system supplies the new pages."""
    cdef Py_ssize_t used = len(buffer)
    PyByteArray_Resize(buffer, used + data.shape[0])
    cdef char* target = PyByteArray_AS_STRING(buffer) + used
    if data.shape[0]:
        with nogil:
            memcpy(target, &data[0], data.shape[0])


cdef Py_ssize_t _base64(const uint8_t* text, Py_ssize_t size, uint8_t* out) noexcept nogil:
    """The number of bytes, or -1."""
    cdef Py_ssize_t k, groups = size // 4, padding = 0
    cdef uint32_t word, seen = 0
    if size % 4:
        return -1
    if size and text[size - 1] == c'=':
        padding = 1 + (text[size - 2] == c'=')
    for k in range(groups):
        word = DIGITS[0][text[0]] | DIGITS[1][text[1]]
        if k < groups - 1 or not padding:
            word |= DIGITS[2][text[2]] | DIGITS[3][text[3]]
        elif padding == 1:
            word |= DIGITS[2][text[2]]
        seen |= word
        out[0], out[1], out[2] = <uint8_t>(word >> 16), <uint8_t>(word >> 8), <uint8_t>word
        text += 4
        out += 3
    return -1 if seen & NOT_A_DIGIT else 3 * groups - padding


cdef void _widen(
    const uint8_t* numbers, Py_ssize_t count, Py_ssize_t width, bint integer, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    cdef uint64_t word
    cdef uint32_t half
    cdef float single
    for k in range(count):
        word = _little(numbers + k * width)
        half = <uint32_t>word
        if integer:
            out[k] = <double><int64_t>word if width == 8 else <double><int32_t>half
        elif width == 8:
            memcpy(out + k, &word, 8)
        else:
            memcpy(&single, &half, 4)
            out[k] = single
