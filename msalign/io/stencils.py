"""Reading mzML spectra by the hundred, without Python's lock.

The spectra of a file are the same XML but for their values. Each such stencil is parsed once, and
the values are taken straight from the bytes. That is done only for spectra that are plainly in
order. Any other is left in the text, so that the parser reads, repairs or refuses it.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import nan

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign._kernels import packed, stencils
from msalign.io import markup
from msalign.io.binary import LARGEST_ARRAY_BYTES
from msalign.io.markup import Element
from msalign.io.scan import NOT_MS, Batch, waters_function

_SLOT = "\ue000"  # A private character. With its number, it stands for a slot in a parsed stencil.
_MOST_PACKING = 200
_LEVEL = re.compile(rb'accession="MS:1000511"[^<>\0]*? value="\0"|<scan|<precursor|<binary')


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a stencil says, and which slots hold the rest.

    Attributes
    ----------
    level
        Unless there is a `level_slot`.
    slots
        Of the id, the time, the number of points, the m/z text and the intensity text. Empty if
        such spectra can only be told by their level.
    codings
        For m/z and then intensity: bytes a number, whether it is an integer, whether deflated.
    facts
        Seconds in the time's unit, then polarity, centroided and calibration as in `Batch`.
    """

    level: int
    level_slot: int | None = None
    slots: tuple[int, ...] = ()
    codings: tuple[int, ...] = (0,) * 6
    facts: tuple[float | None, ...] = (nan,) * 4


_UNKNOWN = Layout(level=NOT_MS)


def slot(value: str | None) -> int | None:
    """The slot that an attribute or a text of a stencil stands for, if it is one."""
    return int(value[1:]) if value and value[0] == _SLOT else None


def take_batches(
    chunks: Iterable[bytes], level: int, layout_of: Callable[[Element], Layout]
) -> Iterator[bytes | Batch]:
    """The document in order, with batches in place of the plain spectra of this level.

    Spectra of other levels and the entries of the index are left out. `layout_of` may raise
    ValueError.
    """

    @lru_cache(512)
    def layout(stencil: bytes, n_slots: int) -> Layout:
        first, *rest = stencil.split(b"\0")
        if len(rest) != n_slots or _SLOT.encode() in stencil or b"&#" in stencil:
            return _UNKNOWN
        filled = b"".join(f"{_SLOT}{k}".encode() + after for k, after in enumerate(rest))
        with suppress(ValueError):
            element = markup.fragment(first + filled)
            found = Layout(level=level + 1) if element.tag == "offset" else layout_of(element)
            if all(0 <= k < n_slots for k in (found.level_slot or 0, *found.slots)):
                return found
        return _UNKNOWN

    text, slots = np.empty(1 << 19, np.uint8), np.empty((1 << 16, 2), np.int64)
    shapes, records = np.empty((8192, 3), np.int64), np.empty((8192, 5), np.int64)
    chunks, rest, fresh = iter(chunks), b"", list[bytes]()
    for number, chunk in enumerate(chunks):
        if number == 0 and b"\0" in chunk[:64]:  # UTF-16
            rest = chunk
            break
        fresh.append(chunk)
        if sum(map(len, fresh)) < len(rest):  # Or a huge spectrum is searched again for each chunk.
            continue
        rest, fresh, used = b"".join([rest, *fresh]), [], 1
        while rest and used > 0:
            n_records, n_shapes, used = stencils.cut(rest, text, shapes, records, slots)
            if used > 0:
                # What comes first may define parameter groups, which the stencils refer to.
                yield rest[: records[0, 0] if n_records else used]
                found = [(text[a:b].tobytes(), n) for a, b, n in shapes[:n_shapes].tolist()]
                if found:
                    own = records[:n_records]
                    other = _of_other_levels(rest, own, slots, found, level)
                    needed = set(own[~other, 2].tolist())
                    known = [layout(*s) if k in needed else _UNKNOWN for k, s in enumerate(found)]
                    yield from _pieces(rest, used, own, slots, known, level, other)
                rest = rest[used:]
        if used < 0:
            break
    yield b"".join([rest, *fresh])
    yield from chunks


