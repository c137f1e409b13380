"""Writing a run, or scans of any level, as a new mzML file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msalign import __version__
from msalign.data.run import Run
from msalign.errors import InputError
from msalign.io.files import PathLike, as_path, check_not_source
from msalign.io.ms import binary
from msalign.io.ms.mzml import vocabulary as cv
from msalign.io.ms.mzml.document import new_document
from msalign.io.ms.scan import Precursor, Scan
from msalign.io.xml_text import quoteattr

_UNITS = {
    "s": ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"',
    "eV": ' unitCvRef="UO" unitAccession="UO:0000266" unitName="electronvolt"',
    "V": ' unitCvRef="UO" unitAccession="UO:0000218" unitName="volt"',
    "m/z": ' unitCvRef="MS" unitAccession="MS:1000040" unitName="m/z"',
    "counts": ' unitCvRef="MS" unitAccession="MS:1000131" unitName="number of detector counts"',
    "": "",
}


def term(accession: str, name: str, value: object = "", unit: str = "") -> str:
    """A cvParam. The value must need no escaping."""
    return (
        f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value="{value}"'
        f"{_UNITS[unit]}/>\n"
    )


VOCABULARIES = {
    "MS": '<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" '
    'URI="https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"/>\n',
    "UO": '<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>\n',
}
SOFTWARE = term("MS:1000799", "custom unreleased software tool", "msalign")
UNKNOWN_INSTRUMENT: str = (
    '<instrumentConfigurationList count="1">\n<instrumentConfiguration id="instrument">\n'
    f"{term('MS:1000031', 'instrument model')}"
    "</instrumentConfiguration>\n</instrumentConfigurationList>\n"
)
CONVERSION = term("MS:1000544", "Conversion to mzML")
ZLIB = term(cv.ZLIB, "zlib compression")
PRECISIONS = {
    "<f4": term(cv.FLOAT32, "32-bit float"),
    "<f8": term(cv.FLOAT64, "64-bit float"),
}

_MS1 = term(cv.MS1_SPECTRUM, "MS1 spectrum")
_MSN = term(cv.MSN_SPECTRUM, "MSn spectrum")
_MZ_ARRAY = term(cv.MZ_ARRAY, "m/z array", unit="m/z")
_INTENSITY_ARRAY = term(cv.INTENSITY_ARRAY, "intensity array", unit="counts")
_POLARITIES = {
    1: term(cv.POSITIVE, "positive scan"),
    -1: term(cv.NEGATIVE, "negative scan"),
}
_REPRESENTATIONS = {
    True: term(cv.CENTROID, "centroid spectrum"),
    False: term(cv.PROFILE, "profile spectrum"),
    None: term("MS:1000525", "spectrum representation"),
}
_ETD = term("MS:1000598", "electron transfer dissociation")
_ACTIVATIONS = {
    "CID": term("MS:1000133", "collision-induced dissociation"),
    "HCD": term("MS:1000422", "beam-type collision-induced dissociation"),
    "ECD": term("MS:1000250", "electron capture dissociation"),
    "PQD": term("MS:1000599", "pulsed q dissociation"),
    "IRMPD": term("MS:1000262", "infrared multiphoton dissociation"),
    "ETD": _ETD,
    "ETD+SA": _ETD + term("MS:1002679", "supplemental collision-induced dissociation"),
    "ETHCD": _ETD + term("MS:1002678", "supplemental beam-type collision-induced dissociation"),
}


def write_mzml(run: Run, path: PathLike) -> None:
    """Write a run as indexed mzML 1.1.

    Nothing is rounded, and the same run gives the same bytes. The file appears whole or not at
    all, and never replaces the one that the run was read from.

    Parameters
    ----------
    run
        A run with at least one scan. Its times, points, MS level, polarities, spectrum type and
        `settings` are written. To keep all else that a file holds, use `apply_warps`.
    path
        The file to write, gzipped if the name ends in ``.gz``. Missing folders are made.

    Returns
    -------
    None.

    References
    ----------
    Martens et al. (2011), "mzML: a community standard for mass spectrometry data",
    Mol. Cell. Proteomics 10, R110.000133.

    Examples
    --------
    >>> import msalign
    >>> run = msalign.Run.from_matrix([30, 31, 32], [100.5, 101.5], [[0, 4], [7, 9], [1, 2]])
    >>> msalign.write_mzml(run.select(run.times > 30), "late.mzML.gz")
    >>> msalign.read_run("late.mzML.gz")
    <Run 'late': 2 scans, 4 points, 31.0 to 32.0 s>
    """
    if not isinstance(run, Run) or not len(run):
        raise InputError("run must be a Run with at least one scan, such as read_run returns.")
    path = as_path(path)
    check_not_source(path, run.source)
    write_scans(_scans_of(run), path, name=run.name)


def _scans_of(run: Run) -> Iterator[Scan]:
    settings = np.full((len(run), 3), np.nan) if run.settings is None else run.settings
    for index, (low_mz, high_mz, faims_v) in enumerate(settings.tolist()):
        mz, intensity = run.scan(index)
        yield Scan(
            id=f"scan={index + 1}",
            time=float(run.times[index]),
            mz=mz,
            intensity=intensity,
            level=run.ms_level,
            polarity=int(run.polarity[index]),
            centroided=run.centroided,
            mz_range=(low_mz, high_mz),
            faims_v=faims_v,
        )


def write_scans(scans: Iterable[Scan], path: Path, *, name: str, processing: str = "") -> None:
    """Write scans of any level. `processing` holds terms for what was done to them."""
    with new_document(path) as document:
        written_ids: set[str] = set()
        spectrum_kinds = set()
        for index, scan in enumerate(scans):
            identifier = _unique_id(scan, index, written_ids)
            document.add("spectrum", identifier, _spectrum(scan, index, identifier, written_ids))
            written_ids.add(identifier)
            spectrum_kinds.add(_MS1 if scan.level == 1 else _MSN)
        document.header = _header(spectrum_kinds, processing)
        document.processing["spectrum"] = "msalign_processing"
        document.run_attributes = {
            "id": "run_" + re.sub(r"[^\w.-]", "_", name, flags=re.ASCII),
            "defaultInstrumentConfigurationRef": "instrument",
        }


def _unique_id(scan: Scan, index: int, written_ids: set[str]) -> str:
    """The scan's id or, if that is taken or has no number, the next free one after `index`."""
    identifier, number = scan.id, index
    while identifier in written_ids or identifier == "scan=":
        number += 1
        identifier = f"scan={number}"
    return identifier


