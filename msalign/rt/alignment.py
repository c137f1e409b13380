"""Align a set of LC-MS runs, or judge them as they stand."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign.data import SampleSheet
from msalign.execution.calls import current_call, declared
from msalign.execution.cohort import Cohort, open_cohort
from msalign.execution.threads import Progress
from msalign.io.files import PathLike
from msalign.io.runs import TimeUnit
from msalign.io.samples import SheetSource, select_samples
from msalign.io.sources import Runs
from msalign.options.lcms import ALIGN, ASSESS
from msalign.rt.aligner import CohortAligner, FitLimits, Visitor
from msalign.rt.reference_choice import read_reference
from msalign.rt.results import Alignment, Assessment

Polarity = Literal["positive", "negative"]


@declared(ALIGN)
def align_runs(
    runs: Runs = (),
    *,
    samples: SheetSource | None = None,
    reference: str | None = None,
    qc: str | Iterable[str] = (),
    landmarks: PathLike | pd.DataFrame | None = None,
    exclude_mz: ArrayLike = (),
    max_shift_s: float | None = None,
    tolerance_ppm: float | None = None,
    peak_width_s: float | None = None,
    polarity: Polarity | None = None,
    time_unit: TimeUnit | None = None,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Alignment:
    """Fit a warp from each run to a reference, and say how far each can be trusted.

    A run that cannot be used gets the status "failed" and a reason; the rest finish.

    Returns
    -------
    An `Alignment`. Its `warps` move each run's times and m/z onto the reference's, and its
    `to_frame()` has each run's verdict and remaining error.

    References
    ----------
    Velando (2009), chapter II and appendices A and B, for time warping and its assessment.
    docs/alignment.md says how matched ions refine the warp.

    Examples
    --------
    >>> from msalign import align_runs, simulate
    >>> mixture = simulate.Mixture.random(60, duration_s=300, peak_width_s=6)
    >>> first = mixture.inject("first", noise_points=5)
    >>> later = mixture.inject("later", drift=simulate.Drift(15, 300), noise_points=5, seed=1)
    >>> align_runs([first, later], reference="first").runs["later"].error.verdict
    'good'
    """
    cohort, sheet = open_cohort(
        runs,
        samples,
        least=2,
        leave_out=leave_out,
        tolerance_ppm=tolerance_ppm,
        peak_width_s=peak_width_s,
        polarity=polarity,
        time_unit=time_unit,
        threads=threads,
        progress=progress,
    )
    return align_cohort(
        cohort,
        sheet,
        reference=reference,
        qc=qc,
        landmarks=landmarks,
        limits=FitLimits(np.array(exclude_mz, np.float64), max_shift_s),
    )


@declared(ASSESS)
def assess_alignment(
    runs: Runs = (),
    *,
    samples: SheetSource | None = None,
    reference: str | None = None,
    landmarks: PathLike | pd.DataFrame | None = None,
    tolerance_ppm: float | None = None,
    peak_width_s: float | None = None,
    polarity: Polarity | None = None,
    time_unit: TimeUnit | None = None,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Judge runs as they stand: aligned by any tool, or not at all.

    Returns
    -------
    An `Assessment`, whose `to_frame()` has each run's verdict and its time error in seconds.

    References
    ----------
    Velando (2009), chapter II and appendix B. docs/quality.md defines the verdicts.

    Examples
    --------
    >>> from msalign import assess_alignment, simulate
    >>> mixture = simulate.Mixture.random(60, duration_s=300, peak_width_s=6)
    >>> first = mixture.inject("first", noise_points=5)
    >>> later = mixture.inject("later", drift=simulate.Drift(25, 300), noise_points=5, seed=1)
    >>> assess_alignment([first, later], reference="first").runs["later"].error.verdict
    'doubtful'
    """
    cohort, sheet = open_cohort(
        runs,
        samples,
        least=2,
        leave_out=leave_out,
        tolerance_ppm=tolerance_ppm,
        peak_width_s=peak_width_s,
        polarity=polarity,
        time_unit=time_unit,
        threads=threads,
        progress=progress,
    )
    unmoved = align_cohort(
        cohort, sheet, reference=reference, qc=(), landmarks=landmarks, limits=None
    )
    return Assessment(
        reference=unmoved.reference,
        runs=unmoved.runs,
        measured=unmoved.measured,
        origin=unmoved.origin,
    )


def align_cohort(
    cohort: Cohort,
    sheet: SampleSheet | None,
    *,
    reference: str | None,
    qc: str | Iterable[str],
    landmarks: PathLike | pd.DataFrame | None,
    limits: FitLimits | None,
    visit: Visitor | None = None,
    blanks: Collection[str] = (),
) -> Alignment:
    """Take each run to the reference. Without `limits` nothing is fitted, and runs are judged."""
    names = list(cohort.sources)
    if len(names) == 1:
        for option in ("max_shift_s", "exclude_mz"):
            current_call().note_unused(option, "here, since there is only one run")
    qc_runs = select_samples(qc, names, sheet, "QC")
    cohort.every_peak = landmarks is not None or visit is not None  # Those may want faint ones.
    fitted = qc_runs or names
    candidates = [name for name in fitted if name not in blanks] or fitted
    reference = read_reference(cohort, reference, candidates)
    aligner = CohortAligner(cohort, reference, landmarks=landmarks, limits=limits, visit=visit)
    if limits is None:
        aligner.assess(names)
    else:
        aligner.fit(list(dict.fromkeys([*fitted, reference])))
        if qc_runs:
            aligner.carry(qc_runs)
    runs = aligner.qualities()
    sheet_file = None if sheet is None else sheet.source
    return Alignment(
        reference=reference,
        runs=runs,
        warps={name: aligner.warps[name] for name in runs if name in aligner.warps},
        measured=aligner.measured(),
        origin=current_call().origin(cohort.files(), samples=sheet_file, qc=qc_runs),
    )
