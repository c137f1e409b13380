"""Likelihoods of a common location under two-sided t errors, on a grid.

A value's log-likelihood is -(df + 1) / 2 * log(1 + error² / (df * scale²)) - log(scale), less a
constant. A logarithm for each value and grid point would be slow, so for each group:

1. At each grid point, multiply the values' terms 1 + error² / (df * scale²): one product for the
   values above the point, and one for those below, since the two sides differ in df.
2. Take the products' logs at the end, or earlier if they could overflow.
3. Subtract the logs of the scales.
"""

from libc.math cimport log
from libc.stdint cimport int64_t

cdef extern from *:
    """
    #include <stdint.h>
    #include <string.h>
    /* The log of a finite x >= 1, to 1e-13, without the branches that keep loops from vectorising.
       x is a power of two times m, with m within a factor of the root of two from 1, and
       log m = 2 atanh((m - 1) / (m + 1)). */
    static inline double plain_log(double x) {
        const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
        const uint64_t two_to_52 = 0x4330000000000000, fraction = 0x000fffffffffffff;
        uint64_t bits, exponent_bits;
        double m, exponent, s, t;
        memcpy(&bits, &x, 8);
        bits += one - root_half;
        exponent_bits = two_to_52 | (bits >> 52);
        memcpy(&exponent, &exponent_bits, 8);
        bits = (bits & fraction) + root_half;
        memcpy(&m, &bits, 8);
        s = (m - 1) / (m + 1);
        t = s * s;
        t = 2 + t * (2. / 3 + t * (2. / 5 + t * (2. / 7 + t * (2. / 9 + t * (2. / 11
            + t * (2. / 13 + t * (2. / 15)))))));
        return (exponent - (4503599627370496. + 1023)) * 0.6931471805599453 + s * t;
    }
    """
    double plain_log(double x) noexcept nogil

cdef enum:
    MOST_POINTS = 256

cdef double LARGEST_PRODUCT = 1e200


def t_likelihood(
    const double[::1] values,  # in
    const double[::1] scales,  # in: of each value's error
    const int64_t[::1] groups,  # in: group g has the values from groups[g] up to groups[g + 1]
    const double[:, ::1] grids,  # in: (groups, at most 256 rising locations)
    const double[::1] side_scales,  # in: the factor on the scale below the mode, and above it
    const double[::1] side_dfs,  # in: the degrees of freedom below the mode, and above it
    double[:, ::1] out,  # out: the log-likelihood at each point of `grids`
):
    cdef Py_ssize_t group, k, i, split, n_points = grids.shape[1]
    cdef double value, scale, error, below_weight, above_weight, log_scales, product_bound
    cdef double below[MOST_POINTS]
    cdef double above[MOST_POINTS]
    cdef double logs[MOST_POINTS]
    cdef double below_power = (side_dfs[0] + 1) / 2, above_power = (side_dfs[1] + 1) / 2
    cdef const double* grid
    with nogil:
        for group in range(grids.shape[0]):
            grid = &grids[group, 0]
            log_scales, product_bound = 0, 1
            for i in range(n_points):
                logs[i], below[i], above[i] = 0, 1, 1
            for k in range(groups[group], groups[group + 1]):
                value, scale = values[k], scales[k]
                below_weight = 1 / (side_dfs[0] * scale * scale * side_scales[0] * side_scales[0])
                above_weight = 1 / (side_dfs[1] * scale * scale * side_scales[1] * side_scales[1])
                log_scales += log(scale)
                split = 0
                while split < n_points and grid[split] < value:
                    error = value - grid[split]
                    above[split] *= 1 + error * error * above_weight
                    split += 1
                for i in range(split, n_points):
                    error = value - grid[i]
                    below[i] *= 1 + error * error * below_weight

                error = max(value - grid[0], grid[n_points - 1] - value)
                product_bound *= 1 + error * error * max(below_weight, above_weight)
                if product_bound > LARGEST_PRODUCT or k == groups[group + 1] - 1:
                    for i in range(n_points):
                        logs[i] -= below_power * plain_log(below[i])
                        logs[i] -= above_power * plain_log(above[i])
                        below[i] = above[i] = 1
                    product_bound = 1
            for i in range(n_points):
                out[group, i] = logs[i] - log_scales
