"""Fit one cluster of overlapping peaks in all spectra. `spectra/templates.py` gives the steps.

Least squares goes by the normal equations, with a ridge that only keeps them solvable.
"""

from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport uint8_t
from libc.stdlib cimport calloc, free

include "select.pxi"

cdef enum:
    MOST_TERMS = 16  # The peaks of a cluster, and one for the shift.
    ROUNDS = 2
    N_BREADTHS = 14
    MOST_POWER_STEPS = 100

cdef double FWHM_PER_SD = 2.3548200450309493
cdef double RIDGE = 1e-12  # Of the largest sum of squares.
cdef double SETTLED = 1e-12  # The squared change of the first component, at which it is found.
cdef double LEAST_BREADTH = 0.35, MOST_BREADTH = 1.6  # Of bells, over the usual width.
cdef double LEAST_BELL_SHARE = 0.05  # A bell keeps this share of the mean's height at its centre.
cdef double FAINT_SHARE = 1e-3  # Of the tallest peak. A level and a height count as at least this.


cdef struct Cluster:
    Py_ssize_t n_spectra, n_points, n_peaks
    double* y  # (spectra, points)
    uint8_t* clipped  # (spectra, points)
    uint8_t* is_whole  # By spectrum: none of its points is clipped.
    double* mean  # Of the spectra that show the shape.


cdef void _factor(
    const double* rows, Py_ssize_t n_rows, Py_ssize_t n_points, const uint8_t* skipped, double* root
) noexcept nogil:
    """The Cholesky root of the rows' products, over the points that are not `skipped`."""
    cdef Py_ssize_t a, b, i
    cdef double total, largest = 1e-300
    for a in range(n_rows):
        for b in range(a + 1):
            total = 0
            for i in range(n_points):
                if skipped == NULL or not skipped[i]:
                    total += rows[a * n_points + i] * rows[b * n_points + i]
            root[a * MOST_TERMS + b] = total
        largest = max(largest, total)
    for a in range(n_rows):
        for b in range(a + 1):
            total = root[a * MOST_TERMS + b]
            for i in range(b):
                total -= root[a * MOST_TERMS + i] * root[b * MOST_TERMS + i]
            if a == b:
                root[a * MOST_TERMS + a] = sqrt(max(total, 0) + RIDGE * largest)
            else:
                root[a * MOST_TERMS + b] = total / root[b * MOST_TERMS + b]


cdef void _regress(
    const double* rows,
    Py_ssize_t n_rows,
    Py_ssize_t n_points,
    const uint8_t* skipped,
    const double* root,
    const double* y,
    double* coefficients,
) noexcept nogil:
    cdef Py_ssize_t a, b, i
    cdef double total
    for a in range(n_rows):
        total = 0
        for i in range(n_points):
            if skipped == NULL or not skipped[i]:
                total += rows[a * n_points + i] * y[i]
        for b in range(a):
            total -= root[a * MOST_TERMS + b] * coefficients[b]
        coefficients[a] = total / root[a * MOST_TERMS + a]
    for a in range(n_rows - 1, -1, -1):
        for b in range(a + 1, n_rows):
            coefficients[a] -= root[b * MOST_TERMS + a] * coefficients[b]
        coefficients[a] /= root[a * MOST_TERMS + a]


cdef inline double _slope(const double* y, Py_ssize_t i, Py_ssize_t n_points) noexcept nogil:
    cdef Py_ssize_t before = max(i - 1, 0), after = min(i + 1, n_points - 1)
    return (y[after] - y[before]) / (after - before)


