"""Find the elution peaks of ion traces."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

# Rows of the work array.
cdef enum:
    RAW, SMOOTH, LEFT_BASE, RIGHT_BASE, STACK_TOP, STACK_LOW

# Columns of a peak.
cdef enum:
    MZ, RT, HEIGHT, AREA, WIDTH, START, END, SNR

# A peak must rise above its higher valley by this share of its height over the trace's floor.
cdef double LEAST_PROMINENCE = 0.15
cdef double LEAST_RIPPLES = 8
# The apex is the centre of the part of the peak above this share of its prominence.
cdef double APEX_LEVEL = 0.6
# A peak's bounds lie at most this many half widths from its top.
cdef double REACH = 3.5


def pick(
    const float[::1] values, const float[::1] masses, const double[::1] anchors,
    const int64_t[::1] offsets, const int64_t[::1] first_scan, const int64_t[::1] chosen,
    const double[::1] times, const double[::1] weights, double least_snr, double jaggedness,
    double[:, ::1] work, int64_t[::1] tops, double[:, ::1] out,
):
    """Write the peaks of the chosen traces to rows of `out`, and return how many there are.

    `weights` is a symmetric smoothing filter. `work` is (6, scans + filter length). `jaggedness`
    is how much of a peak's own roughness counts as noise: 1, or less where scans are few.
    """
    cdef Py_ssize_t half = weights.shape[0] // 2, t, k, i, q, n, lead, size, begin, n_tops
    cdef Py_ssize_t count = 0, left, right, missing
    cdef double* raw = &work[RAW, half]
    cdef double* smooth = &work[SMOOTH, 0]
    cdef double* left_base = &work[LEFT_BASE, 0]
    cdef double* right_base = &work[RIGHT_BASE, 0]
    cdef double* free = &work[STACK_TOP, 0]
    cdef double floor, base, noise, trace_noise, ripple, weight, total, moment
    with nogil:
        for k in range(chosen.shape[0]):
            t = chosen[k]
            size = offsets[t + 1] - offsets[t]
            # Zeros around the trace, except where the run itself ends.
            begin = max(first_scan[t] - half - 1, 0)
            lead = first_scan[t] - begin
            n = min(first_scan[t] + size + half + 1, times.shape[0]) - begin
            _unpack(&values[offsets[t]], size, lead, n, half, raw)
            for i in range(n):
                smooth[i] = 0
            for q in range(2 * half + 1):
                weight = weights[q]
                for i in range(n):
                    smooth[i] += weight * raw[i + q - half]
            _bases(smooth, n, 1, left_base, &work[STACK_TOP, 0], &work[STACK_LOW, 0])
            _bases(smooth, n, -1, right_base, &work[STACK_TOP, 0], &work[STACK_LOW, 0])
            floor = smooth[0]
            for i in range(n):
                floor = min(floor, smooth[i])
            trace_noise = _background_noise(raw + lead, size, 1, free) if size > 8 * half else 0
            ripple = 0
            if size > 16 * half:
                ripple = _background_noise(smooth + lead, size, 2 * half, free)

            n_tops = 0
            for i in range(1, n - 1):
                if smooth[i] <= smooth[i - 1] or smooth[i] < smooth[i + 1]:
                    continue
                base = max(left_base[i], right_base[i])
                if smooth[i] - base <= LEAST_PROMINENCE * (smooth[i] - floor):
                    continue
                # A background ion swings with the spray, too slowly to look like white noise.
                if smooth[i] - base < min(LEAST_RIPPLES * ripple, 2 * base):
                    continue
                # Bridged scans look smooth, so each one near the top counts as noise.
                missing = 0
                for q in range(i - lead - half // 2, i - lead + half // 2 + 1):
                    missing += q < 0 or q >= size or values[offsets[t] + q] <= 0
                noise = max(
                    jaggedness * _noise(raw, max(i - half - 1, 0), min(i + half + 2, n)),
                    trace_noise,
                    smooth[i] * max(0.6 * missing / (half // 2 * 2 + 1), 1e-3),
                )
                if smooth[i] - base >= least_snr * noise:
                    tops[n_tops] = i
                    out[count + n_tops, SNR] = (smooth[i] - base) / noise
                    n_tops += 1

            right = 0
            for q in range(n_tops):
                i = tops[q]
                left = right
                right = _valley(smooth, i, tops[q + 1]) if q + 1 < n_tops else n - 1
                _measure(
                    raw, smooth, &times[begin], i, left, right, max(left_base[i], right_base[i]),
                    &out[count, 0],
                )
                total = moment = 0
                for i in range(max(i - half - lead, 0), min(i + half + 1 - lead, size)):
                    total += values[offsets[t] + i]
                    moment += values[offsets[t] + i] * masses[offsets[t] + i]
                out[count, MZ] = anchors[t] + (moment / total if total > 0 else 0)
                count += 1
    return count


def raw_widths(
    const float[::1] values, const int64_t[::1] offsets, const int64_t[::1] chosen,
    double[:, ::1] work, double[::1] out,
):
    """The scans at half height of each chosen trace's top, unsmoothed. `work` is (2, scans + 2)."""
    cdef Py_ssize_t k, i, n, top
    cdef double* raw = &work[0, 0]
    cdef double* scans = &work[1, 0]
    with nogil:
        for k in range(chosen.shape[0]):
            n = offsets[chosen[k] + 1] - offsets[chosen[k]] + 2
            _unpack(&values[offsets[chosen[k]]], n - 2, 1, n, 0, raw)
            top = 0
            for i in range(n):
                scans[i] = i
                if raw[i] > raw[top]:
                    top = i
            out[k] = (
                _crossing(raw, scans, top, n - 1, 1, raw[top] / 2)
                - _crossing(raw, scans, top, 0, -1, raw[top] / 2)
            )


