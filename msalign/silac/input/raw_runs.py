"""Light and heavy chromatograms of listed peptides, from raw runs.

1. Sum the first isotopes of each partner into a trace, around the listed time.
2. Bound the peak on both traces together, and take off the background beside it.
3. Join the runs as fractions of one sample; those with the labels turned, as those of another.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign._checks import check_choice
from msalign.data import Traces
from msalign.errors import InputError
from msalign.execution.cohort import Cohort
from msalign.execution.threads import checkpoint
from msalign.io.files import PathLike
from msalign.io.tools.run_columns import known_runs
from msalign.ions.chromatograms import extract_traces
from msalign.ions.prepared_run import PreparedRun
from msalign.ions.scan_times import scan_interval
from msalign.ions.smoothing import smooth_traces
from msalign.peptides.masses import ISOTOPE_DA, label_shifts
from msalign.peptides.sequences import Peptidoform, UnknownSequence, parse_sequence
from msalign.peptides.sites import modified_names
from msalign.peptides.table import PeptideRows
from msalign.silac.input.peptide_list import Targets, read_targets
from msalign.silac.input.peptides import MEASURED, MODIFIED, Labelling, Peptides, ReadingPlan

_ISOTOPES = 3
_LONGEST_REACH_DA = 0.5  # Half the step between isotopes.
_LEAST_PEAK_SCANS = 3
_TIME_SD_IN_WINDOWS = 1 / 3  # How much a peak's distance from its listed time counts against it.
_EDGE_SHARE = 0.05  # A peak ends where it has fallen to this share of its height,
_NEXT_PEAK_RISE = 0.15  # or, once it has halved, where the trace rises again by this share.
_BACKGROUND_QUANTILE = 0.25
_LEAST_BACKGROUND_SCANS = 5

_COLUMNS = ["protein", "peptide", "fraction", "time", "light", "heavy", "charge"]
_SAMPLE, _TURNED_SAMPLE = "runs", "swapped runs"


@dataclass(frozen=True, eq=False)
class RawPairs:
    """For each run that could be read: a row for each scan of each peak, and what was dropped."""

    by_run: dict[str, tuple[pd.DataFrame, Counter[str]]]
    failures: dict[str, str]
    names: list[str]
    files: tuple[Path, ...]
    targets: Targets

    def peptides(self, plan: ReadingPlan) -> Peptides:
        """The runs together, each with the ratio that is asked of it."""
        frames, dropped, labels = [], self.targets.dropped.copy(), {}
        for labelling in plan.labellings:
            used = filter(labelling.uses, self.by_run)
            ratios = {name: _two_channels(labelling, name) for name in used}
            is_mixed = len(set(ratios.values())) > 1
            for name, ratio in ratios.items():
                frame, run_dropped = self.by_run[name]
                is_turned = ratio == ("L", "H")
                if is_turned:
                    frame = frame.assign(light=frame["heavy"], heavy=frame["light"])
                # A label swap is another mix of the cells, which needs its own centring.
                sample = _TURNED_SAMPLE if is_mixed and is_turned else _SAMPLE
                sample = labelling.renamed.get(name, sample)
                frames.append(frame.assign(replicate=sample))
                labels[sample] = ratio
                dropped += run_dropped
        frame = pd.concat(frames, ignore_index=True)
        frame["ratio"] = np.log2(frame["heavy"] / frame["light"])
        covariates = ["charge"] if frame["charge"].nunique() > 1 else []
        frame = _with_modified_names(frame[[*MEASURED, "charge"]], self.targets.listed.rows)
        listed = self.targets.listed.rows
        return Peptides(
            frame,
            covariates=covariates,
            scan_level=True,
            dropped=dropped,
            notes=list(self.targets.notes),
            files=self.files,
            replicates=self.names,
            annotation=listed.annotation(listed.text("protein")),
            labels=labels,
            contaminants=listed.contaminants(listed.text("protein")),
            sheet=plan.sheet,
            plan_warnings=plan.warnings,
        )


def _with_modified_names(frame: pd.DataFrame, listed: PeptideRows) -> pd.DataFrame:
    def parse(text: str, modifications: str) -> Peptidoform | UnknownSequence:
        """A target is named by its light form, which is ProForma, or else as the list wrote it."""
        with suppress(UnknownSequence):
            form = parse_sequence(text, notation="proforma")
            if form.light_form == text:
                return form
        return listed.parse(text, modifications)

    sequences = pd.Series(frame["peptide"].unique(), dtype=str)
    names = modified_names(sequences, pd.Series("", sequences.index, str), parse)
    of_row = frame["peptide"].map(names.set_axis(sequences))
    is_modified = of_row != ""
    peptides = frame["peptide"].mask(is_modified, of_row)
    return frame.assign(peptide=peptides, **{MODIFIED: is_modified})


def run_of(fractions: pd.Series) -> pd.Series:
    """The run that each extracted row came from."""
    return fractions.str.rpartition(" #")[0]


def extract_pairs(
    cohort: Cohort,
    peptide_list: PathLike | pd.DataFrame,
    labels: Iterable[str],
    labelling: Labelling,
    rt_window_s: float,
    keep_contaminants: bool,
) -> RawPairs:
    names = list(cohort.sources)
    labelling.check_names(names, "With raw runs, a name in swap, experiment or channels")
    used = [name for name in names if labelling.uses(name)]
    for name in used:
        _two_channels(labelling, name)
    shifts = label_shifts(labels)
    targets = read_targets(peptide_list, shifts, keep_contaminants=keep_contaminants)
    targets = _of_given_runs(targets, names)
    frame, listed = targets.frame, targets.listed
    listed.times(0)  # A list with bad times is bad input, not a failed run.

    def extract(prepared_run: PreparedRun) -> tuple[pd.DataFrame, Counter[str]]:
        run = prepared_run.run
        run_targets = frame[frame["run"] == run.name] if "run" in frame else frame
        if run_targets.empty and not frame.empty:
            raise InputError(
                f"The list has no usable peptide for the run {run.name!r}. Check the names of its "
                "runs, or remove their column to seek every peptide in every run."
            )
        run_targets = run_targets.assign(rt=listed.times(run.times[-1])[run_targets.index])
        return _extract(prepared_run, run_targets, sorted(set(shifts.values())), rt_window_s)

    by_run = cohort.each(extract, used, "Extracting peptides", peaks=False, key="pairs")
    if not by_run:
        raise InputError(f"No run can be used. {next(iter(cohort.failures.values()))}")
    files = tuple(file.absolute() for file in cohort.files() if file)
    return RawPairs(by_run, cohort.failures, names, files, targets)


def _of_given_runs(targets: Targets, names: list[str]) -> Targets:
    """A search engine's table may well cover more runs. In a list, another name is a mistake."""
    frame = targets.frame
    if "run" not in frame:
        return targets
    frame = frame.assign(run=known_runs(frame["run"], names))
    is_given = frame["run"].isin(names)
    if targets.listed.rows.columns.is_plain or not is_given.any():
        for name in frame["run"].unique():
            check_choice(name, names, "A run in the peptide list")
    dropped = targets.dropped + Counter({"from a run that was not given": int((~is_given).sum())})
    return replace(targets, frame=frame[is_given], dropped=dropped)