cdef double _largest(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(count):
        largest = max(largest, fabs(values[i]))
    return largest


cdef void _gaussians(Cluster* c, const double* centres, double width, double* bells) noexcept nogil:
    cdef Py_ssize_t peak, i
    cdef double z
    for peak in range(c.n_peaks):
        for i in range(c.n_points):
            z = (i - centres[peak]) * FWHM_PER_SD / width
            bells[peak * c.n_points + i] = exp(-0.5 * z * z) if fabs(z) < 10 else 0


cdef double _bell_heights(
    Cluster* c, const double* bells, const double* at_centres, double* heights
) noexcept nogil:
    """The heights at which the bells add up to the mean, and how rough what they leave over is.

    By the size of what is left, a pedestal under the peaks would favour bells that are too broad.
    """
    cdef double root[MOST_TERMS * MOST_TERMS]
    cdef Py_ssize_t peak, i
    cdef double residual, before = 0, squares = 0
    _factor(bells, c.n_peaks, c.n_points, NULL, root)
    _regress(bells, c.n_peaks, c.n_points, NULL, root, c.mean, heights)
    for peak in range(c.n_peaks):
        heights[peak] = max(heights[peak], LEAST_BELL_SHARE * at_centres[peak])
    for i in range(c.n_points):
        residual = c.mean[i]
        for peak in range(c.n_peaks):
            residual -= heights[peak] * bells[peak * c.n_points + i]
        if i:
            squares += (residual - before) * (residual - before)
        before = residual
    return squares


cdef void _best_gaussians(
    Cluster* c,
    const double* centres,
    double width,
    const double* at_centres,
    double* bells,
    double* heights,
) noexcept nogil:
    """Bells of the one breadth that fits the mean best."""
    cdef int k
    cdef double breadth, squares, best_breadth = 1, least_squares = 0
    for k in range(N_BREADTHS):
        breadth = LEAST_BREADTH * (MOST_BREADTH / LEAST_BREADTH) ** (k / (N_BREADTHS - 1.0))
        _gaussians(c, centres, width * breadth, bells)
        squares = _bell_heights(c, bells, at_centres, heights)
        if k == 0 or squares < least_squares:
            best_breadth, least_squares = breadth, squares
    _gaussians(c, centres, width * best_breadth, bells)
    _bell_heights(c, bells, at_centres, heights)


cdef void _first_component(
    Cluster* c,
    const double* weights,
    const double* shifts,
    double* rows,
    double* product,
    double* component,
) noexcept nogil:
    """Of the whole spectra with their shifts undone, about zero; upright, and cut off at zero.

    Power iteration starts from `component`. `rows` and `product` are scratch space.
    """
    cdef Py_ssize_t n = c.n_points, n_rows = 0, spectrum, row, i, _
    cdef double score, length, change, total = 0
    cdef const double* y
    for spectrum in range(c.n_spectra):
        if c.is_whole[spectrum]:
            y, score = c.y + spectrum * n, sqrt(weights[spectrum])
            for i in range(n):
                rows[n_rows * n + i] = score * (y[i] + shifts[spectrum] * _slope(y, i, n))
            n_rows += 1
    for _ in range(MOST_POWER_STEPS):
        for i in range(n):
            product[i] = 0
        for row in range(n_rows):
            score = 0
            for i in range(n):
                score += rows[row * n + i] * component[i]
            for i in range(n):
                product[i] += score * rows[row * n + i]
        length, change = 1e-300, 0
        for i in range(n):
            length += product[i] * product[i]
        length = sqrt(length)
        for i in range(n):
            change += (product[i] / length - component[i]) ** 2
            component[i] = product[i] / length
        if change < SETTLED:
            break
    for i in range(n):
        total += component[i]
    for i in range(n):
        component[i] = max(component[i] if total > 0 else -component[i], 0)


cdef void _regress_spectra(
    Cluster* c, const double* design, double* coefficients
) noexcept nogil:
    """(spectra, MOST_TERMS), each from its unclipped points if it has enough of them."""
    cdef double root[MOST_TERMS * MOST_TERMS]
    cdef double own_root[MOST_TERMS * MOST_TERMS]
    cdef Py_ssize_t n = c.n_points, n_terms = c.n_peaks + 1, n_usable, spectrum, i
    cdef const uint8_t* clipped
    cdef double* out
    _factor(design, n_terms, n, NULL, root)
    for spectrum in range(c.n_spectra):
        clipped, out, n_usable = c.clipped + spectrum * n, coefficients + spectrum * MOST_TERMS, n
        if not c.is_whole[spectrum]:
            for i in range(n):
                n_usable -= clipped[i]
        if n_terms < n_usable < n:
            _factor(design, n_terms, n, clipped, own_root)
            _regress(design, n_terms, n, clipped, own_root, c.y + spectrum * n, out)
        else:
            _regress(design, n_terms, n, NULL, root, c.y + spectrum * n, out)


cdef double _amplitudes(
    Cluster* c,
    const double* design,
    const double* shares,
    const double* coefficients,
    const double* weights,
    bint mixture,
    double* scratch,
    double* amplitudes,
) noexcept nogil:
    """Fill (peaks, spectra), and return the median over spectra of the weighted squared error."""
    cdef Py_ssize_t n = c.n_points, spectrum, peak, term, i
    cdef double* residuals = scratch + c.n_spectra
    cdef double areas[MOST_TERMS]
    cdef double amplitude, squares
    cdef const double* own
    for peak in range(c.n_peaks):
        areas[peak] = 0
        for i in range(n):
            areas[peak] += design[peak * n + i]
    for spectrum in range(c.n_spectra):
        own, squares = coefficients + spectrum * MOST_TERMS, 0
        for i in range(n):
            residuals[i] = c.y[spectrum * n + i]
            for term in range(c.n_peaks + 1):
                residuals[i] -= own[term] * design[term * n + i]
            residuals[i] *= not c.clipped[spectrum * n + i]
            squares += residuals[i] * residuals[i]
        scratch[spectrum] = weights[spectrum] * squares / n
        for peak in range(c.n_peaks):
            amplitude = 0
            if mixture and c.is_whole[spectrum]:  # Equation 4.3: the rest is the peak, smeared.
                for i in range(n):
                    amplitude += shares[peak * n + i] * residuals[i]
            amplitudes[peak * c.n_spectra + spectrum] = max(own[peak] + amplitude / areas[peak], 0)
    return _median(scratch, c.n_spectra)


def fit_cluster(
    const double[:, ::1] y,  # in: (spectra, two or more points)
    const uint8_t[:, ::1] clipped,  # in: 1 at the saturated points
    const uint8_t[::1] gives_shape,  # in: by spectrum, whether it may shape the templates
    const double[::1] centres,  # in: of at most 15 peaks, in points
    double width,  # in: of the usual peak at half height
    double most_shift,  # in
    bint has_bells,  # in: whether `templates` holds bells already, which are then the templates
    bint mixture,  # in: whether to add what the templates leave over
    double[:, ::1] templates,  # in and out: (peaks, points), each of height 1
    double[:, ::1] amplitudes,  # out: (peaks, spectra)
    double[::1] shifts,  # out: by spectrum
):
    """Returns the misfit."""
    cdef Cluster c
    c.n_spectra, c.n_points, c.n_peaks = y.shape[0], y.shape[1], centres.shape[0]
    cdef Py_ssize_t n = c.n_points, k = c.n_peaks, s = c.n_spectra, n_shaping = 0
    cdef Py_ssize_t spectrum, peak, below, i, _
    cdef double* memory = <double*> calloc(s * (n + MOST_TERMS + 3) + n * (3 * k + 5), sizeof(double))
    if memory == NULL:
        raise MemoryError
    cdef double* rows = memory
    cdef double* coefficients = rows + s * n
    cdef double* weights = coefficients + s * MOST_TERMS
    cdef uint8_t* is_shaping = <uint8_t*> (weights + s)
    cdef double* scratch = weights + 2 * s
    cdef double* component = scratch + s + n
    cdef double* bells = component + 2 * n
    cdef double* shares = bells + k * n
    cdef double* design = shares + k * n
    cdef double at_centres[MOST_TERMS]
    cdef double heights[MOST_TERMS]
    cdef double total, top, misfit
    cdef bint shows_top
    cdef Cluster shaping
    c.y, c.clipped = <double*> &y[0, 0], <uint8_t*> &clipped[0, 0]
    c.is_whole, c.mean = is_shaping + s, component + n
    shaping = c
    shaping.is_whole = is_shaping
    with nogil:
        for spectrum in range(s):
            c.is_whole[spectrum] = True
            for i in range(n):
                c.is_whole[spectrum] &= not clipped[spectrum, i]
            is_shaping[spectrum] = c.is_whole[spectrum] and gives_shape[spectrum]
            n_shaping += is_shaping[spectrum]
        # If no spectrum shows the top, the usual Gaussian is the only shape there is to go by.
        shows_top, total = n_shaping > 0, 0
        for spectrum in range(s):
            if is_shaping[spectrum] if shows_top else gives_shape[spectrum]:
                total += 1
                for i in range(n):
                    c.mean[i] += y[spectrum, i]
        for i in range(n):
            c.mean[i] /= max(total, 1)
            component[i] = c.mean[i]
        top = _largest(c.mean, n)

        for peak in range(k):
            total = min(max(centres[peak], 0), n - 1)
            below = min(<Py_ssize_t> total, n - 2)
            total = c.mean[below] + (total - below) * (c.mean[below + 1] - c.mean[below])
            heights[peak] = at_centres[peak] = max(total, 1e-9 * top + 1e-300)
        if has_bells:
            for i in range(k * n):
                bells[i] = (&templates[0, 0])[i]
            _bell_heights(&c, bells, at_centres, heights)
        elif shows_top and k > 1:
            _best_gaussians(&c, &centres[0], width, at_centres, bells, heights)
        else:
            _gaussians(&c, &centres[0], width, bells)
        total = _largest(heights, k)
        for i in range(n):
            scratch[0] = 0
            for peak in range(k):
                shares[peak * n + i] = heights[peak] / total * (bells[peak * n + i] + 1e-12)
                scratch[0] += shares[peak * n + i]
            for peak in range(k):
                shares[peak * n + i] /= scratch[0]
                design[peak * n + i] = bells[peak * n + i]
        for spectrum in range(s):
            for i in range(n):
                scratch[i] = fabs(y[spectrum, i])
            weights[spectrum] = 1 / max(_median(scratch, n), FAINT_SHARE * top + 1e-100)
            shifts[spectrum] = 0

        for _ in range(ROUNDS):
            if shows_top and not has_bells:
                _first_component(&shaping, weights, &shifts[0], rows, scratch, component)
                for peak in range(k):
                    for i in range(n):
                        scratch[i] = shares[peak * n + i] * component[i] + 1e-9 * bells[peak * n + i]
                    total = _largest(scratch, n)
                    for i in range(n):
                        design[peak * n + i] = scratch[i] / total
            # Equation 4.1: a small shift adds a multiple of the derivative.
            top = _largest(heights, k)
            for i in range(n):
                scratch[i] = 0
                for peak in range(k):
                    scratch[i] += heights[peak] / top * design[peak * n + i]
            for i in range(n):
                design[k * n + i] = -_slope(scratch, i, n)
            _regress_spectra(&c, design, coefficients)
            for spectrum in range(s):
                total = FAINT_SHARE * top
                for peak in range(k):
                    total = max(total, coefficients[spectrum * MOST_TERMS + peak])
                total = coefficients[spectrum * MOST_TERMS + k] / total
                shifts[spectrum] = min(max(total, -most_shift), most_shift)

        misfit = _amplitudes(
            &c, design, shares, coefficients, weights, mixture, scratch, &amplitudes[0, 0]
        )
        for i in range(k * n):
            (&templates[0, 0])[i] = design[i]
    free(memory)
    return misfit
