"""REML for many responses that share one design of random intercepts.

With g the ratios of the random variances to the residual one, H = I + Z diag(g) Z'. Starting from
the cross-products of [Z X y], one rank-one update for each level gives the cross-products in the
metric H^-1, and one for each column of X those in the REML projection P. The profiled deviance and
both its derivatives are sums over that matrix. Updates skip zeros, so nested designs stay cheap.
"""

from libc.math cimport INFINITY, fabs, isnan, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

cdef enum:
    MOST = 12  # Random terms.

# Status codes.
cdef enum:
    CONVERGED, STALLED, TOO_FEW, CONSTANT, CONFOUNDED

# Columns of `scalars`.
cdef enum:
    STATUS, OBSERVED, FREEDOM, SQUARES, DEVIANCE

cdef double LARGEST_RATIO = 1e8

MOST_TERMS = MOST


cdef struct Problem:
    Py_ssize_t q, p, m, terms
    const int64_t* bounds  # Term k owns the levels bounds[k]..bounds[k + 1] - 1.
    const int64_t* order  # The levels, finest term first.
    double* start
    double* w
    double* pivot
    int64_t* index
    double* aliased
    double freedom


cdef struct Point:
    double deviance, squares
    double g[MOST]
    double gradient[MOST]
    double trace[MOST]
    double length[MOST]
    double hessian[MOST * MOST]
    double fisher[MOST * MOST]


def fit(
    const double[:, ::1] y, const double[:, ::1] x, const int64_t[:, ::1] levels,
    const int64_t[::1] bounds, const int64_t[::1] order, const double[:, ::1] starts,
    double[:, :, ::1] work, double[::1] pivot, int64_t[::1] index, double[:, ::1] scalars,
    double[:, :, ::1] vectors, double[:, :, :, ::1] curvatures, double[:, ::1] aliased,
    double[:, :, ::1] normal, double[:, :, :, ::1] slopes, double[:, :, :, :, ::1] bends,
):
    """Fit each row of `y`, whose NaNs are missing, from each row of `starts`.

    For row f this gives `scalars`; `vectors` (g, tr Z'PZ and |Z'Py|² for each term); `curvatures`
    (observed and expected second derivatives); `aliased` (1 for a column of X that was dropped);
    `normal` ([X y]' H^-1 X); `slopes` (minus the derivative of X' H^-1 X in each g); and `bends`
    (half its second derivatives).
    `work` is (2, m, m) for m = levels + columns of X + 1. Term axes have a length of at least one.
    """
    cdef Problem pr
    cdef Point best, trial
    cdef Py_ssize_t f, s, k, l
    cdef int status, outcome
    pr.terms = bounds.shape[0] - 1
    pr.q, pr.p = bounds[pr.terms], x.shape[1]
    pr.m = pr.q + pr.p + 1
    pr.bounds, pr.order = &bounds[0], &order[0]
    pr.start, pr.w, pr.pivot, pr.index = &work[0, 0, 0], &work[1, 0, 0], &pivot[0], &index[0]
    with nogil:
        for f in range(y.shape[0]):
            pr.aliased = &aliased[f, 0]
            scalars[f, OBSERVED] = _cross_products(&pr, y[f], x, levels)
            status = _screen(&pr, scalars[f, OBSERVED], &best)
            scalars[f, STATUS], scalars[f, FREEDOM] = status, pr.freedom
            if status != CONVERGED:
                continue
            status = _descend(&pr, &best, NULL)
            for s in range(starts.shape[0] if pr.terms else 0):
                for k in range(pr.terms):
                    trial.g[k] = starts[s, k]
                _evaluate(&pr, &trial)
                outcome = _descend(&pr, &trial, &best)
                if trial.deviance < best.deviance - 1e-9:
                    best, status = trial, outcome
            scalars[f, STATUS] = status
            scalars[f, SQUARES], scalars[f, DEVIANCE] = best.squares, best.deviance
            for k in range(pr.terms):
                vectors[f, 0, k], vectors[f, 1, k] = best.g[k], best.trace[k]
                vectors[f, 2, k] = best.length[k]
                for l in range(pr.terms):
                    curvatures[f, 0, k, l] = best.hessian[k * MOST + l]
                    curvatures[f, 1, k, l] = best.fisher[k * MOST + l]
            _fixed_parts(&pr, best.g, &normal[f, 0, 0], &slopes[f, 0, 0, 0], &bends[f, 0, 0, 0, 0])


cdef Py_ssize_t _cross_products(
    Problem* pr, const double[::1] y, const double[:, ::1] x, const int64_t[:, ::1] levels
) noexcept nogil:
    cdef Py_ssize_t i, a, b, observed = 0, size = pr.terms + pr.p + 1
    memset(pr.start, 0, pr.m * pr.m * sizeof(double))
    for i in range(y.shape[0]):
        if isnan(y[i]):
            continue
        observed += 1
        for a in range(pr.terms):
            pr.index[a], pr.pivot[a] = levels[i, a], 1
        for a in range(pr.p):
            pr.index[pr.terms + a], pr.pivot[pr.terms + a] = pr.q + a, x[i, a]
        pr.index[size - 1], pr.pivot[size - 1] = pr.m - 1, y[i]
        for a in range(size):
            for b in range(size):
                pr.start[pr.index[a] * pr.m + pr.index[b]] += pr.pivot[a] * pr.pivot[b]
    return observed


