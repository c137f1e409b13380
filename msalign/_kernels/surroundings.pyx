"""Index a run's points by m/z, mark those that peaks hold, and measure what is left."""

from libc.math cimport NAN, fabs
from libc.stdint cimport uint8_t

import numpy as np

include "point_index.pxi"
include "select.pxi"

cdef enum:
    LEAST_SCANS = 4  # Fewer say nothing about a side.
    HELD = 1
    IN_TAIL = 2
    FLICKERING = 6  # Times that the signal comes or goes on one side.

cdef double UPPER_SHARE = 0.9
cdef double HIGHEST_Z = 3
cdef double MEAN_STEP = 1.13  # Between two values of normal noise, in SDs.
cdef double UPPER_Z = 1.28  # That quantile of normal noise, in SDs.

cdef struct Side:
    double level
    double swing
    double jitter


def key(double mz, int shift):
    """The bin of an m/z, before the first bin's is taken off."""
    return _key(mz, shift)


def build(
    const int64_t[::1] offsets,  # in
    const double[::1] mz,  # in
    const float[::1] intensity,  # in
    int64_t first_key,  # in
    int shift,  # in
    int64_t[::1] starts,  # out: zeros beforehand, two more than there are bins
    Point[::1] points,  # out
):
    """A counting sort. Afterwards starts[b] is the first point of bin b."""
    cdef Py_ssize_t scan, p, k
    with nogil:
        for p in range(mz.shape[0]):
            starts[_key(mz[p], shift) - first_key + 2] += 1
        for k in range(1, starts.shape[0]):
            starts[k] += starts[k - 1]
        for scan in range(offsets.shape[0] - 1):
            for p in range(offsets[scan], offsets[scan + 1]):
                k = _key(mz[p], shift) - first_key + 1
                points[starts[k]] = Point(scan, NOBODY, mz[p], intensity[p])
                starts[k] += 1


def claim(
    index,  # in and out: a `PointIndex`
    const double[::1] low_mz,  # in
    const double[::1] high_mz,  # in
    const int64_t[::1] first_scan,  # in
    const int64_t[::1] last_scan,  # in
    const int64_t[::1] holders,  # in
):
    """Give the points in each box to its holder, unless an earlier one has them."""
    cdef Index view = _index(index)
    cdef Cursor box
    cdef Point* point
    cdef Py_ssize_t k
    with nogil:
        for k in range(holders.shape[0]):
            box = _box(view, low_mz[k], high_mz[k], first_scan[k], last_scan[k])
            point = _next(&box)
            while point != NULL:
                if point.holder == NOBODY:
                    point.holder = holders[k]
                point = _next(&box)


def background(
    index,  # in: a `PointIndex`
    Py_ssize_t n_scans,  # in
    const double[::1] low_mz,  # in
    const double[::1] high_mz,  # in
    const int64_t[::1] first_scan,  # in
    const int64_t[::1] last_scan,  # in
    const int64_t[::1] flank,  # in: how many scans to look at on each side
    const double[::1] tail,  # in: a held neighbour reaches on while the signal is above this
    double[:, ::1] level,  # out: the median before and after each peak; NaN if there is no telling
    double[:, ::1] swing,  # out: the SD about that, from how high the signal swings
    double[:, ::1] jitter,  # out: the SD from scan to scan, to which a smooth tail adds little
):
    """Measure the chromatogram on both sides of each peak, but for the scans that others hold.

    A scan without a point counts as zero, so an ion that flickers at the threshold is noisy.
    """
    cdef Index view = _index(index)
    cdef double[::1] signal = np.empty(n_scans)
    cdef uint8_t[::1] is_held = np.empty(n_scans, np.uint8)
    cdef Py_ssize_t k, side, first, last
    cdef Cursor box
    cdef Side found
    with nogil:
        for k in range(level.shape[0]):
            for side in range(2):
                first = last_scan[k] + 1 if side else max(first_scan[k] - flank[k], 0)
                last = min(last_scan[k] + flank[k], n_scans - 1) if side else first_scan[k] - 1
                box = _box(view, low_mz[k], high_mz[k], first, last)
                found = _side(box, tail[k], &signal[0], &is_held[0])
                level[k, side], swing[k, side] = found.level, found.swing
                jitter[k, side] = found.jitter


cdef Side _side(Cursor box, double tail, double* signal, uint8_t* is_held) noexcept nogil:
    cdef Py_ssize_t n = box.last_scan - box.first_scan + 1
    cdef Py_ssize_t i, size = 0, n_points = 0, n_switches = 0
    cdef double steps = 0, highest = 0
    if n < LEAST_SCANS:
        return Side(NAN, NAN, NAN)
    cdef Point* point = _next(&box)
    if point == NULL:
        return Side(0, 0, 0)
    for i in range(n):
        signal[i], is_held[i] = 0, False
    while point != NULL:
        signal[point.scan - box.first_scan] += point.intensity
        is_held[point.scan - box.first_scan] |= point.holder != NOBODY
        point = _next(&box)
    _extend_holds(signal, is_held, 0, n, 1, tail)
    _extend_holds(signal, is_held, n - 1, n, -1, tail)

    for i in range(n):
        signal[size] = signal[i]
        size += not is_held[i]
    if size < LEAST_SCANS:
        return Side(NAN, NAN, NAN)
    for i in range(size):
        n_points += signal[i] > 0
        highest = max(highest, signal[i])
    for i in range(size - 1):
        steps += fabs(signal[i + 1] - signal[i])
        n_switches += (signal[i + 1] > 0) != (signal[i] > 0)
    cdef Side side
    side.level = _quantile(signal, size, n_points, 0.5)
    side.swing = (_quantile(signal, size, n_points, UPPER_SHARE) - side.level) / UPPER_Z
    side.jitter = steps / (size - 1) / MEAN_STEP
    if side.swing > 0 and n_switches >= FLICKERING:
        # Flicker with a heavy tail makes peaks that its usual swings do not foretell.
        side.swing = max(side.swing, (highest - side.level) / HIGHEST_Z)
    elif side.level == 0 and n_switches <= 2:  # One stretch of signal is as likely a faint peak.
        side.swing /= 2
    return side


cdef inline void _extend_holds(
    const double* signal, uint8_t* is_held, Py_ssize_t i, Py_ssize_t n, int step, double tail
) noexcept nogil:
    """What goes on above `tail` for over a third of the side is background, and no tail."""
    cdef Py_ssize_t _scan, left = 0
    for _scan in range(n):
        if is_held[i] == HELD:
            left = n // 3
        elif left and signal[i] > tail:
            is_held[i], left = IN_TAIL, left - 1
        else:
            left = 0
        i += step


cdef inline double _quantile(
    double* values, Py_ssize_t size, Py_ssize_t n_above_zero, double share
) noexcept nogil:
    cdef Py_ssize_t rank = <Py_ssize_t>(share * (size - 0.5))
    return 0 if rank < size - n_above_zero else _select(values, size, rank)
