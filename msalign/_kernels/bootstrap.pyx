"""The weighted nested bootstrap of peptide ratios (Wijayawardana 2011, 4.4.1 and 4.4.3)."""

from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport int64_t

include "random.pxi"


def nested(
    const double[::1] values, const int64_t[::1] block_of, const int64_t[::1] blocks,
    const int64_t[::1] proteins, Py_ssize_t first, uint64_t seed, double[::1] sample,
    int64_t[::1] starts, double[::1] inner, double[:, :, ::1] out,
):
    """Resample the proteins from `first` on, one for each row of `out`.

    Protein p owns the peptides proteins[p]..proteins[p + 1] - 1, and peptide k the values from
    blocks[k]; `block_of` gives each value's peptide. A peptide is drawn in proportion to its values,
    which are then resampled, and it counts once, by their mean. For each first-level draw, `out`
    gets its mean, the density of its second-level means at the protein's own mean, and their
    two-sided p-value about it (4.20). `inner` has a place for each second-level draw, and 3 more.
    """
    cdef Py_ssize_t row, p, b, t, k, i, n, size, block, total, draws = inner.shape[0] - 3, below, above
    cdef const double* own
    cdef uint64_t state
    cdef double mean, spread, estimate, part, whole, width, d
    cdef double sums[4]
    cdef double shrink = pow(draws, -0.2)
    with nogil:
        for row in range(out.shape[0]):
            p = first + row
            state = _stream(seed, p)
            n = proteins[p + 1] - proteins[p]
            own = &values[blocks[proteins[p]]]
            total = blocks[proteins[p + 1]] - blocks[proteins[p]]
            mean = spread = 0
            for i in range(total):
                mean += own[i] / total
            for i in range(total):
                spread += (own[i] - mean) * (own[i] - mean) / total
            for b in range(out.shape[2]):
                starts[0], estimate = 0, 0
                for k in range(n):
                    block = block_of[blocks[proteins[p]] + _below(&state, total)]
                    size = blocks[block + 1] - blocks[block]
                    starts[k + 1] = starts[k] + size
                    part = 0
                    for i in range(starts[k], starts[k + 1]):
                        t = _below(&state, size) if size > 1 else 0
                        sample[i] = values[blocks[block] + t]
                        part += sample[i]
                    estimate += part / size if size > 1 else part
                estimate /= n
                if total == n and 1 < n <= 256:
                    _plain_means(&state, &sample[0], n, &inner[0], draws)
                elif total > 1:
                    for t in range(draws):
                        whole = 0
                        for k in range(n):
                            block, part = _below(&state, n), 0
                            size = starts[block + 1] - starts[block]
                            for i in range(size):
                                part += sample[starts[block] + _below(&state, size)]
                            whole += part / size
                        inner[t] = whole / n
                out[row, 0, b], out[row, 1, b], out[row, 2, b] = estimate, 0, 0
                if spread <= 0:
                    continue
                # Padding that adds nothing lets the sums run four abreast.
                inner[draws] = inner[draws + 1] = inner[draws + 2] = estimate
                below = above = 0
                sums[0] = sums[1] = sums[2] = sums[3] = 0
                for t in range(0, draws, 4):
                    for k in range(4):
                        d = inner[t + k] - estimate
                        sums[k] += d * d
                        # The margin keeps rounding from deciding ties.
                        below += d < -1e-12
                        above += d > 1e-12
                out[row, 2, b] = 2.0 * min(below, above) / draws
                # Silverman's rule, with a floor for draws that hold one value many times.
                whole = (sums[0] + sums[1] + sums[2] + sums[3]) / draws
                width = 1.06 * sqrt(max(whole, 0.05 * spread / total)) * shrink
                inner[draws] = inner[draws + 1] = inner[draws + 2] = mean + 4 * width
                part = 1 / (3 * width)
                sums[0] = sums[1] = sums[2] = sums[3] = 0
                for t in range(0, draws, 4):
                    for k in range(4):
                        # A triweight kernel of unit variance, which needs no exponential.
                        d = (inner[t + k] - mean) * part
                        d = 1 - d * d
                        sums[k] += (d + fabs(d)) * d * d
                out[row, 1, b] = (sums[0] + sums[1] + sums[2] + sums[3]) * 35 / (192 * draws * width)


cdef inline void _add_draws(
    uint64_t* stream, const double* table, uint64_t size, Py_ssize_t count, double share,
    double* means, Py_ssize_t draws,
) noexcept nogil:
    """Add to each mean `share` times the sum of `count` draws. A random word serves four means."""
    cdef Py_ssize_t t, k
    cdef uint64_t bits, state = stream[0]
    cdef double a, b, c, d
    for t in range((draws + 3) // 4):
        a = b = c = d = 0
        for k in range(count):
            bits = _next(&state)
            a += table[((bits & 0xFFFF) * size) >> 16]
            b += table[(((bits >> 16) & 0xFFFF) * size) >> 16]
            c += table[(((bits >> 32) & 0xFFFF) * size) >> 16]
            d += table[((bits >> 48) * size) >> 16]
        means[4 * t] += a * share
        means[4 * t + 1] += b * share
        means[4 * t + 2] += c * share
        means[4 * t + 3] += d * share
    stream[0] = state


cdef inline void _plain_means(
    uint64_t* stream, const double* sample, uint64_t n, double* means, Py_ssize_t draws
) noexcept nogil:
    """Resample peptides that have one value each; if they are few, two at a time."""
    cdef double sums[256]
    cdef Py_ssize_t i, j
    for i in range(draws + 3):
        means[i] = 0
    if n > 16:
        _add_draws(stream, sample, n, n, 1.0 / n, means, draws)
        return
    for i in range(<Py_ssize_t>n):
        for j in range(<Py_ssize_t>n):
            sums[i * n + j] = sample[i] + sample[j]
    _add_draws(stream, sums, n * n, n // 2, 1.0 / n, means, draws)
    if n % 2:
        _add_draws(stream, sample, n, 1, 1.0 / n, means, draws)
