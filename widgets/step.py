"""One step of a guide."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import ipywidgets as w
import pandas as pd
from matplotlib.figure import Figure

from msalign.data.result import Analysis
from msalign.options.declaration import Option
from msalign.workflows.workflow import Workflow

from .background import Work
from .fields import Choice, Field, Several
from .option_fields import field_for
from .parts import column, show

EvidenceViews = Mapping[str, Callable[[Figure, str], object]]
"""Each draws what lies behind the row of some name. It may raise `NotAtHand`."""


class NotAtHand(Exception):
    """Evidence can be drawn only after some `work`."""

    def __init__(self, work: Work) -> None:
        self.work = work


class StepHost(Protocol):
    """What a step may ask of its guide. `Stepper` and `Guide` document each."""

    analysis: "Step"

    @property
    def source(self) -> "StepHost | None": ...
    @property
    def take(self) -> str: ...
    @property
    def has_times(self) -> bool: ...
    @property
    def in_minutes(self) -> bool: ...
    @property
    def left_out(self) -> list[str] | None: ...
    @property
    def command(self) -> str: ...
    @property
    def result(self) -> Analysis | None: ...
    @property
    def workflow(self) -> Workflow: ...
    def option(self, name: str) -> Option: ...
    def settings(self, *, up_to: "Step") -> dict[str, Any]: ...
    def guarded(self, action: Callable[[], object], *, clear: bool = ...) -> Callable[[], None]: ...
    def quietly(self) -> AbstractContextManager[None]: ...
    def say(self, message: str, tone: str = ...) -> None: ...
    def start(self, work: Work, then: Callable[[Any], object], stage: str) -> None: ...
    def invalidate(self, changed: "Step") -> None: ...
    def refresh(self) -> None: ...
    def check_inputs(self) -> None: ...
    def refresh_evidence(self) -> None: ...
    def workflow_of(self, settings: Mapping[str, Any], saving: Mapping[str, Any]) -> Workflow: ...
    def factors(self) -> pd.DataFrame: ...
    def evidence(self, table: str) -> EvidenceViews: ...
    def leave_out(self, name: str | None) -> None: ...


class Step:
    """Subclasses set the texts, call `arrange`, and override the hooks that they need.

    Attributes
    ----------
    title, about, look_for
        Its name in the rail, what it does, and what to look for.
    state
        "new", "done", or "stale" once an earlier step has changed.
    output
        What its `work` returned, or None until then and when out of date.
    has_evidence, selected, caption
        Whether it has a second plot, of the row that is selected; and a line under the plots.
    take, is_complete
        Of a guide's first step: which table of the source it takes, and whether it needs no more.
    set_aside
        Of the same: the samples that the source found unusable.
    """

    title = about = look_for = ""
    has_plot = has_evidence = False
    selected = caption = take = ""
    is_complete = False
    set_aside: Sequence[str] = ()

    def __init__(self, guide: StepHost) -> None:
        self.guide = guide
        self.state = "new"
        self.output: Any = None
        self.fields: list[Field] = []
        self.controls = column()
        self.below = column()

    def field(self, name: str) -> Field:
        """The usual field of one of the analysis's options."""
        return field_for(self.guide.option(name))

    def choice(self, name: str, choices: Mapping[str, Any] | None = None) -> Choice:
        """A field for an option whose value is one of some names that the data will offer."""
        option = self.guide.option(name)
        return Choice(name, option.heading, choices, option.help)

    def several(self, name: str) -> Several:
        """The same, for any number of names."""
        option = self.guide.option(name)
        if_none = f" None chosen means {option.unset}." if option.unset else ""
        return Several(name, option.heading, option.help + if_none)

    def arrange(
        self,
        *,
        settings: Sequence[Field | str] = (),
        advanced: Sequence[Field | str] = (),
        views: Sequence[Field] = (),
    ) -> None:
        """Lay out controls. Settings change the analysis; views only change what is shown.

        An option's name stands for its usual field.
        """
        for field in views:
            field.on_change(self.guide.guarded(self.guide.refresh))
        shown = [*views, *self._adopted(settings)]
        self._advanced = w.Accordion([column()], titles=["Advanced"], selected_index=None)
        self.controls.children = [*(field.widget for field in shown), self._advanced]
        self.add_advanced(advanced)

    def add_advanced(self, settings: Sequence[Field | str]) -> None:
        (folded,) = self._advanced.children
        folded.children += tuple(field.widget for field in self._adopted(settings))
        show(self._advanced, folded.children)

    def _adopted(self, settings: Sequence[Field | str]) -> list[Field]:
        fields = [self.field(one) if isinstance(one, str) else one for one in settings]
        for field in fields:
            field.on_change(self.guide.guarded(self.changed))
        self.fields += fields
        return fields

    def option_names(self) -> set[str]:
        """The options that it sets."""
        return {field.name for field in self.fields} | set(self.settings())

    def changed(self) -> None:
        self.guide.invalidate(self)

    def settings(self) -> dict[str, Any]:
        """What it contributes to the workflow."""
        return {field.name: field.value for field in self.fields}

    def load(self, settings: Mapping[str, Any]) -> None:
        """Take its controls' values from a saved workflow."""
        for field in self.fields:
            field.set(settings.get(field.name))

    def work(self) -> Work | None:
        """What must run in the background before the step can be shown, if anything."""
        return None

    def fill(self) -> None:
        """Put defaults from the data into the controls. Changes made here outdate nothing."""

    def update(self) -> None:
        """Bring everything but the plot in line with the controls."""

    def draw(self, figure: Figure) -> None:
        """Draw on the empty figure."""

    def draw_evidence(self, figure: Figure) -> None:
        """Draw what lies behind the selected row."""

    def forget(self) -> None:
        """The user has not seen this step yet, whatever was loaded into it."""

    def fit(self, height: int) -> None:
        """The panel has so many pixels besides the plots."""

    def leave_out(self, name: str) -> None:
        """A sample is being left out, so no control may name it any longer."""

    def select(self, name: str) -> None:
        """A row's point was clicked."""

    @property
    def figure_name(self) -> str:
        return self.title

    def follow(self, source: StepHost | None) -> None:
        """As a guide's first step, take the input from this source, or else from files."""

    def receive(self) -> None:
        """The source has a new result."""

    def check(self) -> None:
        """Raise an `InputError` that says what is needed before going on."""
        self.settings()
        for field in self.fields:
            if field.name and field.value is not None:
                self.guide.option(field.name).kind.accept(field.value, f"“{field.label}”")
