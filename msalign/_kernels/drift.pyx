"""The drift of one run against another: matching their ions, and a robust spline through them."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint8_t

include "select.pxi"

cdef enum:
    ORDER = 4  # B-splines that overlap at a point, and so the diagonals of a normal matrix.
    ROUNDS = 6


def match(
    const double[::1] miss, const uint8_t[::1] allowed, const uint8_t[::1] clear,
    const double[::1] log_ratio, const int64_t[::1] a, const int64_t[::1] b, double window,
    double width, double[::1] cost, double[::1] least_a, double[::1] least_b, int64_t[::1] out,
):
    """List the allowed pairs (a, b) that are clear or each other's best; return their number.

    `cost` has room for each pair, and `least_a` and `least_b` for each ion of their side.
    """
    cdef Py_ssize_t n = miss.shape[0], k, sure = 0, count = 0
    cdef double scale = width, level = 0
    with nogil:
        for k in range(n):
            if allowed[k] and clear[k] and miss[k] < window:
                out[sure], cost[sure] = k, miss[k]
                sure += 1
        if sure >= 5:
            scale = max(scale, 1.5 * _median(&cost[0], sure))
            for k in range(sure):
                cost[k] = log_ratio[out[k]]
            level = _median(&cost[0], sure)
        for k in range(n):
            least_a[a[k]] = least_b[b[k]] = INFINITY
        for k in range(n):
            cost[k] = -1
            if allowed[k] and miss[k] < 4 * scale:
                cost[k] = miss[k] / scale + 2 * fabs(log_ratio[k] - level)
                least_a[a[k]] = min(least_a[a[k]], cost[k])
                least_b[b[k]] = min(least_b[b[k]], cost[k])
        for k in range(n):
            if allowed[k] and (
                (clear[k] and miss[k] < window)
                or (cost[k] == least_a[a[k]] and cost[k] == least_b[b[k]])
            ):
                out[count] = k
                count += 1
    return count


def smooth(
    const double[::1] times, const double[::1] shifts, const double[::1] weights,
    const double[::1] guess, const double[::1] stiffness, const double[:, ::1] penalty,
    const double[::1] grid, double width, double[:, ::1] basis, int64_t[::1] piece,
    double[:, ::1] work, double[:, ::1] normal, double[::1] spline, double[:, ::1] out,
):
    """Fit cubic B-splines over the range of `grid` by reweighted least squares.

    Row s of `out` gets the curve on `grid` for stiffness[s]. Row i of `penalty` and of `normal` is
    that of a symmetric matrix from its diagonal on. For n > 0 points, `basis` is (n, 4), `piece`
    (n,) and `work` (2, n).
    """
    cdef Py_ssize_t n = times.shape[0], size = spline.shape[0], s, k, i, p, q, _round
    cdef double start = grid[0], step = (grid[grid.shape[0] - 1] - start) / (size - 3)
    cdef double total = 0, scale, reach, pull, strength, off
    cdef double here[ORDER]
    cdef double* residuals = &work[0, 0]
    with nogil:
        for k in range(n):
            piece[k] = _basis((times[k] - start) / step, size - 3, &basis[k, 0])
            total += weights[k]
        for s in range(stiffness.shape[0]):
            for k in range(n):
                residuals[k] = shifts[k] - guess[k]
            for _round in range(ROUNDS):
                for k in range(n):
                    work[1, k] = fabs(residuals[k])
                scale = max(_select(&work[1, 0], n, n // 2), 0.02 * width)
                reach = max(10 * scale, 3 * width)
                # Where ions scatter by whole peak widths, a bend is more likely chance than drift.
                strength = (stiffness[s] + (scale / width) * (scale / width)) * total / size
                for i in range(size):
                    spline[i] = 0
                    for q in range(ORDER):
                        normal[i, q] = strength * penalty[i, q]
                for k in range(n):
                    off = fabs(residuals[k])
                    work[1, k] = weights[k] * scale * reach * reach / (
                        max(off, scale) * (reach * reach + off * off)
                    )
                for k in range(n):
                    for p in range(ORDER):
                        pull = work[1, k] * basis[k, p]
                        spline[piece[k] + p] += pull * shifts[k]
                        for q in range(p, ORDER):
                            normal[piece[k] + p, q - p] += pull * basis[k, q]
                _solve(&normal[0, 0], &spline[0], size)
                for k in range(n):
                    residuals[k] = shifts[k] - _dot(&basis[k, 0], &spline[piece[k]])
            for k in range(grid.shape[0]):
                i = _basis((grid[k] - start) / step, size - 3, here)
                out[s, k] = _dot(here, &spline[i])


cdef inline Py_ssize_t _basis(double position, Py_ssize_t pieces, double* out) noexcept nogil:
    position = min(max(position, 0), pieces)
    cdef Py_ssize_t piece = min(<Py_ssize_t>position, pieces - 1)
    cdef double u = position - piece, v = 1 - u
    out[0], out[1] = v * v * v / 6, 2.0 / 3 - u * u + u * u * u / 2
    out[3], out[2] = u * u * u / 6, 2.0 / 3 - v * v + v * v * v / 2
    return piece


cdef inline double _dot(const double* a, const double* b) noexcept nogil:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


cdef void _solve(double* band, double* x, Py_ssize_t size) noexcept nogil:
    """Gaussian elimination, in place. A positive definite matrix needs no pivoting."""
    cdef Py_ssize_t i, p, q
    cdef double factor
    for i in range(size):
        for p in range(1, min(<Py_ssize_t>ORDER, size - i)):
            factor = band[ORDER * i + p] / band[ORDER * i]
            x[i + p] -= factor * x[i]
            for q in range(p, ORDER):
                band[ORDER * (i + p) + q - p] -= factor * band[ORDER * i + q]
    for i in range(size - 1, -1, -1):
        for p in range(1, min(<Py_ssize_t>ORDER, size - i)):
            x[i] -= band[ORDER * i + p] * x[i + p]
        x[i] /= band[ORDER * i]
