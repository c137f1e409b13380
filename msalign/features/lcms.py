"""From LC-MS runs to a feature table."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign._arrays import MAD_TO_SD
from msalign.data.feature_table import Normalization, check_sample_names
from msalign.execution.calls import current_call, declared
from msalign.execution.cohort import Cohort, open_cohort
from msalign.execution.threads import Progress, run_task
from msalign.features.assembly import assemble_features
from msalign.features.batch import RunRoles
from msalign.features.clustering import Z_999
from msalign.features.compounds.cut_off import with_whole_areas
from msalign.features.compounds.grouping import find_envelopes
from msalign.features.compounds.listing import listed_compounds
from msalign.features.compounds.matching import Matches, match_compounds
from msalign.features.compounds.table import FaintCells, judge_cells
from msalign.features.each_run import AlignedPeaks, fill_from_signal, peak_collector
from msalign.features.identified.listed import AlignedIons, read_listed_ions
from msalign.features.identified.result import with_peptides
from msalign.features.pairing import PairingRules
from msalign.features.reference import FILE_NAME, SAVED_REFERENCE, FeatureReference, pairing_rules
from msalign.features.results import Features
from msalign.features.rows import FeatureRows, Frequency, linked_rows, matched_rows
from msalign.io.files import PathLike, file_of
from msalign.io.runs import TimeUnit
from msalign.io.samples import SheetSource
from msalign.io.sources import Runs
from msalign.io.tools.recognition import TableSource
from msalign.ions.tolerance import Tolerance
from msalign.options.lcms import FEATURES
from msalign.rt.aligner import FitLimits
from msalign.rt.alignment import Polarity, align_cohort
from msalign.rt.results import Alignment
from msalign.rt.reuse import READING_OPTIONS, files_of_alignment, visit_aligned

_DEFAULT = FEATURES.defaults

_WINDOW_WIDTHS = 0.7, 10  # The measured time window is kept between these, in peak widths.
_COVERED_RUNS = 0.75  # It allows for the alignment error of this share of the runs.
_SAME_WINDOW = 0.25  # Peaks of one fixed window lie within this share of its length.


@declared(FEATURES)
def find_features(
    runs: Runs | Alignment = (),
    *,
    samples: SheetSource | None = None,
    reference: str | None = None,
    qc: str | Iterable[str] = (),
    landmarks: PathLike | pd.DataFrame | None = None,
    exclude_mz: ArrayLike = (),
    max_shift_s: float | None = None,
    align: bool = _DEFAULT.align,
    group: str | None = None,
    min_fraction: float = _DEFAULT.min_fraction,
    min_quality: float = _DEFAULT.min_quality,
    fill_gaps: bool = _DEFAULT.fill_gaps,
    normalize: Normalization = _DEFAULT.normalize,
    match_error: float = _DEFAULT.match_error,
    ids: PathLike | pd.DataFrame | Iterable[PathLike | pd.DataFrame] = (),
    keep_contaminants: bool = _DEFAULT.keep_contaminants,
    blank: str | Iterable[str] = (),
    drift_qc: str | Iterable[str] = (),
    match: PathLike | FeatureReference | None = None,
    window_s: float | None = None,
    rt_window_s: float | None = None,
    intensity_weight: float = _DEFAULT.intensity_weight,
    tolerance_ppm: float | None = None,
    peak_width_s: float | None = None,
    polarity: Polarity | None = None,
    time_unit: TimeUnit | None = None,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Features:
    """Measure every ion in every LC-MS run: as single isotopes, as compounds, and as proteins.

    1. Align the runs, and find each run's elution peaks.
    2. Link the peaks across runs, and keep the rows (features) that are good and frequent enough.
    3. Sort those into isotope envelopes (compounds), and look for each in every run.
    4. Fill the gaps from the raw signal. Decoys give each cell its probability of being wrong.
    5. With `ids`, name the compounds, and roll the peptides up to proteins.

    Returns
    -------
    `Features`, whose `to_frame()` has feature, mz, rt (s) and a column of areas for each run. An
    empty cell was not measured. It also has `compounds`, `peptides` and `proteins`.

    References
    ----------
    Crawford (2006), chapter 3, for fixed windows and clusters. docs/peaks.md and docs/features.md
    describe the elution peaks and the linking that are used by default, and docs/compounds.md
    the rest.

    Examples
    --------
    >>> from msalign import find_features, simulate
    >>> mixture = simulate.Mixture.random(40, duration_s=200)
    >>> runs = [mixture.inject(name, noise_points=5, seed=k) for k, name in enumerate("ab")]
    >>> list(find_features(runs, min_fraction=1).to_frame().columns)
    ['feature', 'mz', 'rt', 'a', 'b']
    """
    done = None
    if isinstance(runs, Alignment):
        done, runs = runs, files_of_alignment(runs)
        as_read: Any = done.origin.options
        tolerance_ppm, peak_width_s, polarity, time_unit = map(as_read.get, READING_OPTIONS)
    cohort, sheet = open_cohort(
        runs,
        samples,
        least=1,
        leave_out=leave_out,
        tolerance_ppm=tolerance_ppm,
        peak_width_s=peak_width_s,
        polarity=polarity,
        time_unit=time_unit,
        threads=threads,
        progress=progress,
    )
    check_sample_names(list(cohort.sources), ["feature", "mz", "rt"])
    batch = RunRoles.of(list(cohort.sources), sheet, group, blank, drift_qc)
    lists = read_listed_ions(cast("tuple[TableSource, ...]", ids), cohort, keep_contaminants)
    saved = None
    if match is not None:
        saved = _join_saved_reference(cohort, match)
        reference, window_s = SAVED_REFERENCE, saved.window_s

    # 1. Align, and take each run's peaks while it is in memory.
    visitor = peak_collector(cohort, window_s)
    limits = FitLimits(np.array(exclude_mz, np.float64), max_shift_s) if align else None
    if done is not None:
        alignment = visit_aligned(cohort, done, visitor)
    else:
        alignment = align_cohort(
            cohort,
            sheet,
            reference=reference,
            qc=qc,
            landmarks=landmarks,
            limits=limits,
            visit=visitor,
            blanks=batch.blanks,
        )
    peaks = AlignedPeaks.of(alignment, visitor)
    batch.check_enough(peaks.names)

    # 2. Link.
    frequency = Frequency(batch.runs_by_group(peaks.names), min_fraction)
    if saved is None:
        rules = _linking_rules(peaks, window_s, rt_window_s, intensity_weight)
        filters = frequency, min_quality
        link = partial(linked_rows, peaks.lists, rules, *filters, peaks.reference_run, window_s)
    else:
        wanted = _with_windows(saved, tolerance_ppm, rt_window_s)
        rules = pairing_rules(wanted, bool(rt_window_s), intensity_weight)
        link = partial(matched_rows, peaks.lists, wanted, bool(rt_window_s), intensity_weight)
    rows = run_task(link, "Grouping peaks", progress)
    listed = None
    if lists:
        listed = AlignedIons.of(lists, alignment, rows.reference.span_s[1], rows.reference.polarity)

    # 3. Find the compounds.
    find = partial(_find_compounds, peaks, rows, rules, frequency)
    matches = run_task(find, "Finding compounds", progress, threads)

    # 4. Fill, and judge every cell.
    areas, faint = rows.linked.cells("area"), list[FaintCells]()
    if fill_gaps:
        areas, faint = fill_from_signal(cohort, peaks, rows, matches)
    cells = judge_cells(matches, faint, is_saved=rows.reference.compounds is not None)
    compounds = listed_compounds(peaks, rows, matches, cells, batch, match_error)

    resolved = dict(alignment.origin.options) if done is None else {}
    resolved.update(
        reference=reference,
        group=batch.group_column,
        window_s=window_s,
        match=_reference_file(match),
    )
    result = assemble_features(peaks, rows, areas, compounds, batch, normalize, sheet)

    # 5. Name the compounds.
    result = with_peptides(result, peaks, compounds, listed, rules, judge_runs=landmarks is None)
    origin = current_call().origin(cohort.files(), **resolved)
    return replace(result, origin=origin, alignment=replace(result.alignment, origin=origin))


def _join_saved_reference(cohort: Cohort, match: PathLike | FeatureReference) -> FeatureReference:
    """Put a stand-in for an earlier result's reference run at the head of the cohort."""
    saved = match if isinstance(match, FeatureReference) else FeatureReference.load(match)
    cohort.sources = {SAVED_REFERENCE: saved.stand_in(SAVED_REFERENCE), **cohort.sources}
    cohort.known_tolerances[SAVED_REFERENCE] = saved.tolerance
    return saved


