"""Split mzML's repeated elements into what they share (a stencil) and what varies (its slots).

This finds tags and quotes, and no more. Whether a stencil is XML is for a parser to say.
Unlike other kernels it reads a file's own bytes, so it checks every bound.
"""

from libc.stdint cimport int64_t
from libc.string cimport memchr, memcmp, memcpy, strlen

cdef enum:
    DEEPEST = 16
    RECENT = 32  # Stencils that a new one is compared with.
    LOOKAHEAD = 10

cdef enum Outcome:
    WHOLE, UNFINISHED, DOUBTFUL, NO_ROOM

cdef struct Cutter:
    const char* data
    Py_ssize_t size
    Py_ssize_t at
    Py_ssize_t copied
    char* text
    Py_ssize_t text_used
    Py_ssize_t text_room
    int64_t* slots
    Py_ssize_t slots_used
    Py_ssize_t slots_room
    bint plain


def cut(
    const unsigned char[::1] data,  # in
    int level,  # in
    unsigned char[::1] text,  # out
    int64_t[:, ::1] stencils,  # out
    int64_t[:, ::1] records,  # out
    int64_t[:, ::1] slots,  # out
):
    """Find the <spectrum> and <offset> elements of `data`, which starts outside any comment.

    A row of `records` is (begin, end, stencil, first slot, whether its values are plain), of
    `slots` (begin, end), and of `stencils` (begin in `text`, end, number of slots). In `text` a
    zero byte stands for each slot.
    `stencils` has as many rows as `records`. Elements that hold anything unusual are passed over.
    A record includes the white space after it. Spectra in a row that state another MS level than
    `level` make one record, whose stencil is -1.

    Returns the numbers of records and stencils, and how many bytes are dealt with. The last is -1
    at a DOCTYPE, which could change what any element means.
    """
    cdef Cutter c = Cutter(
        <const char*>&data[0], data.shape[0], 0, 0, <char*>&text[0], 0, text.shape[0],
        &slots[0, 0], 0, slots.shape[0], True,
    )
    cdef Py_ssize_t begin = 0, end, n_records = 0, n_stencils = 0, text_mark, slot_mark, size, k
    cdef Outcome outcome
    with nogil:
        while n_records < records.shape[0]:
            begin = _find(&c, begin, c'<')
            if begin + LOOKAHEAD > c.size:
                break
            if c.data[begin + 1] == c'!' or c.data[begin + 1] == c'?':
                if _is_at(&c, begin, b"<!--"):
                    k = _after(&c, begin + 4, b"-->")
                elif _is_at(&c, begin, b"<![CDATA["):
                    k = _after(&c, begin + 9, b"]]>")
                elif c.data[begin + 1] == c'?':
                    k = _after(&c, begin + 2, b"?>")
                else:
                    begin = -1
                    break
                if k < 0:
                    break
                begin = k
                continue
            if not (_is_at(&c, begin, b"<spectrum ") or _is_at(&c, begin, b"<offset ")):
                begin += 1
                continue

            end = _end_if_other_level(&c, begin, level)
            if end >= 0:
                k = n_records - 1
                if k >= 0 and records[k, 1] == begin and records[k, 2] < 0:
                    n_records -= 1
                    begin = records[n_records, 0]
                records[n_records, 0], records[n_records, 1] = begin, _past_spaces(&c, end)
                records[n_records, 2], records[n_records, 3], records[n_records, 4] = -1, 0, False
                begin = records[n_records, 1]
                n_records += 1
                continue

            text_mark, slot_mark = c.text_used, c.slots_used
            c.at = c.copied = begin
            c.plain = True
            outcome = _element(&c)
            if outcome == UNFINISHED or (outcome == NO_ROOM and n_records > 0):
                break
            if outcome != WHOLE:
                c.text_used, c.slots_used = text_mark, slot_mark
                begin = max(c.at, begin + 1)
                continue
            size = c.text_used - text_mark
            for k in range(n_stencils - 1, max(n_stencils - RECENT, 0) - 1, -1):
                if (
                    stencils[k, 1] - stencils[k, 0] == size
                    and stencils[k, 2] == c.slots_used - slot_mark
                    and memcmp(c.text + stencils[k, 0], c.text + text_mark, size) == 0
                ):
                    c.text_used = text_mark
                    break
            else:
                k = n_stencils
                stencils[k, 0], stencils[k, 1] = text_mark, c.text_used
                stencils[k, 2] = c.slots_used - slot_mark
                n_stencils += 1
            c.at = _past_spaces(&c, c.at)
            records[n_records, 0], records[n_records, 1] = begin, c.at
            records[n_records, 2], records[n_records, 3] = k, slot_mark
            records[n_records, 4] = c.plain
            n_records += 1
            begin = c.at
    return n_records, n_stencils, begin


