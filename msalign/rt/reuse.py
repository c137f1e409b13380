"""Further work on runs that are aligned already, without fitting their warps again."""

from dataclasses import replace
from pathlib import Path

from msalign.errors import InputError
from msalign.execution.calls import current_call
from msalign.execution.cohort import Cohort
from msalign.rt.aligner import Visitor
from msalign.rt.quality.assessor import RunQuality
from msalign.rt.quality.verdict import TimeError
from msalign.rt.results import Alignment

READING_OPTIONS = "tolerance_ppm", "peak_width_s", "polarity", "time_unit"
SETTLED_OPTIONS = (
    "reference", "qc", "landmarks", "exclude_mz", "max_shift_s", "align", "match", *READING_OPTIONS,
)  # fmt: skip
"""Those of `find_features` that an earlier alignment has decided."""


def files_of_alignment(alignment: Alignment) -> dict[str, Path]:
    """Its runs. It refuses the options of the current call that the alignment has decided."""
    call = current_call()
    for name in SETTLED_OPTIONS:
        if call.options[name].is_set(call.values[name]):
            raise InputError(call.options[name].no_effect("on runs that are aligned already"))
    files = {name: run.source for name, run in alignment.runs.items() if run.source is not None}
    if len(files) < len(alignment.runs):
        raise InputError("This alignment's runs did not come from files. Give the runs themselves.")
    return files


def visit_aligned(cohort: Cohort, alignment: Alignment, visit: Visitor) -> Alignment:
    """Do the visitor's work on each run. Returns the alignment of those in the cohort."""
    reference = alignment.reference
    if reference not in cohort.sources:
        raise InputError(f"{reference} is the reference. To leave it out, align the runs anew.")
    cohort.every_peak = True
    cohort.failures |= {k: why for k, why in alignment.failed.items() if k in cohort.sources}
    cohort.polarity = cohort.polarity or alignment.measured.get("polarity")  # type: ignore[assignment]
    loaded = cohort.each(lambda prepared_run: prepared_run, [reference], "Reading the reference")
    if not loaded:
        raise InputError(f"The reference cannot be used. {cohort.failures[reference]}")
    visit.reference = loaded[reference]
    cohort.hold(visit.reference)
    warps = {name: warp for name, warp in alignment.warps.items() if name in cohort.sources}
    visit.outcomes |= cohort.each(
        lambda prepared_run: visit.work(prepared_run, warps[prepared_run.run.name]),
        list(warps),
        "Finding peaks",
        key=[visit.key, list(warps.values())],
    )
    runs = {name: alignment.runs[name] for name in cohort.sources}
    for name in warps.keys() - visit.outcomes.keys():
        error = TimeError("unknown", cohort.failures[name])
        runs[name] = RunQuality(run=name, status="failed", error=error, source=cohort.path(name))
    return replace(alignment, runs=runs, warps={name: warps[name] for name in visit.outcomes})
