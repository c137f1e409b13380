"""Reading mzXML 2 and 3."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msalign.io.files import damaged, read_chunks
from msalign.io.ms import binary, markup
from msalign.io.ms.markup import Element
from msalign.io.ms.scan import NO_TIME_UNIT, STALE_COUNT, Precursor, ReadPass, Scan

# An XML duration such as PT1M1.5S. Its groups are the sign, days, hours, minutes and seconds.
_AMOUNT = r"(-?[\d.]+(?:[eE][-+]?\d+)?)"
_DURATION = re.compile(
    rf"(-)?P(?:0+Y)?(?:0+M)?(?:{_AMOUNT}D)?T?(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?"
)
_DURATION_UNITS_S = (86400, 3600, 60, 1)
_DTYPES = {"32": ">f4", "64": ">f8"}
_BOOLEANS = {"1": True, "true": True, "0": False, "false": False}
_POLARITIES = {"+": 1, "-": -1}


def recognises(path: Path, head: bytes) -> bool:
    return markup.looks_like_xml(head) and markup.root_name(path).localname in ("mzXML", "msRun")


def scans(read_pass: ReadPass) -> Iterator[Scan]:
    path = read_pass.path
    centroided = None  # What the file says of all its scans.
    pending = None  # The scan that has started and is not read yet.
    names = ("scan", "dataProcessing", "offset")
    for event, element in markup.stream(path, read_chunks(path), names, starts=True):
        name = markup.local_name(element)
        if name == "dataProcessing":
            if not centroided:  # No later processing undoes centroiding.
                centroided = _BOOLEANS.get(element.get("centroided", ""), centroided)
        elif name == "scan":
            # A scan's own data is complete when it ends, or when a scan nested in it starts.
            if pending is not None:
                try:
                    scan = _scan(pending, centroided, read_pass)
                except ValueError as error:
                    raise damaged(path, f"scan {pending.get('num')}: {error}") from None
                if scan is not None:
                    yield scan
            pending = element if event == "start" else None
        if event == "end":
            markup.release(element)


def _scan(scan: Element, centroided: bool | None, read_pass: ReadPass) -> Scan | None:
    level = int(markup.number(scan.get("msLevel", "1"), "the MS level")) or 1
    if not read_pass.wants(level):
        return None
    mz, intensity = _peaks(scan)
    if scan.get("peaksCount") == "0" and not mz.any():  # some converters store one point of zeros
        mz, intensity = mz[:0], intensity[:0]
    if scan.get("peaksCount") not in (None, str(len(mz))):
        read_pass.repairs[STALE_COUNT] += 1
    return Scan(
        id=f"scan={scan.get('num', '')}",
        time=_seconds(scan.get("retentionTime", "").strip(), read_pass),
        mz=mz,
        intensity=intensity,
        level=level,
        polarity=_POLARITIES.get(scan.get("polarity", ""), 0),
        centroided=_BOOLEANS.get(scan.get("centroided", ""), centroided),
        spot=next((maldi.get("spotID", "") for maldi in scan.iterchildren("{*}maldi")), ""),
        calibration=scan.get("scanType", "").lower() == "calibration",
        mz_range=(
            markup.number_or_nan(scan.get("startMz")),
            markup.number_or_nan(scan.get("endMz")),
        ),
        faims_v=markup.number_or_nan(scan.get("compensationVoltage")),
        precursors=tuple(
            _precursor(ion, scan)
            for ion in scan.iterchildren("{*}precursorMz")
            if (ion.text or "").strip()
        ),
    )


def _seconds(duration: str, read_pass: ReadPass) -> float | None:
    if not duration:
        return None
    match = _DURATION.fullmatch(duration)
    if match is None or not any(match.groups()[1:]):
        read_pass.repairs[NO_TIME_UNIT] += 1
        return markup.number(duration, "the time")
    negative, *amounts = match.groups()
    parts = zip(amounts, _DURATION_UNITS_S, strict=True)
    seconds = sum(markup.number(amount, "the time") * unit for amount, unit in parts if amount)
    return -seconds if negative else seconds


def _peaks(scan: Element) -> tuple[NDArray[Any], NDArray[Any]]:
    mz = intensity = np.empty(0)
    for peaks in scan.iterchildren("{*}peaks"):
        content = peaks.get("contentType") or peaks.get("pairOrder") or "m/z-int"
        if content in ("S/N", "charge"):
            continue
        compression = peaks.get("compressionType") or "none"
        dtype = _DTYPES.get(peaks.get("precision") or "32")
        if (
            dtype is None
            or compression not in ("none", "zlib")
            or content not in ("m/z-int", "m/z", "intensity")
            or peaks.get("byteOrder", "network") != "network"
        ):
            raise ValueError(f"its peaks have an unknown encoding: {dict(peaks.items())}")
        data = binary.unpack(peaks.text, zlib=compression == "zlib")
        values = binary.plain_numbers(data, dtype)
        if content == "m/z":
            mz = values
        elif content == "intensity":
            intensity = values
        else:
            mz, intensity = values[::2], values[1::2]
    if len(mz) != len(intensity):
        raise ValueError(f"it has {len(mz)} m/z values but {len(intensity)} intensities")
    return mz, intensity


def _precursor(ion: Element, scan: Element) -> Precursor:
    def optional(element: Element, name: str) -> float | None:
        return markup.number(element.get(name), name) if element.get(name) else None

    mz = markup.number(ion.text, "the precursor m/z")
    width = optional(ion, "windowWideness")
    charge = int(optional(ion, "precursorCharge") or 0)
    parent = ion.get("precursorScanNum")
    return Precursor(
        mz=mz,
        charge=charge or None,
        intensity=optional(ion, "precursorIntensity"),
        activation=ion.get("activationMethod", ""),
        energy_ev=optional(scan, "collisionEnergy"),
        window=(mz, width) if width else None,
        scan_id=f"scan={parent}" if parent else None,
    )
