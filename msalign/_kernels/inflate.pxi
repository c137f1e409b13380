# zlib streams (RFC 1950 and 1951) of a known unpacked size.
#
# The libraries on hand take one stream a call. A run has thousands of small ones, and taking back
# Python's lock after each costs two threads more than the unpacking does.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef enum:
    SPARE = 32  # Bytes past the end of the input that may be read, and of the output written.
    QUICK_BITS = 10
    LONGEST = 15
    END_OF_BLOCK = 256

cdef struct Bits:
    const uint8_t* next
    uint64_t held
    int count

cdef struct Code:
    uint16_t quick[1 << QUICK_BITS]  # symbol << 4 | length, or 0 for a longer code
    uint16_t counts[LONGEST + 1]
    uint16_t symbols[320]

cdef uint8_t[19] HEADER_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]


cdef bint _inflate(
    const uint8_t* packed, Py_ssize_t size, uint8_t* out, Py_ssize_t wanted
) noexcept nogil:
    """Whether the stream is sound and holds exactly `wanted` bytes."""
    cdef Bits bits = Bits(packed + 2, 0, 0)
    cdef const uint8_t* end = packed + size
    cdef Code letters, distances
    cdef Py_ssize_t done = 0, length
    cdef bint last = False
    cdef int kind
    if size < 8 or packed[0] & 0x8F != 8 or packed[1] & 32 or (packed[0] << 8 | packed[1]) % 31:
        return False
    while not last:
        if not _refill(&bits, end):
            return False
        last = _take(&bits, 1)
        kind = _take(&bits, 2)
        if kind == 0:
            _to_whole_bytes(&bits)
            if end - bits.next < 4:
                return False
            length = bits.next[0] | bits.next[1] << 8
            if length ^ (bits.next[2] | bits.next[3] << 8) != 0xFFFF:
                return False
            if length > min(end - bits.next - 4, wanted - done):
                return False
            memcpy(out + done, bits.next + 4, length)
            bits.next += 4 + length
            done += length
        elif kind < 3 and _read_codes(&bits, end, kind == 1, &letters, &distances):
            done = _block(&bits, end, &letters, &distances, out, done, wanted)
            if done < 0:
                return False
        else:
            return False
    _to_whole_bytes(&bits)
    return done == wanted and end - bits.next == 4 and _adler(out, wanted) == (
        <uint32_t>bits.next[0] << 24 | bits.next[1] << 16 | bits.next[2] << 8 | bits.next[3]
    )


cdef Py_ssize_t _block(
    Bits* source, const uint8_t* end, const Code* letters, const Code* distances, uint8_t* out,
    Py_ssize_t done, Py_ssize_t wanted,
) noexcept nogil:
    cdef Bits bits = source[0]
    cdef int symbol, extra, entry, _turn
    cdef Py_ssize_t length, back, i
    while done <= wanted and _refill(&bits, end):
        # Measurements pack mostly as literals, and one refill holds five short ones.
        for _turn in range(5):
            entry = letters.quick[bits.held & ((1 << QUICK_BITS) - 1)]
            if <unsigned>(entry - 1) >= (END_OF_BLOCK << 4) - 1:
                break
            out[done] = <uint8_t>(entry >> 4)
            done += 1
            _take(&bits, entry & 15)
        else:
            continue
        if not _refill(&bits, end):
            break
        symbol = _symbol(&bits, letters)
        if symbol < 0 or symbol > 285:
            break
        if symbol < END_OF_BLOCK:
            out[done] = <uint8_t>symbol
            done += 1
            continue
        if symbol == END_OF_BLOCK:
            source[0] = bits
            return done if done <= wanted else -1
        symbol -= 257
        if symbol < 8 or symbol == 28:
            length = 3 + symbol if symbol < 8 else 258
        else:
            extra = (symbol >> 2) - 1
            length = 3 + ((4 + (symbol & 3)) << extra) + _take(&bits, extra)
        symbol = _symbol(&bits, distances)
        if symbol < 0 or symbol > 29:
            break
        if symbol < 4:
            back = 1 + symbol
        else:
            extra = (symbol >> 1) - 1
            back = 1 + ((2 + (symbol & 1)) << extra) + _take(&bits, extra)
        if back > done or length > wanted - done:
            break
        if back >= 8:
            i = 0
            while i < length:
                memcpy(out + done + i, out + done + i - back, 8)
                i += 8
        else:
            for i in range(done, done + length):
                out[i] = out[i - back]
        done += length
    return -1


