"""Reading single spectra: two-column text, mzML, mzXML, netCDF and Bruker flex."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign._kernels import two_columns
from msalign._reading import reading_log
from msalign.data import Spectrum
from msalign.errors import FileError, InputError
from msalign.io.files import PathLike, as_path, read_bytes
from msalign.io.locating import spectrum_name
from msalign.io.ms.bruker import describe_flex, read_flex
from msalign.io.ms.formats import MATRIX, detect_format, iter_scans
from msalign.io.ms.scan import NOT_MS, ReadPass
from msalign.io.sources import natural_key
from msalign.io.table import read_table

_USUAL_MZ_COLUMNS = ("mz", "m/z", "mass")
_MZ_COLUMNS = (*_USUAL_MZ_COLUMNS, "m z", "mass/charge", "mass (m/z)", "centroid mass")
_INTENSITY_COLUMNS = ("intensity", "intens", "int", "abundance", "counts", "signal", "height")
_TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".xy", ".asc"
_SHORTEST_LINE = 4  # In bytes.
# The start of a plain file: an optional header, then a line of two numbers.
_TIDY_START = re.compile(
    rb'(?P<header>"?(m/?z|mass)"?[,\t ]"?intensity"?\r?\n)?'
    rb"-?\d+\.\d+(?P<delimiter>[,\t ])-?[\d.]+\r?\n",
    re.IGNORECASE,
)


def read_spectrum(path: PathLike, *, name: str | None = None, index: int | None = None) -> Spectrum:
    r"""Read one spectrum from text or xlsx, mzML, mzXML, netCDF, or a Bruker flex folder.

    Parameters
    ----------
    path
        A file, which may be gzipped, or a folder with one Bruker `fid` somewhere in it. A table has
        two columns, or else columns with names such as m/z and intensity.
    name
        What the spectrum is called. By default the name of the folder, or of the file less its
        suffixes. A `fid` is named after its sample and spot.
    index
        Which spectrum of an mzML, mzXML or netCDF file to read, from 0. By default, a file with
        several is refused. A table or a Bruker folder holds only one.

    Returns
    -------
    A `Spectrum` in order of m/z. What had to be mended is counted in its `repairs`.

    References
    ----------
    mzML, mzXML and netCDF are read as by `read_run`, and tables as docs/formats.md describes.
    docs/spectra.md gives the limits of the Bruker calibration.

    Examples
    --------
    >>> from pathlib import Path
    >>> import msalign
    >>> _ = Path("serum.csv").write_text("m/z;intensity\n1000,5;12\n1001,0;48\n1001,5;9\n")
    >>> spectrum = msalign.read_spectrum("serum.csv")
    >>> spectrum
    <Spectrum 'serum' of 3 points>
    >>> spectrum.mz.tolist()
    [1000.5, 1001.0, 1001.5]
    """
    path = as_path(path)
    if name is None:
        name = spectrum_name(path)
    if path.is_dir():
        fids = fids_in(path)
        if len(fids) != 1:
            raise FileError(
                path, f"this folder holds {len(fids)} Bruker spectra (fid files), not one."
            )
        path = fids[0]
    is_bruker = path.name == "fid"
    tidy = (
        _read_tidy_text(path) if is_named_as_text(path) else None
    )  # Quicker than telling a format.
    is_table = tidy is not None or (not is_bruker and detect_format(path) is MATRIX)
    if index and (is_bruker or is_table):
        raise FileError(path, f"it holds one spectrum, so there is none at index {index}.")
    if is_bruker:
        mz, intensity = read_flex(path)
    elif is_table:
        mz, intensity = tidy or _read_any_table(path)
    else:
        mz, intensity = _read_one_scan(path, index)
    return spectrum_of(mz, intensity, name, path)


def fids_in(folder: Path) -> list[Path]:
    """The Bruker spectra anywhere below a folder, but for the LIFT spectra of fragments."""
    fids = sorted((path for path in folder.rglob("fid") if path.is_file()), key=natural_key)
    kept = [fid for fid in fids if not describe_flex(fid)[0]]
    if len(kept) < len(fids):
        reading_log().note(f"LIFT spectra of fragments were left out of {folder.absolute().name}.")
    return kept


def spectrum_of(mz: Any, intensity: Any, name: str, path: Path) -> Spectrum:
    try:
        return Spectrum.from_points(mz, intensity, name=name, source=path.absolute())
    except InputError:
        raise FileError(path, "it has fewer than two points. Export the whole spectrum.") from None


def is_named_as_text(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_TEXT_SUFFIXES)


def _read_tidy_text(path: Path) -> tuple[Floats, Floats] | None:
    """The common case at C speed. Anything unusual is left to the table reader."""
    content = read_bytes(path)
    start = _TIDY_START.match(content)
    if start is None:
        return None
    body = memoryview(content)[len(start["header"] or b"") :]
    mz, intensity = np.empty((2, len(body) // _SHORTEST_LINE + 1))
    count = two_columns.parse(body, ord(start["delimiter"]), mz, intensity)
    if count >= 0:
        return mz[:count], intensity[:count]
    try:
        frame = pd.read_csv(
            io.BytesIO(body), sep=start["delimiter"].decode(), header=None, dtype=float
        )
    except ValueError:
        return None
    return (frame[0].to_numpy(), frame[1].to_numpy()) if frame.shape[1] == 2 else None


def _read_any_table(path: Path) -> tuple[Floats, Floats]:
    table = read_table(path)
    mz_column = table.find(*_MZ_COLUMNS)
    intensity_column = table.find(*_INTENSITY_COLUMNS)
    if len(table.frame.columns) == 2:  # Then the names matter only for their order.
        first, second = table.frame.columns
        if mz_column is None:
            mz_column = second if first == intensity_column else first
        intensity_column = second if first == mz_column else first
    mz = table.numbers(mz_column or table.require("m/z", *_USUAL_MZ_COLUMNS))
    intensity = table.numbers(intensity_column or table.require("intensity"))
    return mz, intensity


def _read_one_scan(path: Path, index: int | None) -> tuple[Any, Any]:
    scans = (scan for scan in iter_scans(ReadPass(path)) if scan.level != NOT_MS)
    chosen = next((scan for position, scan in enumerate(scans) if position == (index or 0)), None)
    if chosen is None:
        raise FileError(path, f"it has no spectrum {index}." if index else "it holds no spectrum.")
    if index is None and [None for _ in scans]:  # To its end, in case it is a damaged plate.
        raise FileError(
            path,
            "it holds several spectra. Give it to align_spectra, or read one with "
            "read_spectrum(path, index=...). For LC-MS runs, use `msalign align`.",
        )
    return chosen.mz, chosen.intensity
