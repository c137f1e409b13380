"""Which sample or row each point and line of a plot stands for, so that it can be pointed at."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from msalign._arrays import Floats, Ints
from msalign.plots.style import INK, PALE, add_legend, colours_for

MarkKind = Literal["sample", "row"]

_ATTRIBUTE = "_msalign_marks"
_REACH_PIXELS = 10
_MOST_PLACES = 1500  # Of one set of points, in a report.
_LINE_STEPS = 4  # A line is tried at so many places between two of its points.
_LEAST_LINE_PLACES = 4 * _REACH_PIXELS  # Two a pixel, across the reach on both sides.


@dataclass(frozen=True, eq=False)
class Marks:
    """Points with a name each, the most telling first; or one name's `line`.

    Attributes
    ----------
    labels
        What to call the points at some positions.
    dots
        The artists that show samples' points, for when they are coloured anew.
    """

    kind: MarkKind
    names: np.ndarray
    points: Floats
    labels: Callable[[Ints], Sequence[str]]
    line: Line2D | None = None
    dots: Sequence[Artist] = ()


@dataclass(frozen=True)
class Pointed:
    kind: MarkKind
    name: str
    label: str


def mark_points(
    ax: Axes,
    kind: MarkKind,
    names: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    labels: Callable[[Ints], Sequence[str]] | None = None,
    dots: Sequence[Artist] = (),
) -> None:
    keys = np.asarray(names, object)
    points = np.column_stack([np.asarray(x, float), np.asarray(y, float)])
    labels = labels or (lambda positions: list(map(str, keys[positions])))
    marks_of(ax).append(Marks(kind, keys, points, labels, dots=dots))


def mark_line(ax: Axes, sample: str, line: Line2D, label: str = "") -> None:
    names = np.array([sample], object)
    marks_of(ax).append(Marks("sample", names, np.empty((0, 2)), lambda _: [label or sample], line))


def marks_of(ax: Axes) -> list[Marks]:
    marks: list[Marks] = vars(ax).setdefault(_ATTRIBUTE, [])
    return marks


def pointed_at(ax: Axes, x_pixel: float, y_pixel: float) -> Pointed | None:
    """The nearest mark, if one is near."""
    best, least = None, float(_REACH_PIXELS)
    for marks in marks_of(ax):
        points = marks.points if marks.line is None else _line_near(ax, marks.line, x_pixel)
        if not len(points):
            continue
        distances = np.hypot(*(ax.transData.transform(points) - [x_pixel, y_pixel]).T)
        nearest = int(np.argmin(np.nan_to_num(distances, nan=np.inf)))
        if distances[nearest] < least:
            best, least = (marks, nearest if marks.line is None else 0), distances[nearest]
    if best is None:
        return None
    marks, position = best
    return Pointed(marks.kind, str(marks.names[position]), marks.labels(np.array([position]))[0])


def named_places(figure: Figure) -> list[tuple[float, float, str]]:
    """The most telling points of a drawn figure, as shares of its width and its height."""
    places: list[tuple[float, float, str]] = []
    for ax in figure.axes:
        for marks in marks_of(ax):
            positions = np.flatnonzero(np.isfinite(marks.points).all(axis=1))[:_MOST_PLACES]
            if len(positions):
                to_shares = ax.transData - figure.transFigure
                x, y = to_shares.transform(marks.points[positions]).T
                shares = x.round(4).tolist(), (1 - y).round(4).tolist()
                places += zip(*shares, marks.labels(positions), strict=True)
    return places


def has_samples(figure: Figure) -> bool:
    return any(marks.kind == "sample" for ax in figure.axes for marks in marks_of(ax))


def ring(figure: Figure, kind: MarkKind, name: str | None) -> list[Artist]:
    """Make a name's marks stand out. Returns the artists that were added for that."""
    added: list[Artist] = []
    for ax in figure.axes:
        for marks in marks_of(ax):
            if marks.kind != kind or not (is_own := marks.names == name).any():
                continue
            if marks.line is None:
                x, y = marks.points[is_own].T
                own = Line2D(x, y, ls="", marker="o", ms=11, mfc="none", mec=INK, mew=1.5)
            else:
                own = Line2D(*marks.line.get_data(), color=INK, linewidth=2)
            own.set(zorder=10, in_layout=False)
            added.append(ax.add_artist(own))
    return added


def colour_samples(figure: Figure, level_of: Mapping[str, str]) -> None:
    """Colour each sample's marks by its level of a factor, and name the levels."""
    colours = colours_for(dict.fromkeys(level for level in level_of.values() if level))
    marked = [ax for ax in figure.axes if any(one.kind == "sample" for one in marks_of(ax))]
    for legend in list(figure.legends) if marked else ():
        legend.remove()
    for ax in marked:
        for marks in marks_of(ax):
            if marks.kind != "sample":
                continue
            shades = [colours.get(level_of.get(name, ""), PALE) for name in marks.names]
            if marks.line is not None:
                marks.line.set_color(shades[0])
            elif marks.dots:
                for dots in marks.dots:
                    dots.set_visible(False)
                x, y = marks.points.T
                ax.scatter(x, y, c=shades, s=30, alpha=0.8, linewidths=0)
        if (old := ax.get_legend()) is not None:
            old.remove()
    if marked:
        add_legend(marked[0], {k: Line2D([], [], color=c, lw=3) for k, c in colours.items()})


def _line_near(ax: Axes, line: Line2D, x_pixel: float) -> Floats:
    """Points along the stretch of a line that is within reach. Its x must ascend."""
    x, y = (np.asarray(values, float) for values in line.get_data())
    ends = [[x_pixel - _REACH_PIXELS, 0], [x_pixel + _REACH_PIXELS, 0]]
    first, last = np.searchsorted(x, ax.transData.inverted().transform(ends)[:, 0])
    first, last = max(first - 1, 0), min(last, len(x) - 1)
    if last < first:
        return np.empty((0, 2))
    n_places = max(_LINE_STEPS * (last - first), _LEAST_LINE_PLACES)
    positions = np.linspace(first, last, n_places)
    return np.column_stack([np.interp(positions, np.arange(len(x)), v) for v in (x, y)])
