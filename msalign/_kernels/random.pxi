# SplitMix64. Each unit of work has its own stream, so results do not depend on the threads.

from libc.stdint cimport uint64_t


cdef inline uint64_t _next(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t _stream(uint64_t seed, uint64_t index) noexcept nogil:
    seed = _next(&seed) ^ index
    return _next(&seed)


cdef inline Py_ssize_t _below(uint64_t* state, Py_ssize_t count) noexcept nogil:
    """Uniform on range(count), for a count far below 2^32."""
    return <Py_ssize_t>(((_next(state) >> 32) * <uint64_t>count) >> 32)
