"""Going through one analysis's steps: running each in turn, and keeping their results in date."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import RLock
from typing import Any, ClassVar, cast

from msalign.data.result import Analysis
from msalign.errors import Cancelled, MsalignError
from msalign.options import COMMANDS
from msalign.options.declaration import Option

from .background import Background, Work
from .fields import Field
from .figures import Figures
from .frame import Frame
from .option_fields import in_panel_words
from .parts import close_all
from .pickers import file_stamp
from .step import Step, StepHost

_LOCK = RLock()  # One for all, since the guides of a chain change each other.


class Stepper:
    """The part of a `Guide` that knows of no other guide.

    Attributes
    ----------
    error
        The last exception that the panel showed, with its traceback.
    """

    title: ClassVar[str]
    command: ClassVar[str]

    steps: list[Step]
    analysis: Step
    """The step whose output is the result."""
    other_options: Step
    """The step that holds, under Advanced, each option that no step has placed."""

    def __init__(self) -> None:
        self.error: Exception | None = None
        self._lock = _LOCK
        self._quiet = self._closed = self._ready = False
        self._position = self._reached = self._heading_for = 0
        self._unshown: dict[str, Any] = {}
        self._stamps: dict[Path, object] = {}
        self._background = Background(self.guarded, self._show_state)
        self._build_steps()
        self._all_steps = list(self.steps)
        self._place_other_options()
        self._build_frame()

    @property
    def result(self) -> Analysis | None:
        """The result; None until the analysis has run, and again once a setting has changed."""
        result: Analysis | None = self.analysis.output
        return result

    # What steps call

    def option(self, name: str) -> Option:
        """The declaration of one of the analysis's options."""
        return next(option for option in COMMANDS[self.command].flattened() if option.name == name)

    def settings(self, *, up_to: Step) -> dict[str, Any]:
        """What this step and those before it contribute to the workflow."""
        settings = dict(self._unshown)
        for step in self.steps[: self.steps.index(up_to) + 1]:
            settings |= step.settings()
        return settings

    @property
    def in_minutes(self) -> bool:
        return bool(self._figures.minutes.value)

    @property
    def left_out(self) -> list[str] | None:
        """By the user. None if this analysis cannot leave samples out."""
        for _, field in self._leave_out_fields():
            return [name for name in field.value or () if name not in self.steps[0].set_aside]
        return None

    def leave_out(self, name: str | None) -> None:
        """Leave one more sample out, or with None put all back; and run up to this step again."""
        position = self._position
        for step, field in self._leave_out_fields():
            with self.quietly():
                kept_out = [*(field.value or ()), name] if name else list(self.steps[0].set_aside)
                field.set(kept_out or None)
                for other in self.steps if name else ():
                    other.leave_out(str(name))
            self.invalidate(step)
        self.run_to(position)

    def guarded(self, action: Callable[[], object], *, clear: bool = True) -> Callable[[], None]:
        """`action` as a callback: one at a time, with its errors shown in the panel."""

        def run() -> None:
            with self._lock:
                if self._quiet or self._closed:
                    return
                try:
                    if clear:
                        self.say("")
                    action()
                except Exception as error:
                    self._heading_for = 0
                    self._explain(error)
                self._acted()

        return run

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Set controls without their callbacks."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def say(self, message: str, tone: str = "warning") -> None:
        """Show a message under the step: a "warning", an "error" or a "success"."""
        self._frame.say(in_panel_words(message, self.command), tone)

    def start(self, work: Work, then: Callable[[Any], object], stage: str) -> None:
        """Do `work` in the background, and give its outcome to `then`."""
        self._background.start(work, then, stage)
        self._show_state()

    def invalidate(self, changed: Step) -> None:
        """A setting of this step has changed: its output and all later steps are out of date."""
        self._outdate(changed)
        self._position = min(self._position, self.steps.index(changed))
        if stale := [step.title for step in self.steps if step.state == "stale"]:
            self.say(f"Now out of date (↻): {', '.join(stale)}. Next runs them again.")
        self._go(self._position, is_new=False)

    def refresh(self) -> None:
        """Redraw the current step."""
        step = self._step
        if self._ready:
            step.update()
            if step.has_plot:
                self._fit()
                self._figures.show(step)

    def refresh_evidence(self) -> None:
        if self._ready:
            self._figures.show_evidence()

    def run_to(self, position: int) -> None:
        """Go to a step, and run those before it that are out of date."""
        self._heading_for = position
        if position > self._position and self._ready:
            self._advance()
        elif position <= self._position or not self._background.busy:
            self._go(min(position, self._position))

    # What subclasses provide

    def check_inputs(self) -> None:
        raise NotImplementedError

    def _build_steps(self) -> None:
        raise NotImplementedError

    def _acted(self) -> None:
        """After each callback."""

    def _actions(self) -> dict[str, Callable[[], object]]:
        """Those of the frame's buttons."""
        return {"back": self._back, "retry": lambda: self._go(self._position), "next": self._next}

    # The steps

    def _place_other_options(self) -> None:
        placed = {name for step in self.steps for name in step.option_names()}
        declared = COMMANDS[self.command]
        self.other_options.add_advanced([o.name for o in declared if o.name not in placed])

    def _leave_out_fields(self) -> list[tuple[Step, Field]]:
        return [(s, field) for s in self.steps for field in s.fields if field.name == "leave_out"]

    @property
    def _step(self) -> Step:
        return self.steps[self._position]

    def _build_frame(self) -> None:
        self._figures = Figures(cast(StepHost, self), self._step, self._lock)
        self._frame = Frame(
            {name: self.guarded(action) for name, action in self._actions().items()},
            lambda position: self.guarded(partial(self.run_to, position))(),
            self._figures.widget,
            self._background.widget,
        )
        self._frame.keeper.observe(lambda _: self.guarded(self._fit, clear=False)(), "room")

    def _fit(self) -> None:
        if room := self._frame.keeper.room:
            self._figures.fit(self._step, room)

    def _outdate(self, changed: Step) -> None:
        self._background.abandon()
        self._heading_for = 0
        for step in self.steps[self.steps.index(changed) :]:
            step.output = None
            if step.state == "done":
                step.state = "new" if step is changed else "stale"
        if not any(isinstance(step.output, Analysis) for step in self.steps):
            self._stamps = {}

    def _back(self) -> None:
        if self._position:
            self._go(self._position - 1)

    def _next(self) -> None:
        if self._ready:  # A second click can arrive before the browser disables Next.
            self._advance()

    def _advance(self) -> None:
        self.check_inputs()
        self._step.check()
        self._step.state = "done"
        self._go(self._position + 1)

    def _go(self, position: int, *, is_new: bool = True) -> None:
        self._position, self._ready = position, False
        self._reached = max(self._reached, position)
        step = self._step
        self._frame.enter(step)
        try:
            work = step.work() if step.output is None else None
            if work is None:
                self._arrive(step.output)
            else:
                self.start(work, self._arrive, step.title)
        finally:
            # The buttons change once, and before the heading, so that no click on Next is lost.
            self._show_state()
            if is_new:
                self._frame.announce(self._step, self._position + 1)

    def _arrive(self, output: object) -> None:
        if isinstance(output, Analysis) and output is not self._step.output and not self._stamps:
            self._stamps = {file: file_stamp(file) for file in output.origin.inputs}
        self._step.output = output
        with self.quietly():
            self._step.fill()
        if self._heading_for > self._position:
            try:
                self._step.update()
                self._step.check()
            except MsalignError:
                self._ready = True
                self._show_state()
                raise
            self._advance()
            return
        self._heading_for, self._ready = 0, True
        self._show_state()
        self.refresh()

    def _show_state(self) -> None:
        busy, position = self._background.busy, self._position
        reach = max(self._reached, position + self._ready)
        self._frame.show_state(self.steps, position, reach, busy=busy, ready=self._ready)
        self._frame.back.disabled = busy or position == 0

    def _free(self) -> None:
        for pane in (self._figures.main, self._figures.evidence):
            pane.figure.clear()
        boxes = [box for step in self._all_steps for box in (step.controls, step.below)]
        close_all([self._frame.widget, *boxes])

    def _explain(self, error: Exception) -> None:
        self.error = error
        if isinstance(error, Cancelled):
            self.say("Cancelled. Your settings are kept.")
        elif isinstance(error, MsalignError):
            self.say(str(error), "error")
        elif isinstance(error, MemoryError):
            self.say("There is not enough memory. Close other notebooks and try again.", "error")
        else:
            self.say(
                f"msalign met a fault of its own ({type(error).__name__}: {error}). Your settings "
                "are kept. For a bug report, run `raise guide.error` in a new cell.",
                "error",
            )
