"""Dynamic time warping, filled by anti-diagonals.

Anti-diagonal k holds the cells (i, k - i) for first[k] <= i < stop[k]. Only three diagonals of
totals are kept; the steps take two bits a cell of the band, from byte start[k] on.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

include "simd.pxi"
include "dtw_loops.pxi"

cdef enum:
    UP = 0x01
    LEFT = 0x10
    BEGIN = 0x11


def has_avx2():
    """Whether this processor can run the vector path."""
    return bool(cpu_has_avx2())


def scalar_costs(
    const double[::1] x, const double[::1] y_reversed, const int64_t[::1] first,
    const int64_t[::1] stop, Py_ssize_t k0, double[:, ::1] costs, bint vector,
):
    """costs[k - k0, i] = (x[i] - y[k - i])², for a block of diagonals."""
    cdef squares_fn squares = squares_portable
    cdef Py_ssize_t k, i, m = y_reversed.shape[0]
    if vector:
        squares = squares_avx2
    with nogil:
        for k in range(k0, k0 + costs.shape[0]):
            i = first[k]
            if stop[k] > i:
                squares(stop[k] - i, &x[i], &y_reversed[m - 1 - k + i], &costs[k - k0, i])


def vector_costs(
    const double[:, ::1] x, const double[:, ::1] y, const int64_t[::1] low,
    const int64_t[::1] high, Py_ssize_t k0, double[:, ::1] costs, bint vector,
):
    """The same for rows, whose width is a multiple of 4. Row i meets rows low[i]..high[i] of y.

    Working row by row keeps the few rows of y that a block needs in the cache.
    """
    cdef distances_fn distances = distances_portable
    cdef Py_ssize_t i, j, last
    if vector:
        distances = distances_avx2
    with nogil:
        for i in range(x.shape[0]):
            j = max(low[i], k0 - i)
            last = min(high[i], k0 + costs.shape[0] - 1 - i)
            if last >= j:
                distances(
                    last - j + 1, x.shape[1], &x[i, 0], &y[j, 0], &costs[i + j - k0, i],
                    costs.shape[1],
                )


def fill(
    double[:, ::1] costs, Py_ssize_t k0, const int64_t[::1] first, const int64_t[::1] stop,
    const int64_t[::1] start, double gap, const double[::1] enter_x, const double[::1] enter_y,
    double[:, ::1] totals, unsigned char[::1] steps, double[::1] last_x, double[::1] last_y,
    bint vector, const float[:, ::1] similarity=None,
):
    """Accumulate a block of diagonals.

    A path may begin at (i, 0) for enter_x[i], or at (0, j) for enter_y[j]. `totals` is
    (3, n + 2) and starts as infinity. The totals of the last column and row go to `last_x` and
    `last_y`. With `similarity`, all diagonals are filled, the cost of cell (i, j) is
    1 - similarity[i, j], and `costs` is work space.
    """
    cdef relax_fn relax = relax_portable
    cdef Py_ssize_t n = enter_x.shape[0], m = enter_y.shape[0], k, a, b, i
    cdef bint whole = similarity is not None
    cdef double* now
    cdef double* cost
    if vector:
        relax = relax_avx2
    with nogil:
        for k in range(k0, n + m - 1 if whole else k0 + costs.shape[0]):
            a, b = first[k], stop[k]
            now = &totals[k % 3, 1]
            now[a - 1] = now[b] = INFINITY
            if b == a:
                continue
            cost = &costs[0 if whole else k - k0, 0]
            if whole:
                for i in range(a, b):
                    cost[i] = <float>1 - similarity[i, k - i]
            relax(
                b - a, cost + a, &totals[(k + 1) % 3, a], &totals[(k + 2) % 3, a], gap, now + a,
                &steps[start[k]],
            )
            if a == 0:
                _enter(enter_y[k] + cost[0], now, &steps[start[k]], 0)
            if b - 1 == k:
                _enter(enter_x[k] + cost[k], now + k, &steps[start[k]], k - a)
            if k - a == m - 1:
                last_x[a] = now[a]
            if b == n:
                last_y[k - n + 1] = now[n - 1]


cdef inline void _enter(
    double price, double* total, unsigned char* steps, Py_ssize_t cell
) noexcept nogil:
    if price < total[0]:
        total[0] = price
        steps[cell >> 2] |= BEGIN << (cell & 3)


def trace_back(
    const unsigned char[::1] steps, const int64_t[::1] first, const int64_t[::1] start,
    Py_ssize_t i, Py_ssize_t j, int64_t[:, ::1] path,
):
    """Write the path that ends at (i, j) into the tail of `path`; return its first row."""
    cdef Py_ssize_t row = path.shape[0], cell
    cdef int step = 0
    with nogil:
        while step != BEGIN:
            row -= 1
            path[row, 0], path[row, 1] = i, j
            cell = i - first[i + j]
            step = (steps[start[i + j] + (cell >> 2)] >> (cell & 3)) & BEGIN
            i -= step != LEFT
            j -= step != UP
    return row
