"""What every guide shows around its step. It fits a laptop's screen, and scrolls inside."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import ipywidgets as w

from .parts import (
    button,
    column,
    explained,
    markup,
    replace_children,
    row,
    show,
    styled,
    stylesheet,
)
from .pickers import FileField, with_suffix
from .scripted import PanelKeeper
from .step import Step

Action = Callable[[], object]

_MARKS = {"new": "", "done": " ✓", "stale": " ↻"}
_TIPS = {"new": "Not done yet", "done": "Done", "stale": "Out of date: click to run up to here"}


class Frame:
    def __init__(
        self,
        actions: Mapping[str, Action],
        jump: Callable[[int], object],
        figures: w.Widget,
        progress: w.Widget,
    ) -> None:
        """`actions` are "back", "retry", "next", "load", "afresh" and "home"."""
        self._jump, self._figures = jump, figures
        self.keeper = PanelKeeper()
        self.saved = FileField("", "Saved settings (workflow.toml)", with_suffix(".toml"))
        self.saved.on_change(actions["load"])
        show(self.saved.widget, False)
        opener = button(
            "Load settings…", lambda: show(self.saved.widget, self.saved.widget.layout.display)
        )
        self.home = button("‹ All questions", actions["home"])
        show(self.home, False)
        self._crumbs, self.rail, self._onward = row(), row(kind="ms-row ms-rail"), row()
        self._about, self.message = styled(w.HTML(), "ms-about"), styled(w.HTML(), "ms-said")
        self._side, self._below = column(kind="ms-side"), column(kind="ms-column ms-below")
        self._content = column(
            self.saved.widget,
            row(self._side, figures, kind="ms-body"),
            self._below,
            kind="ms-content",
        )
        self.back = button("Back", actions["back"])
        self._retry = button("Run this step", actions["retry"])
        self.next = button("Next", actions["next"], primary=True)
        self._afresh = actions["afresh"]
        self._forget = button("Yes, forget my choices", self._confirmed, primary=True)
        show(self._forget, False)
        asker = button("Start afresh", lambda: show(self._forget, self._forget.layout.display))
        extras = row(opener, asker, self._forget, kind="ms-row ms-push")
        onward = row(self._onward, self._retry, self.next, kind="ms-row ms-push")
        self.widget = column(
            stylesheet(),
            styled(self.keeper, "ms-keeper"),
            row(self.home, self._crumbs, extras, kind="ms-row ms-header"),
            self.rail,
            self._about,
            self._content,
            self.message,
            row(self.back, progress, onward, kind="ms-row ms-footer"),
            kind="ms-guide ms-fitted",
        )

    def set_titles(self, earlier: Mapping[str, Action], title: str) -> None:
        """The guides that this one goes on from, and its own."""
        crumbs = [button(f"{name} ›", action) for name, action in earlier.items()]
        replace_children(self._crumbs, [*crumbs, w.HTML(markup(title, tag="h2"))])

    def set_onward(self, actions: Mapping[str, Action], goal: str) -> None:
        buttons = [button(name, action, primary=name == goal) for name, action in actions.items()]
        replace_children(self._onward, buttons)

    def enter(self, step: Step) -> None:
        self._side.children, self._below.children = [step.controls], [step.below]
        self._content._dom_classes = ("ms-content", *["ms-explore"] * step.has_evidence)

    def announce(self, step: Step, number: int) -> None:
        heading = markup(f"{number}. {step.title}", tag="h3") + explained(step.about)
        self._about.value = heading + explained(f"Look for: {step.look_for}", "soft")
        self.keeper.moves += 1

    def say(self, message: str, tone: str) -> None:
        self.message.value = markup(message, f"message {tone}") if message else ""
        show(self.message, message)

    def show_state(
        self, steps: Sequence[Step], position: int, reach: int, *, busy: bool, ready: bool
    ) -> None:
        """Steps up to `reach` can be clicked."""
        if len(self.rail.children) != len(steps):
            tabs = [button("", partial(self._jump, k)) for k in range(len(steps))]
            replace_children(self.rail, tabs)
        for k, (step, tab) in enumerate(zip(steps, self.rail.children, strict=True)):
            is_current = k == position
            tab.description = f"{k + 1}  {step.title}{'' if is_current else _MARKS[step.state]}"
            tab.tooltip = _TIPS[step.state]
            tab._dom_classes = ("ms-step", "ms-current" if is_current else f"ms-{step.state}")
            tab.disabled = busy or k > reach
        step = steps[position]
        self.next.disabled = busy or not ready
        show(self.next, position < len(steps) - 1)
        show(self._retry, not busy and not ready)
        show(self._figures, ready and step.has_plot)
        show(self._below, ready and step.below.children)
        (self._content.add_class if busy else self._content.remove_class)("ms-busy")

    def _confirmed(self) -> None:
        show(self._forget, False)
        self._afresh()

    def offer_onward(self, is_offered: bool) -> None:
        show(self._onward, is_offered)
        has_goal = is_offered and any(one.button_style for one in self._onward.children)
        self.next.button_style = "" if has_goal else "primary"
