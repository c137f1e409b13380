# A run's points in order of m/z bin and then of scan, so that a chromatogram lies in one place.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

cdef enum:
    NOBODY = -1

cdef packed struct Point:
    int32_t scan
    int32_t holder  # The peak that has claimed it, or NOBODY.
    float mz
    float intensity

cdef struct Index:
    Point* points
    const int64_t* starts  # Of each bin, and the end of the last.
    Py_ssize_t n_bins
    int64_t first_key
    int shift

cdef struct Cursor:  # Steps through the points in a box of m/z and scans.
    Index index
    float low
    float high
    Py_ssize_t first_scan
    Py_ssize_t last_scan
    Py_ssize_t bin
    Py_ssize_t last_bin
    Py_ssize_t at
    Py_ssize_t end


cdef inline int64_t _key(double mz, int shift) noexcept nogil:
    """The leading bits of a positive number, which rise with it much as its logarithm does."""
    cdef int64_t bits
    memcpy(&bits, &mz, 8)
    return bits >> shift


cdef Index _index(index):
    """The view of a `PointIndex`, for as long as that lives."""
    cdef Point[::1] points = index.points
    cdef const int64_t[::1] starts = index.starts
    return Index(&points[0], &starts[0], starts.shape[0] - 1, index.first_key, index.shift)


cdef inline Cursor _box(
    Index index, double low, double high, Py_ssize_t first_scan, Py_ssize_t last_scan
) noexcept nogil:
    cdef Py_ssize_t first_bin = max(_key(max(low, 0), index.shift) - index.first_key, 0)
    cdef Py_ssize_t last_bin = min(_key(high, index.shift) - index.first_key, index.n_bins - 1)
    return Cursor(index, low, high, first_scan, last_scan, first_bin - 1, last_bin, 0, 0)


cdef inline Point* _next(Cursor* c) noexcept nogil:
    """The next point in the box, or NULL."""
    cdef Point* point
    cdef Py_ssize_t high, middle
    while True:
        while c.at < c.end and c.index.points[c.at].scan <= c.last_scan:
            point = &c.index.points[c.at]
            c.at += 1
            if c.low <= point.mz <= c.high:
                return point
        if c.bin >= c.last_bin:
            return NULL
        c.bin += 1
        c.at, c.end = c.index.starts[c.bin], c.index.starts[c.bin + 1]
        high = c.end
        while c.at < high:
            middle = (c.at + high) // 2
            if c.index.points[middle].scan < c.first_scan:
                c.at = middle + 1
            else:
                high = middle