def _header(spectrum_kinds: set[str], processing: str) -> bytes:
    return (
        f'<cvList count="2">\n{"".join(VOCABULARIES.values())}</cvList>\n'
        f"<fileDescription>\n<fileContent>\n{''.join(sorted(spectrum_kinds))}"
        "</fileContent>\n</fileDescription>\n"
        f'<softwareList count="1">\n<software id="msalign" version="{__version__}">\n'
        f"{SOFTWARE}</software>\n</softwareList>\n{UNKNOWN_INSTRUMENT}"
        '<dataProcessingList count="1">\n<dataProcessing id="msalign_processing">\n'
        f'<processingMethod order="0" softwareRef="msalign">\n{CONVERSION}{processing}'
        "</processingMethod>\n</dataProcessing>\n</dataProcessingList>\n"
    ).encode()


def _spectrum(scan: Scan, index: int, identifier: str, written_ids: set[str]) -> bytes:
    parts = [
        f'<spectrum index="{index}" id={quoteattr(identifier)} '
        f'defaultArrayLength="{len(scan.mz)}">\n',
        term(cv.MS_LEVEL, "ms level", scan.level),
        _MS1 if scan.level == 1 else _MSN,
        term(cv.CALIBRATION, "calibration spectrum") if scan.calibration else "",
        _POLARITIES.get(scan.polarity, ""),
        _REPRESENTATIONS[scan.centroided],
        f'<scanList count="1">\n{term("MS:1000795", "no combination")}<scan>\n',
        "" if scan.time is None else term(cv.START_TIME, "scan start time", scan.time, "s"),
        _settings(scan),
        "</scan>\n</scanList>\n",
    ]
    if scan.precursors:
        parts.append(f'<precursorList count="{len(scan.precursors)}">\n')
        parts.extend(_precursor(precursor, written_ids) for precursor in scan.precursors)
        parts.append("</precursorList>\n")
    intensity_dtype = "<f4" if scan.intensity.dtype.type is np.float32 else "<f8"
    parts += [
        '<binaryDataArrayList count="2">\n',
        _array(scan.mz, "<f8", _MZ_ARRAY),
        _array(scan.intensity, intensity_dtype, _INTENSITY_ARRAY),
        "</binaryDataArrayList>\n</spectrum>\n",
    ]
    return "".join(parts).encode()


def _settings(scan: Scan) -> str:
    text = ""
    low, high = scan.mz_range
    if not isnan(scan.faims_v):
        text += term(cv.FAIMS_VOLTAGE, "FAIMS compensation voltage", scan.faims_v, "V")
    if low < high:
        text += '<scanWindowList count="1">\n<scanWindow>\n'
        text += term(cv.WINDOW_LOW, "scan window lower limit", low, "m/z")
        text += term(cv.WINDOW_HIGH, "scan window upper limit", high, "m/z")
        text += "</scanWindow>\n</scanWindowList>\n"
    return text


def _array(values: NDArray[Any], dtype: str, kind: str) -> str:
    text = binary.pack(values, dtype)
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{PRECISIONS[dtype]}{ZLIB}{kind}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def _precursor(ion: Precursor, written_ids: set[str]) -> str:
    parent = f" spectrumRef={quoteattr(ion.scan_id)}" if ion.scan_id in written_ids else ""
    parts = [f"<precursor{parent}>\n"]
    if ion.window is not None:
        centre, width = ion.window
        parts += [
            "<isolationWindow>\n",
            term("MS:1000827", "isolation window target m/z", centre, "m/z"),
            term("MS:1000828", "isolation window lower offset", width / 2, "m/z"),
            term("MS:1000829", "isolation window upper offset", width / 2, "m/z"),
            "</isolationWindow>\n",
        ]
    parts.append('<selectedIonList count="1">\n<selectedIon>\n')
    parts.append(term(cv.SELECTED_MZ, "selected ion m/z", ion.mz, "m/z"))
    if ion.charge is not None:
        parts.append(term("MS:1000041", "charge state", ion.charge))
    if ion.intensity is not None:
        parts.append(term("MS:1000042", "peak intensity", ion.intensity, "counts"))
    parts.append("</selectedIon>\n</selectedIonList>\n<activation>\n")
    if ion.energy_ev is not None:
        parts.append(term("MS:1000045", "collision energy", ion.energy_ev, "eV"))
    if ion.activation.upper() in _ACTIVATIONS:
        parts.append(_ACTIVATIONS[ion.activation.upper()])
    else:
        parts.append(term("MS:1000044", "dissociation method"))
        if ion.activation:
            parts.append(f'<userParam name="activation" value={quoteattr(ion.activation)}/>\n')
    return "".join([*parts, "</activation>\n</precursor>\n"])
