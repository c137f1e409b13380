"""From LC-MS runs to a feature table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats
from msalign._checks import check_choice, check_positive
from msalign._tasks import Progress, run_task
from msalign.data import FeatureTable, SampleSheet
from msalign.data.feature_table import NORMALIZATIONS, Normalization, check_sample_names
from msalign.data.result import Origin
from msalign.errors import InputError
from msalign.features.clustering import Z_999, Clusters, cluster_peaks
from msalign.features.peak_lists import elution_peaks, raw_signal, window_peaks
from msalign.features.reference import FILE_NAME, FeatureReference
from msalign.features.results import Features
from msalign.io.files import PathLike, file_of
from msalign.io.runs import TimeUnit
from msalign.io.samples import SheetSource
from msalign.io.sources import Runs
from msalign.ions.families import isotope_families
from msalign.ions.peaks import Peaks
from msalign.ions.survey import Survey
from msalign.ions.tolerance import Tolerance
from msalign.rt.aligner import Visitor
from msalign.rt.alignment import Polarity, align_cohort, open_cohort
from msalign.rt.cohort import Cohort
from msalign.rt.results import Alignment
from msalign.rt.warp import Warp

_SAVED = "(saved reference)"
_LONE_SNR = 5.0


@dataclass(frozen=True, eq=False)
class _Found:
    reference: FeatureReference
    values: Floats
    times: Floats
    clusters: Clusters | None


def find_features(
    runs: Runs = (),
    *,
    samples: SheetSource | None = None,
    reference: str | None = None,
    qc: str | Iterable[str] = (),
    align: bool = True,
    group: str | None = None,
    min_fraction: float = 0.3,
    fill_gaps: bool = True,
    normalize: Normalization = "none",
    match: PathLike | FeatureReference | None = None,
    window_s: float | None = None,
    rt_window_s: float | None = None,
    intensity_weight: float = 0.0,
    tolerance_ppm: float | None = None,
    peak_width_s: float | None = None,
    polarity: Polarity | None = None,
    time_unit: TimeUnit | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Features:
    """Align runs, find their peaks, and cluster those into features. Each isotope is a feature.

    Options that are not described here are those of `align_runs`.

    Parameters
    ----------
    align
        False for runs that are aligned already.
    group, min_fraction
        A feature is kept if it was detected in at least this share of the runs of some group.
        A peak in one run alone must also have a signal-to-noise ratio of 5.
        `group` is a column of the sample sheet; by default "group" or "condition", if it has one.
    fill_gaps
        Where no peak was detected, integrate the raw signal. Such values are flagged in `filled`.
    normalize
        "total", "median" or "pqn": see `FeatureTable.scales`.
    match
        The `reference` of an earlier result, or its saved folder. The runs are aligned to it, and
        exactly its features are measured; `reference`, `window_s` and the filter do not apply.
    window_s
        Use the thesis's fixed windows of this length in place of chromatographic peaks.
    rt_window_s
        How far an apex may lie from its feature's. By default it follows the alignment error.
    intensity_weight
        As in `cluster_peaks`.
    """
    check_choice(normalize, NORMALIZATIONS, "normalize")
    check_positive(window_s, "window_s")
    check_positive(rt_window_s, "rt_window_s")
    check_positive(intensity_weight, "intensity_weight", zero=True)
    check_positive(min_fraction, "min_fraction", zero=True)
    if min_fraction > 1:
        raise InputError(f"min_fraction is a share from 0 to 1, not {min_fraction}.")
    cohort, sheet = open_cohort(
        runs, samples, polarity, tolerance_ppm, peak_width_s, time_unit, threads, progress,
        least=2 if match is None else 1,
    )  # fmt: skip
    check_sample_names(list(cohort.sources), ["feature", "mz", "rt"])
    group = _group_column(sheet, group)
    saved = (
        match
        if match is None or isinstance(match, FeatureReference)
        else FeatureReference.load(match)
    )
    if saved is not None:
        cohort.sources = {_SAVED: saved.stand_in(_SAVED), **cohort.sources}
        reference, window_s = _SAVED, saved.window_s

    def collect(found: Survey, warp: Warp) -> Peaks | None:
        if warp.run == _SAVED:
            return None
        cohort.hold_if_room(found)
        return window_peaks(found, warp, window_s) if window_s else elution_peaks(found, warp)

    visitor = Visitor(collect, ["peaks", window_s])
    alignment = align_cohort(cohort, sheet, reference, qc, visit=visitor, fit=align)
    lists = {name: visitor.outcomes[name] for name in alignment.warps if name != _SAVED}
    template = visitor.reference
    if not any(map(len, lists.values())):
        raise InputError(" ".join(["No run has any peaks.", *alignment.failed.values()][:3]))

    def gather() -> _Found:
        if saved is not None:
            tolerance = Tolerance(tolerance_ppm) if tolerance_ppm else saved.tolerance
            window = rt_window_s or saved.rt_window_s
            return _matched(replace(saved, tolerance=tolerance, rt_window_s=window), lists)
        groups = sheet.factors.loc[list(lists), group] if sheet and group else [""] * len(lists)
        window = window_s / 4 if window_s else rt_window_s or _rt_window(alignment, template)
        return _clustered(lists, template, window, window_s, intensity_weight, groups, min_fraction)

    found = run_task(gather, "Grouping peaks", progress)
    detected = ~np.isnan(found.values)
    if fill_gaps:
        _fill_gaps(cohort, alignment.warps, list(lists), found)
    info = found.reference.features
    table = FeatureTable(info[["feature", "mz", "rt"]], found.values, tuple(lists))
    filled = ~np.isnan(table.values) & ~detected
    counts = {
        "verdict": [alignment.runs[name].error.verdict for name in lists],
        "peaks": [len(peaks) for peaks in lists.values()],
        "detected": detected.sum(axis=0),
        "filled": filled.sum(axis=0),
        "missing": np.isnan(table.values).sum(axis=0),
        "scale": table.scales(normalize),
    }
    file = file_of(match)
    file = file / FILE_NAME if file and file.is_dir() else file
    options = {
        "align": align, "group": group, "min_fraction": min_fraction, "fill_gaps": fill_gaps,
        "normalize": normalize, "match": file, "window_s": window_s, "rt_window_s": rt_window_s,
        "intensity_weight": intensity_weight,
    }  # fmt: skip
    return Features(
        table=table.normalized(normalize),
        filled=filled,
        apex_times=found.times,
        details=_details(info, detected, template.width_s),
        runs=pd.DataFrame({"run": list(lists), **counts}),
        samples=sheet,
        alignment=alignment,
        clusters=found.clusters,
        reference=found.reference,
        measured={
            **alignment.measured,
            "reference": alignment.reference,
            "rt_window_s": found.reference.rt_window_s,
        },
        origin=Origin(
            {**alignment.origin.options, **options},
            (*alignment.origin.inputs, *filter(None, [file])),
        ),
    )


def _group_column(sheet: SampleSheet | None, group: str | None) -> str | None:
    columns = {} if sheet is None else {name.casefold(): name for name in sheet.factors.columns}
    if group is None:
        return columns.get("group") or columns.get("condition")
    if not columns:
        raise InputError(f"Grouping by {group!r} needs a sample sheet with that column.")
    name = columns.get(str(group).casefold(), group)
    check_choice(name, list(columns.values()), "group")
    return name


def _rt_window(alignment: Alignment, template: Survey) -> float:
    """Wide enough for the error that alignment left in most runs, and at least 0.7 peak widths."""
    errors = [
        run.error.residual_s
        for run in alignment.runs.values()
        if run.status == "ok" and run.error.verdict != "unknown"
    ]
    sd = 1.4826 * float(np.quantile(errors, 0.75, method="lower")) if errors else 0
    return float(np.clip(Z_999 * sd, 0.7 * template.width_s, 10 * template.width_s))


def _clustered(
    lists: Mapping[str, Peaks],
    template: Survey,
    rt_window_s: float,
    window_s: float | None,
    intensity_weight: float,
    groups: Iterable[str],
    min_fraction: float,
) -> _Found:
    def pooled(name: str) -> Floats:
        return np.concatenate([getattr(peaks, name) for peaks in lists.values()])

    sample = np.repeat(np.arange(len(lists)), [len(peaks) for peaks in lists.values()])
    area, rt = pooled("area"), pooled("rt")
    clusters = cluster_peaks(
        pooled("mz"),
        sample,
        area,
        rt=rt,
        rt_window_s=rt_window_s,
        tolerance_ppm=template.tolerance.ppm,
        tolerance_da=template.tolerance.da,
        intensity_weight=intensity_weight,
    )
    labels, keep = clusters.labels, np.zeros(len(clusters.table), bool)
    member = pd.factorize(np.array(list(groups), object))[0]
    for code, size in enumerate(np.bincount(member)):
        seen = np.bincount(labels[member[sample] == code], minlength=len(keep))
        keep |= seen >= max(min_fraction * size - 1e-9, 1)
    # Nothing confirms a peak that one run alone has, so it must be clean.
    keep[labels[(np.bincount(labels)[labels] == 1) & ~(pooled("snr") >= _LONE_SNR)]] = False
    if not keep.any():
        raise InputError("No feature is in enough of the runs. Lower min_fraction.")
    used = keep[labels]
    rows = (np.cumsum(keep) - 1)[labels[used]]
    values, times = np.full((2, keep.sum(), len(lists)), np.nan)
    values[rows, sample[used]], times[rows, sample[used]] = area[used], rt[used]
    features = clusters.table.loc[keep, ["mz", "rt"]].reset_index(drop=True)
    for bound in ("start", "end"):
        features[bound] = (
            features["rt"] + pd.Series((pooled(bound) - rt)[used]).groupby(rows).median()
        )
    digits = max(len(str(len(features))), 4)
    features.insert(0, "feature", [f"F{k:0{digits}}" for k in range(1, len(features) + 1)])
    return _Found(
        FeatureReference.of(features, template, rt_window_s, window_s), values, times, clusters
    )


def _matched(reference: FeatureReference, lists: Mapping[str, Peaks]) -> _Found:
    values, times = np.full((2, len(reference.features), len(lists)), np.nan)
    for k, peaks in enumerate(lists.values()):
        features, partners = reference.match(peaks)
        values[features, k], times[features, k] = peaks.area[partners], peaks.rt[partners]
    return _Found(reference, values, times, None)


def _fill_gaps(cohort: Cohort, warps: Mapping[str, Warp], names: list[str], found: _Found) -> None:
    places = found.reference.features[["mz", "rt", "start", "end"]].to_numpy().T
    columns = dict(zip(names, found.values.T, strict=True))

    gaps = {name: np.isnan(column) for name, column in columns.items()}
    mean = bool(found.reference.window_s)

    def fill(run: Survey) -> Floats:
        return raw_signal(run, warps[run.run.name], *places[:, gaps[run.run.name]], mean=mean)

    gappy = [name for name in names if gaps[name].any()]
    done = cohort.each(fill, gappy, "Filling gaps", peaks=False, key=[places, gaps, warps, mean])
    for name, signal in done.items():
        columns[name][gaps[name]] = signal
    for name in set(gappy) - set(done):
        raise InputError(f"A run could not be read a second time. {cohort.failures[name]}")


def _details(features: pd.DataFrame, detected: Bools, width_s: float) -> pd.DataFrame:
    families = isotope_families(features["mz"].to_numpy(), features["rt"].to_numpy(), width_s)
    return features.assign(detected=detected.sum(axis=1), isotope_group=families + 1)
