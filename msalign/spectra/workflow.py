"""From raw TOF spectra to an aligned peak table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign._arrays import Floats, Singles
from msalign._checks import check_choice
from msalign.data import FeatureTable, SampleSheet
from msalign.data.feature_table import Normalization, check_sample_names
from msalign.errors import InputError
from msalign.execution.calls import current_call, declared
from msalign.execution.threads import Progress, run_task
from msalign.fdr.qvalues import CALL_FDR
from msalign.io.files import PathLike, file_of
from msalign.io.plates import Spectra, Spots, gather_spots
from msalign.io.samples import SheetSource, read_samples, select_samples
from msalign.options.spectra import SPECTRA
from msalign.spectra.groups import compare_peaks, q_values_by_peak
from msalign.spectra.measuring import Measured, measure_lists, measure_profiles
from msalign.spectra.peak_table import isotope_sums
from msalign.spectra.plate import Plate, Roles, align_plate
from msalign.spectra.preparation import MzWarp
from msalign.spectra.reference import PeakReference, load_reference, reference_file
from msalign.spectra.regions import Regions
from msalign.spectra.results import AlignedSpectra
from msalign.spectra.shifting import Shifting
from msalign.spectra.stack import Reader, files_of
from msalign.spectra.variation import find_variation
from msalign.spectra.warps import Warps, usual_knots

_DEFAULT = SPECTRA.defaults

_BLANK_RANGES = 30  # As in Tan, section 5.2.1.
_MOST_FAMILIES = 50  # In a saved reference.
_FOR_PROFILES = "blanks", "smoothing", "baseline", "snr", "log", "smoother", "template", "amplitude"
_SPECTRUM_COLUMNS = [
    "status", "outlier", "similarity", "scale", "shift_ppm", "clipped", "reason",
    "verdict", "error_ppm", "held_out", "family",
]  # fmt: skip


@declared(SPECTRA)
def align_spectra(
    spectra: Spectra = (),
    *,
    samples: SheetSource | None = None,
    group: str | None = None,
    subject: str | None = None,
    control: str | None = None,
    plate: str | None = None,
    blanks: str | Iterable[str] = (),
    match: PathLike | pd.DataFrame | AlignedSpectra | ArrayLike | None = None,
    mz_range: Sequence[float] | None = None,
    resolution: float | None = None,
    smoothing: float = _DEFAULT.smoothing,
    baseline: Literal["snip", "tophat", "none"] = _DEFAULT.baseline,
    normalize: Normalization = _DEFAULT.normalize,
    method: Literal["auto", "peaks", "ims", "none"] = _DEFAULT.method,
    calibrants: ArrayLike = (),
    standards: str | Iterable[str] = (),
    snr: float = _DEFAULT.snr,
    fdr: float = _DEFAULT.fdr,
    log: bool = _DEFAULT.log,
    smoother: Literal["median", "mean"] = _DEFAULT.smoother,
    template: Literal["pca", "lognormal"] = _DEFAULT.template,
    amplitude: Literal["mixture", "fit"] = _DEFAULT.amplitude,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> AlignedSpectra:
    """Align MALDI or SELDI spectra or peak lists in m/z, and find and measure their peaks.

    1. Put the spectra on one grid, shift them onto each other, judge each, and calibrate the axis.
    2. Test where they vary, choose the peaks of the mean spectrum, and measure them in each.
    3. With groups, test which peaks differ between those.

    Returns
    -------
    `AlignedSpectra`, whose `to_frame()` has feature, mz and a column of heights for each spectrum.
    Its `peaks` says which differ, and its `spectra` which are empty, unaligned or outlying.

    References
    ----------
    Feng et al. (2009), supplement, for Markov chain shifting. Tan, chapters 4 and 5, for regions of
    significance, templates and isotopes. docs/spectra.md says where msalign departs from them.

    Examples
    --------
    >>> from msalign import align_spectra, simulate
    >>> spectra, _ = simulate.tof_spectra(4, n_points=3000)
    >>> result = align_spectra(spectra, method="peaks", normalize="total")
    >>> result.spectra["status"].tolist()
    ['ok', 'ok', 'ok', 'ok']
    """
    call = current_call()
    spots = gather_spots(spectra, None if samples is None else read_samples(samples), plate)
    spots = spots.without(leave_out)
    names, sheet = list(spots.sources), spots.sheet
    check_sample_names(names, ["feature", "mz", "n_peaks", "r"])
    roles = _roles(spots, group, blanks, standards)
    reference = None if match is None else load_reference(match)
    files = [file for source in spots.sources.values() for file in files_of(source)]

    # 1.
    reader = Reader(
        sources=spots.sources,
        baseline=baseline,
        keeps_baselines=log,
        threads=threads,
        progress=progress,
    )
    aligned = align_plate(reader, roles, reference, call.values)

    # 2.
    if reader.are_lists:
        for name in _FOR_PROFILES:
            call.note_unused(name, "here, since these are peak lists")
    measure = measure_lists if reader.are_lists else measure_profiles
    measured = run_task(
        partial(measure, aligned, reference, call.values), "Fitting peaks", progress
    )
    blank_test = None if reader.are_lists else _test_blanks(aligned, call.values)
    # Every spectrum keeps its column, so that the table matches the user's sample sheet.
    heights = pd.DataFrame(measured.fits.amplitudes, columns=aligned.stack.names).reindex(
        columns=names
    )
    table = FeatureTable(measured.peaks[["feature", "mz"]], heights.to_numpy(), tuple(names))
    widths_da = table.info["mz"] * aligned.grid.relative_width(np.log(table.info["mz"].to_numpy()))
    isotopes, isotope_table = isotope_sums(table, widths_da.to_numpy(), reader.are_lists)

    # The stack is in order of names, and a result is in the order that was given.
    order = np.argsort([names.index(name) for name in aligned.stack.names])
    warps = _mz_warps(aligned, order)
    found_resolution = float(1 / np.median(aligned.grid.relative_width(aligned.grid.logs)))
    matched_file = file_of(match)
    result = AlignedSpectra(
        table=table,
        peaks=measured.peaks,
        warps=warps,
        spectra=_describe(names, aligned, roles, reader.failures, measured, warps),
        spread=aligned.alignment.stages,
        mz=aligned.grid.mz,
        before=_reordered(measured.before, order),
        after=_reordered(measured.after, order),
        regions=measured.regions,
        templates=measured.fits.of_spectra(order),
        shifting=_reordered_shifting(aligned.alignment.shifting, order),
        blank_check=None if blank_test is None else blank_test.null_check(),
        blank_ranges=None if blank_test is None else blank_test.null_check(ranges=_BLANK_RANGES),
        isotopes=isotopes,
        isotope_table=isotope_table,
        samples=sheet,
        calibrants=aligned.calibrants,
        new_peaks=measured.new_peaks,
        reference=reference
        if reference and reference.families
        else _reference(aligned, measured, found_resolution, normalize, reader.are_lists),
        warnings=(*aligned.warnings, *measured.warnings),
        measured={
            "mz_range": aligned.grid.mz[[0, -1]].tolist(),
            "resolution": found_resolution,
            "peak_lists": reader.are_lists,
        },
    )

    # 3.
    if sheet is not None and group is not None:
        kept = np.array(aligned.stack.names)[aligned.is_kept].tolist()
        result = _with_comparison(result, sheet, kept, call.values, threads, progress)
    recorded = {} if matched_file is None else {"match": reference_file(matched_file)}
    return replace(result, origin=call.origin(files, blanks=roles.blanks, **recorded))


def _roles(
    spots: Spots, group: str | None, blanks: str | Iterable[str], standards: str | Iterable[str]
) -> Roles:
    names, sheet = list(spots.sources), spots.sheet
    groups = {}
    if group is not None and sheet is not None:
        check_choice(group, list(sheet.factors.columns), "group")
        groups = sheet.factors[group].to_dict()
    blank_names = select_samples(blanks, names, sheet, "blank")
    standard_names = select_samples(standards, names, sheet, "standard")
    if set(blank_names) & set(standard_names):
        raise InputError("A spectrum cannot be both a blank and a standard.")
    return Roles(blank_names, standard_names, groups, spots.plates)


def _test_blanks(plate: Plate, options: Mapping[str, Any]) -> Regions | None:
    blanks = plate.blanks
    if blanks is None:
        return None
    if len(blanks.names) < 2:
        plate.warnings.append("It takes two or more blanks to check the error rate.")
        return None
    rows, unmoved = np.arange(len(blanks.names)), Warps.none(blanks.grid, len(blanks.names))
    settings = {name: options[name] for name in ("log", "smoother", "fdr")}
    return find_variation(blanks, unmoved, rows, np.ones(len(rows)), plate.grid.mz, **settings)


def _reordered(signals: Singles, order: np.ndarray) -> Singles:
    """In place, a stretch of the axis at a time."""
    if (np.diff(order) < 0).any():
        for part in np.array_split(signals, len(order), axis=1):
            part[:] = part[order]
    return signals


def _reordered_shifting(fit: Shifting | None, order: np.ndarray) -> Shifting | None:
    if fit is None:
        return None
    by_curve = {name: getattr(fit, name)[order] for name in ("shifts", "shift_sd", "alpha", "beta")}
    return replace(fit, groups=[fit.groups[k] for k in order], **by_curve)


def _mz_warps(plate: Plate, order: np.ndarray) -> dict[str, MzWarp]:
    knots = usual_knots(plate.grid)
    places = plate.stack.grid.logs[knots]
    recorded = np.exp(places + plate.warps.at(places))
    sd_ppm = 1e6 * replace(plate.warps, errors=plate.warps.sd).at(places)
    names = plate.stack.names
    return {names[k]: MzWarp(recorded[k], plate.grid.mz[knots], sd_ppm[k], names[k]) for k in order}


def _describe(
    names: list[str],
    plate: Plate,
    roles: Roles,
    failures: Mapping[str, str],
    measured: Measured,
    warps: Mapping[str, MzWarp],
) -> pd.DataFrame:
    """The table `AlignedSpectra.spectra`."""
    stack = plate.stack
    frame = plate.verdicts.assign(
        scale=measured.scales,
        shift_ppm=pd.Series(
            {k: np.median(1e6 * (w.mz_aligned / w.mz - 1)) for k, w in warps.items()}
        ),
        clipped=[len(points) for points in stack.clipped],
    ).reindex(pd.Index(names, name="spectrum"))
    for status, its_names in (
        ("blank", roles.blanks),
        ("standard", roles.standards),
        ("empty", plate.empty),
    ):
        frame.loc[its_names, "status"] = status
    frame.loc[plate.empty, "reason"] = "it has next to no clear peak"
    frame.loc[[name for name in roles.blanks if name not in failures], ["scale", "clipped"]] = 1, 0
    reasons = frame["reason"].fillna("")
    for name, repairs in plate.repairs.items():
        counted = [f"{count:,} {what}" for what, count in repairs.items()]
        reasons[name] = "; ".join(filter(None, [reasons[name], *counted]))
    frame["reason"] = pd.Series(failures, dtype=str).reindex(names).fillna(reasons)
    frame.loc[list(failures), "status"] = "failed"
    frame = frame.assign(outlier=frame["outlier"].eq(True), verdict=frame["verdict"].fillna(""))
    whole = dict.fromkeys(["clipped", "held_out", "family"], "Int64")
    return frame[_SPECTRUM_COLUMNS].astype(whole).reset_index()


def _reference(
    plate: Plate, measured: Measured, resolution: float, normalize: str, of_lists: bool
) -> PeakReference:
    families: list[Floats] = [
        np.exp(plate.final(places)) for places in plate.family_landmarks() if len(places)
    ]
    names, mz = tuple(measured.peaks["feature"]), measured.peaks["mz"].to_numpy()
    kept = tuple(families[:_MOST_FAMILIES])
    return PeakReference(names, mz, kept, resolution, normalize, of_lists, measured.running_total)


def _with_comparison(
    result: AlignedSpectra,
    sheet: SampleSheet,
    kept: list[str],
    options: Mapping[str, Any],
    threads: int | None,
    progress: Progress | None,
) -> AlignedSpectra:
    """With groups, a peak differs only if it does so between those."""
    design = {name: options[name] for name in ("group", "subject", "control")}
    comparison, warnings = compare_peaks(
        result.table, sheet, kept, **design, threads=threads, progress=progress
    )
    peaks = result.peaks
    if comparison is not None:
        q_value = q_values_by_peak(comparison, peaks["feature"])
        if options["fdr"] != CALL_FDR:
            warnings.append(
                f"Peaks are called at q ≤ {options['fdr']:g}. The volcano and contrasts.csv still "
                f"count those at q ≤ {CALL_FDR:g}."
            )
        kind = np.where(q_value <= options["fdr"], "differs", "common")
        peaks = peaks.assign(kind=kind, q_value=q_value, variation_q_value=peaks["q_value"])
    return replace(
        result, peaks=peaks, comparison=comparison, warnings=(*result.warnings, *warnings)
    )
