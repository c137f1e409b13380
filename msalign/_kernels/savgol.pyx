"""Savitzky-Golay smoothing and areas of many traces.

Evenly spaced traces use `hat`, the window x window matrix that maps a window's values to their
fitted polynomial. Others, and short ones, get a polynomial fitted in time at each point.
"""

from libc.math cimport fabs
from libc.stdint cimport int64_t

cdef enum:
    MOST_WINDOW = 201

LONGEST_WINDOW = MOST_WINDOW


def smooth(
    const double[::1] times, const double[::1] values, const int64_t[::1] offsets,
    const double[:, ::1] hat, int order, double[::1] out,
):
    cdef Py_ssize_t k, a
    with nogil:
        for k in range(offsets.shape[0] - 1):
            a = offsets[k]
            if offsets[k + 1] > a:
                _smooth(&times[a], &values[a], offsets[k + 1] - a, hat, order, &out[a])


def smoothed_areas(
    const double[::1] times, const double[::1] values, const int64_t[::1] offsets,
    const double[:, ::1] hat, int order, const double[::1] edge, double[::1] work, double[::1] areas,
):
    """Trapezoid areas. In a long, even trace, value i from either end weighs 1 + edge[i] steps."""
    cdef Py_ssize_t k, i, n, window = hat.shape[0]
    cdef const double* t
    cdef const double* y
    cdef double a, b, c, d
    with nogil:
        for k in range(areas.shape[0]):
            n, areas[k] = offsets[k + 1] - offsets[k], 0
            if n < 2:
                continue
            t, y = &times[offsets[k]], &values[offsets[k]]
            a = b = c = d = 0
            if n >= window and _even(t, n):
                for i in range(0, n - 3, 4):
                    a, b, c, d = a + y[i], b + y[i + 1], c + y[i + 2], d + y[i + 3]
                for i in range(n - n % 4, n):
                    a += y[i]
                for i in range(window):
                    b += edge[i] * (y[i] + y[n - 1 - i])
                areas[k] = (a + b + c + d) * (t[n - 1] - t[0]) / (n - 1)
            else:
                _smooth(t, y, n, hat, order, &work[0])
                for i in range(n - 1):
                    a += (work[i] + work[i + 1]) * (t[i + 1] - t[i])
                areas[k] = a / 2


cdef inline bint _even(const double* t, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double step = (t[n - 1] - t[0]) / (n - 1), a = 0, b = 0
    for i in range(0, n - 2, 2):
        a += fabs(t[i + 1] - t[i] - step)
        b += fabs(t[i + 2] - t[i + 1] - step)
    return a + b <= 1e-9 * n * step


cdef void _smooth(
    const double* t, const double* y, Py_ssize_t n, const double[:, ::1] hat, int order, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j, start, window = min(hat.shape[0], n)
    cdef bint even = n >= max(hat.shape[0], 2) and _even(t, n)
    cdef double total
    for i in range(n):
        start = min(max(i - hat.shape[0] // 2, 0), n - window)
        if even:
            total = 0
            for j in range(window):
                total += hat[i - start, j] * y[start + j]
            out[i] = total
        else:
            out[i] = _fitted(t + start, y + start, window, order, i - start)


cdef double _fitted(
    const double* t, const double* y, Py_ssize_t n, int order, Py_ssize_t at
) noexcept nogil:
    """The least-squares polynomial at point `at`, by the recurrence of orthogonal polynomials."""
    cdef double before[MOST_WINDOW]
    cdef double now[MOST_WINDOW]
    cdef double span = t[n - 1] - t[0], norm, last_norm = 1, centre, overlap, u, fresh, total = 0
    cdef Py_ssize_t i, degree
    span = 1 / span if span > 0 else 0
    for i in range(n):
        before[i], now[i] = 0, 1
    for degree in range(min(order, n - 1) + 1):
        norm = centre = overlap = 0
        for i in range(n):
            u = now[i] * now[i]
            norm += u
            centre += u * (t[i] - t[0]) * span
            overlap += now[i] * y[i]
        if norm <= 1e-20 * last_norm:  # Repeated times leave no room for a higher degree.
            break
        total += overlap / norm * now[at]
        centre, u = centre / norm, norm / last_norm
        for i in range(n):
            fresh = ((t[i] - t[0]) * span - centre) * now[i] - u * before[i]
            before[i], now[i] = now[i], fresh
        last_norm = norm
    return total
