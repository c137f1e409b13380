"""One Gibbs sweep of the hierarchical model of replicates; silac/hierarchy.py states the model."""

include "lanes.pxi"
include "simd.pxi"

cdef extern from *:
    """
    static void gibbs_sweep(void *job);
    #if defined(MSALIGN_X86) && defined(__GNUC__)
      MSALIGN_AVX2 __attribute__((flatten))
    #endif
    static void gibbs_sweep_wide(void *job) { gibbs_sweep(job); }
    """
    void gibbs_sweep_wide(void*) noexcept nogil

cdef struct Job:
    const float* y
    const float* squares
    const float* mixture
    uint32_t* random
    float* latent
    float* rho2
    float* out
    float beta
    Py_ssize_t replicates, proteins, parts

cdef enum:
    MOST_PARTS = 32


def sweep(
    const float[:, ::1] y, const float[:, ::1] squares, const float[:, ::1] mixture, float beta,
    uint32_t[:, ::1] random, float[:, :, ::1] latent, float[::1] rho2, float[:, ::1] out,
    bint vector,
):
    """Update `latent` (mu, xi, omega), `rho2` and `random` (4 x 64), for a multiple of 64 proteins.

    `y` and its `squares` of scale are (replicates, proteins). `mixture` holds the weights, means
    and variances of at most 32 parts, the null first. `out` gets theta, its mean and variance under
    a flat prior, the probability of the null, and the part that was drawn.
    """
    cdef Job job = Job(
        &y[0, 0], &squares[0, 0], &mixture[0, 0], &random[0, 0], &latent[0, 0, 0], &rho2[0],
        &out[0, 0], beta, y.shape[0], y.shape[1], mixture.shape[1],
    )
    with nogil:
        if vector:
            gibbs_sweep_wide(&job)
        else:
            _sweep(&job)


cdef void _sweep "gibbs_sweep"(void* given) noexcept nogil:
    cdef Job* job = <Job*>given
    cdef Py_ssize_t row, cells = job.replicates * job.proteins
    cdef const float* weights = job.mixture
    cdef const float* means = weights + job.parts
    cdef const float* spreads = means + job.parts
    cdef float[LANES] mean, variance, u, z, centre, width, part, theta, total, chi, first, second, rho
    cdef float[MOST_PARTS][LANES] below
    cdef float one = 1, half = 0.5, two = 2, df = 5, w, a, b, d, weight, eta, delta
    cdef Py_ssize_t block, at, k, s, c, parts = job.parts
    cdef uint32_t* state = job.random
    cdef const float* value
    cdef const float* square
    cdef float* mu
    cdef float* xi
    cdef float* omega
    for block in range(job.proteins // LANES):
        at = block * LANES
        for k in range(LANES):
            mean[k], variance[k], total[k], u[k], rho[k] = 0, 0, 0, 1, job.rho2[at + k]
        for s in range(job.replicates):
            row = s * job.proteins + at
            value, square = job.y + row, job.squares + row
            xi, omega = job.latent + cells + row, job.latent + 2 * cells + row
            for k in range(LANES):
                w = one / (square[k] * omega[k] + rho[k] * xi[k])
                variance[k] += w
                mean[k] += w * value[k]
        for k in range(LANES):
            variance[k] = one / variance[k]
            mean[k] *= variance[k]

        # The part is drawn with theta and mu integrated out, or it could never leave the null.
        for c in range(parts):
            weight, eta, delta = weights[c], means[c], spreads[c]
            for k in range(LANES):
                w, d = one / (variance[k] + delta), mean[k] - eta
                total[k] += weight * sqrtf(w) * quick_decay(half * d * d * w)
                below[c][k] = total[k]
        thin_lanes(state, u)
        for k in range(LANES):
            u[k], centre[k], width[k], part[k] = u[k] * total[k], 0, 0, 0
        for c in range(1, parts):
            eta, delta, weight = means[c], spreads[c], c
            for k in range(LANES):
                w, a, b, d = below[c - 1][k] - u[k], centre[k], width[k], part[k]
                centre[k] = eta if w < 0 else a
                width[k] = delta if w < 0 else b
                part[k] = weight if w < 0 else d
        normal_lanes(state, z, u)
        for k in range(LANES):
            w = width[k] / (width[k] + variance[k])
            theta[k] = centre[k] + w * (mean[k] - centre[k]) + sqrtf(w * variance[k]) * z[k]
            u[k], total[k] = below[0][k] / total[k], job.beta
        _store(theta, job.out + 0 * job.proteins + at)
        _store(mean, job.out + 1 * job.proteins + at)
        _store(variance, job.out + 2 * job.proteins + at)
        _store(u, job.out + 3 * job.proteins + at)
        _store(part, job.out + 4 * job.proteins + at)

        gamma_lanes(state, 2, chi)
        for s in range(job.replicates):
            row = s * job.proteins + at
            value, square = job.y + row, job.squares + row
            mu, xi, omega = job.latent + row, job.latent + cells + row, job.latent + 2 * cells + row
            normal_lanes(state, z, u)
            gamma_lanes(state, 3, first)
            gamma_lanes(state, 3, second)
            for k in range(LANES):
                a, b = square[k] * omega[k], rho[k] * xi[k]
                w = b / (a + b)
                d = w * (value[k] - theta[k]) + sqrtf(w * a) * z[k]
                z[k] = theta[k] + d
                first[k] = (df + d * d / rho[k]) / (two * first[k])
                total[k] += half * d * d / first[k]
                chi[k] += half * u[k] * u[k]
                d = value[k] - z[k]
                second[k] = (df + d * d / square[k]) / (two * second[k])
            _store(z, mu)
            _store(first, xi)
            _store(second, omega)
        for k in range(LANES):
            job.rho2[at + k] = total[k] / chi[k]


cdef inline void _store(const float* source, float* target) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(LANES):
        target[k] = source[k]
