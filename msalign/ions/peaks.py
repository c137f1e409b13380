"""Elution peaks: each ion's m/z, apex time, width, size and quality."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from msalign._arrays import Bools, Floats, Ints

FWHM_PER_SD = 2.3548
GOOD_QUALITY = 0.5

_GOOD_SNR = 5.0
_CLEAR_QUALITY, _LEAST_CLEAR_PEAKS = 0.8, 20


def snr_quality(snr: Floats) -> Floats:
    """From 0 to 1, and `GOOD_QUALITY` at a signal-to-noise ratio of 5."""
    return snr**2 / (snr**2 + _GOOD_SNR**2)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Columns of equal length, sorted by m/z.

    Attributes
    ----------
    width, rise
        Seconds at half height: in all, and before the apex.
    stray
        How much higher the m/z reads at a saturated apex than on the flanks, which give `mz`.
    quality
        From 0 to 1. Under `GOOD_QUALITY` a peak cannot be told from noise or background.
    """

    mz: Floats
    rt: Floats
    height: Floats
    area: Floats
    width: Floats
    rise: Floats
    start: Floats
    end: Floats
    stray: Floats
    snr: Floats
    quality: Floats

    @classmethod
    def none(cls) -> "Peaks":
        return cls(*np.empty((len(fields(cls)), 0)))

    @classmethod
    def joined(cls, parts: Sequence["Peaks"]) -> "Peaks":
        columns = zip(*(vars(part).values() for part in [cls.none(), *parts]), strict=True)
        return cls(*map(np.concatenate, columns)).in_order()

    def __len__(self) -> int:
        return len(self.mz)

    def __getitem__(self, rows: Ints | Bools) -> "Peaks":
        return Peaks(*(getattr(self, column.name)[rows] for column in fields(self)))

    def in_order(self) -> "Peaks":
        is_sorted = (self.mz[1:] >= self.mz[:-1]).all()
        return self if is_sorted else self[np.argsort(self.mz, kind="stable")]

    def clearest(self) -> Bools:
        """The peaks that are good by a wide margin; or, if those are very few, all good ones.

        Background gets through as good now and then, but seldom as clear.
        """
        is_clear = self.quality >= _CLEAR_QUALITY
        return is_clear if is_clear.sum() >= _LEAST_CLEAR_PEAKS else self.quality >= GOOD_QUALITY

    def good(self) -> "Peaks":
        """The peaks that may serve as evidence."""
        return self[self.quality >= GOOD_QUALITY]
