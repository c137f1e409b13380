"""Reading the scans of one level from mzML, by stencil where that can be and else one by one."""

from collections import deque
from collections.abc import Iterator
from functools import partial

from msalign.io import mzml
from msalign.io.files import read_chunks
from msalign.io.markup import Element
from msalign.io.scan import Batch, Reading, Scan
from msalign.io.stencils import Layout, slot, take_batches


def scans(reading: Reading) -> Iterator[Scan | Batch]:
    groups: mzml.Groups = {}
    waiting: deque[Batch] = deque()

    def text() -> Iterator[bytes]:
        layout_of = partial(_layout, groups=groups)
        for piece in take_batches(read_chunks(reading.path), reading.ms_level or 1, layout_of):
            if isinstance(piece, Batch):
                waiting.append(piece)
                yield f"<{mzml.MARK}/>".encode()
            else:
                yield piece

    for scan in mzml.parse(reading, text(), groups):
        if scan is not None or waiting:
            yield scan or waiting.popleft()


def _layout(spectrum: Element, groups: mzml.Groups) -> Layout:
    """What `mzml.scans` would take from the spectra of this stencil."""
    own = mzml.params(spectrum, groups)
    stated = own.get(mzml.MS_LEVEL) if mzml.OPTICAL.isdisjoint(own) else None
    level_slot = None if stated is None else slot(stated.get("value"))
    level = mzml.level_of(spectrum, own, groups) if level_slot is None else 0
    level_only = Layout(level=level, level_slot=level_slot)

    own, stamp = mzml.with_acquisition(spectrum, own, groups)
    arrays = mzml.arrays(spectrum, groups)
    mz = [array for array in arrays if mzml.MZ_ARRAY in array[1]]
    intensity = [array for array in arrays if mzml.INTENSITY_ARRAY in array[1] and array not in mz]
    if stamp is None or len(mz) != 1 or len(intensity) != 1:
        return level_only
    fields = [spectrum.get("id"), stamp.get("value"), spectrum.get("defaultArrayLength")]
    codings: list[int] = []
    for array, terms in mz + intensity:
        dtype, numpress = mzml.coding_of(terms)
        if numpress or dtype is None or mzml.COMPRESSIONS.isdisjoint(terms):
            return level_only
        fields.append(mzml.text_of(array))
        codings += int(dtype[2]), dtype[1] == "i", not mzml.DEFLATED.isdisjoint(terms)
    slots = tuple(found for found in map(slot, fields) if found is not None)
    unit = mzml.seconds_per(stamp)
    if unit is None or len(slots) < len(fields):
        return level_only
    facts = unit, mzml.polarity_of(own), mzml.centroided_of(own), mzml.CALIBRATION in own
    return Layout(
        level=level, level_slot=level_slot, slots=slots, codings=tuple(codings), facts=facts
    )
