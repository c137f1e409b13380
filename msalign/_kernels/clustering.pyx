"""Cluster peaks across samples (Crawford 2006, table 3.2), seeded from every sample."""

from libc.math cimport fabs, floor
from libc.stdint cimport int32_t, int64_t

include "search.pxi"
include "stop.pxi"

cdef enum:
    MOST_ROUNDS = 20


def cluster(
    const double[:, ::1] points, const int32_t[::1] samples, const int64_t[::1] cells,
    const int64_t[::1] starts, const int64_t[::1] seeds, int64_t[::1] nearest,
    double[::1] distances, int64_t[::1] members, int32_t[::1] labels,
    const unsigned char[::1] stop,
):
    """Label each point with its cluster, and return the number of clusters.

    A point is (position, time, intensity), scaled so that the window is ±1 in the first two. Points
    are sorted by cell, the floor of their position, and then by time; cell cells[c] starts at point
    starts[c]. From each seed that is still free, each sample's nearest free point in the window is
    taken and the centre moved to their mean, until that changes nothing. `labels` and `nearest`
    (one a sample) start as -1.
    """
    cdef Py_ssize_t k, seed, _round, c, i, s, size, axis, count = 0, home
    cdef double centre[3]
    cdef double moved[3]
    cdef double distance, d
    cdef bint settled
    with nogil:
        for k in range(seeds.shape[0]):
            seed = seeds[k]
            if stopped(&stop[0]):
                break
            # The centre may wander off its seed, which then tries again.
            while labels[seed] < 0:
                for axis in range(3):
                    centre[axis] = points[seed, axis]
                for _round in range(MOST_ROUNDS):
                    size, home = 0, <Py_ssize_t>floor(centre[0])
                    c = _first_from(&cells[0], 1, 0, cells.shape[0], <int64_t>(home - 1))
                    while c < cells.shape[0] and cells[c] <= home + 1:
                        i = _first_from(
                            &points[0, 1], points.shape[1], starts[c], starts[c + 1], centre[1] - 1
                        )
                        while i < starts[c + 1] and points[i, 1] <= centre[1] + 1:
                            if labels[i] < 0 and fabs(points[i, 0] - centre[0]) <= 1:
                                distance, s = 0, samples[i]
                                for axis in range(3):
                                    d = points[i, axis] - centre[axis]
                                    distance += d * d
                                if nearest[s] < 0:
                                    members[size] = s
                                    size += 1
                                if nearest[s] < 0 or distance < distances[s]:
                                    nearest[s], distances[s] = i, distance
                            i += 1
                        c += 1
                    if size == 0:
                        size, members[0] = 1, seed
                        break
                    moved[0] = moved[1] = moved[2] = 0
                    for i in range(size):
                        s = members[i]
                        members[i], nearest[s] = nearest[s], -1
                        for axis in range(3):
                            moved[axis] += (points[members[i], axis] - centre[axis]) / size
                    settled = True
                    for axis in range(3):
                        settled &= fabs(moved[axis]) < 1e-6
                        centre[axis] += moved[axis]
                    if settled:
                        break
                for i in range(size):
                    labels[members[i]] = count
                count += 1
    return count
