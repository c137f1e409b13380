# Run-time choice of vector code, shared by the kernels that have an AVX2 path.

cdef extern from *:
    """
    #if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__)) && !defined(_MSC_VER)
      #include <immintrin.h>
      #define MSALIGN_X86 1
      #define MSALIGN_AVX2 __attribute__((target("avx2")))
      static inline int cpu_has_avx2(void) { return __builtin_cpu_supports("avx2"); }
    #elif defined(_M_X64) && !defined(__clang__)
      #include <intrin.h>
      #define MSALIGN_X86 1
      #define MSALIGN_AVX2
      static inline int cpu_has_avx2(void) {
          int info[4];
          __cpuid(info, 1);
          if (!(info[2] & (1 << 27)) || (_xgetbv(0) & 6) != 6) return 0;
          __cpuidex(info, 7, 0);
          return (info[1] >> 5) & 1;
      }
    #else
      static inline int cpu_has_avx2(void) { return 0; }
    #endif
    """
    bint cpu_has_avx2() noexcept nogil