def _two_channels(labelling: Labelling, name: str) -> tuple[str, str]:
    ratio = labelling.ratio_of(name)
    if "M" in ratio:
        raise InputError(
            "Raw runs have the channels L and H only. For a medium channel, give its labels "
            "(--label, such as Lys4 and Arg6) or list its m/z as the partner, and take H/L."
        )
    return ratio


def _extract(
    prepared_run: PreparedRun, targets: pd.DataFrame, shifts: list[float], window_s: float
) -> tuple[pd.DataFrame, Counter[str]]:
    is_labelled = targets["shift"] != 0
    dropped = Counter({"no labelled residue": int((~is_labelled).sum())})
    dropped["no retention time"] = int((is_labelled & targets["rt"].isna()).sum())
    targets = targets[is_labelled].dropna(subset="rt")
    light, heavy = _partner_traces(prepared_run, targets, shifts, window_s)
    summed = Traces(light.times, light.values + heavy.values, light.offsets)
    both = smooth_traces(summed, order=1, window=5)

    scans, seen = [np.empty((0, 4))], set()
    for k, (form, charge, rt) in enumerate(targets[["form", "charge", "rt"]].to_numpy()):
        checkpoint()
        times, total = both[k]
        peak = _bounds(times, total, rt, 2 * scan_interval(times) + window_s * _TIME_SD_IN_WINDOWS)
        if peak is None:
            dropped["no peak near the given time"] += 1
            continue
        occurrence = form, charge, times[peak][np.argmax(total[peak])]
        if occurrence in seen:
            dropped["redundant"] += 1
            continue
        seen.add(occurrence)
        signals = [_above_background(traces[k][1], peak) for traces in (light, heavy)]
        scans.append(np.column_stack(np.broadcast_arrays(k, times[peak], *signals)))

    target, time, *signals = np.concatenate(scans).T
    frame = targets.iloc[target.astype(int)].reset_index(drop=True)
    # Each extraction is an occurrence of its own, even of one peptide in one run.
    frame["fraction"] = [f"{prepared_run.run.name} #{int(k) + 1}" for k in target]
    frame["time"] = time
    frame["light"], frame["heavy"] = (np.where(signal > 0, signal, np.nan) for signal in signals)
    return frame[_COLUMNS], dropped


