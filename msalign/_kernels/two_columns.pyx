"""Two columns of plain decimal numbers, cut straight from a file's bytes.

A number of up to 15 digits is an exact integer over an exact power of ten, so one division rounds it
correctly. Anything else ends the reading, and is left to the table reader.
"""

from libc.stdint cimport uint8_t, uint64_t

cdef enum:
    MOST_DIGITS = 15

cdef double[MOST_DIGITS + 1] POWERS_OF_TEN = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
]


cdef inline Py_ssize_t _number(
    const uint8_t* text, Py_ssize_t at, Py_ssize_t end, double* value
) noexcept nogil:
    """Where the number that starts at `at` ends, or -1 if there is none."""
    cdef bint is_negative = at < end and text[at] == b"-"
    cdef uint64_t digits = 0
    cdef Py_ssize_t first = at + is_negative, point, n_digits, n_decimals = 0
    at = first
    while at < end and b"0" <= text[at] <= b"9":
        digits = 10 * digits + (text[at] - 48)
        at += 1
    n_digits = at - first
    if at < end and text[at] == b".":
        at = point = at + 1
        while at < end and b"0" <= text[at] <= b"9":
            digits = 10 * digits + (text[at] - 48)
            at += 1
        n_decimals = at - point
    if not 0 < n_digits + n_decimals <= MOST_DIGITS:
        return -1
    value[0] = (-1.0 if is_negative else 1.0) * <double> <long long> digits / POWERS_OF_TEN[n_decimals]
    return at


def parse(
    const uint8_t[::1] content,  # in: one line or more
    uint8_t delimiter,  # in
    double[::1] first,  # out: a number for each line
    double[::1] second,  # out
):
    """The number of lines, or -1 if one is not two such numbers, or there is no room for it."""
    cdef const uint8_t* text = &content[0]
    cdef Py_ssize_t at = 0, end = content.shape[0], count = 0
    with nogil:
        while 0 <= at < end and count < first.shape[0]:
            at = _number(text, at, end, &first[count])
            if not 0 <= at < end or text[at] != delimiter:
                at = -1
                break
            at = _number(text, at + 1, end, &second[count])
            count += 1
            if 0 <= at < end and text[at] == b"\r":
                at += 1
            if 0 <= at < end:
                at = at + 1 if text[at] == b"\n" else -1
    return count if at == end else -1