cdef int _screen(Problem* pr, double observed, Point* at) noexcept nogil:
    """Find what the observed rows cannot estimate. Leaves `at` evaluated at g = 0."""
    cdef Py_ssize_t j, k, l, m = pr.m
    cdef double factor[MOST * MOST]
    memcpy(pr.w, pr.start, m * m * sizeof(double))
    pr.freedom = observed
    for j in range(pr.q, m - 1):
        pr.aliased[j - pr.q] = pr.w[j * m + j] <= 1e-10 * pr.start[j * m + j]
        if not pr.aliased[j - pr.q]:
            _update(pr, j, 0)
            pr.freedom -= 1
    if pr.freedom <= pr.terms:
        return TOO_FEW
    if pr.w[m * m - 1] <= 1e-13 * pr.start[m * m - 1]:
        return CONSTANT
    for k in range(pr.terms):
        at.g[k] = 0
    _evaluate(pr, at)
    for k in range(pr.terms):
        for l in range(pr.terms):
            factor[k * MOST + l] = at.fisher[k * MOST + l]
        factor[k * MOST + k] -= 1e-8 * observed
    return CONVERGED if _cholesky(factor, pr.terms) else CONFOUNDED


cdef inline void _update(Problem* pr, Py_ssize_t j, double ridge) noexcept nogil:
    """w -= w[j] w[j]' / (ridge + w[j, j])."""
    cdef Py_ssize_t m = pr.m, a, b, count = 0
    cdef double* own = pr.w + j * m
    cdef double* pivot = pr.pivot
    cdef int64_t* index = pr.index
    cdef double* row
    cdef double scale = 1 / (ridge + own[j]), factor
    for a in range(m):
        pivot[a] = own[a]
        index[count] = a
        count += own[a] != 0
    for a in range(count):
        row, factor = pr.w + index[a] * m, pivot[index[a]] * scale
        if 2 * count > m:
            for b in range(m):
                row[b] -= factor * pivot[b]
        else:
            for b in range(count):
                row[index[b]] -= factor * pivot[index[b]]
    # Row j has a form that loses no digits when g is large.
    for a in range(count):
        own[index[a]] = pr.w[index[a] * m + j] = pivot[index[a]] * ridge * scale


cdef double _absorb_random(Problem* pr, const double* g) noexcept nogil:
    """Returns log |H|."""
    cdef Py_ssize_t i, j, k
    cdef double total = 0, product = 1
    memcpy(pr.w, pr.start, pr.m * pr.m * sizeof(double))
    for i in range(pr.q):
        j, k = pr.order[i], 0
        while j >= pr.bounds[k + 1]:
            k += 1
        if g[k] > 0:
            product *= 1 + g[k] * pr.w[j * pr.m + j]
            _update(pr, j, 1 / g[k])
            if product > 1e200:
                total, product = total + log(product), 1
    return total + log(product)


cdef void _evaluate(Problem* pr, Point* at) noexcept nogil:
    cdef Py_ssize_t m = pr.m, i, j, k, l
    cdef double logdet = _absorb_random(pr, at.g), nu = pr.freedom, squares, cross, inner, r
    cdef double* u = pr.w + (m - 1) * m
    cdef double* row
    for j in range(pr.q, m - 1):
        if not pr.aliased[j - pr.q]:
            logdet += log(pr.w[j * m + j])
            _update(pr, j, 0)
    r = at.squares = u[m - 1]
    at.deviance = logdet + nu * (1 + log(6.283185307179586 * r / nu))
    if not r > 0 or isnan(at.deviance):
        at.deviance = INFINITY
        return
    for k in range(pr.terms):
        at.trace[k] = at.length[k] = 0
        for i in range(pr.bounds[k], pr.bounds[k + 1]):
            at.trace[k] += pr.w[i * m + i]
            at.length[k] += u[i] * u[i]
        at.gradient[k] = at.trace[k] - nu * at.length[k] / r
        for l in range(k + 1):
            squares = cross = 0
            for i in range(pr.bounds[k], pr.bounds[k + 1]):
                row, inner = pr.w + i * m, 0
                for j in range(pr.bounds[l], pr.bounds[l + 1]):
                    squares += row[j] * row[j]
                    inner += row[j] * u[j]
                cross += u[i] * inner
            at.fisher[k * MOST + l] = at.fisher[l * MOST + k] = (
                squares - at.trace[k] * at.trace[l] / nu
            )
            at.hessian[k * MOST + l] = at.hessian[l * MOST + k] = (
                nu * (2 * cross - at.length[k] * at.length[l] / r) / r - squares
            )


