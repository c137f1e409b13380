"""The first screen: a card for each guide."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from msalign.data.result import Analysis

from .parts import button, close_all, column, row, show, stylesheet, text
from .stepper import Guide


class Launcher:
    """Lets the user pick a guide. Guides keep their state when another is opened.

    Attributes
    ----------
    guide
        The guide that was opened last, or None.
    """

    def __init__(self, kinds: Sequence[type[Guide]]) -> None:
        self.guide: Guide | None = None
        self._opened: dict[type[Guide], Guide] = {}
        cards = [
            column(
                text(kind.title, tag="h3"),
                text(kind.pitch, "soft"),
                button("Start", partial(self._open, kind), primary=True),
                kind="ms-card",
            )
            for kind in kinds
        ]
        heading = text("What would you like to do?", tag="h2")
        self._menu = column(stylesheet(), heading, row(*cards, kind="ms-cards"), kind="ms-guide")
        self._home = button("‹ All guides", partial(self._show, None))
        self._stage = column(kind="")
        self.widget = column(self._menu, self._home, self._stage, kind="")
        self._show(None)

    @property
    def result(self) -> Analysis | None:
        """The result of the guide that was opened last."""
        return None if self.guide is None else self.guide.result

    @property
    def error(self) -> Exception | None:
        """The last exception that this guide showed."""
        return None if self.guide is None else self.guide.error

    def close(self) -> None:
        """Close every guide that was opened."""
        self._stage.children = ()
        for guide in self._opened.values():
            guide.close()
        close_all([self.widget])

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options)

    def _open(self, kind: type[Guide]) -> None:
        if kind not in self._opened:
            self._opened[kind] = kind()
        self.guide = self._opened[kind]
        self._show(self.guide)

    def _show(self, guide: Guide | None) -> None:
        self._stage.children = () if guide is None else (guide.widget,)
        show(self._menu, guide is None)
        show(self._home, guide is not None)
