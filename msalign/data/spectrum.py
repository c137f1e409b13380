"""One profile mass spectrum, as from a MALDI or SELDI instrument."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign._arrays import Bools, Floats, check_finite, frozen
from msalign.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Intensities at strictly increasing m/z. Both may be negative, as TOF exports are.

    Build one with `msalign.read_spectrum` or `Spectrum.from_points`, which repair untidy input.
    The constructor only checks.

    Attributes
    ----------
    mz
        Two or more values, each above the one before.
    intensity
        One for each m/z.
    name
        What the spectrum is called in tables and reports.
    source
        The file that it was read from, if any.
    repairs
        What was changed or left out on the way in, with counts.

    References
    ----------
    msalign's own container. docs/spectra.md describes the analysis of such spectra.

    Examples
    --------
    >>> from msalign import Spectrum
    >>> spectrum = Spectrum.from_points([1001.0, 1000.0, 1001.0], [4, 9, 6])
    >>> spectrum.to_frame()
           mz  intensity
    0  1000.0        9.0
    1  1001.0        5.0
    >>> spectrum.repairs
    {'points moved into m/z order': 1, 'points of equal m/z averaged': 1}
    """

    mz: Floats
    intensity: Floats
    _: KW_ONLY
    name: str = "spectrum"
    source: Path | None = None
    repairs: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in ("mz", "intensity"):
            object.__setattr__(self, key, frozen(getattr(self, key), "f8", key))
            check_finite(getattr(self, key), key)
        if len(self.mz) != len(self.intensity) or len(self.mz) < 2:
            raise InputError("A spectrum needs one intensity for each of two or more m/z values.")
        if (np.diff(self.mz) <= 0).any():
            raise InputError("m/z must rise strictly. Spectrum.from_points sorts it.")

    @classmethod
    def from_points(
        cls,
        mz: ArrayLike,
        intensity: ArrayLike,
        *,
        name: str = "spectrum",
        source: Path | None = None,
    ) -> Spectrum:
        """Build a spectrum from points that may be untidy.

        Parameters
        ----------
        mz
            The m/z values, in any order.
        intensity
            One for each m/z.
        name
            What the spectrum is called in tables and reports.
        source
            The file that the points came from, if any.

        Returns
        -------
        A spectrum in which the points are sorted, those without a value are dropped, and those of
        equal m/z are averaged. Each repair is counted in its `repairs`.
        """
        mz, intensity = frozen(mz, "f8", "mz"), frozen(intensity, "f8", "intensity")
        if len(mz) != len(intensity):
            raise InputError("A spectrum needs one intensity for each m/z value.")
        has_value = np.isfinite(mz) & np.isfinite(intensity)
        repairs = {"points without a value dropped": int((~has_value).sum())}
        if not has_value.all():
            mz, intensity = mz[has_value], intensity[has_value]
        if (np.diff(mz) <= 0).any():
            repairs["points moved into m/z order"] = int((np.diff(mz) < 0).sum())
            mz, position, counts = np.unique(mz, return_inverse=True, return_counts=True)
            repairs["points of equal m/z averaged"] = len(intensity) - len(mz)
            intensity = np.bincount(position, intensity) / counts
        repairs = {repair: count for repair, count in repairs.items() if count}
        return cls(mz, intensity, name=name, source=source, repairs=repairs)

    def __len__(self) -> int:
        return len(self.mz)

    def __repr__(self) -> str:
        return f"<Spectrum {self.name!r} of {len(self):,} points>"

    @property
    def clipped(self) -> Bools:
        """The points at the detector's ceiling: the highest value, if three in a row have it."""
        is_highest = self.intensity == self.intensity.max()
        three_in_a_row = is_highest[2:] & is_highest[1:-1] & is_highest[:-2]
        return is_highest if three_in_a_row.any() else np.zeros(len(self), bool)

    def to_frame(self) -> pd.DataFrame:
        """A row for each point: mz, intensity."""
        return pd.DataFrame({"mz": self.mz, "intensity": self.intensity})
