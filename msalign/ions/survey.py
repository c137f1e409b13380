"""A run made ready for comparison with others."""

from dataclasses import dataclass

import numpy as np

from msalign.data import Run
from msalign.errors import InputError
from msalign.ions.centroids import centroided, main_polarity, one_polarity
from msalign.ions.cycles import merge_cycles
from msalign.ions.peaks import Peaks, find_peaks
from msalign.ions.tolerance import Tolerance, estimate_tolerance

LEAST_SCANS = 10


@dataclass(frozen=True, eq=False)
class Survey:
    """Centroids of one polarity, their elution peaks, and the scales measured on them."""

    run: Run
    polarity: str | None
    tolerance: Tolerance
    peaks: Peaks
    width_s: float


def survey(
    run: Run,
    *,
    polarity: str | None = None,
    tolerance_ppm: float | None = None,
    peak_width_s: float | None = None,
    peaks: bool = True,
    least_scans: int = LEAST_SCANS,
) -> Survey:
    """Find the ions of a run. Options left as None are measured."""
    run = centroided(one_polarity(run, polarity))
    if len(run) < least_scans or run.times[-1] == run.times[0]:
        raise InputError(
            f"It has {len(run)} MS{run.ms_level} scans; an LC-MS run needs at least "
            f"{least_scans}, at different times. Check that it was exported whole."
        )
    if not run.intensity.any():
        raise InputError("All of its scans are empty. Check the injection and the export.")
    run = merge_cycles(run)
    tolerance = estimate_tolerance(run) if tolerance_ppm is None else Tolerance(tolerance_ppm)
    found = find_peaks(run, tolerance, width_s=peak_width_s) if peaks else (Peaks.none(), np.nan)
    return Survey(run, main_polarity(run), tolerance, *found)
