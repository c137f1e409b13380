"""The report of an alignment or an assessment."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
import pandas as pd

from msalign import plots
from msalign._checks import listing
from msalign.report.blocks import (
    Picture,
    ReportBlock,
    ReportTable,
    Section,
    Text,
    cell,
    counted,
    panels,
)
from msalign.report.run_warnings import run_warnings
from msalign.rt.quality.assessor import RunQuality
from msalign.rt.quality.misplaced import LARGEST_SHARE, TOLERATED_SHARE
from msalign.rt.results import Alignment, Assessment

_WORST_FIRST = ("poor", "doubtful", "unknown", "good")
_TALLY_ORDER = ("good", "doubtful", "poor", "unknown", "failed")
_MOST_DETAILED_RUNS = 8
_VERDICT_MEANINGS = (
    "Good: the typical compound is shown to lie within half a peak width of its place, no stretch "
    "of the gradient is shown to be off, and few compounds are misplaced. Poor: the typical "
    "compound is shown to lie more than a peak width away. Doubtful: neither. Unknown: there is "
    "too little in common with the reference to tell. Misplaced compounds are those over a peak "
    "width off, beyond what wrong pairs explain. They are too many if their share is over "
    f"{LARGEST_SHARE:.0%}, or its whole interval is over {TOLERATED_SHARE:.0%}."
)
_ERROR_HEADINGS = {
    "residual_s": "Error (s)",
    "residual_lower_s": "From",
    "residual_upper_s": "To",
    "residual_widths": "In peak widths",
    "p_equivalence": "p, equivalence",
    "n_ions": "Compounds",
}
_MISPLACED_HEADINGS = {
    "misplaced_share": "Misplaced (%)",
    "misplaced_lower": "From",
    "misplaced_upper": "To",
    "wrong_pair_share": "Wrong pairs (%)",
}
_DRIFT_HEADINGS = {
    "mz_shift_ppm": "m/z drift (ppm)",
    "mz_shift_se_ppm": "± SE",
    "mz_drift_ppm": "Varies by (ppm)",
    "method": "Stage kept",
}
_GRADIENT_PART_HEADINGS = {
    "start_s": "From (s)",
    "end_s": "To (s)",
    "n_ions": "Compounds",
    "shift_s": "Shift left (s)",
    "residual_s": "Error (s)",
    "residual_upper_s": "At most (s)",
    "n_off": "Pairs over a width apart",
    "verdict": "On these alone",
    "reason": "Why",
}


def summary(result: Assessment) -> Section:
    """The tally of verdicts, warnings about the input, each run's verdict, and what to do next."""
    quality = _in_percent(result.quality)
    is_aligned = isinstance(result, Alignment)
    others = quality[quality["status"] != "reference"]
    counts = others["verdict"].where(others["status"] == "ok", "failed").value_counts()
    tally = ", ".join(f"{counts[word]} {word}" for word in _TALLY_ORDER if word in counts)
    verb = "aligned to" if is_aligned else "compared with"
    lead = f"{counted(len(others), 'run')} {verb} {result.reference}: {tally}."

    headings = {"run": "Run", "verdict": "Verdict", "residual_s": "Error (s)"}
    if is_aligned:
        headings["unaligned_s"] = "Before (s)"
    headings["misplaced_share"] = "Misplaced (%)"
    if (quality["flaw"] != "").any():
        headings["flaw"] = "Flaw"
    if "landmark_verdict" in quality:
        headings["landmark_verdict"] = "By your landmarks"
    headings["reason"] = "Why"
    # The next steps stand under the table, where the terminal shows them too.
    errors = [run.error for run in result.runs.values()]
    quality["reason"] = [error.reason.removesuffix(error.next_step).rstrip() for error in errors]
    table = ReportTable(quality, headings)
    return Section(
        "Alignment report" if is_aligned else "Assessment report",
        [Text(lead, "lead"), *run_warnings(result), table, *next_steps(result)],
    )


def _in_percent(quality: pd.DataFrame) -> pd.DataFrame:
    """The shares as whole percentages, as the reasons give them."""
    columns = [name for name in quality if name.removeprefix("landmark_") in _MISPLACED_HEADINGS]
    return quality.assign(**{name: (100 * quality[name]).round() for name in columns})


def next_steps(result: Assessment, but: Collection[str] = ()) -> Iterator[Text]:
    """A paragraph for each set of poor runs that call for the same step."""
    names_by_step = defaultdict(list)
    for name, run in result.runs.items():
        if name in but:
            continue
        if run.error.next_step:
            names_by_step["Poor", run.error.next_step].append(name)
        elif run.landmarks and run.landmarks.next_step:
            names_by_step["Poor by your landmarks", run.landmarks.next_step].append(name)
    for (label, next_step), names in names_by_step.items():
        yield Text(f"{label}: {listing(names)}. {next_step}", "warning")


def details(result: Assessment) -> Iterator[Section]:
    """Pictures of all runs, then the tables, then the worst runs one by one."""
    yield _verdicts(result)
    yield _chromatograms(result)
    if isinstance(result, Alignment):
        caption = "Drift is usually smooth. A run with a shape of its own deserves a closer look."
        yield Section("Warps", [Picture(caption, [partial(plots.warp_curves, result)])])
    quality = _in_percent(result.quality)
    compared = quality[quality["status"] == "ok"]
    yield from _time_errors(compared)
    yield _intensity_regression(compared)
    yield from _changes_on_reading(quality)
    yield from _worst_runs(result)


