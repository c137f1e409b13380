"""A spectrum's mean over each of a set of bins."""

cdef double LEAST_COVERED_SHARE = 1e-6  # A bin with less of it inside the spectrum lies beyond it.


def bin_means(
    const double[::1] mz,  # in: two values or more, rising
    const double[::1] y,  # in
    const double[::1] edges,  # in: of the bins, rising
    double[::1] means,  # out: one fewer than the edges. Beyond the spectrum, its nearer end's value
):
    """Each point stands for the stretch that reaches half-way to its neighbours."""
    cdef Py_ssize_t point = 0, last = mz.shape[0] - 1, k
    if last < 1 or y.shape[0] != mz.shape[0] or means.shape[0] != edges.shape[0] - 1:
        raise ValueError("The arrays do not fit each other.")
    cdef double start = 1.5 * mz[0] - mz[1] / 2, end = 1.5 * mz[last] - mz[last - 1] / 2
    cdef double low, high, at, boundary, area
    with nogil:
        for k in range(means.shape[0]):
            low, high = max(edges[k], start), min(edges[k + 1], end)
            if not high - low > LEAST_COVERED_SHARE * (edges[k + 1] - edges[k]):
                means[k] = y[0] if edges[k] < mz[0] else y[last]
                continue
            at, area = low, 0
            while point < last:
                boundary = (mz[point] + mz[point + 1]) / 2
                if boundary >= high:
                    break
                if boundary > at:
                    area += y[point] * (boundary - at)
                    at = boundary
                point += 1
            means[k] = (area + y[point] * (high - at)) / (high - low)
