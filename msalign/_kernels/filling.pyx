"""Integrate the raw signal where a row has no peak, without counting any of it twice.

1. The row's chromatogram is split into what is free and what other peaks hold.
2. If its apex is free, the free signal around it is integrated.
3. If a neighbour's peak covers its apex, two bells are fitted. Where they show a shoulder, the
   signal is split where the bells cross, and the neighbour gives up its part.
"""

from libc.math cimport INFINITY, NAN, exp, fabs

import numpy as np

include "chromatogram.pxi"
include "point_index.pxi"

# Columns of a shape, and of the box in which it has its points.
cdef enum:
    RT, RISE, FALL, LOW_MZ, HIGH_MZ

cdef enum:
    SHIFTS = 3  # Each apex is tried this many steps early and late.
    LEAST_SCANS = 3

cdef double SHIFT_STEP = 0.12  # In widths.
cdef double LEAST_APART = 0.6  # Nearer than this many widths, two peaks cannot be told apart.
cdef double LEAST_SHOULDER = 0.1  # As a share of the neighbour's height. Less could be its tail.
cdef double MOST_MISFIT = 0.5  # Of the neighbour's bell alone, what the second bell may leave.
cdef double SLOPE = 3  # A signal that rises this many times over ...
cdef double BROKEN_OFF = 0.6  # ... must fall under this share of its top on both sides.
cdef double LN2 = 0.6931471805599453

cdef struct Chromatogram:
    Py_ssize_t n
    const double* t
    double* total
    double* free
    int32_t* holder  # Of most of the scan's signal.

cdef struct Bell:
    double rt
    double rise
    double fall
    double height


def fill(
    index,  # in and out: a `PointIndex` in which the peaks have claimed their points
    const double[::1] times,  # in
    const double[:, ::1] shapes,  # in: the peaks, and after them the gaps
    const int64_t[::1] first_scan,  # in: for each shape
    const int64_t[::1] last_scan,  # in
    const int64_t[::1] gaps,  # in: the shapes to fill, in the order in which they choose
    Py_ssize_t most_missing,  # in: scans in a row that are bridged
    double[::1] areas,  # in and out: each shape's; NaN for a gap without signal
):
    cdef Index view = _index(index)
    cdef double[:, ::1] work = np.empty((5 + 2 * SHIFTS, times.shape[0]))
    cdef int32_t[::1] holders = np.empty(times.shape[0], np.int32)
    cdef Chromatogram signal = Chromatogram(0, NULL, &work[0, 0], &work[1, 0], &holders[0])
    cdef Py_ssize_t k, gap, first, last, apex, neighbour, start
    cdef double area
    with nogil:
        for k in range(gaps.shape[0]):
            gap = gaps[k]
            start = first_scan[gap]
            if last_scan[gap] - start + 1 < LEAST_SCANS:
                continue
            _extract(&signal, view, &shapes[gap, 0], &times[0], start, last_scan[gap])
            apex = _nearest_scan(&signal, shapes[gap, RT])
            neighbour = _holder_near(&signal, apex, most_missing)
            if neighbour == NOBODY:
                first, last = _stretch(&signal, apex, NOBODY)
                area = _free_area(&signal, first, last, most_missing)
            else:
                start = min(start, first_scan[neighbour])
                last = max(last_scan[gap], last_scan[neighbour])
                _extract(&signal, view, &shapes[gap, 0], &times[0], start, last)
                first, last = first_scan[gap] - start, last_scan[gap] - start
                area = _shoulder(
                    &signal, &shapes[gap, 0], &shapes[neighbour, 0], neighbour, most_missing,
                    work[2:], &first, &last, &areas[neighbour],
                )
            if area > 0:
                areas[gap] = area
                _take(view, &shapes[gap, 0], start + first, start + last, neighbour, gap)


