"""Choose the run that the others are aligned to."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from msalign.ions.peaks import Peaks
from msalign.ions.survey import Survey
from msalign.ions.tolerance import Tolerance, nearest, pairs_within

_IONS = 500


@dataclass(frozen=True, eq=False)
class Sketch:
    """A run's strongest ions, one for each m/z."""

    peaks: Peaks
    tolerance: Tolerance
    span_s: float

    @classmethod
    def of(cls, found: Survey) -> "Sketch":
        peaks = found.peaks.good()
        peaks = peaks[np.sort(np.argsort(-peaks.height, kind="stable")[:_IONS])]
        i, j = pairs_within(peaks.mz, peaks.mz, found.tolerance.at(peaks.mz))
        beaten = np.isin(np.arange(len(peaks)), i[peaks.height[j] > peaks.height[i]])
        return cls(peaks[~beaten], found.tolerance, float(np.ptp(found.run.times)))


def central_run(sketches: Mapping[str, Sketch]) -> str:
    """Of the whole runs that are rich in shared ions, the one nearest the others in time."""
    runs = list(sketches.values())
    shared = np.zeros((len(runs), len(runs)))
    distance = np.zeros_like(shared)
    for (a, ours), (b, theirs) in combinations(enumerate(runs), 2):
        if len(ours.peaks) and len(theirs.peaks):
            other = theirs.peaks[nearest(theirs.peaks.mz, ours.peaks.mz)]
            # Generous, because m/z drift has not been measured yet.
            reach = (ours.tolerance | Tolerance(50)).at(other.mz)
            gaps = (other.rt - ours.peaks.rt)[np.abs(other.mz - ours.peaks.mz) <= reach]
            shared[a, b] = shared[b, a] = len(gaps)
            distance[a, b] = distance[b, a] = np.median(np.abs(gaps)) if len(gaps) else 0
    signal = np.array([run.peaks.height.sum() for run in runs])
    friends = shared.sum(axis=1)
    fit = signal >= 0.2 * np.quantile(signal, 0.75, method="higher")
    spans = np.array([run.span_s for run in runs])
    fit &= spans >= 0.9 * np.quantile(spans[fit], 0.5, method="higher")
    fit &= friends >= 0.7 * friends[fit].max()
    spread = (distance * shared).sum(axis=1) / np.maximum(friends, 1)
    return list(sketches)[int(np.argmin(np.where(fit, spread, np.inf)))]