def _of_other_levels(
    data: bytes, records: Ints, slots: Ints, found: list[tuple[bytes, int]], level: int
) -> Bools:
    """The records that state another level at their start. Their stencils need no parsing."""
    places = []
    for stencil, n_slots in found:
        stated = _LEVEL.search(stencil)
        sound = stated and stated[0][:1] != b"<" and stencil.count(0) == n_slots
        sound = sound and stencil.count(b"<spectrum ") == 1  # Or a lost tag let it swallow others.
        places.append(stencil.count(0, 0, stated.start()) if stated and sound else -1)
    place, other = np.array(places)[records[:, 2]], np.zeros(len(records), bool)
    levels = _counts(data, slots[(records[:, 3] + place)[place >= 0]])
    other[place >= 0] = (levels != level) & (levels >= 1)
    return other


def _pieces(
    data: bytes,
    used: int,
    records: Ints,
    slots: Ints,
    layouts: list[Layout],
    level: int,
    other: Bools,
) -> Iterator[bytes | Batch]:
    begin, end, kind, first, plain = records.T
    levels = np.array([layout.level for layout in layouts])[kind]
    where = np.array([layout.level_slot for layout in layouts], float)[kind] + first
    stated = ~np.isnan(where)
    levels[stated] = _counts(data, slots[where[stated].astype(int)])
    gone = other | ((levels != level) & (levels >= 1))
    readable = np.array([bool(layout.slots) for layout in layouts])[kind]
    rows = np.flatnonzero((levels == level) & readable & (plain == 1) & ~gone)
    batch = None
    if len(rows):
        places = np.array([layout.slots or (0,) * 5 for layout in layouts])
        batch, sound = _batch(
            data,
            slots[first[rows, None] + places[kind[rows]]],
            np.array([layout.codings for layout in layouts])[kind[rows]],
            np.array([layout.facts for layout in layouts], float)[kind[rows]],
        )
        gone[rows[sound]] = True
        batch, rows = batch.select(sound), rows[sound]

    starts, stops = np.append(begin[0], end[gone]), np.append(begin[gone], used)
    texts = np.column_stack([starts, stops])[starts < stops].tolist()
    before = np.searchsorted(begin[rows], [*(a for a, _ in texts), used]).tolist()
    for (low, high), (a, b) in zip(pairwise([0, *before]), [*texts, (0, 0)], strict=True):
        if batch is not None and high > low:
            yield batch.part(low, high)
        if b > a:
            yield data[a:b]


def _batch(data: bytes, spans: Ints, codings: Ints, facts: Floats) -> tuple[Batch, Bools]:
    """Spectra by the spans of their `Layout.slots`, and which of them are as they state."""
    times, sizes = _numbers(data, spans[:, 1]) * facts[:, 0], _counts(data, spans[:, 2])
    lengths = (spans[:, 3:, 1] - spans[:, 3:, 0]).min(axis=1)
    # A stated size is checked before any memory is set aside for it.
    sound = (sizes >= 0) & (8 * sizes <= np.minimum(_MOST_PACKING * lengths, LARGEST_ARRAY_BYTES))
    sound &= np.isfinite(times)
    sizes[~sound] = 0
    arrays = np.concatenate(
        [np.column_stack([spans[:, 3 + k], sizes, codings[:, 3 * k : 3 * k + 3]]) for k in (0, 1)]
    )
    values, intact = np.empty((2, sizes.sum())), np.ones((2, len(sizes)), np.uint8)
    packed.decode(
        data,
        arrays,
        np.empty((arrays[:, 1] - arrays[:, 0]).max() + packed.SPARE_BYTES, np.uint8),
        np.empty(8 * sizes.max() + packed.SPARE_BYTES, np.uint8),
        values.reshape(-1),
        intact.reshape(-1),
    )
    functions = [waters_function(data[a:b].decode("latin-1")) for a, b in spans[:, 0].tolist()]
    described = np.column_stack([times, facts[:, 1:], functions])
    return Batch(described, sizes, *values), sound & intact.all(axis=0)


def _numbers(data: bytes, spans: Ints) -> Floats:
    """The numbers in some slots. If one is not a number, all are left to the parser."""
    try:
        return np.array([float(data[a:b]) for a, b in spans.tolist()])
    except ValueError:
        return np.full(len(spans), nan)


def _counts(data: bytes, spans: Ints) -> Ints:
    found = np.empty(len(spans), np.int64)
    stencils.counts(data, spans, found)
    return found
