"""Plots for exploring a result's table: all its rows as points, and what lies behind one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msalign.features.traces import Elution
from msalign.plots.feature_labels import mark_rows
from msalign.plots.marks import mark_line
from msalign.plots.style import BLUE, FAINT, GREY, colours_for, safe_label, styled_axes
from msalign.plots.thinning import thin_rows

_LINE_STYLES = {"detected": "-", "filled": "--", "not measured": ":"}
_MOST_DOTS = 12_000


def elution_traces(elution: Elution, ax: Axes) -> Axes:
    """An ion in every run. The band is its bounds, and a dashed run's cell was filled."""
    ax = styled_axes(ax, "Aligned retention time (s)", "Intensity", elution.title)
    ax.axvspan(*elution.bounds, color=FAINT, linewidth=0, zorder=0)
    colours = colours_for(elution.traces)
    for run, (times, intensities) in elution.traces.items():
        kind = elution.kinds[run]
        (line,) = ax.plot(times, intensities, _LINE_STYLES[kind], color=colours[run], linewidth=1)
        mark_line(ax, run, line, run if kind == "detected" else f"{run} ({kind})")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    return ax


def row_cloud(rows: pd.DataFrame, x: str, y: str, labels: tuple[str, str], ax: Axes) -> Axes:
    """A point for each row; of very many, an even sample."""
    ax = styled_axes(ax, *labels)
    shown = thin_rows(rows, _MOST_DOTS)
    ax.plot(shown[x], shown[y], ".", color=BLUE, markersize=3, alpha=0.5)
    mark_rows(ax, rows, x, y)
    return ax


def estimates(values: pd.Series, errors: pd.Series, label: str, title: str, ax: Axes) -> Axes:
    """A bar for each, with two standard errors."""
    ax = styled_axes(ax, label, "", title)
    places = np.arange(len(values))
    ax.barh(places, values, xerr=2 * errors.fillna(0), color=BLUE, ecolor=GREY, height=0.6)
    ax.set_yticks(places, [safe_label(name, 24) for name in values.index])
    ax.invert_yaxis()
    return ax