cdef void _unpack(
    const float* values, Py_ssize_t size, Py_ssize_t lead, Py_ssize_t n, Py_ssize_t half,
    double* raw,
) noexcept nogil:
    """Copy a trace, bridge its missing scans, and mirror both ends for the filter."""
    cdef Py_ssize_t i, j, seen = 0
    for i in range(n):
        raw[i] = 0
    for i in range(size):
        if values[i] > 0:
            raw[lead + i] = values[i]
            for j in range(seen + 1, i):
                raw[lead + j] = values[seen] + (values[i] - values[seen]) * (j - seen) / (i - seen)
            seen = i
    for i in range(1, half + 1):
        raw[-i] = raw[min(i, n - 1)]
        raw[n - 1 + i] = raw[max(n - 1 - i, 0)]


cdef void _bases(
    const double* y, Py_ssize_t n, int step, double* base, double* top, double* low
) noexcept nogil:
    """base[i]: the lowest value between i and the nearest higher one, looking against `step`."""
    cdef Py_ssize_t k, i, depth = 0
    cdef double lowest
    for k in range(n):
        i = k if step > 0 else n - 1 - k
        lowest = y[i]
        # Of two equal tops, the first counts as the higher.
        while depth > 0 and (top[depth - 1] < y[i] or (step < 0 and top[depth - 1] == y[i])):
            depth -= 1
            lowest = min(lowest, low[depth])
        base[i] = low[depth] = lowest
        top[depth] = y[i]
        depth += 1


cdef double _noise(const double* y, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    """The SD of white noise, from third differences, which a smooth peak barely moves."""
    cdef Py_ssize_t i
    cdef double d, total = 0
    for i in range(begin, end - 3):
        d = y[i] - 3 * y[i + 1] + 3 * y[i + 2] - y[i + 3]
        total += d * d
    return sqrt(total / (20 * max(end - begin - 3, 1)))


cdef double _background_noise(
    const double* y, Py_ssize_t n, Py_ssize_t lag, double* bends
) noexcept nogil:
    """The same over a long trace, from a clipped mean so that its peaks do not count."""
    cdef Py_ssize_t i, q, _round, count = max(n - 2 * lag, 0)
    cdef double sums[8]
    cdef double total, level = 1e300
    for i in range(count):
        bends[i] = fabs(y[i] - 2 * y[i + lag] + y[i + 2 * lag])
    for _round in range(4):
        total = 0
        for q in range(8):
            sums[q] = 0
        for i in range(count // 8):
            for q in range(8):
                sums[q] += min(bends[8 * i + q], 2.5 * level)
        for q in range(8):
            total += sums[q]
        for i in range(count - count % 8, count):
            total += min(bends[i], 2.5 * level)
        level = total / max(count, 1)
    return level / sqrt(6 * 2 / 3.141592653589793)


cdef Py_ssize_t _valley(const double* y, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t i, lowest = begin
    for i in range(begin, end):
        if y[i] < y[lowest]:
            lowest = i
    return lowest


cdef double _crossing(
    const double* y, const double* t, Py_ssize_t top, Py_ssize_t limit, int step, double level
) noexcept nogil:
    """The time at which y first falls to `level`, going from `top` towards `limit`."""
    cdef Py_ssize_t i = top
    while i != limit:
        if y[i + step] <= level:
            return t[i] + (t[i + step] - t[i]) * (y[i] - level) / (y[i] - y[i + step])
        i += step
    return t[limit]


cdef void _measure(
    const double* raw, const double* smooth, const double* t, Py_ssize_t top, Py_ssize_t left,
    Py_ssize_t right, double base, double* peak,
) noexcept nogil:
    """Fill in the apex, width, bounds, height and area of a peak between two valleys."""
    cdef Py_ssize_t i, a = top, b = top
    cdef double level = base + APEX_LEVEL * (smooth[top] - base)
    cdef double rise, fall, weight, total = 0, moment = 0
    while a > left and smooth[a - 1] > level:
        a -= 1
    while b < right and smooth[b + 1] > level:
        b += 1
    for i in range(a, b + 1):
        weight = (smooth[i] - level) * (t[min(i + 1, right)] - t[max(i - 1, left)])
        total += weight
        moment += weight * t[i]
    peak[RT] = moment / total if total > 0 else t[top]

    level = (base + smooth[top]) / 2
    rise = t[top] - _crossing(smooth, t, top, left, -1, level)
    fall = _crossing(smooth, t, top, right, 1, level) - t[top]
    peak[WIDTH] = rise + fall

    a = b = top
    while a > left and t[top] - t[a] < REACH * rise:
        a -= 1
    while b < right and t[b] - t[top] < REACH * fall:
        b += 1
    peak[START], peak[END] = t[a], t[b]
    peak[HEIGHT] = smooth[top] - min(smooth[a], smooth[b], base)
    # Summed over the whole peak, a distant baseline would count any background below it.
    base = min(smooth[a], smooth[b])
    total = 0
    for i in range(a, b):
        total += ((raw[i] + raw[i + 1]) / 2 - base) * (t[i + 1] - t[i])
    peak[AREA] = total