def counts(const unsigned char[::1] data, const int64_t[:, :] spans, int64_t[::1] out):
    """The whole number in each slot, or -1 unless it is plain digits without a leading zero."""
    cdef Py_ssize_t k, p, begin, size
    for k in range(spans.shape[0]):  # Too short a job to give up the lock for.
        begin, size = spans[k, 0], spans[k, 1] - spans[k, 0]
        out[k] = 0 if size == 1 or (1 < size < 12 and data[begin] != c'0') else -1
        for p in range(begin, begin + size):
            if out[k] < 0 or not c'0' <= data[p] <= c'9':
                out[k] = -1
                break
            out[k] = 10 * out[k] + data[p] - c'0'


cdef Py_ssize_t _end_if_other_level(const Cutter* c, Py_ssize_t begin, int level) noexcept nogil:
    """Where a spectrum ends, if it is whole and states another level before its scans; else -1."""
    cdef Py_ssize_t tag = begin, following
    cdef int stated = 0
    following = _find(c, begin + 1, c'<')
    while stated == 0:
        tag = following
        if not _is_at(c, tag, b"<cvParam ") and not _is_at(c, tag, b"<referenceableParamGroupRef "):
            return -1
        following = _find(c, tag + 1, c'<')
        stated = _stated_level(c, tag, following)
    if stated < 0 or stated == level:
        return -1
    while not _is_at(c, following, b"</spectrum>"):
        # A comment, or a lost tag, could hide spectra that are wanted.
        if following + 1 >= c.size or c.data[following + 1] in b"!?":
            return -1
        if _is_at(c, following, b"<spectrum"):
            return -1
        following = _find(c, following + 1, c'<')
    if memchr(c.data + begin, 0, following - begin) != NULL:  # So could a lost disk block.
        return -1
    return following + <Py_ssize_t>strlen(b"</spectrum>")