cdef bint _read_codes(
    Bits* bits, const uint8_t* end, bint fixed, Code* letters, Code* distances
) noexcept nogil:
    cdef uint8_t lengths[320]
    cdef int n_letters = 288, n_distances = 32, n_header, i, symbol, repeat
    if fixed:
        for i in range(320):
            lengths[i] = 5 if i >= 288 else 7 if 256 <= i < 280 else 9 if 144 <= i < 256 else 8
    else:
        n_letters = 257 + _take(bits, 5)
        n_distances = 1 + _take(bits, 5)
        n_header = 4 + _take(bits, 4)
        if n_letters > 286 or n_distances > 30:
            return False
        memset(lengths, 0, 19)
        for i in range(n_header):
            if not _refill(bits, end):
                return False
            lengths[HEADER_ORDER[i]] = _take(bits, 3)
        if not _build(letters, lengths, 19):
            return False
        i = 0
        while i < n_letters + n_distances:
            if not _refill(bits, end):
                return False
            symbol, repeat = _symbol(bits, letters), 1
            if symbol == 16:
                symbol, repeat = lengths[i - 1] if i else -1, 3 + _take(bits, 2)
            elif symbol > 16:
                repeat = 3 + _take(bits, 3) if symbol == 17 else 11 + _take(bits, 7)
                symbol = 0
            if symbol < 0 or i + repeat > n_letters + n_distances:
                return False
            memset(lengths + i, symbol, repeat)
            i += repeat
    return _build(letters, lengths, n_letters) and _build(
        distances, lengths + n_letters, n_distances
    )


cdef bint _build(Code* code, const uint8_t* lengths, int n) noexcept nogil:
    """The canonical Huffman code with these lengths, unless they are too many or too few."""
    cdef int places[LONGEST + 1]
    cdef int length, symbol, k, bit, free = 1, total = 0, word = 0
    memset(code.counts, 0, sizeof(code.counts))
    for symbol in range(n):
        code.counts[lengths[symbol]] += 1
    for length in range(1, LONGEST + 1):
        free = 2 * free - code.counts[length]
        if free < 0:
            return False
        places[length] = total
        total += code.counts[length]
    if free and total != code.counts[1]:  # Only a lone word, or none, may leave others unused.
        return False
    for symbol in range(n):
        if lengths[symbol]:
            code.symbols[places[lengths[symbol]]] = symbol
            places[lengths[symbol]] += 1
    # Words are read from their first bit on, so the table is indexed by the reversed word, and
    # doubling it makes room for the next length.
    code.quick[0] = 0
    for length in range(1, QUICK_BITS + 1):
        memcpy(&code.quick[1 << (length - 1)], code.quick, 1 << length)
        for k in range(places[length] - code.counts[length], places[length]):
            code.quick[word] = code.symbols[k] << 4 | length
            bit = 1 << (length - 1)
            while word & bit:
                word ^= bit
                bit >>= 1
            word |= bit
    return True


cdef inline int _symbol(Bits* bits, const Code* code) noexcept nogil:
    cdef int entry = code.quick[bits.held & ((1 << QUICK_BITS) - 1)]
    cdef int length, word = 0, passed = 0
    if entry:
        _take(bits, entry & 15)
        return entry >> 4
    for length in range(1, LONGEST + 1):
        word = 2 * word + _take(bits, 1)
        if word < code.counts[length]:
            return code.symbols[passed + word]
        word -= code.counts[length]
        passed += code.counts[length]
    return -1


cdef inline bint _refill(Bits* bits, const uint8_t* end) noexcept nogil:
    """Hold 56 bits or more, unless the input is overrun."""
    if bits.next - end > 8:
        return False
    bits.held |= _little(bits.next) << bits.count
    bits.next += (63 - bits.count) >> 3
    bits.count |= 56
    return True


cdef inline int _take(Bits* bits, int count) noexcept nogil:
    cdef int value = bits.held & ((1 << count) - 1)
    bits.held >>= count
    bits.count -= count
    return value


cdef inline void _to_whole_bytes(Bits* bits) noexcept nogil:
    bits.next -= bits.count >> 3
    bits.held = bits.count = 0


cdef inline uint64_t _little(const uint8_t* p) noexcept nogil:
    return (
        <uint64_t>p[0] | <uint64_t>p[1] << 8 | <uint64_t>p[2] << 16 | <uint64_t>p[3] << 24
        | <uint64_t>p[4] << 32 | <uint64_t>p[5] << 40 | <uint64_t>p[6] << 48 | <uint64_t>p[7] << 56
    )


cdef uint32_t _adler(const uint8_t* data, Py_ssize_t size) noexcept nogil:
    """Sixteen columns are summed apart, which vectorises, and weighted at the end."""
    cdef uint32_t sums[16]
    cdef uint32_t running[16]
    cdef uint64_t a = 1, b = 0
    cdef Py_ssize_t rows, _row, q
    while size >= 16:
        rows = min(size // 16, 4096)
        for q in range(16):
            sums[q] = running[q] = 0
        for _row in range(rows):
            for q in range(16):
                sums[q] += data[q]
                running[q] += sums[q]
            data += 16
        b += 16 * rows * a
        for q in range(16):
            a += sums[q]
            b += 16 * <uint64_t>running[q] - q * <uint64_t>sums[q]
        a, b, size = a % 65521, b % 65521, size - 16 * rows
    for q in range(size):
        a += data[q]
        b += a
    return <uint32_t>((b % 65521) << 16 | a % 65521)
