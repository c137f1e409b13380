"""The E-step of integrated Markov chain shifting, by forward-backward over knots."""

from libc.math cimport exp, log
from libc.stdint cimport int64_t
from libc.string cimport memset


def emissions(
    const double[::1] y, const double[::1] weights, const double[::1] positions,
    const double[::1] shape, const int64_t[::1] bounds, double jump, double cap, double[:, ::1] out,
):
    """out[k, s] = the weighted squares of y - shape(position - shift s) over knot k's points.

    Shift s is `jump` times its distance from the middle column. A square levels off at `cap`, so a
    peak that the shape lacks cannot drag the curve. The shape is level beyond its ends.
    """
    cdef Py_ssize_t k, u, s, i, states = out.shape[1]
    cdef double at, first, r, last = shape.shape[0] - 1.000001
    with nogil:
        for k in range(out.shape[0]):
            for s in range(states):
                out[k, s] = 0
            for u in range(bounds[k], bounds[k + 1]):
                if weights[u] == 0:
                    continue
                first = positions[u] + jump * (states // 2)
                for s in range(states):
                    at = min(max(first - jump * s, 0), last)
                    i = <Py_ssize_t>at
                    r = y[u] - shape[i] - (at - i) * (shape[i + 1] - shape[i])
                    out[k, s] += weights[u] * min(r * r, cap)


def posterior(
    double[:, ::1] costs, const int64_t[::1] steps, const double[:, ::1] transitions,
    const double[:, ::1] start, double[:, :, :, ::1] forward, double[:, :, :, ::1] backward,
    double[:, ::1] moments, double[::1] visits,
):
    """Each knot's posterior mean and variance of the shift, in jumps. Returns the log evidence.

    The state is (chain state c, slope, shift). From knot to knot c moves by `transitions`, the
    slope changes by steps[c], and the shift by the slope. `costs` are minus log-likelihoods, and are
    overwritten. `start` is over (c, slope). `forward` has a row for each knot and `backward` three.
    The chain's expected visits are added to `visits`.
    """
    cdef Py_ssize_t knots = costs.shape[0], n = costs.shape[1], chain = steps.shape[0]
    cdef Py_ssize_t slopes = start.shape[1], size = chain * slopes * n
    cdef Py_ssize_t k, c, d, v, before, s, move
    cdef double least, total, evidence = 0, weight, mass, first, second, part
    cdef double* now
    cdef double* other
    with nogil:
        for k in range(knots):
            least = costs[k, 0]
            for s in range(n):
                least = min(least, costs[k, s])
            # The floor keeps a path alive where the chain cannot follow the data.
            for s in range(n):
                costs[k, s] = exp(-min(costs[k, s] - least, 200))
            memset(&forward[k, 0, 0, 0], 0, size * sizeof(double))
            total = 0
            for c in range(chain):
                for v in range(slopes):
                    now, before, move = &forward[k, c, v, 0], v - steps[c], v - slopes // 2
                    if k == 0:
                        for s in range(n):
                            now[s] = start[c, v] / n
                    elif 0 <= before < slopes:
                        for d in range(chain):
                            weight, other = transitions[d, c], &forward[k - 1, d, before, 0]
                            for s in range(max(move, 0), min(n + move, n)):
                                now[s] += weight * other[s - move]
                    for s in range(n):
                        now[s] *= costs[k, s]
            total = _normalise(&forward[k, 0, 0, 0], size)
            evidence += log(total) - least

        for s in range(size):
            (&backward[(knots - 1) % 2, 0, 0, 0])[s] = 1
        for k in range(knots - 1, -1, -1):
            if k < knots - 1:
                memset(&backward[k % 2, 0, 0, 0], 0, size * sizeof(double))
                for c in range(chain):
                    for v in range(slopes):
                        before, move = v - steps[c], v - slopes // 2
                        if not 0 <= before < slopes:
                            continue
                        other = &backward[(k + 1) % 2, c, v, 0]
                        for s in range(n):
                            other[s] *= costs[k + 1, s]
                        for d in range(chain):
                            weight, now = transitions[d, c], &backward[k % 2, d, before, 0]
                            for s in range(max(move, 0), min(n + move, n)):
                                now[s - move] += weight * other[s]
                _normalise(&backward[k % 2, 0, 0, 0], size)
            for c in range(chain):
                now = &backward[2, c, 0, 0]
                for s in range(n):
                    now[s] = 0
                for v in range(slopes):
                    for s in range(n):
                        now[s] += forward[k, c, v, s] * backward[k % 2, c, v, s]
            mass = first = second = 0
            for c in range(chain):
                for s in range(n):
                    part = backward[2, c, 0, s]
                    mass += part
                    first += part * (s - n // 2)
                    second += part * (s - n // 2) * (s - n // 2)
            moments[k, 0] = first / mass
            moments[k, 1] = max(second / mass - moments[k, 0] * moments[k, 0], 0)
            for c in range(chain):
                for s in range(n):
                    visits[c] += backward[2, c, 0, s] / mass
    return evidence


cdef inline double _normalise(double* values, Py_ssize_t size) noexcept nogil:
    """Scale to a sum of 1, with a floor that keeps products clear of underflow."""
    cdef Py_ssize_t i
    cdef double a = 0, b = 0, c = 0, d = 0, total
    for i in range(0, size - 3, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    for i in range(size - size % 4, size):
        a += values[i]
    total = a + b + c + d
    a = 1 / total
    for i in range(size):
        values[i] = values[i] * a + 1e-100
    return total