def _partner_traces(
    prepared_run: PreparedRun, targets: pd.DataFrame, shifts: list[float], window_s: float
) -> tuple[Traces, Traces]:
    """Each target's light and heavy trace. One without a shift gets the best of `shifts`."""
    mz, charge, rt, shift = (targets[name].to_numpy() for name in ("mz", "charge", "rt", "shift"))
    reach = np.minimum(prepared_run.tolerance.at(mz), _LONGEST_REACH_DA / charge)

    def envelope(added_da: Floats | float) -> Traces:
        isotopes = []
        for k in range(_ISOTOPES):
            centre = mz + (added_da + k * ISOTOPE_DA) / charge
            isotopes.append(
                extract_traces(prepared_run.run, centre, reach, rt - window_s, rt + window_s)
            )
        summed = np.sum([isotope.values for isotope in isotopes], axis=0)
        return Traces(isotopes[0].times, summed, isotopes[0].offsets)

    light = envelope(0.0)
    if np.isnan(shift).any():  # Take the label whose trace follows the light one best.
        target = np.repeat(np.arange(len(mz)), np.diff(light.offsets))
        overlaps = [np.bincount(target, envelope(s).values * light.values, len(mz)) for s in shifts]
        shift = np.where(np.isnan(shift), np.array(shifts)[np.argmax(overlaps, axis=0)], shift)
    return light, envelope(shift)


def _bounds(times: Floats, total: Floats, rt: float, time_sd_s: float) -> slice | None:
    """The peak that is tallest once distance from `rt` is counted against it."""
    if len(times) < _LEAST_PEAK_SCANS or not total.max() > 0:
        return None
    top = int(np.argmax(total * np.exp(-0.5 * ((times - rt) / time_sd_s) ** 2)))
    for step in (1, -1):
        while 0 <= top + step < len(total) and total[top + step] > total[top]:
            top += step
    floor = max(float(total.min()), 0)
    before = _flank_length(total[top::-1], floor)
    after = _flank_length(total[top:], floor)
    if before + 1 + after < _LEAST_PEAK_SCANS:
        return None
    return slice(top - before, top + after + 1)


def _flank_length(flank: Floats, floor: float) -> int:
    """The scans from the apex, which comes first, to the peak's end."""
    height = flank[0]
    lowest = np.minimum.accumulate(flank)
    has_fallen = flank - floor <= _EDGE_SHARE * (height - floor)
    rises_again = (flank - lowest > _NEXT_PEAK_RISE * height) & (lowest < height / 2)
    stop = int(np.argmax(np.append(has_fallen | rises_again, True)))
    return int(np.argmin(flank[: stop + 1]))


def _above_background(trace: Floats, peak: slice) -> Floats:
    """Background is the lower quartile of the scans around the peak, if there are some."""
    around = np.delete(trace, peak)
    if len(around) < _LEAST_BACKGROUND_SCANS:
        return trace[peak]
    return trace[peak] - min(np.quantile(around, _BACKGROUND_QUANTILE), np.median(trace[peak]))