cdef bint _cholesky(double* a, Py_ssize_t n) noexcept nogil:
    """In place, as L D L' with D on the diagonal. False unless positive definite."""
    cdef Py_ssize_t i, j, k
    for j in range(n):
        for i in range(j, n):
            for k in range(j):
                a[i * MOST + j] -= a[i * MOST + k] * a[j * MOST + k] * a[k * MOST + k]
            if i > j:
                a[i * MOST + j] /= a[j * MOST + j]
            elif not a[j * MOST + j] > 0:
                return False
    return True


cdef bint _direction(
    Problem* pr, Point* at, const double* curvature, bint project, double* step
) noexcept nogil:
    """The Newton step for `curvature`, with terms that it would push past a bound held there.

    Without `project`, it is the scaled gradient, which always descends.
    """
    cdef Py_ssize_t n = pr.terms, k, l, worst
    cdef bint held[MOST]
    cdef double a[MOST * MOST]
    cdef double fixed[MOST]
    for k in range(n):
        fixed[k] = 0
        held[k] = at.g[k] <= 0 if at.gradient[k] > 0 else at.g[k] >= LARGEST_RATIO
    while True:
        for k in range(n):
            step[k] = fixed[k] if held[k] else -at.gradient[k]
            for l in range(n):
                a[k * MOST + l] = curvature[k * MOST + l] if project or k == l else 0
                if held[l] and not held[k]:
                    step[k] -= a[k * MOST + l] * fixed[l]
                if held[k] or held[l]:
                    a[k * MOST + l] = k == l
        if not _cholesky(a, n):
            return False
        for k in range(n):
            for l in range(k):
                step[k] -= a[k * MOST + l] * step[l]
        for k in range(n - 1, -1, -1):
            step[k] /= a[k * MOST + k]
            for l in range(k + 1, n):
                step[k] -= a[l * MOST + k] * step[l]
        worst = -1
        for k in range(n):
            if not held[k] and at.g[k] + step[k] < 0 and (
                worst < 0 or at.g[k] * step[worst] > at.g[worst] * step[k]
            ):
                worst = k
        if worst < 0:
            return True
        held[worst], fixed[worst] = True, -at.g[worst]


cdef int _descend(Problem* pr, Point* at, const Point* known) noexcept nogil:
    """Minimise the deviance from `at`. Stops early on reaching the `known` minimum."""
    cdef Py_ssize_t k, iteration, attempt, halving
    cdef double step[MOST]
    cdef double gain, shrink, size, distance, largest_gain
    cdef Point trial
    cdef bint moved
    cdef double* curvature
    if at.deviance == INFINITY:
        return STALLED
    for iteration in range(200):
        moved, largest_gain = False, 0
        # Scoring crosses long distances in one step; Newton finishes; the gradient is a last resort.
        for attempt in range(0 if iteration > 1 else 1, 3):
            curvature = &at.fisher[0] if attempt else &at.hessian[0]
            if not _direction(pr, at, curvature, attempt < 2, step):
                continue
            gain = shrink = 0
            for k in range(pr.terms):
                gain -= at.gradient[k] * step[k]
                shrink += at.trace[k] * step[k] / pr.freedom
            largest_gain = max(largest_gain, gain)
            if gain < 1e-13:
                continue
            size = 1
            for halving in range(12):
                # The step is straight in the variances, of which the residual one changes too.
                for k in range(pr.terms):
                    trial.g[k] = at.g[k] + size * step[k] / max(1 - size * shrink, 0.01)
                    if at.g[k] + size * step[k] <= 0:
                        trial.g[k] = 0
                    trial.g[k] = min(max(trial.g[k], 0), LARGEST_RATIO)
                _evaluate(pr, &trial)
                if trial.deviance < at.deviance or gain < 1e-9:
                    break
                size /= 3
            if trial.deviance < at.deviance:
                at[0], moved = trial, True
                break
        if not moved:
            return CONVERGED if largest_gain < 1e-4 else STALLED
        if known != NULL and at.deviance >= known.deviance:
            distance = 0
            for k in range(pr.terms):
                distance += fabs(at.g[k] - known.g[k]) * known.trace[k]
            if distance < 0.1:
                return CONVERGED
    return STALLED


cdef void _fixed_parts(
    Problem* pr, const double* g, double* normal, double* slopes, double* bends
) noexcept nogil:
    cdef Py_ssize_t m = pr.m, p = pr.p, q = pr.q, a, b, i, j, k, l
    cdef double inner
    _absorb_random(pr, g)
    for a in range(p + 1):
        for b in range(p):
            normal[a * p + b] = pr.w[(q + a) * m + q + b]
    for k in range(pr.terms):
        for a in range(p):
            for b in range(p):
                for i in range(pr.bounds[k], pr.bounds[k + 1]):
                    slopes[(k * p + a) * p + b] += pr.w[i * m + q + a] * pr.w[i * m + q + b]
        for l in range(pr.terms):
            for i in range(pr.bounds[k], pr.bounds[k + 1]):
                for b in range(p):
                    inner = 0
                    for j in range(pr.bounds[l], pr.bounds[l + 1]):
                        inner += pr.w[i * m + j] * pr.w[(q + b) * m + j]
                    for a in range(p):
                        bends[((k * pr.terms + l) * p + a) * p + b] += pr.w[i * m + q + a] * inner
