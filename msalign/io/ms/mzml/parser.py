"""Reading mzML 1.1 with an XML parser, spectrum by spectrum.

This reader decides what a file means, and alone repairs or refuses. `batches` is faster, and is
held to it by the tests.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msalign.errors import FileError
from msalign.io.files import damaged, read_chunks
from msalign.io.ms import binary, markup
from msalign.io.ms.markup import Element
from msalign.io.ms.mzml import vocabulary as cv
from msalign.io.ms.scan import NO_TIME_UNIT, NOT_MS, SECONDS_PER, STALE_COUNT, ReadPass, Scan

Params = dict[str, Element]
"""cvParam elements by accession."""
Groups = dict[str, Params]
"""Parameter groups by id."""
Arrays = list[tuple[Element, Params]]
"""binaryDataArray elements, each with its parameters."""

PLACEHOLDER = "msalign-batch"  # The tag that stands for a batch in the text that is parsed.

_NUMPRESS_DECODERS = {
    cv.NUMPRESS_LINEAR: binary.numpress_linear,
    cv.NUMPRESS_PIC: binary.numpress_pic,
    cv.NUMPRESS_SLOF: binary.numpress_slof,
    cv.NUMPRESS_LINEAR_ZLIB: binary.numpress_linear,
    cv.NUMPRESS_PIC_ZLIB: binary.numpress_pic,
    cv.NUMPRESS_SLOF_ZLIB: binary.numpress_slof,
}
_EMPTY = np.empty(0)


class UnknownCompression(ValueError):
    """An array is compressed by a method that is not implemented."""


IMZML_NOT_READ = (
    "this is imzML, whose spectra are in an .ibd file, and imaging data is not read. Export the "
    "mean spectra of its regions as text or mzML."
)
_IMAGING_TERM = re.compile(rb'accession="IMS:10000(30|31|80)"')


def recognises(path: Path, head: bytes) -> bool:
    """Whether the file is mzML. Versions before 1.1 are refused."""
    if not markup.looks_like_xml(head):
        return False
    root = markup.root_name(path)
    if root.localname not in ("mzML", "indexedmzML"):
        return False
    if _IMAGING_TERM.search(head):
        raise FileError(path, IMZML_NOT_READ)
    if old := re.search(r"mzML_(0\.[\d.]+|1\.0[\d.]*)", root.namespace or ""):
        raise FileError(
            path,
            f"mzML {old[1]} is an obsolete version. Convert the raw data again to mzML 1.1, "
            "for example with ProteoWizard's msconvert.",
        )
    return True


def scans(read_pass: ReadPass) -> Iterator[Scan]:
    parsed = parse(read_pass, read_chunks(read_pass.path), groups={})
    return (scan for scan in parsed if scan is not None)


def parse(read_pass: ReadPass, chunks: Iterable[bytes], groups: Groups) -> Iterator[Scan | None]:
    """The wanted scans, and None for each placeholder. Fills `groups` on the way."""
    # The index's offsets are asked for only so that they are released.
    names = ("spectrum", "chromatogram", "referenceableParamGroup", "offset", PLACEHOLDER)
    for _, element in markup.stream(read_pass.path, chunks, names):
        name = markup.local_name(element)
        try:
            if name == "referenceableParamGroup":
                groups[element.get("id", "")] = params_of(element, groups)
                continue
            scan = _scan(element, groups, read_pass) if name == "spectrum" else None
        except ValueError as error:
            raise file_error(read_pass.path, element, error) from None
        if name == "chromatogram":
            read_pass.chromatograms += 1
        markup.release(element)
        if scan is not None or name == PLACEHOLDER:
            yield scan


def file_error(path: Path, element: Element, error: ValueError) -> FileError:
    """What to tell the user of an error in a spectrum or chromatogram."""
    if isinstance(error, UnknownCompression):
        return FileError(path, f"{error} is not supported. Convert the file again with zlib.")
    return damaged(path, f"{markup.local_name(element)} {element.get('id')!r}: {error}")


def _scan(spectrum: Element, groups: Groups, read_pass: ReadPass) -> Scan | None:
    """The spectrum, unless its level is not wanted. An optical one comes without its points."""
    params = params_of(spectrum, groups)
    level = level_of(spectrum, params, groups)
    if not read_pass.wants(level):
        return None
    params = with_scan_params(spectrum, params, groups)
    time = _seconds(time_param_of(params), read_pass)
    arrays: Arrays = []
    mz = intensity = _EMPTY
    if level != NOT_MS:
        arrays = arrays_of(spectrum, groups)
        mz, intensity = _points(arrays)
        if spectrum.get("defaultArrayLength") not in (None, str(len(mz))):
            read_pass.repairs[STALE_COUNT] += 1
    low_mz, high_mz, faims_v = map(markup.number_or_nan, settings_of(spectrum, params, groups))
    return Scan(
        id=spectrum.get("id", ""),
        time=time,
        mz=mz,
        intensity=intensity,
        level=level,
        polarity=polarity_of(params),
        centroided=centroided_of(params),
        calibration=cv.CALIBRATION in params,
        mz_range=(low_mz, high_mz),
        faims_v=faims_v,
        mobility=has_mobility(params, arrays),
        spot=spectrum.get("spotID", ""),
    )


def _seconds(time_param: Element | None, read_pass: ReadPass) -> float | None:
    if time_param is None or not time_param.get("value"):
        return None
    unit_s = seconds_per(time_param)
    if unit_s is None:
        read_pass.repairs[NO_TIME_UNIT] += 1
        unit_s = 1.0
    return markup.number(time_param.get("value"), "the time") * unit_s


def _points(arrays: Arrays) -> tuple[NDArray[Any], NDArray[Any]]:
    mz = intensity = _EMPTY
    for array, params in arrays:
        if cv.MZ_ARRAY in params:
            mz = decode(array, params)
        elif cv.INTENSITY_ARRAY in params:
            intensity = decode(array, params)
    if len(mz) != len(intensity):
        raise ValueError(f"it has {len(mz)} m/z values but {len(intensity)} intensities")
    return mz, intensity


# What a spectrum's parameters say.


def params_of(element: Element, groups: Groups) -> Params:
    """An element's own parameters, and those of the groups that it refers to."""
    params: Params = {}
    for child in element:
        if accession := child.get("accession"):
            params[accession] = child
        elif (group := child.get("ref")) is not None:
            if group not in groups:
                raise ValueError(f"the parameter group {group!r} is not defined")
            params = groups[group] | params
    return params


