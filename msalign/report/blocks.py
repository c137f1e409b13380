"""The parts that a report is made of. All their text is plain; the template escapes it."""

import base64
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real

import numpy as np
import pandas as pd

from msalign.execution.threads import checkpoint

_WHOLE_FROM, _WHOLE_BELOW = 100, 1e7  # Numbers of this size are written out, without decimals.

_MOST_LIVE_ROWS = 25_000  # So many of a table go into a page, for sorting and searching.
_LONGEST_LIVE_TEXT = 120

Drawing = Callable[..., object]
"""A plot with all its arguments but the keyword `ax`."""


@dataclass(frozen=True)
class Text:
    """A paragraph. `tone` is "", "lead", "aside" or "warning"."""

    text: str
    tone: str = ""


@dataclass(frozen=True, eq=False)
class ReportTable:
    """The first `most` rows of a frame, with `headings` for the columns to show."""

    frame: pd.DataFrame
    headings: Mapping[str, str] = field(default_factory=dict)
    most: int = 250

    def columns(self) -> dict[str, str]:
        """Each shown column's heading. By default, all columns under their own names."""
        if self.headings:
            return dict(self.headings)
        return {column: str(column) for column in self.frame.columns}

    def kind(self, column: str) -> str:
        """How the column is styled: "verdict", "number" or "text"."""
        if str(column).endswith("verdict"):
            return "verdict"
        return "number" if self.frame[column].dtype.kind in "iuf" else "text"

    def rows(self) -> list[list[tuple[str, str]]]:
        """Each cell's kind and text."""
        shown = self.frame.head(self.most)
        columns = []
        for column in self.columns():
            kind = self.kind(column)
            columns.append([(kind, cell(value, column)) for value in shown[column]])
        return [list(row) for row in zip(*columns, strict=True)]

    def live_columns(self) -> list[dict[str, object]]:
        """For a page's script: each column's kind, and its values with few digits."""
        shown = self.frame.head(_MOST_LIVE_ROWS)
        columns: list[dict[str, object]] = []
        for name in self.columns():
            kind, values = self.kind(name), shown[name]
            if kind == "number":
                is_mz = str(name).endswith("mz")
                numbers = values.to_numpy(float, na_value=np.nan).tolist()
                columns.append(
                    {
                        "kind": "mz" if is_mz else kind,
                        "values": [_rounded(x, is_mz) for x in numbers],
                    }
                )
            else:
                is_short = len(shown) <= self.most
                texts = [
                    cell(x, name)[: None if is_short else _LONGEST_LIVE_TEXT]
                    for x in values.tolist()
                ]
                columns.append({"kind": kind, "values": texts})
        return columns


@dataclass(frozen=True)
class Picture:
    """Plots side by side with relative `widths`, or stacked on one x axis; `height` in inches."""

    caption: str
    drawings: Sequence[Drawing]
    height: float = 3.2
    widths: Sequence[float] | None = None
    stacked: bool = False

    def drawn(self) -> "DrawnPicture":
        """Only now is it drawn, so a summary does not wait for matplotlib."""
        from matplotlib.figure import Figure

        from msalign.plots.margins import set_margins
        from msalign.plots.marks import named_places
        from msalign.plots.vector import vector_bytes

        checkpoint()
        figure = Figure(figsize=(10, self.height))
        count = len(self.drawings)
        if self.stacked:
            grid = figure.subplots(count, 1, sharex=True, squeeze=False)
        else:
            grid = figure.subplots(1, count, width_ratios=self.widths, squeeze=False)
        for draw, ax in zip(self.drawings, grid.flat, strict=True):
            draw(ax=ax)
            if self.stacked:
                ax.label_outer()
        set_margins(figure)
        svg = base64.b64encode(vector_bytes(figure)).decode()
        return DrawnPicture(svg, named_places(figure))


@dataclass(frozen=True)
class DrawnPicture:
    """SVG in base64; and its named points, as shares of its width and height with a label."""

    svg: str
    points: list[tuple[float, float, str]]


ReportBlock = Text | ReportTable | Picture


@dataclass(frozen=True)
class Section:
    """Blocks under a title. On the page, a `folded` one opens only when it is clicked."""

    title: str
    blocks: Sequence[ReportBlock]
    folded: bool = False


def panels(plots: Iterable[Callable[..., object]], *arguments: object) -> list[Drawing]:
    """The drawings of several plots that take the same arguments."""
    return [partial(plot, *arguments) for plot in plots]


def cell(value: object, column: object = "") -> str:
    """A value as people read it: three significant digits, but m/z in full."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple):
        return ", ".join(cell(item, column) for item in value)
    if isinstance(value, Mapping):
        return "; ".join(f"{key} = {cell(item, key)}" for key, item in value.items())
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        if str(column).endswith("mz"):
            return f"{number:.4f}"
        if _WHOLE_FROM <= abs(number) < _WHOLE_BELOW:
            return f"{number:,.0f}"
        return f"{number:.3g}"
    return str(value)


def _rounded(number: float, is_mz: bool) -> float | str | None:
    """JSON has no word for infinity or NaN."""
    if not math.isfinite(number):
        return None if math.isnan(number) else str(number)
    if is_mz or abs(number) >= _WHOLE_FROM:
        return round(number, 4) if is_mz else round(number)
    return float(f"{number:.3g}")


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def fdr_phrase(fdr: float) -> str:
    """Such as "a false discovery rate of 5 %"."""
    return f"a false discovery rate of {100 * fdr:g} %"
