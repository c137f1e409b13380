"""A guide: one analysis's steps, in a chain of guides that share a panel and hand results on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from msalign.data.result import Analysis
from msalign.errors import InputError, MsalignError
from msalign.io.files import PathLike
from msalign.workflows.handover import FOLLOWERS
from msalign.workflows.workflow import Workflow

from .parts import close_all, column, show
from .pickers import file_stamp
from .step import EvidenceViews, Step
from .stepper import Stepper


class Guide(Stepper):
    """A guided analysis. Show it as the last line of a cell, and use `result` in the next.

    Attributes
    ----------
    error
        The last exception that the panel showed, with its traceback.
    source, followers
        The guide whose result this one goes on from; and by command, those that go on from this.
    goal
        The command of the follower that answers the user's question, if they have asked one.
    owner, current
        The guide that the panel was made for, and the one that it shows.
    """

    KINDS: ClassVar[dict[str, type[Guide]]] = {}

    invitation: ClassVar[str] = ""
    """What the button says that goes on to it."""

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        if not abstract:
            Guide.KINDS[cls.command] = cls

    def __init__(self, beside: Guide | None = None) -> None:
        """It shares the panel of the guide that it is `beside`."""
        self.source: Guide | None = None
        self.followers: dict[str, Guide] = {}
        self.owner: Guide = beside.owner if beside else self
        self.current: Guide = self
        self.widget: Any = beside.widget if beside else column(kind="")
        self.on_action: Callable[[], object] = lambda: None
        self._go_home: Callable[[], object] | None = None
        self._handed: Analysis | None = None
        super().__init__()
        self.aim_at("")
        if beside is None:
            self._take_screen()
        self.guarded(partial(self._go, 0))()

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

    def factors(self) -> pd.DataFrame:
        """What is known of the samples, indexed by their names."""
        return pd.DataFrame()

    def evidence(self, table: str) -> EvidenceViews:
        """The plots of what lies behind a row of one of the result's tables."""
        return {}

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

    def aim_at(self, goal: str) -> None:
        self.goal: str = goal
        invitations = {
            name: Guide.KINDS[name].invitation for name in FOLLOWERS.get(self.command, ())
        }
        actions = {
            text: self.guarded(partial(self.go_on, name)) for name, text in invitations.items()
        }
        self._frame.set_onward(actions, invitations.get(goal, ""))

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

    # What subclasses may change

    def _steps_after(self, source: Guide | None) -> list[Step]:
        """Those that are left when a source has done some."""
        return self._all_steps

    def _can_go_on(self) -> bool:
        return self.result is not None

    # Saved and forgotten choices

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
        super()._outdate(changed)
        for follower in self.followers.values():
            follower._handed = None
            follower._outdate(follower.steps[0])

    def _actions(self) -> dict[str, Callable[[], object]]:
        return super()._actions() | {
            "load": self._load_chosen_file,
            "afresh": self._start_afresh,
            "home": lambda: self.owner._go_home and self.owner._go_home(),
        }

    def _acted(self) -> None:
        self.owner.on_action()

    def _back(self) -> None:
        if self._position == 0 and self.source is not None:
            self.source._take_screen()
        super()._back()

    def _show_state(self) -> None:
        super()._show_state()
        is_idle = not self._background.busy
        if self.source is not None:
            self._frame.back.disabled = not is_idle
        is_past = self._position >= self.steps.index(self.analysis)
        self._frame.offer_onward(is_idle and is_past and self._can_go_on())

    def _explain(self, error: Exception) -> None:
        super()._explain(error)
        self.owner.error = error