def with_scan_params(spectrum: Element, params: Params, groups: Groups) -> Params:
    """A spectrum's parameters, and those of its first <scan> element."""
    first_scan = next(spectrum.iter("{*}scan"), None)
    return params if first_scan is None else params_of(first_scan, groups) | params


def level_of(spectrum: Element, params: Params, groups: Groups) -> int:
    """The MS level as stated; failing that, as the spectrum's kind or a precursor shows it."""
    if not cv.OPTICAL.isdisjoint(params):
        return NOT_MS
    if cv.MS_LEVEL in params:
        return int(markup.number(params[cv.MS_LEVEL].get("value"), "the MS level"))
    if any(cv.WAVELENGTH_ARRAY in array_params for _, array_params in arrays_of(spectrum, groups)):
        return NOT_MS
    if cv.MS1_SPECTRUM in params:
        return 1
    has_precursor = spectrum.find("{*}precursorList/{*}precursor") is not None
    return 2 if cv.MSN_SPECTRUM in params or has_precursor else 1


def time_param_of(params: Params) -> Element | None:
    return params.get(cv.START_TIME, params.get(cv.ELUTION_TIME))


def seconds_per(param: Element) -> float | None:
    """Seconds in the unit of a time, or None if it states no unit."""
    accession, name = param.get("unitAccession", ""), param.get("unitName", "")
    if not accession and not name:
        return None
    unit = cv.TIME_UNITS.get(accession, name.lower())
    if unit not in SECONDS_PER:
        raise ValueError(f"{name or accession!r} is not a unit of time")
    return SECONDS_PER[unit]


def settings_of(spectrum: Element, params: Params, groups: Groups) -> list[str | None]:
    """The texts of the lowest and highest m/z that were scanned, and of the FAIMS voltage."""
    windows = [params_of(window, groups) for window in spectrum.iter("{*}scanWindow")]
    low = windows[0].get(cv.WINDOW_LOW) if windows else None
    high = windows[-1].get(cv.WINDOW_HIGH) if windows else None
    voltage = params.get(cv.FAIMS_VOLTAGE)
    return [None if param is None else param.get("value") for param in (low, high, voltage)]


def has_mobility(params: Params, arrays: Arrays) -> bool:
    in_arrays = any(not cv.MOBILITY_ARRAYS.isdisjoint(array_params) for _, array_params in arrays)
    return in_arrays or not cv.MOBILITY_VALUES.isdisjoint(params)


def polarity_of(params: Params) -> int:
    """1, -1, or 0 if neither or both are stated."""
    return int(cv.POSITIVE in params) - int(cv.NEGATIVE in params)


def centroided_of(params: Params) -> bool | None:
    if cv.CENTROID in params:
        return True
    if cv.PROFILE in params:
        return False
    return None


# Its arrays.


def arrays_of(element: Element, groups: Groups) -> Arrays:
    return [(array, params_of(array, groups)) for array in element.iter("{*}binaryDataArray")]


def coding_of(params: Params) -> tuple[str | None, Callable[[bytes], NDArray[Any]] | None]:
    """An array's number type and its numpress decoder, as far as it has them."""
    numpress = dtype = None
    for accession, param in params.items():
        if accession in cv.DTYPES:
            dtype = cv.DTYPES[accession]
        elif accession in _NUMPRESS_DECODERS:
            numpress = _NUMPRESS_DECODERS[accession]
        elif accession not in cv.ENCODINGS and "compression" in param.get("name", ""):
            raise UnknownCompression(param.get("name"))
    return dtype, numpress


def text_of(array: Element) -> str | None:
    return next((child.text for child in array.iterchildren("{*}binary")), None)


def decode(array: Element, params: Params) -> NDArray[Any]:
    """The numbers of an array, or ValueError."""
    dtype, numpress = coding_of(params)
    data = binary.unpack(text_of(array), zlib=not cv.DEFLATED.isdisjoint(params))
    if numpress is not None:
        return numpress(data)
    if data and (dtype is None or cv.COMPRESSIONS.isdisjoint(params)):
        # Without either term, only the stated length can show that the bytes are plain numbers.
        array_list: Any = array.getparent()
        length = array.get("arrayLength") or array_list.getparent().get("defaultArrayLength")
        if dtype is None or str(len(data) // np.dtype(dtype).itemsize) != length:
            raise ValueError("an array does not say how it is encoded")
    return binary.plain_numbers(data, dtype or "<f8")
