"""What every format's reader is given (`ReadPass`) and what it yields (`Scan` or `Batch`)."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Bools, Ints

NOT_MS = 0
"""The level of a spectrum that is not a mass spectrum, such as a UV trace."""

TimeUnit = Literal["s", "min", "ms"]

# Repairs that more than one reader counts.
STALE_COUNT = "scans with a stale point count"
NO_TIME_UNIT = "scan times without a unit taken as seconds"

_WATERS_FUNCTION = re.compile(r"\bfunction=(\d{1,9})")
_SPELLINGS = {
    0.001: ("ms", "msec", "msecs", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
}
SECONDS_PER = {name: seconds for seconds, names in _SPELLINGS.items() for name in names}


@dataclass(frozen=True, slots=True, kw_only=True)
class Precursor:
    """An ion chosen for fragmentation.

    `activation` is an abbreviation such as CID, and `window` the centre and width of isolation.
    """

    mz: float
    charge: int | None = None
    intensity: float | None = None
    activation: str = ""
    energy_ev: float | None = None
    window: tuple[float, float] | None = None
    scan_id: str | None = None


@dataclass(slots=True, kw_only=True)
class Scan:
    """One spectrum as stored: not sorted, not repaired, and of the file's own number type.

    Attributes
    ----------
    id
        The file's name for it, such as "scan=7".
    time
        Seconds, or None where the file gives none.
    level
        The MS level, or `NOT_MS`.
    polarity
        1, -1, or 0 where the file does not say.
    centroided
        None where the file does not say.
    calibration
        Whether the file marks it as a lock-mass or calibration scan.
    mz_range, faims_v
        The range that was scanned and the FAIMS compensation voltage. NaN where none is stated.
    mobility
        Whether its points differ in ion mobility, or it is one mobility step of a frame.
    spot
        Its place on a MALDI plate, if the file gives one.
    precursors
        Not filled for an mzML file, which is rewritten from its own elements.
    """

    id: str
    time: float | None
    mz: NDArray[Any]
    intensity: NDArray[Any]
    level: int = 1
    polarity: int = 0
    centroided: bool | None = None
    calibration: bool = False
    mz_range: tuple[float, float] = (nan, nan)
    faims_v: float = nan
    mobility: bool = False
    spot: str = ""
    precursors: tuple[Precursor, ...] = ()


SCAN_HEADER = np.dtype(
    [
        (name, np.float64)
        for name in (
            "time", "polarity", "centroided", "calibration", "mobility", "waters_function",
            "low_mz", "high_mz", "faims_v",
        )
    ]
)  # fmt: skip
"""What a `Scan` says beside its points, as a record. NaN stands where it has None."""

SETTING_FIELDS = ("low_mz", "high_mz", "faims_v")
"""The fields of a header that become the columns of `Run.settings`."""


def blank_headers(count: int) -> NDArray[np.void]:
    """The headers of scans that state nothing."""
    headers = np.zeros(count, SCAN_HEADER)
    for name in ("time", "centroided", *SETTING_FIELDS):
        headers[name] = nan
    return headers


@dataclass(frozen=True, eq=False)
class Batch:
    """Scans of one MS level, end to end. Each has a `SCAN_HEADER` record and a size in points."""

    headers: NDArray[np.void]
    sizes: Ints
    mz: NDArray[Any]
    intensity: NDArray[Any]

    @classmethod
    def of(cls, scans: Sequence[Scan]) -> "Batch":
        headers = [
            (
                scan.time, scan.polarity, scan.centroided, scan.calibration, scan.mobility,
                waters_function(scan.id), *scan.mz_range, scan.faims_v,
            )
            for scan in scans
        ]  # fmt: skip
        return cls(
            np.array(headers, SCAN_HEADER),
            np.array([len(scan.mz) for scan in scans], np.int64),
            np.concatenate([scan.mz for scan in scans]),
            np.concatenate([scan.intensity for scan in scans]),
        )

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        return cls(
            np.concatenate([batch.headers for batch in batches]),
            np.concatenate([batch.sizes for batch in batches]),
            np.concatenate([batch.mz for batch in batches]),
            np.concatenate([batch.intensity for batch in batches]),
        )

    def select(self, keep: Bools) -> "Batch":
        if keep.all():
            return self
        points = np.repeat(keep, self.sizes)
        return Batch(self.headers[keep], self.sizes[keep], self.mz[points], self.intensity[points])

    def part(self, start: int, stop: int) -> "Batch":
        """The scans from `start` up to `stop`, without a copy."""
        points = slice(self.sizes[:start].sum(), self.sizes[:stop].sum())
        scans = slice(start, stop)
        return Batch(
            self.headers[scans], self.sizes[scans], self.mz[points], self.intensity[points]
        )


def waters_function(identifier: str) -> int:
    """The number of the acquisition function that a scan's id names, or 0."""
    match = _WATERS_FUNCTION.search(identifier)
    return int(match[1]) if match else 0


@dataclass
class ReadPass:
    """One pass over a file: what is asked of it, and what is met beside the scans.

    Attributes
    ----------
    ms_level
        Mass spectra of other levels are skipped without being decoded. None takes all.
    time_unit
        The caller's unit for times, for a format that may state none.
    chromatograms
        The reader counts those that it passes.
    repairs
        The reader counts what it changes or leaves out, by description.
    """

    path: Path
    ms_level: int | None = None
    time_unit: str | None = None
    chromatograms: int = 0
    repairs: Counter[str] = field(default_factory=Counter)

    def wants(self, level: int) -> bool:
        return self.ms_level is None or level in (self.ms_level, NOT_MS)
