"""Reading the scans of one level from mzML, by stencil where that can be and else one by one."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from msalign.io import files, markup, mzml
from msalign.io.files import read_chunks
from msalign.io.markup import Element
from msalign.io.scan import Batch, Reading, Scan, blank_facts
from msalign.io.stencils import Coding, Layout, slot, take_batches

_LARGE_FILE_BYTES = 1 << 25


def scans(reading: Reading) -> Iterator[Scan | Batch]:
    groups: mzml.Groups = {}
    waiting: deque[Batch] = deque()

    def text() -> Iterator[bytes]:
        layout_of = partial(_layout, groups=groups)
        chunks = read_chunks(reading.path, _chunk_bytes(reading.path))
        for piece in take_batches(chunks, reading.ms_level or 1, layout_of):
            if isinstance(piece, Batch):
                waiting.append(piece)
                yield f"<{mzml.MARK}/>".encode()
            else:
                yield piece

    for scan in mzml.parse(reading, text(), groups):
        if scan is not None or waiting:
            yield scan or waiting.popleft()


def _chunk_bytes(path: Path) -> int:
    """Each chunk has a cost of its own, so a large file is read in larger ones."""
    return files.CHUNK_BYTES * (4 if path.stat().st_size > _LARGE_FILE_BYTES else 1)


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
    codings = []
    for array, terms in mz + intensity:
        dtype, numpress = mzml.coding_of(terms)
        if numpress or dtype is None or mzml.COMPRESSIONS.isdisjoint(terms):
            return level_only
        fields.append(mzml.text_of(array))
        codings.append(Coding(np.dtype(dtype), deflated=not mzml.DEFLATED.isdisjoint(terms)))
    slots = tuple(found for found in map(slot, fields) if found is not None)
    unit = mzml.seconds_per(stamp)
    if unit is None or len(slots) < len(fields):
        return level_only
    facts = blank_facts(1)
    facts["polarity"] = mzml.polarity_of(own)
    facts["centroided"] = mzml.centroided_of(own)
    facts["calibration"] = mzml.CALIBRATION in own
    facts["mobility"] = mzml.has_mobility(own, arrays)
    setting_slots = {}
    settings = mzml.settings_of(spectrum, own, groups)
    for name, text in zip(("low_mz", "high_mz", "faims_v"), settings, strict=True):
        facts[name] = markup.setting(text)
        if (place := slot(text)) is not None:
            setting_slots[name] = place
    return Layout(
        level=level,
        level_slot=level_slot,
        slots=slots,
        setting_slots=setting_slots,
        codings=tuple(codings),
        unit_s=unit,
        facts=facts,
    )
