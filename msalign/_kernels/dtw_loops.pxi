# The inner loops of DTW, each in a portable and an AVX2 form that round alike.
#
# Cells of one anti-diagonal do not depend on each other. `relax` fills n of them and stores the
# step into each as two bits, four cells a byte: bit q for UP and bit q + 4 for LEFT.

cdef extern from *:
    """
    typedef void (*relax_fn)(Py_ssize_t, const double *, const double *, const double *, double,
                             double *, unsigned char *);
    typedef void (*squares_fn)(Py_ssize_t, const double *, const double *, double *);
    typedef void (*distances_fn)(Py_ssize_t, Py_ssize_t, const double *, const double *, double *,
                                 Py_ssize_t);

    static void relax_portable(Py_ssize_t n, const double *cost, const double *two_back,
                               const double *one_back, double gap, double *total,
                               unsigned char *steps) {
        for (Py_ssize_t i = 0; i < n; i += 4) {
            unsigned bits = 0;
            for (int q = 0; q < 4 && i + q < n; q++) {
                double best = two_back[i + q];
                double up = one_back[i + q] + gap, left = one_back[i + q + 1] + gap;
                unsigned from_up = up < best;
                best = up < best ? up : best;
                unsigned from_left = left < best;
                best = left < best ? left : best;
                total[i + q] = best + cost[i + q];
                bits |= ((from_up & ~from_left) | from_left << 4) << q;
            }
            steps[i >> 2] = (unsigned char)bits;
        }
    }

    static void squares_portable(Py_ssize_t n, const double *a, const double *b, double *out) {
        for (Py_ssize_t i = 0; i < n; i++) out[i] = (a[i] - b[i]) * (a[i] - b[i]);
    }

    /* Squared distances from row `a` to n consecutive rows; `width` is a multiple of 4. */
    static void distances_portable(Py_ssize_t n, Py_ssize_t width, const double *a,
                                   const double *rows, double *out, Py_ssize_t stride) {
        for (Py_ssize_t r = 0; r < n; r++, rows += width) {
            double s[4] = {0, 0, 0, 0};
            for (Py_ssize_t c = 0; c < width; c += 4)
                for (int q = 0; q < 4; q++)
                    s[q] += (a[c + q] - rows[c + q]) * (a[c + q] - rows[c + q]);
            out[r * stride] = (s[0] + s[1]) + (s[2] + s[3]);
        }
    }

    #ifdef MSALIGN_X86
    MSALIGN_AVX2 static void relax_avx2(Py_ssize_t n, const double *cost, const double *two_back,
                                        const double *one_back, double gap, double *total,
                                        unsigned char *steps) {
        const __m256d penalty = _mm256_set1_pd(gap);
        Py_ssize_t i = 0;
        for (; i + 4 <= n; i += 4) {
            __m256d best = _mm256_loadu_pd(two_back + i);
            __m256d up = _mm256_add_pd(_mm256_loadu_pd(one_back + i), penalty);
            __m256d left = _mm256_add_pd(_mm256_loadu_pd(one_back + i + 1), penalty);
            int from_up = _mm256_movemask_pd(_mm256_cmp_pd(up, best, _CMP_LT_OQ));
            best = _mm256_min_pd(up, best);
            int from_left = _mm256_movemask_pd(_mm256_cmp_pd(left, best, _CMP_LT_OQ));
            best = _mm256_min_pd(left, best);
            _mm256_storeu_pd(total + i, _mm256_add_pd(best, _mm256_loadu_pd(cost + i)));
            steps[i >> 2] = (unsigned char)((from_up & ~from_left) | from_left << 4);
        }
        _mm256_zeroupper();
        relax_portable(n - i, cost + i, two_back + i, one_back + i, gap, total + i, steps + i / 4);
    }

    MSALIGN_AVX2 static void squares_avx2(Py_ssize_t n, const double *a, const double *b,
                                          double *out) {
        Py_ssize_t i = 0;
        for (; i + 4 <= n; i += 4) {
            __m256d d = _mm256_sub_pd(_mm256_loadu_pd(a + i), _mm256_loadu_pd(b + i));
            _mm256_storeu_pd(out + i, _mm256_mul_pd(d, d));
        }
        for (; i < n; i++) out[i] = (a[i] - b[i]) * (a[i] - b[i]);
    }

    MSALIGN_AVX2 static void distances_avx2(Py_ssize_t n, Py_ssize_t width, const double *a,
                                            const double *rows, double *out, Py_ssize_t stride) {
        Py_ssize_t r = 0;
        for (; r + 4 <= n; r += 4, rows += 4 * width) {
            __m256d sums[4];
            double s[4];
            for (int q = 0; q < 4; q++) sums[q] = _mm256_setzero_pd();
            for (Py_ssize_t c = 0; c < width; c += 4) {
                __m256d value = _mm256_loadu_pd(a + c);
                for (int q = 0; q < 4; q++) {
                    __m256d d = _mm256_sub_pd(value, _mm256_loadu_pd(rows + q * width + c));
                    sums[q] = _mm256_add_pd(sums[q], _mm256_mul_pd(d, d));
                }
            }
            for (int q = 0; q < 4; q++) {
                _mm256_storeu_pd(s, sums[q]);
                out[(r + q) * stride] = (s[0] + s[1]) + (s[2] + s[3]);
            }
        }
        _mm256_zeroupper();
        distances_portable(n - r, width, a, rows, out + r * stride, stride);
    }
    #else
    #define relax_avx2 relax_portable
    #define squares_avx2 squares_portable
    #define distances_avx2 distances_portable
    #endif
    """
    ctypedef void (*relax_fn)(
        Py_ssize_t, const double*, const double*, const double*, double, double*, unsigned char*
    ) noexcept nogil
    ctypedef void (*squares_fn)(Py_ssize_t, const double*, const double*, double*) noexcept nogil
    ctypedef void (*distances_fn)(
        Py_ssize_t, Py_ssize_t, const double*, const double*, double*, Py_ssize_t
    ) noexcept nogil
    relax_fn relax_portable, relax_avx2
    squares_fn squares_portable, squares_avx2
    distances_fn distances_portable, distances_avx2