def _reference_file(match: object) -> Path | None:
    path = file_of(match)
    return path / FILE_NAME if path is not None and path.is_dir() else path


def _linking_rules(
    peaks: AlignedPeaks, window_s: float | None, rt_window_s: float | None, intensity_weight: float
) -> PairingRules:
    given_s = _SAME_WINDOW * window_s if window_s else rt_window_s
    return PairingRules(
        tolerance=peaks.reference_run.tolerance,
        window_s=given_s or _measured_window_s(peaks.alignment, peaks.reference_run.width_s),
        strict=given_s is not None,
        intensity_weight=intensity_weight,
    )


def _measured_window_s(alignment: Alignment, peak_width_s: float) -> float:
    """Wide enough for the error that alignment left in most runs."""
    errors = [
        run.error.residual_s
        for run in alignment.runs.values()
        if run.status == "ok" and run.error.verdict != "unknown"
    ]
    sd = MAD_TO_SD * float(np.quantile(errors, _COVERED_RUNS, method="lower")) if errors else 0
    narrowest_s, widest_s = np.multiply(_WINDOW_WIDTHS, peak_width_s)
    return float(np.clip(Z_999 * sd, narrowest_s, widest_s))


def _with_windows(
    saved: FeatureReference, tolerance_ppm: float | None, rt_window_s: float | None
) -> FeatureReference:
    """The saved features, with whichever windows the user has given in place of their own."""
    tolerance = Tolerance(tolerance_ppm) if tolerance_ppm else saved.tolerance
    return replace(saved, tolerance=tolerance, rt_window_s=rt_window_s or saved.rt_window_s)


def _find_compounds(
    peaks: AlignedPeaks, rows: FeatureRows, rules: PairingRules, frequency: Frequency
) -> Matches:
    """The saved compounds if there are any, and else those that the rows make."""
    saved, row_mz = rows.reference.compounds, rows.reference.features["mz"].to_numpy()
    linked = replace(rows.linked, lists=list(map(with_whole_areas, peaks.lists, peaks.floors)))
    if saved is not None:
        return match_compounds(saved.envelopes, linked, row_mz, rules, None)
    envelopes = find_envelopes(row_mz, linked, rules.tolerance, rows.reference.polarity)
    return match_compounds(envelopes, linked, row_mz, rules, frequency)
