"""What every guide does: go through its steps, keep their results in date, and hand them on."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import RLock
from typing import Any, ClassVar

import pandas as pd

from msalign.data.result import Analysis
from msalign.errors import Cancelled, InputError, MsalignError
from msalign.io.files import PathLike
from msalign.options import COMMANDS
from msalign.options.declaration import Option
from msalign.workflows.handover import FOLLOWERS
from msalign.workflows.workflow import Workflow

from .background import Background, Work
from .fields import Field
from .figures import Figures
from .frame import Frame
from .option_fields import in_panel_words
from .parts import close_all, column, show
from .pickers import file_stamp
from .step import EvidenceViews, Step

_LOCK = RLock()  # One for all, since the guides of a chain change each other.


class Guide:
    """A guided analysis. Show it as the last line of a cell, and use `result` in the next.

    Attributes
    ----------
    error
        The last exception that the panel showed, with its traceback.
    source, followers
        The guide whose result this one goes on from; and by command, those that go on from this.
    goal
        The command of the follower that answers the user's question, if they have asked one.
    """

    KINDS: ClassVar[dict[str, type[Guide]]] = {}

    title: ClassVar[str]
    invitation: ClassVar[str] = ""
    """What the button says that goes on to it."""
    command: ClassVar[str]

    steps: list[Step]
    analysis: Step
    """The step whose output is the result."""
    other_options: Step
    """The step that holds, under Advanced, each option that no step has placed."""

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        if not abstract:
            Guide.KINDS[cls.command] = cls

    def __init__(self, beside: Guide | None = None) -> None:
        """It shares the panel of the guide that it is `beside`."""
        self.error: Exception | None = None
        self.source: Guide | None = None
        self.followers: dict[str, Guide] = {}
        self.goal = ""
        self.owner: Guide = beside.owner if beside else self
        self.widget: Any = beside.widget if beside else column(kind="")
        self.current: Guide = self
        self.on_action: Callable[[], object] = lambda: None
        self._go_home: Callable[[], object] | None = None
        self._lock = _LOCK
        self._quiet = self._closed = self._ready = False
        self._position = self._reached = self._heading_for = 0
        self._unshown: dict[str, Any] = {}
        self._handed: Analysis | None = None
        self._stamps: dict[Path, object] = {}
        self._background = Background(self.guarded, self._show_state)
        self._build_steps()
        self._all_steps = list(self.steps)
        self._place_other_options()
        self._build_frame()
        if beside is None:
            self._take_screen()
        self.guarded(partial(self._go, 0))()

    @property
    def result(self) -> Analysis | None:
        """The result; None until the analysis has run, and again once a setting has changed."""
        result: Analysis | None = self.analysis.output
        return result

    @property
    def results(self) -> dict[str, Analysis]:
        """By command, those of all the guides in this panel."""
        return {one.command: one.result for one in self._family() if one.result is not None}

    @property
    def workflow(self) -> Workflow:
        """The settings as they stand, with those of the guides that this one goes on from."""
        settings = self.settings(up_to=self.steps[-1])
        return self.workflow_of(settings, settings.pop("save_options", {}))

    def load(self, workflow: Workflow | PathLike) -> None:
        """Take all settings from a workflow or its file, and return to its first step."""
        saved = workflow if isinstance(workflow, Workflow) else Workflow.load(workflow)
        if saved.command != self.command:
            raise InputError(f"These settings are for `msalign {saved.command}`, not this guide.")
        with self._lock:
            first = self._load_chain(saved)
            first._take_screen()
            loaded = ["Settings loaded. Go through the steps with Next.", *saved.notes]
            first.say("\n".join(loaded), "warning" if saved.notes else "success")

    def wait(self, timeout_s: float | None = None) -> None:
        """Block until background work has ended."""
        for guide in self._family():
            guide._background.wait(timeout_s)

    def close(self) -> None:
        """Stop any work, and free the panel and its figures. `result` stays."""
        guides = [guide for guide in self._family() if not guide._closed]
        with self._lock:
            for guide in guides:
                guide._closed = True
                guide._background.abandon()
        self.wait()
        for guide in guides:
            guide._free()
        close_all([self.widget])

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options)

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

    def workflow_of(self, settings: Mapping[str, Any], saving: Mapping[str, Any]) -> Workflow:
        if self.source is None:
            return Workflow(self.command, settings, saving)
        return Workflow(self.command, settings, saving, source=self.source.workflow, take=self.take)

    @property
    def take(self) -> str:
        """Which of the source's tables this guide analyses."""
        return self.steps[0].take

    @property
    def has_times(self) -> bool:
        """Whether it deals with retention times."""
        return self.source is not None and self.source.has_times

    @property
    def in_minutes(self) -> bool:
        return bool(self._figures.minutes.value)

    def factors(self) -> pd.DataFrame:
        """What is known of the samples, indexed by their names."""
        return pd.DataFrame()

    def evidence(self, table: str) -> EvidenceViews:
        """The plots of what lies behind a row of one of the result's tables."""
        return {}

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
                self.owner.on_action()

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

    def check_inputs(self) -> None:
        """If a file has changed since it was analysed, go back to the guide that read it."""
        for guide in [*self._sources(), self]:
            changed = [file for file, stamp in guide._stamps.items() if file_stamp(file) != stamp]
            if changed:
                guide._take_screen()
                guide.invalidate(guide.steps[0])
                why = (
                    f"{changed[0].name} has changed since it was read, so the steps must run again."
                )
                guide.say(why)
                raise InputError(why)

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

    def go_on(self, command: str) -> None:
        """Hand the result to the guide of this command, and show that."""
        self.check_inputs()
        follower = self._follower(command)
        follower._take_screen()
        if follower._handed is not self.result:
            follower._handed = self.result
            follower.guarded(follower._receive)()

    # What the launcher and the cell call

    @property
    def is_closed(self) -> bool:
        return self._closed

    def offer_home(self, go_home: Callable[[], object]) -> None:
        self._go_home = go_home
        show(self._frame.home, True)

    def panel_choices(self) -> dict[str, Any]:
        """All that the user has chosen in this panel, finished or not."""
        before = [guide.command for guide in reversed(self._sources())]
        return {"owner": self.command, "before": before, "first": self._family()[0]._choices()}

    def restore_panel(self, choices: Mapping[str, Any]) -> None:
        with self._lock:
            first = self
            for command in choices["before"]:
                source = first._source_for(command)
                first._follow(source)
                first = source
            first._restore(choices["first"])
            first._take_screen()
            first.say("Your earlier choices are back. Click a step to run up to it.", "success")

    def _choices(self) -> dict[str, Any]:
        settings = dict(self._unshown)
        for step in self.steps:
            with suppress(MsalignError):
                settings |= step.settings()
        return {
            "command": self.command,
            "goal": self.goal,
            "reached": self._reached,
            "take": self.take,
            "settings": {name: value for name, value in settings.items() if value is not None},
            "followers": [follower._choices() for follower in self.followers.values()],
        }

    def _restore(self, choices: Mapping[str, Any]) -> None:
        self._take_settings({**choices["settings"], "take": choices["take"]})
        self.aim_at(choices["goal"])
        self._reached = min(choices["reached"], len(self.steps) - 1)
        for step in self.steps[1 : self._reached + 1]:
            step.state = "stale"
        for step in self.steps[self._reached + 1 :]:
            step.forget()
        for later in choices["followers"]:
            self._follower(later["command"])._restore(later)
        self._show_state()

    def aim_at(self, goal: str) -> None:
        self.goal = goal
        invitations = {
            name: Guide.KINDS[name].invitation for name in FOLLOWERS.get(self.command, ())
        }
        actions = {
            text: self.guarded(partial(self.go_on, name)) for name, text in invitations.items()
        }
        self._frame.set_onward(actions, invitations.get(goal, ""))

    # What subclasses provide

    def _build_steps(self) -> None:
        raise NotImplementedError

    def _steps_after(self, source: Guide | None) -> list[Step]:
        """Those that are left when a source has done some."""
        return self._all_steps

    def _can_go_on(self) -> bool:
        return self.result is not None

    # The chain

    def _sources(self) -> list[Guide]:
        return [] if self.source is None else [*self.source._sources(), self.source]

    def _family(self) -> list[Guide]:
        """Every guide in this panel, the first one first."""
        guides = [*self._sources(), self][:1]
        for guide in guides:
            guides += guide.followers.values()
        return guides

    def _follower(self, command: str) -> Guide:
        if command not in self.followers:
            Guide.KINDS[command](self)._follow(self)
        return self.followers[command]

    def _source_for(self, command: str) -> Guide:
        if self.source is not None and self.source.command == command:
            return self.source
        return Guide.KINDS[command](self)

    def _follow(self, source: Guide | None) -> None:
        if self.source is not None:
            del self.source.followers[self.command]
        if source is not None:
            source.followers[self.command] = self
        self.source, self._handed, self._position = source, None, 0
        self.steps = self._steps_after(source)
        with self.quietly():
            self.steps[0].follow(source)

    def _receive(self) -> None:
        """Start from the source's new result, and go as far as the user had come."""
        with self.quietly():
            self.steps[0].receive()
        self._outdate(self.steps[0])
        self._position, self._ready = 0, False
        first = 1 if self.steps[0].is_complete else 0
        self.run_to(max(first, min(self._reached, self.steps.index(self.analysis))))

    def _load_chain(self, saved: Workflow) -> Guide:
        """Returns the guide that comes first."""
        first, source = self, None
        if saved.source is not None:
            source = self._source_for(saved.source.command)
            first = source._load_chain(saved.source)
            source.aim_at(self.command)
        self._follow(source)
        self._take_settings(
            {**saved.settings, "save_options": saved.save_options, "take": saved.take}
        )
        return first

    def _take_settings(self, settings: Mapping[str, Any]) -> None:
        settings = {"save_options": {}, **settings}
        with self.quietly():
            for step in self.steps:
                step.load(settings)
        shown = {"take", *(name for step in self.steps for name in step.option_names())}
        self._unshown = {name: value for name, value in settings.items() if name not in shown}
        self._outdate(self.steps[0])
        self._position = 0
        if self.source is None:
            self._go(0)

    def _take_screen(self) -> None:
        for guide in self._family():
            guide.current = self
        earlier = {guide.title: self.guarded(guide._take_screen) for guide in self._sources()}
        self._frame.set_titles(earlier, self.title)
        show(self._frame.home, self.owner._go_home)
        if self.source is not None:
            with self.quietly():
                self._figures.minutes.set(self.source.in_minutes)
        self.widget.children = (self._frame.widget,)

    def _outdate(self, changed: Step) -> None:
        self._background.abandon()
        self._heading_for = 0
        for step in self.steps[self.steps.index(changed) :]:
            step.output = None
            if step.state == "done":
                step.state = "new" if step is changed else "stale"
        if not any(isinstance(step.output, Analysis) for step in self.steps):
            self._stamps = {}
        for follower in self.followers.values():
            follower._handed = None
            follower._outdate(follower.steps[0])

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
        self._figures = Figures(self, self._step, self._lock)
        actions = {
            "back": self._back,
            "retry": lambda: self._go(self._position),
            "next": self._next,
            "load": self._load_chosen_file,
            "afresh": self._start_afresh,
            "home": lambda: self.owner._go_home and self.owner._go_home(),
        }
        self._frame = Frame(
            {name: self.guarded(action) for name, action in actions.items()},
            lambda position: self.guarded(partial(self.run_to, position))(),
            self._figures.widget,
            self._background.widget,
        )
        self._frame.keeper.observe(lambda _: self.guarded(self._fit, clear=False)(), "room")
        self.aim_at("")

    def _fit(self) -> None:
        if room := self._frame.keeper.room:
            self._figures.fit(self._step, room)

    def _load_chosen_file(self) -> None:
        saved = self._frame.saved
        if saved.value is not None:
            path = saved.value
            with self.quietly():
                saved.set(None)
            show(saved.widget, False)
            workflow = Workflow.load(path)
            chain = [one.command for one in workflow._chain()]
            last = self
            for command in chain[chain.index(self.command) + 1 :] if self.command in chain else ():
                last = last._follower(command)
            last.load(workflow)

    def _start_afresh(self) -> None:
        for follower in self.followers.values():
            follower._start_afresh()
        self._take_settings({})
        self._reached, self._handed = 0, None
        for step in self.steps:
            step.state = "new"
            step.forget()
        if self.source is not None and self.source.result is not None:
            self._receive()
        self._show_state()

    def _back(self) -> None:
        if self._position:
            self._go(self._position - 1)
        elif self.source is not None:
            self.source._take_screen()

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
        self._frame.back.disabled = busy or (position == 0 and self.source is None)
        is_past = position >= self.steps.index(self.analysis)
        self._frame.offer_onward(not busy and is_past and self._can_go_on())

    def _free(self) -> None:
        for pane in (self._figures.main, self._figures.evidence):
            pane.figure.clear()
        boxes = [box for step in self._all_steps for box in (step.controls, step.below)]
        close_all([self._frame.widget, *boxes])

    def _explain(self, error: Exception) -> None:
        self.error = self.owner.error = error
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