cdef int _stated_level(const Cutter* c, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    """The MS level in a parameter: 0 if it is about something else, -1 if it is not one digit."""
    cdef Py_ssize_t quote = _find(c, begin, c'"')
    cdef bint is_level = False
    cdef int digit = -1
    while quote + 2 < end:
        if _ends(c, quote, b" accession="):
            if not _is_at(c, quote, b'"MS:1000511"'):
                return 0
            is_level = True
        elif _ends(c, quote, b" value=") and c.data[quote + 2] == c'"':
            digit = c.data[quote + 1] - c'0'
        quote = _find(c, quote + 1, c'"')
    if not is_level:
        return 0
    return digit if 1 <= digit <= 9 else -1


cdef inline Py_ssize_t _past_spaces(const Cutter* c, Py_ssize_t at) noexcept nogil:
    while at < c.size and c.data[at] in b" \t\r\n":
        at += 1
    return at


cdef Outcome _element(Cutter* c) noexcept nogil:
    """Take the element at c.at, and move c.at to its end or to the tag that raised a doubt."""
    cdef Py_ssize_t depth = 0, p, end
    cdef bint opened
    while True:
        p = c.at + 1
        if p >= c.size:
            return UNFINISHED
        if c.data[p] == c'!' or c.data[p] == c'?' or depth > DEEPEST:
            return DOUBTFUL
        while p < c.size and c.data[p] != c'>':
            if c.data[p] == c'<':
                return DOUBTFUL
            if c.data[p] == c'"' or c.data[p] == c"'":
                end = p + 1
                while end < c.size and c.data[end] != c.data[p] and c.data[end] != c'<':
                    end += 1
                if end == c.size:
                    return UNFINISHED
                if c.data[end] == c'<':
                    return DOUBTFUL
                if _varies(c, p):
                    if not _is_plain(c, p + 1, end):
                        if memchr(c.data + p, 0, end - p) != NULL:
                            return DOUBTFUL
                        c.plain = False
                    if not _slot(c, p + 1, end):
                        return NO_ROOM
                p = end
            p += 1
        if p == c.size:
            return UNFINISHED
        opened = c.data[c.at + 1] != c'/' and c.data[p - 1] != c'/'
        depth += opened - (c.data[c.at + 1] == c'/')
        p += 1
        if depth == 0:
            if not _copy(c, p):
                return NO_ROOM
            c.at = p
            return WHOLE
        end = _find(c, p, c'<')
        if end + 1 >= c.size:
            return UNFINISHED
        if opened and c.data[end + 1] == c'/':
            # Zeros are what a lost disk block leaves, and they could hide whole spectra.
            if memchr(c.data + p, 0, end - p) != NULL:
                return DOUBTFUL
            if not _slot(c, p, end):
                return NO_ROOM
        c.at = end


cdef inline bint _varies(const Cutter* c, Py_ssize_t quote) noexcept nogil:
    """Whether the attribute that this quote opens differs from one spectrum to the next."""
    return (
        _ends(c, quote, b" value=") or _ends(c, quote, b"Length=") or _ends(c, quote, b" id=")
        or _ends(c, quote, b" index=") or _ends(c, quote, b" idRef=")
        or _ends(c, quote, b" spectrumRef=") or _ends(c, quote, b" spotID=")
    )


cdef bint _is_plain(const Cutter* c, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    """No control characters, and no references but XML's own five."""
    cdef Py_ssize_t p
    for p in range(begin, end):
        if <unsigned char>c.data[p] < 32 or (c.data[p] == c'&' and not (
            _is_at(c, p, b"&quot;") or _is_at(c, p, b"&amp;") or _is_at(c, p, b"&lt;")
            or _is_at(c, p, b"&gt;") or _is_at(c, p, b"&apos;")
        )):
            return False
    return True


cdef inline bint _slot(Cutter* c, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    if c.slots_used == c.slots_room or not _copy(c, begin):
        return False
    c.text[c.text_used] = 0
    c.text_used += 1
    c.slots[2 * c.slots_used], c.slots[2 * c.slots_used + 1] = begin, end
    c.slots_used += 1
    c.copied = end
    return True


cdef inline bint _copy(Cutter* c, Py_ssize_t end) noexcept nogil:
    """Extend the stencil up to `end`, if that leaves room for one more byte."""
    if c.text_used + end - c.copied >= c.text_room:
        return False
    memcpy(c.text + c.text_used, c.data + c.copied, end - c.copied)
    c.text_used += end - c.copied
    c.copied = end
    return True


cdef inline Py_ssize_t _find(const Cutter* c, Py_ssize_t begin, char wanted) noexcept nogil:
    cdef const char* found = <const char*>memchr(c.data + begin, wanted, c.size - begin)
    return c.size if found == NULL else found - c.data


cdef Py_ssize_t _after(const Cutter* c, Py_ssize_t begin, const char* word) noexcept nogil:
    while begin < c.size:
        if _is_at(c, begin, word):
            return begin + <Py_ssize_t>strlen(word)
        begin = _find(c, begin + 1, word[0])
    return -1


cdef inline bint _is_at(const Cutter* c, Py_ssize_t begin, const char* word) noexcept nogil:
    cdef Py_ssize_t n = strlen(word)
    return begin >= 0 and begin + n <= c.size and memcmp(c.data + begin, word, n) == 0


cdef inline bint _ends(const Cutter* c, Py_ssize_t end, const char* word) noexcept nogil:
    return _is_at(c, end - <Py_ssize_t>strlen(word), word)
