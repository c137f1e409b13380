"""Many named traces on one pair of axes: chromatograms, spectra, warps and fitted curves."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes

from msalign._arrays import Floats
from msalign.plots.marks import mark_line
from msalign.plots.style import add_legend, colours_for
from msalign.plots.thinning import MOST_TRACE_POINTS, thin_trace

_POINTS_IN_ALL = 30_000  # The traces share these, which keeps a large cohort quick to draw.
_LEAST_TRACE_POINTS = 300


def overlay(
    traces: Mapping[str, tuple[Floats, Floats]],
    ax: Axes,
    *,
    colour_order: Iterable[str] = (),
    bold: str = "",
) -> Axes:
    """Draw a named line for each (x, y), where x ascends. The one named `bold` stands out.

    `colour_order` lists all names, drawn or not, so that each has one colour across plots.
    """
    colours = colours_for(list(colour_order) or traces)
    even_share = _POINTS_IN_ALL // max(len(traces), 1)
    most_points = int(np.clip(even_share, _LEAST_TRACE_POINTS, MOST_TRACE_POINTS))
    lines = {}
    for name, (x, y) in traces.items():
        (lines[name],) = ax.plot(*thin_trace(x, y, most_points), color=colours[name], linewidth=1)
        mark_line(ax, name, lines[name])
        if name == bold:
            lines[name].set(linewidth=1.8, zorder=3)
        elif bold:
            lines[name].set(alpha=0.35)
    ax.margins(x=0)

    def thin_to_view(ax: Axes) -> None:
        """Thin only what is in view, so that zooming in brings the detail back."""
        for name, (x, y) in traces.items():
            start, stop = np.searchsorted(x, sorted(ax.get_xlim()))
            in_view = slice(max(start - 1, 0), stop + 1)
            lines[name].set_data(*thin_trace(x[in_view], y[in_view], most_points))

    ax.autoscale_view()
    ax.callbacks.connect("xlim_changed", thin_to_view)
    add_legend(ax, lines)
    return ax
