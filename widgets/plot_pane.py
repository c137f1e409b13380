"""One zoomable figure, owned by a guide and unknown to pyplot."""

from collections.abc import Callable
from threading import RLock
from typing import Any

from ipympl.backend_nbagg import Canvas, FigureManager
from matplotlib.artist import Artist
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure

from msalign.plots.fonts import add_fallbacks
from msalign.plots.marks import MarkKind, Pointed, pointed_at, ring

_DPI = 84
_FIRST_SIZE_PIXELS = 600, 320

Pointing = Callable[[Pointed | None], object]


class PlotPane(Canvas):
    def __init__(self, lock: RLock, hovered: Pointing, clicked: Pointing) -> None:
        """The browser asks for frames on another thread than the one that ends background work."""
        self._guide_lock = lock
        self._pixels = _FIRST_SIZE_PIXELS
        self._rings: dict[MarkKind, list[Artist]] = {}
        width, height = self._pixels
        super().__init__(Figure((width / _DPI, height / _DPI), dpi=_DPI))
        FigureManager(self, 0)
        self.header_visible = self.footer_visible = self.resizable = False
        self.toolbar_position, self.toolbar_visible = "top", "fade-in-fade-out"
        # Laying out takes half of a drawing's time, and a ring changes nothing in that.
        self.mpl_connect("draw_event", lambda _: self.figure.set_layout_engine("none"))
        self.mpl_connect("motion_notify_event", lambda event: hovered(self._under(event)))
        self.mpl_connect("button_press_event", lambda event: clicked(self._under(event)))

    def _handle_message(self, *arguments: Any) -> None:
        with self._guide_lock:
            super()._handle_message(*arguments)

    def fit(self, width: int, height: int) -> None:
        if (width, height) != self._pixels:
            self._pixels = width, height
            self.figure.set_layout_engine("constrained")
            self.figure.set_size_inches(width / _DPI, height / _DPI)

    def redraw(self, draw: Callable[[Figure], object]) -> None:
        self.figure.clear()
        self.figure.set_layout_engine("constrained")
        self._rings.clear()
        try:
            draw(self.figure)
            add_fallbacks(self.figure)
        finally:
            self.toolbar.update()  # Forget the zoom history of the plot before.
            self._force_full = True
            self.draw_idle()

    def ring(self, kind: MarkKind, name: str | None) -> None:
        """Make one row or sample stand out, in place of the last. The zoom stays."""
        old, self._rings[kind] = self._rings.get(kind, []), ring(self.figure, kind, name)
        for artist in old:
            artist.remove()
        if old or self._rings[kind]:
            self.draw_idle()

    def _under(self, event: Any) -> Pointed | None:
        mouse: MouseEvent = event
        if mouse.inaxes is None or self.toolbar.mode:
            return None
        return pointed_at(mouse.inaxes, mouse.x, mouse.y)
