"""Follow ions from scan to scan, and sum scans into m/z bins."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

include "search.pxi"
include "stop.pxi"

# Columns of an open trace.
cdef enum:
    MZ = 0
    WEIGHT = 1
    LABEL = 2

# Columns of a trace's extent.
cdef enum:
    FIRST = 0
    LAST = 1
    SEEN = 2


def link(
    const double[::1] mz, const float[::1] intensity, const int64_t[::1] offsets,
    const int64_t[::1] oldest, double relative, double absolute, double[:, :, ::1] work,
    int32_t[::1] labels, int32_t[:, ::1] extents, const unsigned char[::1] stop,
):
    """Label each point with its trace (-1 for zeros), and return the number of traces.

    A point joins the stronger of the two open traces beside it that are within
    max(relative * mz, absolute). In scan s, a trace last seen before oldest[s] is closed.
    `work` is (2, most open traces, 3). `extents` gets first scan, last scan and scans seen.
    """
    cdef Py_ssize_t scan, p, a, b, c, best, label, n_open = 0, n_new, kept, count = 0
    cdef double[:, ::1] traces = work[0], born = work[1]
    cdef double reach
    cdef double* trace
    with nogil:
        for scan in range(offsets.shape[0] - 1):
            if stopped(&stop[0]):
                break
            kept = 0
            for a in range(n_open):
                if extents[<Py_ssize_t>traces[a, LABEL], LAST] >= oldest[scan]:
                    traces[kept, MZ], traces[kept, LABEL] = traces[a, MZ], traces[a, LABEL]
                    traces[kept, WEIGHT] = 0.8 * traces[a, WEIGHT]
                    kept += 1
            n_open, n_new, a = kept, 0, 0
            for p in range(offsets[scan], offsets[scan + 1]):
                if intensity[p] <= 0:
                    labels[p] = -1
                    continue
                reach = max(relative * mz[p], absolute)
                while a < n_open and traces[a, MZ] < mz[p]:
                    a += 1
                best = -1
                for b in range(max(a - 1, 0), min(a + 1, n_open)):
                    if fabs(traces[b, MZ] - mz[p]) <= reach and (
                        best < 0 or traces[b, WEIGHT] > traces[best, WEIGHT]
                    ):
                        best = b
                if best >= 0:
                    trace = &traces[best, 0]
                elif n_new > 0 and mz[p] - born[n_new - 1, MZ] <= reach:
                    trace = &born[n_new - 1, 0]
                else:
                    trace = &born[n_new, 0]
                    trace[MZ], trace[WEIGHT], trace[LABEL] = mz[p], 0, count
                    extents[count, FIRST], extents[count, LAST], extents[count, SEEN] = scan, scan, 1
                    n_new += 1
                    count += 1
                trace[WEIGHT] += intensity[p]
                trace[MZ] += (mz[p] - trace[MZ]) * intensity[p] / trace[WEIGHT]
                label = <Py_ssize_t>trace[LABEL]
                labels[p] = label
                extents[label, SEEN] += extents[label, LAST] != scan
                extents[label, LAST] = scan
            a, b = n_open - 1, n_new - 1
            while b >= 0:
                if a >= 0 and traces[a, MZ] > born[b, MZ]:
                    for c in range(3):
                        traces[a + b + 1, c] = traces[a, c]
                    a -= 1
                else:
                    for c in range(3):
                        traces[a + b + 1, c] = born[b, c]
                    b -= 1
            n_open += n_new
    return count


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


def centroid(
    const double[::1] mz, const float[::1] intensity, const int64_t[::1] offsets,
    Py_ssize_t first, Py_ssize_t last, double relative, double absolute, double[::1] out_mz,
    float[::1] out_intensity, int64_t[::1] sizes,
):
    """Reduce each hump of profile scans first..last - 1 to its weighted centre and its sum.

    A hump ends at a zero, at a step in m/z wider than max(relative * mz, absolute), or at a valley
    under 0.6 of the tops on both sides.
    """
    cdef Py_ssize_t scan, p, q, begin, valley, end, count = 0, before
    cdef double top, total, moment
    with nogil:
        for scan in range(first, last):
            before, begin = count, offsets[scan]
            while begin < offsets[scan + 1]:
                top, valley, end = intensity[begin], begin, offsets[scan + 1]
                for p in range(begin + 1, offsets[scan + 1]):
                    if intensity[p] <= 0 or top <= 0 or (
                        mz[p] - mz[p - 1] > max(relative * mz[p], absolute)
                    ):
                        end = p
                        break
                    if intensity[valley] < 0.6 * min(top, intensity[p]):
                        end = valley + 1
                        break
                    if intensity[p] >= top:
                        top, valley = intensity[p], p
                    elif intensity[p] < intensity[valley]:
                        valley = p
                total = moment = 0
                for q in range(begin, end):
                    total += intensity[q]
                    moment += intensity[q] * mz[q]
                if total > 0:
                    out_mz[count] = min(max(moment / total, mz[begin]), mz[end - 1])
                    out_intensity[count] = total
                    count += 1
                begin = end
            sizes[scan] = count - before
    return count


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


def moves(
    const double[::1] mz, const float[::1] intensity, const int64_t[::1] offsets,
    const int64_t[::1] scans, double decoy, int64_t[::1] strong, double[:, ::1] out,
):
    """Look for the strongest points of each of `scans` in the scan after it; return their number.

    As many are taken as `strong` holds. A column of `out` is a point's m/z and intensity, the
    distance to the next scan's nearest point, and the same from its m/z + decoy.
    """
    cdef Py_ssize_t k, p, i, held, begin, end, count = 0, most = strong.shape[0]
    with nogil:
        for k in range(scans.shape[0]):
            begin, end, held = offsets[scans[k] + 1], offsets[scans[k] + 2], 0
            if begin == end:
                continue
            for p in range(offsets[scans[k]], begin):
                if held == most and intensity[p] < intensity[strong[most - 1]]:
                    continue
                held = min(held + 1, most)
                i = held - 1
                while i > 0 and intensity[strong[i - 1]] <= intensity[p]:
                    strong[i] = strong[i - 1]
                    i -= 1
                strong[i] = p
            for i in range(held):
                p = strong[i]
                out[0, count], out[1, count] = mz[p], intensity[p]
                out[2, count] = _distance(&mz[0], begin, end, mz[p])
                out[3, count] = _distance(&mz[0], begin, end, mz[p] + decoy)
                count += 1
    return count


cdef inline double _distance(
    const double* mz, Py_ssize_t begin, Py_ssize_t end, double value
) noexcept nogil:
    cdef Py_ssize_t above = _first_from(mz, 1, begin, end, value)
    return min(fabs(mz[min(above, end - 1)] - value), fabs(mz[max(above - 1, begin)] - value))
