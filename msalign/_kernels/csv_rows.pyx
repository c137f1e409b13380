"""Write rows of numbers and ready-made text as CSV."""

from libc.math cimport fabs, floor, log10
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, strlen

cdef extern from "Python.h":
    char* PyOS_double_to_string(double, char, int, int, int*) except NULL
    void PyMem_Free(void*)

cdef enum:
    DIGITS = 10

LONGEST_NUMBER = 17  # As in -1.234567891e-100.

cdef double[14] POWERS = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13]
# Scaling errs by 2e-6 of the last digit at most. This near a tie, that could round the wrong way.
cdef double NEAR_TIE = 1e-4


def write(
    const double[:, ::1] numbers,  # in: a row for each row; NaN is an empty cell
    const uint8_t[::1] is_text,  # in: the columns whose numbers are those of texts
    const uint8_t[::1] texts,  # in: end to end
    const int64_t[::1] ends,  # in: text k is texts[ends[k]:ends[k + 1]]
    uint8_t[::1] out,  # out
):
    """Numbers come out as Python's format `.10g` gives them. Returns the bytes written."""
    cdef Py_ssize_t row, column, k, size, at = 0, row_start
    cdef double value
    with nogil:
        for row in range(numbers.shape[0]):
            row_start = at
            for column in range(numbers.shape[1]):
                value = numbers[row, column]
                if value != value:
                    pass
                elif is_text[column]:
                    k = <Py_ssize_t>value
                    memcpy(&out[at], &texts[0] + ends[k], ends[k + 1] - ends[k])
                    at += ends[k + 1] - ends[k]
                else:
                    size = _plain(value, &out[at])
                    if size == 0:
                        with gil:
                            size = _any(value, &out[at])
                    at += size
                out[at] = c','
                at += 1
            if at == row_start + 1:  # An empty line would be no row.
                out[at - 1] = out[at] = c'"'
                at += 2
            out[at - 1] = c'\n'
    return at


cdef Py_ssize_t _plain(double value, uint8_t* out) noexcept nogil:
    """Write a number that needs no exponent and is not near a tie; for any other, return 0."""
    cdef uint8_t digits[DIGITS]
    cdef double size = fabs(value), scaled
    cdef Py_ssize_t k, at = 0, last = DIGITS - 1
    if value == 0 and 1 / value > 0:
        out[0] = c'0'
        return 1
    if not 1e-4 <= size < 1e10:
        return 0
    cdef int exponent = min(max(<int>floor(log10(size)), -4), DIGITS - 1)
    scaled = size * POWERS[DIGITS - 1 - exponent]
    cdef int64_t whole = <int64_t>(scaled + 0.5)
    if fabs(scaled - whole) > 0.5 - NEAR_TIE or scaled < 1e9 or whole >= 1e10:
        return 0
    for k in range(DIGITS - 1, -1, -1):
        digits[k] = c'0' + whole % 10
        whole //= 10
    while last > max(exponent, 0) and digits[last] == c'0':
        last -= 1

    if value < 0:
        out[0], at = c'-', 1
    if exponent < 0:
        memcpy(out + at, b"0.000", 1 - exponent)
        at += 1 - exponent
    for k in range(last + 1):
        if k and k == exponent + 1:
            out[at] = c'.'
            at += 1
        out[at] = digits[k]
        at += 1
    return at


cdef Py_ssize_t _any(double value, uint8_t* out) except -1:
    cdef char* text = PyOS_double_to_string(value, c'g', DIGITS, 0, NULL)
    cdef Py_ssize_t size = strlen(text)
    memcpy(out, text, size)
    PyMem_Free(text)
    return size
