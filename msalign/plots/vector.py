"""Figures as SVG or PDF, whose text can still be edited."""

import io
from collections.abc import Callable
from threading import Lock
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from msalign.plots.fonts import add_fallbacks

COLUMN_SIZES_MM = {"single": (89, 67), "double": (183, 95)}
"""The widths are those of one column and of a page in most journals."""

_MM_PER_INCH = 25.4
_PRINT_SCALE = 0.72  # Takes the screen's text of 8 to 10.5 pt to 6 to 7.5 pt.
_MOST_VECTOR_DOTS = 3000  # A denser cloud is an image within the figure.
_SCREEN_DPI, _PRINT_DPI = 150, 600
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "msalign", "pdf.fonttype": 42}
_style_lock = Lock()  # matplotlib's style is one for all threads.


def vector_bytes(figure: Figure, kind: str = "svg", dpi: int = _SCREEN_DPI) -> bytes:
    for ax in figure.axes:
        for artist in (*ax.lines, *ax.collections):
            if _count_dots(artist) > _MOST_VECTOR_DOTS:
                artist.set_rasterized(True)
    add_fallbacks(figure)
    stream = io.BytesIO()
    with _style_lock, matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        if kind == "svg":
            _write_svg(figure, stream, dpi)
        else:
            figure.savefig(stream, format=kind, dpi=dpi, metadata={"CreationDate": None})
    return stream.getvalue()


def for_paper(draw: Callable[[Figure], object], kind: str, columns: str) -> bytes:
    """Draw on a new figure of a journal's size, with text to suit it."""
    width_mm, height_mm = COLUMN_SIZES_MM[columns]
    figure = Figure((width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH), layout="constrained")
    vars(figure)["text_scale"] = _PRINT_SCALE
    draw(figure)
    for text in set(figure.findobj(Text)):
        text.set_fontsize(_PRINT_SCALE * float(text.get_fontsize()))
    for line in set(figure.findobj(Line2D)):
        line.set(lw=_PRINT_SCALE * line.get_linewidth(), ms=_PRINT_SCALE * line.get_markersize())
    return vector_bytes(figure, kind, _PRINT_DPI)


def _write_svg(figure: Figure, stream: io.BytesIO, dpi: int) -> None:
    """`savefig` would draw everything twice, once only to lay it out."""
    figure.set_dpi(dpi)
    FigureCanvasSVG(figure).print_svg(stream, metadata={"Date": None, "Creator": None})


def _count_dots(artist: Any) -> int:
    if isinstance(artist, Line2D):
        return np.size(artist.get_xdata()) if artist.get_linestyle() == "None" else 0
    return len(artist.get_offsets())
