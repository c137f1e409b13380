"""Margins from the lengths of a plot's labels. Measuring them takes as long as drawing it."""

import re
from collections.abc import Iterable
from unicodedata import east_asian_width

from matplotlib.axis import Axis
from matplotlib.figure import Figure

# In inches, for text of 9 pt.
_LETTER = 0.078
_BESIDE_TICKS, _BESIDE_LEGEND, _EDGE = 0.45, 0.6, 0.25
_BELOW, _ABOVE = 0.52, 0.3


def set_margins(figure: Figure) -> None:
    """For plots in one column. Any other figure is left to matplotlib's own layout."""
    axes = figure.axes
    is_plain = all(
        not ax.child_axes  # type: ignore[attr-defined]
        and ax.get_position().x0 == axes[0].get_position().x0
        and not ax.xaxis.majorTicks[0].label1.get_rotation()
        and not any("\n" in label for label in _labels(ax.xaxis))
        for ax in axes
    )
    if not is_plain:
        figure.set_layout_engine("constrained")
        return
    ticks = [label for ax in axes for label in _labels(ax.yaxis)]
    legends = [legend for ax in axes if (legend := ax.get_legend())]
    names = [text.get_text() for legend in legends for text in legend.get_texts()]
    width, height = figure.get_size_inches()
    row_height = (height - _BELOW) / len(axes) - _ABOVE
    figure.subplots_adjust(
        left=(_BESIDE_TICKS + _widest(ticks)) / width,
        right=1 - (_BESIDE_LEGEND + _widest(names) if names else _EDGE) / width,
        bottom=_BELOW / height,
        top=1 - _ABOVE / height,
        hspace=_ABOVE / row_height,
    )


def _labels(axis: Axis) -> list[str]:
    labels = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    return [re.sub(r"\\mathdefault|[${}^]", "", label) for label in labels]


def _widest(texts: Iterable[str]) -> float:
    letters = [sum(1 + (east_asian_width(one) in "WF") for one in text) for text in texts]
    return _LETTER * max(letters, default=0)
