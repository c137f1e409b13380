# Single-precision random numbers for 64 lanes at once, without branches, so that they vectorise.

from libc.stdint cimport uint32_t

cdef extern from *:
    """
    #include <math.h>
    #include <stdint.h>
    #include <string.h>
    #define LANES 64

    /* For normal numbers above zero; the error is below 1e-6. */
    static inline float quick_log(float x) {
        int32_t bits; memcpy(&bits, &x, 4);
        int32_t power = (bits - 0x3f3504f3) >> 23;
        bits -= power * (1 << 23); memcpy(&x, &bits, 4);
        float t = (x - 1.f) / (x + 1.f), s = t * t;
        return power * 0.69314718f + t * (2.f + s * (0.66666667f + s * (0.4f + s * 0.28571429f)));
    }

    /* exp(-x) for x from zero on, held at exp(-60); the relative error is below 1e-5. */
    static inline float quick_decay(float x) {
        int32_t over; memcpy(&over, &x, 4);  /* The lesser of x and 60, by their bits. */
        over -= 0x42700000; over = 0x42700000 + (over & (over >> 31)); memcpy(&x, &over, 4);
        int32_t power = (int32_t)(x * 1.44269504f + 0.5f), bits = (127 - power) << 23;
        float r = power * 0.69314718f - x, scale; memcpy(&scale, &bits, 4);
        return scale * (1.f + r * (1.f + r * (.5f + r * (.16666667f + r * (.04166667f + r * .00833333f)))));
    }

    /* Multiply each of `out` by a uniform number in (0, 1), by xoshiro128+. */
    static inline void thin_lanes(uint32_t *__restrict state, float *__restrict out) {
        for (int k = 0; k < LANES; k++) {
            uint32_t a = state[k], b = state[LANES + k], c = state[2 * LANES + k] ^ a;
            uint32_t d = state[3 * LANES + k];
            out[k] *= ((int32_t)((a + d) >> 9) + 0.5f) * (1.f / 8388608.f);
            d ^= b;
            state[k] = a ^ d; state[LANES + k] = b ^ c; state[2 * LANES + k] = c ^ (b << 9);
            state[3 * LANES + k] = (d << 11) | (d >> 21);
        }
    }

    /* Gamma of a whole shape up to 5. */
    static inline void gamma_lanes(uint32_t *state, int shape, float *__restrict out) {
        for (int k = 0; k < LANES; k++) out[k] = 1.f;
        while (shape--) thin_lanes(state, out);
        for (int k = 0; k < LANES; k++) out[k] = -quick_log(out[k]);
    }

    /* Two standard normals a lane, by Box and Muller, from the series of half the angle. */
    static inline void normal_lanes(uint32_t *state, float *__restrict a, float *__restrict b) {
        gamma_lanes(state, 1, a);
        for (int k = 0; k < LANES; k++) b[k] = 3.14159265f;
        thin_lanes(state, b);
        for (int k = 0; k < LANES; k++) {
            float x = b[k] - 1.57079633f, q = x * x, radius = sqrtf(2.f * a[k]);
            float s = x * (1.f - q * (.16666667f - q * (8.333333e-3f - q * (1.984127e-4f - q * 2.7e-6f))));
            float c = 1.f - q * (.5f - q * (.04166667f - q * (1.388889e-3f - q * 2.413e-5f)));
            a[k] = radius * 2.f * s * c; b[k] = radius * (1.f - 2.f * s * s);
        }
    }
    """
    enum: LANES
    float sqrtf(float) noexcept nogil
    float quick_decay(float) noexcept nogil
    void thin_lanes(uint32_t*, float*) noexcept nogil
    void gamma_lanes(uint32_t*, int, float*) noexcept nogil
    void normal_lanes(uint32_t*, float*, float*) noexcept nogil
