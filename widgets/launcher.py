"""The first screen: the user's question, and the data that they have."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from msalign.data.result import Analysis

from .guide import Guide
from .parts import button, close_all, column, row, show, styled, stylesheet, text
from .scripted import PanelKeeper

_RUNS, _SPECTRA = "LC-MS runs", "MALDI spectra"
# A question, a line on it, the command that answers it, and the first for each kind of data.
_QUESTIONS = [
    (
        "What differs between my groups?",
        "Changed proteins, compounds or peaks, with honest error rates.",
        "compare",
        {_RUNS: "features", _SPECTRA: "spectra", "A table": "compare"},
    ),
    (
        "Which proteins change in my SILAC study?",
        "Ratios with intervals, also where a channel is missing.",
        "silac",
        {"Peptide tables or runs": "silac"},
    ),
    (
        "Where does the variation come from?",
        "The share of each source, and the size of your next study.",
        "variance",
        {_RUNS: "features", _SPECTRA: "spectra", "A table": "variance"},
    ),
    (
        "Do my proteins follow the genes?",
        "The patterns that the two share, and what they mean.",
        "integrate",
        {_RUNS: "features", "Two tables": "integrate"},
    ),
    (
        "Did my runs drift?",
        "Remove drift in time and m/z, and get a verdict on each run.",
        "align",
        {_RUNS: "align"},
    ),
    (
        "What is in each sample?",
        "A table of compounds, proteins or peaks.",
        "",
        {_RUNS: "features", _SPECTRA: "spectra"},
    ),
]


class Launcher:
    """Lets the user pick a question. Guides keep their state when another is opened."""

    def __init__(self) -> None:
        self.on_action: Callable[[], object] = lambda: None
        self.is_closed = False
        self._opened: dict[str, Guide] = {}
        self._last = ""
        cards = [
            column(
                text(question, tag="h3"),
                text(line, "soft"),
                row(
                    text("I have:", "soft"),
                    *(button(data, partial(self._ask, one, goal)) for data, one in starts.items()),
                ),
                kind="ms-card",
            )
            for question, line, goal, starts in _QUESTIONS
        ]
        self._menu = column(
            stylesheet(),
            styled(PanelKeeper(), "ms-keeper"),
            text("What would you like to know?", tag="h2"),
            row(*cards, kind="ms-cards"),
            kind="ms-guide",
        )
        self._stage = column(kind="")
        self.widget = column(self._menu, self._stage, kind="")

    @property
    def guide(self) -> Guide | None:
        """The guide that was shown last, or None."""
        return self._opened[self._last].current if self._last else None

    @property
    def result(self) -> Analysis | None:
        """The result of that guide."""
        return None if self.guide is None else self.guide.result

    @property
    def results(self) -> dict[str, Analysis]:
        """By command, those of that guide and of the guides before and after it."""
        return {} if self.guide is None else self.guide.results

    @property
    def error(self) -> Exception | None:
        """The last exception that this guide showed."""
        return None if self.guide is None else self.guide.error

    def close(self) -> None:
        """Close every guide that was opened."""
        self._stage.children, self.is_closed = (), True
        for guide in self._opened.values():
            guide.close()
        close_all([self.widget])

    def panel_choices(self) -> dict[str, Any]:
        return {
            "open": self._last,
            "guides": [one.panel_choices() for one in self._opened.values()],
        }

    def restore_panel(self, choices: Mapping[str, Any]) -> None:
        for stored in choices["guides"]:
            self._guide_for(stored["owner"]).restore_panel(stored)
        if choices["open"]:
            self._show(choices["open"])

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options)

    def _guide_for(self, command: str) -> Guide:
        if command not in self._opened:
            self._opened[command] = guide = Guide.KINDS[command]()
            guide.on_action = lambda: self.on_action()
            guide.offer_home(partial(self._show, ""))
        return self._opened[command]

    def _ask(self, command: str, goal: str) -> None:
        self._guide_for(command).aim_at(goal)
        self._show(command)
        self.on_action()

    def _show(self, command: str) -> None:
        """Without a command, the questions."""
        self._last = command or self._last
        self._stage.children = (self._opened[command].widget,) if command else ()
        show(self._menu, not command)
