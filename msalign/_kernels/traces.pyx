"""Follow ions from scan to scan, and sum scans into m/z bins."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

import numpy as np

include "search.pxi"
include "stop.pxi"

# Columns of a trace's extent.
cdef enum:
    FIRST = 0
    LAST = 1
    SEEN = 2

cdef double MEMORY = 0.8  # What a scan's weight in a trace's m/z keeps from one scan to the next.
cdef double JUMP = 10  # No ion's intensity changes by more than this factor near its apex.
cdef double STRAY = 100e-6  # How far a saturated detector may move an ion's m/z between scans.


cdef struct Trace:
    double mz
    float weight
    float latest  # Its intensity in the last scan that had it.
    int32_t label
    int32_t last_scan


def link(
    const double[::1] mz,  # in
    const float[::1] intensity,  # in
    const int64_t[::1] offsets,  # in
    const int64_t[::1] oldest,  # in: in scan s, a trace last seen before oldest[s] is closed
    double relative,  # in
    double absolute,  # in
    double strong,  # in: the intensity from which an ion is followed beyond the tolerance
    int32_t[::1] labels,  # out: each point's trace, or -1 for a zero
    int32_t[:, ::1] extents,  # out: each trace's first scan, last scan and scans seen
    const unsigned char[::1] stop,
):
    """Link points into traces, and return the number of traces.

    1. A point joins the stronger of the two open traces beside it that are within
       max(relative * mz, absolute).
    2. A strong point that comes from nowhere continues a strong trace nearby that would
       otherwise vanish: that ion's m/z has moved, as it does on a saturated detector.
    3. Any other point starts a trace.
    """
    bounds = np.asarray(offsets)
    room = (bounds[1:] - bounds[np.asarray(oldest)]).max(initial=0) + 1
    cdef unsigned char[:, ::1] memory = np.empty((2, room * sizeof(Trace)), np.uint8)
    cdef Trace* traces = <Trace*>&memory[0, 0]
    cdef Trace* born = <Trace*>&memory[1, 0]
    cdef Trace* trace
    cdef Trace* moved
    cdef Py_ssize_t scan, p, above, k, n_open = 0, n_born, count = 0
    cdef double reach
    with nogil:
        for scan in range(offsets.shape[0] - 1):
            if stopped(&stop[0]):
                break
            n_open = _age(traces, n_open, oldest[scan])
            n_born = above = 0
            for p in range(offsets[scan], offsets[scan + 1]):
                if intensity[p] <= 0:
                    labels[p] = -1
                    continue
                reach = max(relative * mz[p], absolute)
                while above < n_open and traces[above].mz < mz[p]:
                    above += 1
                trace = NULL
                for k in range(max(above - 1, 0), min(above + 1, n_open)):
                    if fabs(traces[k].mz - mz[p]) <= reach:
                        if trace == NULL or traces[k].weight > trace.weight:
                            trace = &traces[k]

                if intensity[p] >= strong and (trace == NULL or intensity[p] > JUMP * trace.latest):
                    moved = _vanishing(
                        traces, n_open, above, scan, reach,
                        &mz[offsets[scan]], &intensity[offsets[scan]],
                        offsets[scan + 1] - offsets[scan], p - offsets[scan],
                    )
                    if moved != NULL:
                        trace = moved
                        trace.mz = mz[p]

                if trace == NULL and n_born > 0 and mz[p] - born[n_born - 1].mz <= reach:
                    trace = &born[n_born - 1]
                if trace == NULL:
                    trace = &born[n_born]
                    trace[0] = Trace(mz[p], 0, 0, count, -1)
                    extents[count, FIRST], extents[count, SEEN] = scan, 0
                    n_born += 1
                    count += 1
                if trace.last_scan != scan:
                    trace.last_scan, trace.latest = scan, 0
                    extents[trace.label, LAST] = scan
                    extents[trace.label, SEEN] += 1
                trace.latest += intensity[p]
                trace.weight += intensity[p]
                trace.mz += (mz[p] - trace.mz) * intensity[p] / trace.weight
                labels[p] = trace.label
            _merge(traces, n_open, born, n_born)
            n_open += n_born
    return count


cdef Py_ssize_t _age(Trace* traces, Py_ssize_t count, Py_ssize_t oldest) noexcept nogil:
    """Drop the traces that have ended, restore the order of m/z, and return how many are left."""
    cdef Py_ssize_t k, place, kept = 0
    cdef Trace trace
    for k in range(count):
        trace = traces[k]
        if trace.last_scan >= oldest:
            trace.weight *= MEMORY
            place = kept
            while place > 0 and traces[place - 1].mz > trace.mz:
                traces[place] = traces[place - 1]
                place -= 1
            traces[place] = trace
            kept += 1
    return kept


cdef void _merge(
    Trace* traces, Py_ssize_t n_open, const Trace* born, Py_ssize_t n_born
) noexcept nogil:
    cdef Py_ssize_t old = n_open - 1, new = n_born - 1
    while new >= 0:
        if old >= 0 and traces[old].mz > born[new].mz:
            traces[old + new + 1] = traces[old]
            old -= 1
        else:
            traces[old + new + 1] = born[new]
            new -= 1


cdef Trace* _vanishing(
    Trace* traces, Py_ssize_t n_open, Py_ssize_t above, Py_ssize_t scan, double reach,
    const double* mz, const float* intensity, Py_ssize_t size, Py_ssize_t p,
) noexcept nogil:
    """A trace near point p of a scan that was about as strong a scan ago, and is gone now."""
    cdef Py_ssize_t k = above, q
    cdef double left_behind
    while k > 0 and traces[k - 1].mz > mz[p] * (1 - STRAY):
        k -= 1
    while k < n_open and traces[k].mz < mz[p] * (1 + STRAY):
        if traces[k].latest / JUMP < intensity[p] < traces[k].latest * JUMP:
            left_behind = 0
            q = _first_from(mz, 1, 0, size, traces[k].mz - reach)
            while q < size and mz[q] <= traces[k].mz + reach:
                left_behind += intensity[q]
                q += 1
            if scan - traces[k].last_scan <= 1 and JUMP * left_behind < traces[k].latest:
                return &traces[k]
        k += 1
    return NULL


def gather(
    const int64_t[::1] offsets, const int32_t[::1] labels, const int32_t[::1] kept,
    const int64_t[::1] origin, const double[::1] mz, const float[::1] intensity,
    float[::1] values, float[::1] masses, double[::1] anchors, const unsigned char[::1] stop,
):
    """Lay traces end to end. Label l is trace t = kept[l], or dropped if that is -1.

    Its intensity in scan s goes to values[origin[t] + s]. Its m/z there goes to `masses` as the
    difference from anchors[t], which single precision can hold. All three start as zeros.
    """
    cdef Py_ssize_t scan, p, t, cell
    with nogil:
        for scan in range(offsets.shape[0] - 1):
            if stopped(&stop[0]):
                break
            for p in range(offsets[scan], offsets[scan + 1]):
                t = kept[labels[p]] if labels[p] >= 0 else -1
                if t < 0:
                    continue
                if anchors[t] == 0:
                    anchors[t] = mz[p]
                cell = origin[t] + scan
                values[cell] += intensity[p]
                masses[cell] += (mz[p] - anchors[t] - masses[cell]) * intensity[p] / values[cell]


def bin_scans(
    const double[::1] mz, const float[::1] intensity, const int64_t[::1] offsets,
    const double[::1] edges, const int64_t[::1] scans, const int64_t[::1] rows,
    const double[::1] weights, float[:, ::1] out,
):
    """For each k, add scan scans[k] times weights[k] to out[rows[k]], binned by `edges`."""
    cdef Py_ssize_t k, p, column, n_bins = edges.shape[0] - 1
    cdef double density = n_bins / (edges[n_bins] - edges[0]), lead = 0
    with nogil:
        # A point's bin is guessed as if the bins were even, less the most that this overshoots.
        for column in range(n_bins):
            lead = max(lead, (edges[column + 1] - edges[0]) * density - column - 1)
        lead += 1e-6
        for k in range(scans.shape[0]):
            column = 0
            for p in range(offsets[scans[k]], offsets[scans[k] + 1]):
                if mz[p] >= edges[n_bins]:
                    break
                if mz[p] >= edges[0]:
                    column = max(column, <Py_ssize_t>((mz[p] - edges[0]) * density - lead))
                    while mz[p] >= edges[column + 1]:
                        column += 1
                    out[rows[k], column] += weights[k] * intensity[p]


def extract(
    const double[::1] mz, const float[::1] intensity, const int64_t[::1] offsets,
    const double[::1] low, const double[::1] high, const int64_t[::1] first_scan,
    const int64_t[::1] starts, double[::1] out,
):
    """Write chromatogram t (m/z low[t] to high[t], from scan first_scan[t]) from starts[t] on."""
    cdef Py_ssize_t t, k, scan, a
    cdef const double* points = &mz[0] if mz.shape[0] else NULL
    with nogil:
        for t in range(low.shape[0]):
            for k in range(starts[t], starts[t + 1]):
                scan = first_scan[t] + k - starts[t]
                a = _first_from(points, 1, offsets[scan], offsets[scan + 1], low[t])
                out[k] = 0
                while a < offsets[scan + 1] and mz[a] <= high[t]:
                    out[k] += intensity[a]
                    a += 1
