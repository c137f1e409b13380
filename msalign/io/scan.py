"""What every format's reader is given and what it yields."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

NOT_MS = 0
"""The level of a spectrum that is not a mass spectrum, such as a UV trace."""

STALE_COUNT = "scans with a stale point count"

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
    time
        Seconds, or None where the file gives none.
    calibration
        Whether the file marks it as a lock-mass or calibration scan.
    precursors
        Filled for mzXML only. An mzML file is rewritten from its own elements.
    """

    id: str
    time: float | None
    mz: NDArray[Any]
    intensity: NDArray[Any]
    level: int = 1
    polarity: int = 0
    centroided: bool | None = None
    calibration: bool = False
    precursors: tuple[Precursor, ...] = ()


@dataclass
class Reading:
    """One pass over a file: what is asked of it, and what is met beside the scans.

    Attributes
    ----------
    ms_level
        Mass spectra of other levels are skipped without being decoded. None takes all.
    """

    path: Path
    ms_level: int | None = None
    time_unit: str | None = None
    chromatograms: int = 0
    repairs: Counter[str] = field(default_factory=Counter)

    def wants(self, level: int) -> bool:
        return self.ms_level is None or level in (self.ms_level, NOT_MS)
