"""Reading Bruker flex spectra: binary intensities in `fid`, and the calibration in `acqu`.

1. Read the ``##$NAME= value`` entries of acqu.
2. Take TD intensities from fid. Point i was recorded at the flight time DELAY + i * DW.
3. Solve ``time = ML2 + sqrt(1e12 / ML1) * sqrt(mz) + ML3 * mz`` for each point's m/z. A cubic
   calibration adds a term in sqrt(mz) ** 3 and an offset, as readBrukerFlexData found by trial.
4. If acqu says so, subtract its high-precision calibration (HPC) polynomial, within its range.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from msalign._arrays import Floats
from msalign._reading import reading_log
from msalign.errors import FileError
from msalign.io.files import damaged, read_bytes, truncated

_ENTRY = re.compile(r"^##\$(\w+)=\s*(.*?)\s*(?=^##|\Z)", re.MULTILINE | re.DOTALL)
_CUBIC = "V1.0CTOF2CalibrationConstants"
_NEWTON_STEPS = 8
_LEAST_STORED_SHARE = 0.99  # Of TD. Instruments leave out the last few points; a bad copy, more.
_FRAGMENT_TYPE = "2"


def read_flex(fid: Path) -> tuple[Floats, Floats]:
    """The m/z values and intensities of one spectrum."""
    acqu = find_acqu(fid)
    entries = _entries(acqu)
    content = read_bytes(fid)
    if _is_lift(entries):
        raise FileError(fid, "it is a LIFT spectrum of fragments. Give the spot's MS spectrum.")
    dtype = np.dtype(">i4" if entries.get("BYTORDA") == "1" else "<i4")
    try:
        count, delay, step, ml1, ml2, ml3 = (
            _number(entries[key]) for key in ("TD", "DELAY", "DW", "ML1", "ML2", "ML3")
        )
        if not (count >= 2 and ml1 > 0 and step > 0):
            raise ValueError("TD, ML1 or DW is not positive")
        n_stored = len(content) // dtype.itemsize
        if n_stored < _LEAST_STORED_SHARE * count:
            raise truncated(fid)
        if n_stored < count:
            reading_log().note("Some fid files end a few points before their acqu says.")
        intensity = np.frombuffer(content, dtype, int(min(count, n_stored)))
        flight_times = delay + step * np.arange(len(intensity))
        with np.errstate(all="ignore"):
            if _CUBIC in entries.get("NTBCal", ""):
                mz = _cubic_mz(flight_times, entries["NTBCal"])
            else:
                mz = _signed_square(_root_of_mz(flight_times, ml1, ml2, ml3))
            if entries.get("HPClUse") == "yes" and "VectorDouble" in entries.get("HPCStr", ""):
                mz = _high_precision_mz(mz, entries)
    except (KeyError, ValueError, IndexError) as error:
        raise damaged(acqu, f"calibration: {error}") from None
    return mz, intensity.astype(np.float64)


def describe_flex(fid: Path) -> tuple[bool, str]:
    """Whether it is a LIFT spectrum, and its target plate and day, as far as acqu says."""
    entries = {}
    with suppress(FileError):  # It fails as a spectrum of its own when it is read.
        entries = _entries(find_acqu(fid))
    target, date = (entries.get(key, "").strip("<> ") for key in ("TgIDS", "AQ_DATE"))
    return _is_lift(entries), f"{target} {date.partition('T')[0]}".strip()


def find_acqu(fid: Path) -> Path:
    for name in ("acqu", "acqus"):
        if fid.with_name(name).exists():
            return fid.with_name(name)
    raise FileError(fid, "its acqu file, which holds the calibration, is missing. Copy both.")


def _entries(acqu: Path) -> dict[str, str]:
    return dict(_ENTRY.findall(read_bytes(acqu).decode("latin-1")))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _is_lift(entries: dict[str, str]) -> bool:
    return entries.get("SPType") == _FRAGMENT_TYPE


def _root_of_mz(flight_times: Floats, ml1: float, ml2: float, ml3: float) -> Floats:
    """The quadratic's root, in the form that holds for ML3 = 0. Times before ML2 give one < 0."""
    elapsed, slope = flight_times - ml2, np.sqrt(1e12 / ml1)
    root: Floats = 2 * elapsed / (slope + np.sqrt(slope**2 + 4 * ml3 * elapsed))
    return root


def _signed_square(root: Floats) -> Floats:
    return root * np.abs(root)


def _cubic_mz(flight_times: Floats, calibration: str) -> Floats:
    """Its constants are DELAY, DW, ML2, ML1, ML3, the cubic term, and an offset of the m/z."""
    ml2, ml1, ml3, cubic, offset = map(_number, calibration.partition(_CUBIC)[2].split()[2:7])
    if not ml1 > 0:
        raise ValueError("the cubic calibration has no ML1")
    time_of = np.polynomial.Polynomial([ml2, np.sqrt(1e12 / ml1), ml3, cubic])
    root = _root_of_mz(flight_times, ml1, ml2, 0)
    for _ in range(_NEWTON_STEPS):
        root -= (time_of(root) - flight_times) / time_of.deriv()(root)
    return _signed_square(root) - offset


def _high_precision_mz(mz: Floats, entries: dict[str, str]) -> Floats:
    """Subtract the polynomial correction within its range, as Bruker's own export does."""
    words = entries["HPCStr"].partition("VectorDouble")[2].split()
    coefficients = [_number(word) for word in words[1 : 1 + int(words[0])]]
    is_inside = (mz >= _number(entries["HPClBLo"])) & (mz <= _number(entries["HPClBHi"]))
    return mz - np.where(is_inside, np.polyval(coefficients[::-1], mz), 0) if coefficients else mz