cdef void _extract(
    Chromatogram* signal, Index view, const double* shape, const double* times, Py_ssize_t first,
    Py_ssize_t last,
) noexcept nogil:
    cdef Cursor box = _box(view, shape[LOW_MZ], shape[HIGH_MZ], first, last)
    cdef Point* point = _next(&box)
    cdef Py_ssize_t i
    signal.n, signal.t = last - first + 1, times + first
    for i in range(signal.n):
        signal.total[i] = signal.free[i] = 0
        signal.holder[i] = NOBODY
    while point != NULL:
        i = point.scan - first
        if point.holder == NOBODY:
            signal.free[i] += point.intensity
        elif point.intensity > signal.total[i] - signal.free[i]:
            signal.holder[i] = point.holder
        signal.total[i] += point.intensity
        point = _next(&box)
    for i in range(signal.n):
        if 2 * signal.free[i] >= signal.total[i]:
            signal.holder[i] = NOBODY


cdef void _take(
    Index view, const double* shape, Py_ssize_t first, Py_ssize_t last, int32_t giver, int32_t taker
) noexcept nogil:
    cdef Cursor box = _box(view, shape[LOW_MZ], shape[HIGH_MZ], first, last)
    cdef Point* point = _next(&box)
    while point != NULL:
        if point.holder == NOBODY or point.holder == giver:
            point.holder = taker
        point = _next(&box)


cdef Py_ssize_t _nearest_scan(const Chromatogram* signal, double rt) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i + 1 < signal.n and signal.t[i] + signal.t[i + 1] < 2 * rt:
        i += 1
    return i


cdef Py_ssize_t _holder_near(
    const Chromatogram* signal, Py_ssize_t apex, Py_ssize_t most_missing
) noexcept nogil:
    """Who holds the apex; or, if that scan is empty, the scans on both sides of it."""
    cdef Py_ssize_t before = apex, after = apex
    while before > max(apex - most_missing, 0) and signal.total[before] == 0:
        before -= 1
    while after < min(apex + most_missing, signal.n - 1) and signal.total[after] == 0:
        after += 1
    return signal.holder[before] if signal.holder[before] == signal.holder[after] else NOBODY


cdef (Py_ssize_t, Py_ssize_t) _stretch(
    const Chromatogram* signal, Py_ssize_t apex, int32_t sharer
) noexcept nogil:
    """The scans around the apex that nobody but `sharer` holds."""
    cdef Py_ssize_t first = apex, last = apex
    while first > 0 and signal.holder[first - 1] in (NOBODY, sharer):
        first -= 1
    while last + 1 < signal.n and signal.holder[last + 1] in (NOBODY, sharer):
        last += 1
    return first, last


