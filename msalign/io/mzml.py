"""Reading mzML 1.1."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msalign.errors import FileError
from msalign.io import binary, markup
from msalign.io.files import damaged, read_chunks
from msalign.io.markup import Element
from msalign.io.scan import NOT_MS, SECONDS_PER, STALE_COUNT, Reading, Scan

Params = dict[str, Element]
"""cvParam elements by accession."""
Groups = dict[str, Params]
"""Parameter groups by id."""

MS_LEVEL = "MS:1000511"
MS1_SPECTRUM, MSN_SPECTRUM, CALIBRATION = "MS:1000579", "MS:1000580", "MS:1000928"
CENTROID, PROFILE = "MS:1000127", "MS:1000128"
POSITIVE, NEGATIVE = "MS:1000130", "MS:1000129"
START_TIME, ELUTION_TIME = "MS:1000016", "MS:1000826"
MZ_ARRAY, INTENSITY_ARRAY, TIME_ARRAY = "MS:1000514", "MS:1000515", "MS:1000595"
SELECTED_MZ = "MS:1000744"
FLOAT32, FLOAT64, ZLIB = "MS:1000521", "MS:1000523", "MS:1000574"

_WAVELENGTH_ARRAY = "MS:1000617"
_OPTICAL = {"MS:1000804", "MS:1000805", "MS:1000806", "MS:1000620"}
_DTYPES = {FLOAT64: "<f8", FLOAT32: "<f4", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {
    "MS:1002312": binary.numpress_linear,
    "MS:1002313": binary.numpress_pic,
    "MS:1002314": binary.numpress_slof,
    "MS:1002746": binary.numpress_linear,
    "MS:1002747": binary.numpress_pic,
    "MS:1002748": binary.numpress_slof,
}
_DEFLATED = {ZLIB, "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088"}
_COMPRESSIONS = {"MS:1000576", *_DEFLATED, *_NUMPRESS}
ENCODINGS = {*_DTYPES, *_COMPRESSIONS}
_TIME_UNITS = {
    "UO:0000010": "s",
    "UO:0000028": "ms",
    "UO:0000031": "min",
    "UO:0000032": "h",
    "MS:1000038": "min",
    "MS:1000039": "s",
}
_STATED_LEVEL = re.compile(rb'accession="MS:1000511"[^<>]*? value="(\d{1,3})"')
_EMPTY = np.empty(0)


class UnknownCompression(ValueError):
    """An array is compressed by a method that is not implemented."""


def scans(reading: Reading) -> Iterator[Scan]:
    path = reading.path
    chunks: Iterable[bytes] = read_chunks(path)
    if reading.ms_level is not None:
        chunks = (_without_other_levels(chunk, reading.ms_level) for chunk in chunks)
    groups: Groups = {}
    names = ("spectrum", "chromatogram", "referenceableParamGroup", "offset")
    for _, element in markup.stream(path, chunks, names):
        name = markup.local_name(element)
        try:
            if name == "referenceableParamGroup":
                groups[element.get("id", "")] = params(element, groups)
                continue
            scan = _scan(element, groups, reading) if name == "spectrum" else None
        except ValueError as error:
            raise failure(path, element, error) from None
        reading.chromatograms += name == "chromatogram"
        markup.release(element)
        if scan is not None:
            yield scan


def check_version(path: Path, namespace: str | None) -> None:
    if old := re.search(r"mzML_(0\.[\d.]+|1\.0[\d.]*)", namespace or ""):
        raise FileError(
            path,
            f"mzML {old[1]} is an obsolete version. Convert the raw data again to mzML 1.1, "
            "for example with ProteoWizard's msconvert.",
        )


def failure(path: Path, element: Element, error: ValueError) -> FileError:
    if isinstance(error, UnknownCompression):
        return FileError(path, f"{error} is not supported. Convert the file again with zlib.")
    return damaged(path, f"{markup.local_name(element)} {element.get('id')!r}: {error}")


def _without_other_levels(chunk: bytes, level: int) -> bytes:
    """Cut out whole spectra that plainly state another level, to spare the parser most of a file.

    Anything in doubt stays, and is judged once it is parsed.
    """
    pieces = chunk.split(b"<spectrum ")
    kept = pieces[:1]
    for piece in pieces[1:-1]:
        stated = _STATED_LEVEL.search(piece)
        if (
            stated is None
            or int(stated[1]) in (level, NOT_MS)
            or not piece[-64:].rstrip().endswith(b"</spectrum>")
            or b"!" in piece
            or b"-->" in piece
        ):
            kept.append(piece)
    return b"<spectrum ".join(kept + pieces[1:][-1:])


def params(element: Element, groups: Groups) -> Params:
    """An element's own parameters, and those of the groups that it refers to."""
    found: Params = {}
    for child in element:
        if accession := child.get("accession"):
            found[accession] = child
        elif (group := child.get("ref")) is not None:
            if group not in groups:
                raise ValueError(f"the parameter group {group!r} is not defined")
            found = groups[group] | found
    return found