def _verdicts(result: Assessment) -> Section:
    caption = "The median time error of each run's compounds, with its 95 % interval."
    if isinstance(result, Alignment):
        caption += " Each is placed by a warp that was fitted without it."
    height = min(1.7 + 0.22 * len(result.runs), 8)
    picture = Picture(caption, [partial(plots.verdicts, result)], height=height)
    meanings = Text(_VERDICT_MEANINGS, "aside")
    return Section("How far the compounds are from their place", [picture, meanings])


def _chromatograms(result: Assessment) -> Section:
    drawings = [partial(plots.chromatograms, result)]
    if isinstance(result, Alignment):
        drawings.insert(0, partial(plots.chromatograms, result, aligned=False))
    caption = (
        "A few strong ions make up most of the total ion current, so it can look better or worse "
        "than the alignment is. The verdicts do not use it."
    )
    picture = Picture(caption, drawings, height=2.8 * len(drawings), stacked=True)
    return Section("Chromatograms", [picture])


def _time_errors(compared: pd.DataFrame) -> Iterator[Section]:
    headings = {"run": "Run", **_ERROR_HEADINGS, **_DRIFT_HEADINGS}
    yield Section("Time error and m/z drift", [ReportTable(compared, headings)])
    explanation = (
        "The share of compounds that lie over a peak width from their place, with its 95 % "
        "interval. Wrong pairs, which are two compounds of one m/z, are not counted in it."
    )
    table = ReportTable(compared, {"run": "Run", **_MISPLACED_HEADINGS})
    yield Section("Misplaced compounds", [Text(explanation), table])
    if "landmark_verdict" in compared:
        headings = {"run": "Run"}
        figures = {**_ERROR_HEADINGS, "misplaced_share": "Misplaced (%)"}
        for column, heading in {"verdict": "Verdict", **figures, "reason": "Why"}.items():
            headings[f"landmark_{column}"] = heading
        yield Section("Your landmarks", [ReportTable(compared, headings)])


def _intensity_regression(compared: pd.DataFrame) -> Section:
    explanation = (
        "Each run's intensities are regressed on the reference's, cell by cell (Velando 2009). "
        "With so many cells the tests of intercept 0 and slope 1 reject nearly every real run, "
        "however well aligned, so the verdicts do not use them. Rank 1 has the smallest |Z|."
    )
    headings = {"run": "Run", "n_pairs": "Pairs", "pearson_r": "r"}
    for name in ("intercept", "slope"):
        headings |= {name: name.title(), f"{name}_z": "Z", f"{name}_p": "p", f"{name}_rank": "Rank"}
    table = ReportTable(compared.sort_values("slope_rank"), headings)
    return Section("Intensity regression", [Text(explanation), table], folded=True)


def _changes_on_reading(quality: pd.DataFrame) -> Iterator[Section]:
    repaired = quality[quality["repairs"] != ""]
    if len(repaired):
        headings = {"run": "Run", "repairs": "What was changed on reading"}
        yield Section("Repairs", [ReportTable(repaired, headings)], folded=True)
    with_streams = quality[(quality["streams"] != "") | (quality["streams_left_out"] != "")]
    if len(with_streams):
        headings = {"run": "Run", "streams": "Used", "streams_left_out": "Left out"}
        yield Section("Scan streams", [ReportTable(with_streams, headings)], folded=True)


def _worst_runs(result: Assessment) -> Iterator[Section]:
    judged = [run for run in result.runs.values() if run.status == "ok" and len(run.error.ions)]
    judged.sort(key=_worst_first)
    n_not_good = sum(run.error.verdict != "good" for run in judged)
    n_shown = min(max(n_not_good, 1), _MOST_DETAILED_RUNS)
    for position, run in enumerate(judged[:n_shown]):
        title = f"{run.run}: {run.error.verdict}"
        yield Section(title, _run_diagnostics(result, run), folded=position > 0)
    if len(judged) > n_shown:
        text = "Only the worst are shown above. sections.csv and ions.csv cover all."
        yield Section("Other runs", [Text(text)])


def _worst_first(run: RunQuality) -> tuple[int, float]:
    """A sort key: by verdict, and within it the largest error first."""
    return _WORST_FIRST.index(run.error.verdict), -np.nan_to_num(run.error.residual_s)


def _run_diagnostics(result: Assessment, run: RunQuality) -> list[ReportBlock]:
    band = f"the band is half a peak width ({cell(run.error.peak_width_s / 2)} s) either way."
    if run.error.verdict == "good":
        drawings = panels([plots.time_errors], result, run.run)
        picture = Picture(f"Each compound's time error; {band}", drawings, height=3.0)
    else:
        caption = (
            f"Left: each compound's time error; {band} Middle and right: the intensity regression "
            "and its residuals."
        )
        views = [plots.time_errors, plots.intensity_pairs, plots.residual_quantiles]
        picture = Picture(caption, panels(views, result, run.run), height=3.0, widths=(1.8, 1, 1))
    blocks: list[ReportBlock] = [Text(run.error.reason), picture]
    sections = run.error.sections
    if len(sections):
        # A result that an earlier version pickled has fewer columns.
        headings = {
            name: text for name, text in _GRADIENT_PART_HEADINGS.items() if name in sections
        }
        blocks.append(ReportTable(sections.round({"shift_s": 2}), headings))
    return blocks