cdef double _free_area(
    Chromatogram* signal, Py_ssize_t first, Py_ssize_t last, Py_ssize_t most_missing
) noexcept nogil:
    """The area of the free signal over its baseline, which the outer eighths of the range give."""
    cdef Py_ssize_t edge = max((last - first + 1) // 8, 2) - 1
    if last - first + 1 < LEAST_SCANS or not _could_be_whole(signal.free, first, last):
        return NAN
    _bridge(signal.free + first, signal.t + first, last - first + 1, most_missing)
    cdef double before = _mean(signal.free, first, first + edge)
    cdef double after = _mean(signal.free, last - edge, last)
    cdef bint is_cut = first > 0 or last < signal.n - 1
    cdef double baseline = min(before, after) if is_cut else _baseline(before, after)
    return _integral(signal.free, signal.t, first, last, baseline)


cdef bint _could_be_whole(const double* y, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """False for a lone point, and for a slope that breaks off near its top: that is half a peak."""
    cdef Py_ssize_t i, n_points = 0
    cdef double opening = 0, closing = 0, weakest = INFINITY, tallest = 0
    for i in range(first, last + 1):
        if y[i] > 0:
            opening, closing = opening or y[i], y[i]
            weakest, tallest = min(weakest, y[i]), max(tallest, y[i])
            n_points += 1
    if n_points < 2:
        return False
    return tallest < SLOPE * weakest or max(opening, closing) < BROKEN_OFF * tallest


cdef double _shoulder(
    Chromatogram* signal, const double* own_shape, const double* their_shape, int32_t neighbour,
    Py_ssize_t most_missing, double[:, ::1] work, Py_ssize_t* first, Py_ssize_t* last,
    double* their_area,
) noexcept nogil:
    """The area of a shoulder on the neighbour, or NaN. It narrows `first` and `last` to it."""
    cdef Bell own = Bell(own_shape[RT], own_shape[RISE], own_shape[FALL], 0)
    cdef Bell theirs = Bell(their_shape[RT], their_shape[RISE], their_shape[FALL], 0)
    cdef Py_ssize_t i, begin, end, cut, towards
    cdef double baseline, area, given
    if not fabs(own.rt - theirs.rt) > 0.5 * LEAST_APART * (own.rise + own.fall):
        return NAN
    begin, end = _stretch(signal, _nearest_scan(signal, own.rt), neighbour)
    _bridge(signal.total, signal.t, signal.n, most_missing)
    baseline = min(signal.total[begin], signal.total[end])
    for i in range(begin, end + 1):
        work[0, i - begin] = signal.total[i] - baseline
    if not _fit_two(&work[0, 0], signal.t + begin, end - begin + 1, &own, &theirs, work[1:]):
        return NAN

    towards = 1 if theirs.rt > own.rt else -1
    cut = min(max(_nearest_scan(signal, own.rt), begin), end)
    while begin < cut + towards < end and (
        _value(own, signal.t[cut]) * _value(own, signal.t[cut + towards])
        > _value(theirs, signal.t[cut]) * _value(theirs, signal.t[cut + towards])
    ):
        cut += towards
    first[0] = max(first[0], begin) if towards > 0 else cut
    last[0] = cut if towards > 0 else min(last[0], end)
    area = _integral(signal.total, signal.t, first[0], last[0], baseline)
    for i in range(first[0], last[0] + 1):
        work[0, i] = signal.total[i] - baseline if signal.holder[i] == neighbour else 0
    given = _integral(&work[0, 0], signal.t, first[0], last[0], 0)
    if not (area > 0 and 0 <= given < their_area[0]):
        return NAN
    their_area[0] -= given
    return area


cdef bint _fit_two(
    const double* y, const double* t, Py_ssize_t n, Bell* own, Bell* theirs, double[:, ::1] work
) noexcept nogil:
    """Fit both apexes and heights by least squares. False unless both bells are needed."""
    cdef Bell a = own[0], b = theirs[0]
    cdef double own_rt = own.rt, their_rt = theirs.rt, width = own.rise + own.fall
    cdef double step = SHIFT_STEP * (theirs.rise + theirs.fall)
    cdef double yy = 0, aa, ab, bb, ay, by, determinant, misfit, best = INFINITY, alone = INFINITY
    cdef Py_ssize_t i, p, q
    cdef double* own_bell = &work[2 * SHIFTS + 1, 0]
    for i in range(n):
        yy += y[i] * y[i]
    b.height = 1
    for q in range(2 * SHIFTS + 1):
        b.rt = their_rt + (q - SHIFTS) * step
        for i in range(n):
            work[q, i] = _value(b, t[i])
    for p in range(2 * SHIFTS + 1):
        a.rt, a.height = own_rt + (p - SHIFTS) * SHIFT_STEP * width, 1
        aa = ay = 0
        for i in range(n):
            own_bell[i] = _value(a, t[i])
            aa += own_bell[i] * own_bell[i]
            ay += own_bell[i] * y[i]
        for q in range(2 * SHIFTS + 1):
            b.rt = their_rt + (q - SHIFTS) * step
            ab = bb = by = 0
            for i in range(n):
                ab += own_bell[i] * work[q, i]
                bb += work[q, i] * work[q, i]
                by += work[q, i] * y[i]
            if bb > 0:
                alone = min(alone, yy - by * by / bb)
            determinant = aa * bb - ab * ab
            if determinant <= 0 or fabs(a.rt - b.rt) < LEAST_APART * width:
                continue
            a.height = (ay * bb - by * ab) / determinant
            b.height = (by * aa - ay * ab) / determinant
            misfit = yy - a.height * ay - b.height * by
            if a.height > 0 and b.height > 0 and misfit < best:
                best, own[0], theirs[0] = misfit, a, b
    return best < MOST_MISFIT * alone and own.height > LEAST_SHOULDER * theirs.height


cdef inline double _value(Bell bell, double t) noexcept nogil:
    cdef double lag = (t - bell.rt) / (bell.fall if t > bell.rt else bell.rise)
    return bell.height * exp(-LN2 * lag * lag)
