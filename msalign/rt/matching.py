"""Which ion of a run is which ion of the reference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign._kernels import drift as kernel
from msalign.ions.survey import Survey
from msalign.ions.tolerance import Tolerance, pairs_within
from msalign.rt.template import Ions, Template

_LARGEST_DRIFT_PPM = 200.0
_CLEAN_SNR = 10.0


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every pair of a reference ion (`a`) and a run ion (`b`) that agree in m/z.

    `clear` marks the pairs in which neither ion has a rival within the template's window.
    """

    template: Template
    ions: Ions
    a: Ints
    b: Ints
    mz: Floats
    rt: Floats
    rt_reference: Floats
    log_ratio: Floats
    precision: Floats
    fold: Ints
    clear: Bools
    mz_shift_ppm: float

    @classmethod
    def of(cls, template: Template, found: Survey) -> "Candidates":
        ours, theirs = template.ions, Ions.of(found)
        tolerance = template.survey.tolerance | found.tolerance
        shift = _rough_mz_shift(ours, theirs, tolerance)
        mz = ours.peaks.mz
        a, b = pairs_within(mz, theirs.peaks.mz / (1 + 1e-6 * shift), tolerance.at(mz))
        log_ratio = np.log(theirs.peaks.height[b] / ours.peaks.height[a])
        clear = np.minimum(ours.solitude[a], theirs.solitude[b]) >= 2 * template.window_s
        # An apex counts for less if its peak is noisy or broad, or its partner is in doubt.
        noise = _CLEAN_SNR**2 * (ours.peaks.snr[a] ** -2 + theirs.peaks.snr[b] ** -2)
        breadth = np.maximum(ours.peaks.width[a], theirs.peaks.width[b]) / found.width_s
        precision = np.where(clear, 1, 0.5) / (1 + noise) / np.maximum(breadth, 1)
        return cls(
            template, theirs, a, b, mz[a], theirs.peaks.rt[b], ours.peaks.rt[a], log_ratio,
            precision, template.fold_of(mz[a]), clear, shift,
        )  # fmt: skip

    def match(self, aligned: Floats, allowed: Bools) -> Ints:
        """Pairs to fit on, given each pair's run time after a provisional warp.

        They are the clear pairs, and those that are each other's best in time and height.
        """
        found = np.empty(len(self.a), np.int64)
        count = kernel.match(
            np.abs(aligned - self.rt_reference), allowed.view(np.uint8), self.clear.view(np.uint8),
            self.log_ratio, self.a, self.b, self.template.window_s, self.template.survey.width_s,
            np.empty(len(found)), np.empty(len(self.template.family)),
            np.empty(len(self.ions.peaks)), found,
        )  # fmt: skip
        return found[:count]

    @cached_property
    def witness_pairs(self) -> Ints:
        """The clear pairs whose reference ion is a witness."""
        return np.flatnonzero(self.clear & np.isin(self.a, self.template.witnesses))

    @cached_property
    def shared(self) -> float:
        """The share of strong ions whose m/z the other run has too; the lower of the two ways."""
        return self.share_among(np.ones(len(self.a), bool))

    def share_among(self, rows: Bools) -> float:
        """The same, counting only some of the pairs."""
        shares = []
        for peaks, paired in ((self.template.ions.peaks, self.a), (self.ions.peaks, self.b)):
            strong = np.argsort(-peaks.height, kind="stable")[: max(len(peaks) // 4, 10)]
            shares.append(float(np.isin(strong, paired[rows]).mean()) if len(strong) else 0.0)
        return min(shares)

    def mz_shift(self, aligned: Floats) -> tuple[float, float]:
        """The run's m/z error against the reference and its standard error, in ppm.

        A 10 % trimmed mean over isotope families: rounded m/z values would pin a median to zero.
        """
        pairs = self.match(aligned, np.ones(len(aligned), bool))
        family = np.unique(self.template.family[self.a[pairs]], return_inverse=True)[1]
        if family.max(initial=0) < 2 or self.shared < 0.05:
            return 0.0, np.nan
        ppm = 1e6 * (self.ions.peaks.mz[self.b[pairs]] / self.mz[pairs] - 1)
        ppm = np.sort(np.bincount(family, ppm) / np.bincount(family))
        cut = len(ppm) // 10
        kept = ppm[cut : len(ppm) - cut]
        error = np.clip(ppm, kept[0], kept[-1]).std(ddof=1) * np.sqrt(len(ppm)) / len(kept)
        return float(kept.mean()), float(error)


def _rough_mz_shift(ours: Ions, theirs: Ions, tolerance: Tolerance) -> float:
    """The commonest m/z difference between ions of the two runs, if it stands out."""
    if tolerance.da:
        return 0.0
    mz = ours.peaks.mz
    a, b = pairs_within(mz, theirs.peaks.mz, mz * _LARGEST_DRIFT_PPM * 1e-6)
    ppm = np.sort(1e6 * (theirs.peaks.mz[b] / mz[a] - 1))
    reach = tolerance.ppm / 3
    low, high = np.searchsorted(ppm, ppm - reach), np.searchsorted(ppm, ppm + reach)
    if (high - low).max(initial=0) < max(4, 2 * (np.abs(ppm) < reach).sum()):
        return 0.0
    mode = np.argmax(high - low)
    return float(np.median(ppm[low[mode] : high[mode]]))