def level_of(spectrum: Element, own: Params, groups: Groups) -> int:
    if not _OPTICAL.isdisjoint(own):
        return NOT_MS
    if MS_LEVEL in own:
        return int(markup.number(own[MS_LEVEL].get("value"), "the MS level"))
    if any(_WAVELENGTH_ARRAY in terms for _, terms in arrays(spectrum, groups)):
        return NOT_MS
    fragments = MSN_SPECTRUM in own or spectrum.find("{*}precursorList/{*}precursor") is not None
    return 2 if fragments and MS1_SPECTRUM not in own else 1


def arrays(element: Element, groups: Groups) -> list[tuple[Element, Params]]:
    return [(array, params(array, groups)) for array in element.iter("{*}binaryDataArray")]


def seconds_per(param: Element) -> float | None:
    """Seconds in the unit of a time, or None if it states no unit."""
    accession, name = param.get("unitAccession", ""), param.get("unitName", "")
    if not accession and not name:
        return None
    unit = _TIME_UNITS.get(accession, name.lower())
    if unit not in SECONDS_PER:
        raise ValueError(f"{name or accession!r} is not a unit of time")
    return SECONDS_PER[unit]


def decode(array: Element, terms: Params) -> NDArray[Any]:
    numpress = dtype = None
    for accession, param in terms.items():
        if accession in _DTYPES:
            dtype = _DTYPES[accession]
        elif accession in _NUMPRESS:
            numpress = _NUMPRESS[accession]
        elif accession not in ENCODINGS and "compression" in (name := param.get("name", "")):
            raise UnknownCompression(name)
    text = next((child.text for child in array.iterchildren("{*}binary")), None)
    data = binary.unpack(text, zlib=not _DEFLATED.isdisjoint(terms))
    if numpress is not None:
        return numpress(data)
    if data and (dtype is None or _COMPRESSIONS.isdisjoint(terms)):
        # Without either term, only the stated length can show that the bytes are plain numbers.
        holder: Any = array.getparent()
        stated = array.get("arrayLength") or holder.getparent().get("defaultArrayLength")
        if dtype is None or str(len(data) // int(dtype[-1])) != stated:
            raise ValueError("an array does not say how it is encoded")
    return binary.plain(data, dtype or "<f8")


def _scan(spectrum: Element, groups: Groups, reading: Reading) -> Scan | None:
    own = params(spectrum, groups)
    level = level_of(spectrum, own, groups)
    if not reading.wants(level):
        return None
    for acquisition in spectrum.iter("{*}scan"):
        own = params(acquisition, groups) | own
        break
    time = None
    stamp = own.get(START_TIME, own.get(ELUTION_TIME))
    if stamp is not None and stamp.get("value"):
        unit = seconds_per(stamp)
        if unit is None:
            reading.repairs["scan times without a unit taken as seconds"] += 1
        time = markup.number(stamp.get("value"), "the time") * (unit or 1.0)

    mz = intensity = _EMPTY
    if level != NOT_MS:
        for array, terms in arrays(spectrum, groups):
            if MZ_ARRAY in terms:
                mz = decode(array, terms)
            elif INTENSITY_ARRAY in terms:
                intensity = decode(array, terms)
        if len(mz) != len(intensity):
            raise ValueError(f"it has {len(mz)} m/z values but {len(intensity)} intensities")
        if spectrum.get("defaultArrayLength") not in (None, str(len(mz))):
            reading.repairs[STALE_COUNT] += 1
    return Scan(
        id=spectrum.get("id", ""),
        time=time,
        mz=mz,
        intensity=intensity,
        level=level,
        polarity=(POSITIVE in own) - (NEGATIVE in own),
        centroided=True if CENTROID in own else False if PROFILE in own else None,
        calibration=CALIBRATION in own,
    )
