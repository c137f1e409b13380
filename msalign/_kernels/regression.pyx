"""A straight line through millions of pairs of intensities, in a few passes over them.

A pair is one integer: the bits of two positive floats, x above y. It sorts as (x, y) does.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef enum:
    BITS = 11
    DIGITS = 6


def pair_up(const float[::1] x, const float[::1] y, uint64_t[::1] pairs):
    """Write the pairs in which both are positive, and return their number."""
    cdef Py_ssize_t k, count = 0
    cdef uint32_t high, low
    with nogil:
        for k in range(x.shape[0]):
            memcpy(&high, &x[k], 4)
            memcpy(&low, &y[k], 4)
            pairs[count] = <uint64_t>high << 32 | low
            count += (x[k] > 0) & (y[k] > 0)
    return count


def sort(uint64_t[::1] keys, uint64_t[::1] spare):
    """Radix sort. NumPy's vectorised sort is several times slower on some AMD processors."""
    cdef uint32_t places[DIGITS][1 << BITS]
    cdef Py_ssize_t n = keys.shape[0], k, d
    cdef uint32_t total, count
    cdef uint64_t key, mask = (1 << BITS) - 1
    cdef uint64_t* source = &keys[0]
    cdef uint64_t* target = &spare[0]
    with nogil:
        memset(places, 0, sizeof(places))
        for k in range(n):
            for d in range(DIGITS):
                places[d][source[k] >> BITS * d & mask] += 1
        for d in range(DIGITS):
            if places[d][source[0] >> BITS * d & mask] == n:
                continue
            total = 0
            for k in range(1 << BITS):
                count, places[d][k] = places[d][k], total
                total += count
            for k in range(n):
                key = source[k]
                target[places[d][key >> BITS * d & mask]] = key
                places[d][key >> BITS * d & mask] += 1
            source, target = target, source
        if source != &keys[0]:
            memcpy(&keys[0], source, 8 * n)


def regress(const uint64_t[::1] pairs, Py_ssize_t block, uint64_t[::1] standard):
    """Fit y on x, with a residual variance for each block; the pairs left over join the last.

    Returns intercept, slope, their sandwich variances, and the centred sums xx and yy.
    `standard` gets the residuals over their block's SD, as the bits of floats, turned so that they
    sort as the floats do: inverted if negative, and else with the top bit set.
    """
    cdef Py_ssize_t n = pairs.shape[0], k, begin = 0, end
    cdef double mean_x = 0, mean_y = 0, xx = 0, xy = 0, yy = 0, dx, dy, slope, weight
    cdef double squares, slope_weights, intercept_weights, variance
    cdef double slope_variance = 0, intercept_variance = 0
    cdef float residual
    cdef uint32_t bits
    with nogil:
        for k in range(n):
            mean_x += _half(pairs[k] >> 32)
            mean_y += _half(pairs[k])
        mean_x, mean_y = mean_x / n, mean_y / n
        for k in range(n):
            dx, dy = _half(pairs[k] >> 32) - mean_x, _half(pairs[k]) - mean_y
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
        slope = xy / xx
        while begin < n:
            end = begin + block if begin + 2 * block <= n else n
            squares = slope_weights = intercept_weights = 0
            # Each estimate is a weighted sum of y, so its sandwich is a sum of squared weights.
            for k in range(begin, end):
                dx = _half(pairs[k] >> 32) - mean_x
                dy = _half(pairs[k]) - mean_y - slope * dx
                squares += dy * dy
                slope_weights += dx * dx
                weight = 1.0 / n - mean_x / xx * dx
                intercept_weights += weight * weight
            variance = squares / (end - begin - 2)
            slope_variance += variance * slope_weights / (xx * xx)
            intercept_variance += variance * intercept_weights
            weight = 1 / sqrt(variance) if variance > 0 else 1
            for k in range(begin, end):
                dy = _half(pairs[k]) - mean_y - slope * (_half(pairs[k] >> 32) - mean_x)
                residual = <float>(weight * dy)
                memcpy(&bits, &residual, 4)
                standard[k] = bits ^ (<uint32_t>-(bits >> 31) | <uint32_t>1 << 31)
            begin = end
    return mean_y - slope * mean_x, slope, intercept_variance, slope_variance, xx, yy


cdef inline double _half(uint64_t pair) noexcept nogil:
    cdef uint32_t bits = <uint32_t>pair
    cdef float value
    memcpy(&value, &bits, 4)
    return value
