"""Densities on uneven grids, blurred by a symmetric error of each row's own.

A density is taken as level within each cell of its grid. At a new point, a cell then adds its height
times the chance that the error carries that point into it. That chance is a difference of two tail
areas of the error, which are tabulated at even steps of distance / (distance + width).
"""

from libc.math cimport fabs

cdef enum:
    MOST_POINTS = 256


def blur(
    const double[:, ::1] edges,  # in: (rows, at most 256 rising places)
    const double[:, ::1] heights,  # in: the density in each cell between two edges
    const double[::1] widths,  # in: of each row's error
    const double[:, ::1] tails,  # in: its chance of exceeding each distance, from 0.5 down to 0
    const double[:, ::1] points,  # in: where each row's blurred density is wanted
    double[:, ::1] out,  # out: the density at `points`
):
    cdef Py_ssize_t row, k, i, n_edges = edges.shape[1]
    cdef int step, last_step = tails.shape[1] - 2
    cdef double point, distance, total, width, n_steps = tails.shape[1] - 1
    cdef double positions[MOST_POINTS]
    cdef double beyond[MOST_POINTS]
    cdef const double* edge
    cdef const double* height
    cdef const double* tail
    with nogil:
        for row in range(edges.shape[0]):
            edge, height, tail, width = &edges[row, 0], &heights[row, 0], &tails[row, 0], widths[row]
            for k in range(points.shape[1]):
                point = points[row, k]
                for i in range(n_edges):
                    distance = fabs(edge[i] - point)
                    positions[i] = n_steps * distance / (distance + width)
                for i in range(n_edges):
                    step = min(<int> positions[i], last_step)
                    beyond[i] = tail[step] + (positions[i] - step) * (tail[step + 1] - tail[step])
                total = 0
                for i in range(n_edges - 1):
                    if edge[i] < point <= edge[i + 1]:
                        total += height[i] * (1 - beyond[i] - beyond[i + 1])
                    else:
                        total += height[i] * fabs(beyond[i] - beyond[i + 1])
                out[row, k] = total
