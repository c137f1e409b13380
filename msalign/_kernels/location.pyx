"""Likelihoods of a common location under two-sided t errors, on a grid."""

from libc.math cimport log
from libc.stdint cimport int64_t


def t_likelihood(
    const double[::1] values, const double[::1] scales, const int64_t[::1] groups,
    const double[:, ::1] grids, const double[::1] sides, const double[::1] dfs, double[:, ::1] out,
):
    """out[g, i] = the log-likelihood of group g's values at location grids[g, i], less a constant.

    Below and above its mode, an error has the scale times sides[0] and sides[1], and dfs[0] and
    dfs[1] degrees of freedom. A grid rises, in at most 256 points.
    """
    cdef Py_ssize_t g, k, i, size = grids.shape[1], split
    cdef double under, over, d, logs, bound, value
    cdef double low[256]
    cdef double high[256]
    cdef const double* grid
    with nogil:
        for g in range(grids.shape[0]):
            logs, bound, grid = 0, 1, &grids[g, 0]
            for i in range(size):
                out[g, i], low[i], high[i] = 0, 1, 1
            for k in range(groups[g], groups[g + 1]):
                value = values[k]
                under = 1 / (dfs[0] * scales[k] * scales[k] * sides[0] * sides[0])
                over = 1 / (dfs[1] * scales[k] * scales[k] * sides[1] * sides[1])
                logs += log(scales[k])
                split = 0
                while split < size and grid[split] < value:
                    d = value - grid[split]
                    high[split] *= 1 + d * d * over
                    split += 1
                for i in range(split, size):
                    d = value - grid[i]
                    low[i] *= 1 + d * d * under
                # Multiplying spares a logarithm for each value; it is taken before an overflow.
                d = max(value - grid[0], grid[size - 1] - value)
                bound *= 1 + d * d * max(under, over)
                if bound > 1e200 or k == groups[g + 1] - 1:
                    for i in range(size):
                        if low[i] > 1:
                            out[g, i] -= (dfs[0] + 1) / 2 * log(low[i])
                        if high[i] > 1:
                            out[g, i] -= (dfs[1] + 1) / 2 * log(high[i])
                        low[i] = high[i] = 1
                    bound = 1
            for i in range(size):
                out[g, i] -= logs
