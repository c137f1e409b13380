"""One zoomable figure, owned by a guide and unknown to pyplot."""

from collections.abc import Callable
from threading import RLock
from typing import Any

from ipympl.backend_nbagg import Canvas, FigureManager
from matplotlib.figure import Figure

from msalign.plots.fonts import add_fallbacks

_SIZE_INCHES = 6.7, 3.9


class PlotPane(Canvas):
    def __init__(self, lock: RLock) -> None:
        """The browser asks for frames on another thread than the one that ends background work."""
        self._guide_lock = lock
        super().__init__(Figure(figsize=_SIZE_INCHES, dpi=100, layout="constrained"))
        FigureManager(self, 0)
        self.header_visible = self.footer_visible = self.resizable = False
        self.toolbar_position, self.toolbar_visible = "bottom", True

    def _handle_message(self, *arguments: Any) -> None:
        with self._guide_lock:
            super()._handle_message(*arguments)

    def redraw(self, draw: Callable[[Figure], object]) -> None:
        self.figure.clear()
        try:
            draw(self.figure)
            add_fallbacks(self.figure)
        finally:
            self.toolbar.update()  # Forget the zoom history of the plot before.
            self._force_full = True
            self.draw_idle()
