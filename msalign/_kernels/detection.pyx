"""Peak detection along m/z with a moving threshold (Crawford 2006, table 3.1), in linear time."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

include "select.pxi"


def moving_mean(
    const double[::1] x, const double[::1] y, double reach, double[::1] level, double[::1] spread
):
    """The mean and SD of y within x ± reach."""
    cdef Py_ssize_t i, j, low = 0, high = 0, count
    cdef double total = 0, squares = 0, origin = 0, largest = 0
    with nogil:
        for i in range(x.shape[0]):
            while high < x.shape[0] and x[high] <= x[i] + reach:
                total += y[high] - origin
                squares += (y[high] - origin) * (y[high] - origin)
                high += 1
            largest = max(largest, squares)
            while x[low] < x[i] - reach:
                total -= y[low] - origin
                squares -= (y[low] - origin) * (y[low] - origin)
                low += 1
            count = high - low
            if squares - total * total / count < 1e-6 * largest:
                # A huge peak has left the window. Start afresh, without its rounding errors.
                origin = total = squares = largest = 0
                for j in range(low, high):
                    origin += y[j] - y[low]
                origin = y[low] + origin / count
                for j in range(low, high):
                    total += y[j] - origin
                    squares += (y[j] - origin) * (y[j] - origin)
            level[i] = origin + total / count
            spread[i] = sqrt(max(squares - total * total / count, 0) / max(count - 1, 1))


def window_medians(
    const double[::1] y, const int64_t[::1] low, const int64_t[::1] high, double[::1] work,
    double[::1] level, double[::1] spread,
):
    """The median of each y[low:high], and its MAD scaled to an SD."""
    cdef Py_ssize_t k, i, count
    with nogil:
        for k in range(low.shape[0]):
            count = high[k] - low[k]
            for i in range(count):
                work[i] = y[low[k] + i]
            level[k] = _median(&work[0], count)
            for i in range(count):
                work[i] = fabs(work[i] - level[k])
            spread[k] = 1.4826 * _median(&work[0], count)


def label(
    const double[::1] x, const double[::1] y, const double[::1] threshold, double reach,
    int64_t[::1] queue, unsigned char[::1] labels,
):
    """0 for noise; 1 if the maximum within x ± reach is above the threshold; 2 at that maximum."""
    cdef Py_ssize_t i, head = 0, tail = 0, high = 0
    with nogil:
        for i in range(x.shape[0]):
            while high < x.shape[0] and x[high] <= x[i] + reach:
                while tail > head and y[queue[tail - 1]] < y[high]:
                    tail -= 1
                queue[tail] = high
                tail += 1
                high += 1
            while x[queue[head]] < x[i] - reach:
                head += 1
            labels[i] = (1 + (queue[head] == i)) if y[queue[head]] > threshold[i] else 0


def measure(
    const double[::1] x, const double[::1] signal, const int64_t[::1] tops, double reach,
    double[:, ::1] out,
):
    """For each top: the centre of its part above quarter height, its area, and that part's points.

    A peak reaches to where the signal ends, to the lowest point before the next top, or 3 * reach.
    """
    cdef Py_ssize_t k, i, top, a, b, left, right = 0, n = x.shape[0]
    cdef double height, total, moment
    with nogil:
        for k in range(tops.shape[0]):
            top, left = tops[k], right
            height, right = signal[top], n - 1
            if k + 1 < tops.shape[0]:
                right = top
                for i in range(top, tops[k + 1]):
                    if signal[i] < signal[right]:
                        right = i
            a = b = top
            while a > left and signal[a] > 0 and x[top] - x[a - 1] <= 3 * reach:
                a -= 1
            while b < right and signal[b] > 0 and x[b + 1] - x[top] <= 3 * reach:
                b += 1
            total = 0
            for i in range(a, b):
                total += (signal[i] + signal[i + 1]) * (x[i + 1] - x[i]) / 2
            out[k, 1] = total
            left, right, a, b = a, b, top, top
            while a > left and signal[a - 1] > height / 4:
                a -= 1
            while b < right and signal[b + 1] > height / 4:
                b += 1
            total = moment = 0
            for i in range(a, b + 1):
                total += signal[i] - height / 4
                moment += (signal[i] - height / 4) * x[i]
            out[k, 0] = moment / total if total > 0 else x[top]
            out[k, 2] = b - a + 1
