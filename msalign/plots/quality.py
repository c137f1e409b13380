"""Plots of how well runs agree with the reference, in time and in intensity."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.plots.marks import mark_points
from msalign.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    VERDICT_COLOURS,
    add_legend,
    explain_empty,
    safe_label,
    styled_axes,
)
from msalign.plots.thinning import stride
from msalign.rt.quality.assessor import RunQuality
from msalign.rt.quality.medians import MARGIN_WIDTHS
from msalign.rt.quality.verdict import TimeError
from msalign.rt.results import Alignment, Assessment

_MOST_NAMED_RUNS = 30
# Wrong matches lie far out, so this quantile of the errors sets the axis, not the largest.
_ERROR_AXIS_QUANTILE = 0.8


@shared_parameters
def verdicts(result: Assessment, *, ax: Axes | None = None) -> Axes:
    """Each run's remaining time error with its 95 % interval, against the limit for good.

    The error is the median distance between a compound's apex in the run and in the reference. A
    run can be good only if its whole interval is in the green band, under half a peak width. If it
    is there and yet not good, its flaw is written beside it. A run is poor if the whole interval is
    beyond the dotted line. An open circle is the error before alignment.

    Parameters
    ----------
    result
        From `align_runs` or `assess_alignment`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own test. See docs/quality.md, "Verdicts".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(60, duration_s=200, peak_width_s=6)
    >>> first = mixture.inject("first")
    >>> late = mixture.inject("late", drift=lambda rt: 4 + 0.04 * rt, seed=1)
    >>> ax = msalign.plots.verdicts(msalign.align_runs([first, late], reference="first"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['before alignment', 'good', 'under half a width', 'one peak width']
    """
    runs = [run for run in result.runs.values() if run.status != "reference"]
    ax = styled_axes(ax, "Typical time error of a compound (s)")
    marks: dict[str, Line2D] = {}
    for row, run in enumerate(runs):
        error, colour = run.error, VERDICT_COLOURS[run.error.verdict]
        if isinstance(result, Alignment) and run.unaligned:
            (circle,) = ax.plot(run.unaligned.residual_s, row, "o", color=GREY, mfc="none")
            marks["before alignment"] = circle
        ax.plot([error.lower_s, error.upper_s], [row, row], color=colour, linewidth=2)
        (marks[error.verdict],) = ax.plot(error.residual_s, row, "o", color=colour, clip_on=False)
        if np.isnan(error.residual_s):
            reason = "failed" if run.status == "failed" else "nothing to compare"
            ax.text(0, row, f" {reason}", color=GREY, va="center", fontsize=9)
        elif len(runs) <= _MOST_NAMED_RUNS and error.upper_s < MARGIN_WIDTHS * error.peak_width_s:
            ax.text(error.upper_s, row, f"   {error.flaw}", color=colour, va="center", fontsize=9)

    errors_s = [run.error.residual_s for run in runs]
    mark_points(ax, "sample", [run.run for run in runs], errors_s, range(len(runs)))
    width_s = result.runs[result.reference].error.peak_width_s
    band = ax.axvspan(0, MARGIN_WIDTHS * width_s, color=VERDICT_COLOURS["good"], alpha=0.1, lw=0)
    line = ax.axvline(width_s, color=GREY, linestyle=":")
    named_rows = range(0, len(runs), stride(len(runs), _MOST_NAMED_RUNS))
    ax.set_yticks(named_rows, [safe_label(runs[row].run, 28) for row in named_rows])
    ax.set_ylim(len(runs) - 0.4, -0.6)
    ax.set_xlim(left=0)
    sorted_marks = dict(sorted(marks.items()))
    add_legend(ax, {**sorted_marks, "under half a width": band, "one peak width": line})
    return ax


@shared_parameters
def time_errors(result: Assessment, run: str, *, ax: Axes | None = None) -> Axes:
    """One run's compounds along the gradient: how far each lies from its place in the reference.

    The blue dots should lie in the green band, which is half a peak width either way. The black
    line is their median in each part of the gradient; where it leaves the band, that part is off.
    A shorter stretch that is off is shaded. Grey dots are the compounds before alignment, and
    orange ones your landmarks. Triangles at the edges stand for blue dots beyond the axis, which
    are misplaced compounds or wrong pairs.

    Parameters
    ----------
    result
        From `align_runs` or `assess_alignment`.
    run
        The name of the run to compare with the reference.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own test. See docs/quality.md, "Verdicts".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(60, duration_s=200, peak_width_s=6)
    >>> first = mixture.inject("first")
    >>> late = mixture.inject("late", drift=lambda rt: 4 + 0.04 * rt, seed=1)
    >>> result = msalign.align_runs([first, late], reference="first")
    >>> before, after, median = msalign.plots.time_errors(result, "late").lines
    >>> bool(abs(after.get_ydata()).max() < 3 < abs(before.get_ydata()).max())  # In seconds.
    True
    """
    quality = _quality_of(result, run)
    error = quality.error
    ax = styled_axes(ax, "Retention time in the reference (s)", "Time error (s)")
    if error.ions.empty:
        return explain_empty(ax, "No ions to compare")
    margin_s = MARGIN_WIDTHS * error.peak_width_s
    ax.axhspan(-margin_s, margin_s, color=VERDICT_COLOURS["good"], alpha=0.1, linewidth=0)

    if isinstance(result, Alignment) and quality.unaligned:
        ion_sets = {"before": (quality.unaligned.ions, PALE), "after": (error.ions, BLUE)}
    else:
        ion_sets = {"compounds": (error.ions, BLUE)}
    if quality.landmarks:
        ion_sets["landmarks"] = (quality.landmarks.ions, ORANGE)
    marks: dict[str, Artist] = {}
    large_errors_s = []
    for name, (ions, colour) in ion_sets.items():
        times, errors_s = ions["rt_reference"], ions["error_s"]
        (marks[name],) = ax.plot(times, errors_s, ".", color=colour, markersize=4)
        if len(ions):
            large_errors_s.append(np.quantile(errors_s.abs(), _ERROR_AXIS_QUANTILE))

    if len(error.sections):
        edges_s = error.sections[["start_s", "end_s"]].to_numpy().ravel()
        shifts_s = error.sections["shift_s"].repeat(2)
        (marks["median"],) = ax.plot(edges_s, shifts_s, color=INK, linewidth=1.2)
    limit_s = max(3 * margin_s, 1.5 * max(large_errors_s))
    ax.set_ylim(-limit_s, limit_s)
    marks |= _mark_outliers(ax, error, limit_s)
    if error.stretches:
        marks["stretch off"] = _shade_stretches(ax, error)
    add_legend(ax, marks)
    return ax


def _mark_outliers(ax: Axes, error: TimeError, limit_s: float) -> dict[str, Artist]:
    """Draw the compounds that are beyond the axis at its edges, and give their legend entry."""
    marks: dict[str, Artist] = {}
    for side, marker in ((-1, "v"), (1, "^")):
        times = error.ions.loc[side * error.ions["error_s"] > limit_s, "rt_reference"]
        if len(times):
            edge_s = np.full(len(times), side * limit_s)
            marks["further out"] = ax.scatter(
                times, edge_s, s=12, color=BLUE, marker=marker, clip_on=False
            )
    return marks


def _shade_stretches(ax: Axes, error: TimeError) -> Artist:
    """Shade the stretches that are off, evenly where they overlap."""
    starts_s, ends_s = np.transpose(error.stretches)
    edges_s = np.union1d(starts_s, ends_s)
    is_off = ((edges_s[:, None] >= starts_s) & (edges_s[:, None] < ends_s)).any(axis=1)
    return ax.fill_between(
        edges_s,
        is_off,
        step="post",
        transform=ax.get_xaxis_transform(),
        color=VERDICT_COLOURS["doubtful"],
        alpha=0.2,
        linewidth=0,
    )


@shared_parameters
def intensity_pairs(result: Assessment, run: str, *, ax: Axes | None = None) -> Axes:
    """One run's intensities against the reference's, with the fitted line and the line y = x.

    A dot is the signal of both runs at one time and m/z; an even sample of them is shown. Aligned
    replicates give a narrow cloud along y = x. The orange line is straight in the intensities
    themselves, so it bends on these logarithmic axes. No verdict rests on this regression.

    Parameters
    ----------
    result
        From `align_runs` or `assess_alignment`.
    run
        The name of the run to compare with the reference.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Velando (2009), chapter II, figure 3. See also docs/quality.md, "The intensity regression".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(60, duration_s=200, peak_width_s=6)
    >>> runs = [mixture.inject("first"), mixture.inject("second", seed=1)]
    >>> result = msalign.assess_alignment(runs, reference="first")
    >>> ax = msalign.plots.intensity_pairs(result, "second")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['y = x', 'fit, r = 0.97']
    """
    fit = _quality_of(result, run).intensity
    ax = styled_axes(ax, "log10 intensity, reference", "log10 intensity, run")
    if not len(fit.points):
        return explain_empty(ax, "No intensities to compare")
    in_reference, in_run = fit.points.T
    ax.plot(*np.log10([in_reference, in_run]), ".", color=BLUE, markersize=2, alpha=0.4)
    x = np.geomspace(in_reference[0], in_reference[-1], 100)  # The points are sorted by it.
    y = fit.intercept + fit.slope * x
    in_range = y >= in_run.min()
    (diagonal,) = ax.plot(*np.log10([x, x]), color=GREY, linestyle=":")
    (fitted,) = ax.plot(*np.log10([x[in_range], y[in_range]]), color=ORANGE)
    add_legend(ax, {"y = x": diagonal, f"fit, r = {fit.pearson_r:.2f}": fitted}, outside=False)
    return ax


@shared_parameters
def residual_quantiles(result: Assessment, run: str, *, ax: Axes | None = None) -> Axes:
    """Normal Q-Q plot of the intensity regression's residuals, each divided by its block's SD.

    A block is 100 points of like intensity in the reference. Normal residuals follow the dotted
    line. Ends that bend away from it are heavy tails: signals that differ far more than most.

    Parameters
    ----------
    result
        From `align_runs` or `assess_alignment`.
    run
        The name of the run to compare with the reference.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Velando (2009), chapter II, figure 4. See also docs/quality.md, "The intensity regression".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(60, duration_s=200, peak_width_s=6)
    >>> runs = [mixture.inject("first"), mixture.inject("second", seed=1)]
    >>> result = msalign.assess_alignment(runs, reference="first")
    >>> msalign.plots.residual_quantiles(result, "second").get_ylabel()
    'Standardised residual'
    """
    quantiles = _quality_of(result, run).intensity.quantiles
    ax = styled_axes(ax, "Normal quantile", "Standardised residual")
    if not len(quantiles):
        return explain_empty(ax, "No intensities to compare")
    ax.axline((0, 0), slope=1, color=GREY, linestyle=":")
    ax.plot(*quantiles.T, ".", color=BLUE, markersize=3)
    return ax


def _quality_of(result: Assessment, run: str) -> RunQuality:
    check_choice(run, result.runs, "run")
    return result.runs[run]
