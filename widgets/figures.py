"""A guide's two plots, and what can be done with them: point, colour, leave out, and save."""

import re
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from threading import RLock

import ipywidgets as w
import pandas as pd
from matplotlib.figure import Figure

from msalign.io.files import as_path, atomic_write
from msalign.plots.marks import Pointed, colour_samples, has_samples
from msalign.plots.minutes import label_in_minutes, show_minutes
from msalign.plots.vector import COLUMN_SIZES_MM, for_paper

from .fields import Choice, Flag, Words
from .parts import button, column, markup, row, show, styled
from .plot_pane import PlotPane
from .scripted import FileLink
from .step import Step, StepHost

_FIGURES_FOLDER = "msalign-figures"
# What the rest of the panel takes of its width and height, in pixels.
_BESIDE_ONE_PLOT, _AROUND_ONE_PLOT = 300, 300
_BESIDE_TWO_PLOTS = 44
_TWO_PLOTS_SHARE = 36  # Of the height, in per cent.
_HEIGHTS = 220, 420


class Figures:
    def __init__(self, guide: StepHost, step: Step, lock: RLock) -> None:
        self._guide, self._step, self._sample = guide, step, ""
        self._factors = pd.DataFrame()
        self.main, self.evidence = (PlotPane(lock, self._hovered, self._clicked) for _ in range(2))
        self.colour = Choice("", "Colour by")
        self.minutes = Flag("", "Minutes")
        for field in (self.colour, self.minutes):
            field.on_change(guide.guarded(guide.refresh))
        self.pointer = styled(w.HTML(), "ms-pointer")
        self._leave = button("Leave it out", guide.guarded(lambda: guide.leave_out(self._sample)))
        self._put_back = button("", guide.guarded(lambda: guide.leave_out(None)))
        self._build_saving()
        opener = button("Save figure…", lambda: show(self._saving, self._saving.layout.display))
        tools = self.pointer, self._leave, self._put_back, self.colour.widget, self.minutes.widget
        self.widget = column(
            row(self.main, self.evidence, kind="ms-plots"),
            row(*tools, opener, kind="ms-row ms-inline ms-tools"),
            self._saving,
            kind="ms-figures",
        )

    def fit(self, step: Step, room: list[int]) -> None:
        width, height = room[0] - _BESIDE_ONE_PLOT, room[1] - _AROUND_ONE_PLOT
        if step.has_evidence:
            width, height = (room[0] - _BESIDE_TWO_PLOTS) // 2, _TWO_PLOTS_SHARE * room[1] // 100
        height = min(max(height, _HEIGHTS[0]), _HEIGHTS[1])
        step.fit(room[1] - height)
        for pane in (self.main, self.evidence):
            pane.fit(max(width, _HEIGHTS[0]), height)

    def show(self, step: Step) -> None:
        if step is not self._step:
            show(self._saving, False)
            show(self._link, False)
        self._step, self._sample, self._factors = step, "", self._guide.factors()
        varying = {name: name for name, levels in self._factors.items() if levels.nunique() > 1}
        usual = next((name for name in varying if name.casefold() in ("group", "condition")), "")
        with self._guide.quietly():
            had_choice = len(self.colour.control.options) > 1
            self.colour.offer({"The plot's own": "", **varying}, usual)
            if not had_choice:
                self.colour.control.value = usual or "The plot's own"
        show(self.evidence, step.has_evidence)
        show(self._which.widget, step.has_evidence)
        show(self.minutes.widget, self._guide.has_times)
        self.main.redraw(partial(self._draw, step.draw))
        self.show_evidence()

    def show_evidence(self) -> None:
        """That of the chosen row, which is ringed in the main plot."""
        step = self._step
        if step.has_evidence:
            self.evidence.redraw(partial(self._draw, step.draw_evidence))
            self.main.ring("row", step.selected)
        panes = [self.main, self.evidence][: 1 + step.has_evidence]
        is_coloured = any(has_samples(pane.figure) for pane in panes)
        show(self.colour.widget, is_coloured and len(self.colour.control.options) > 1)
        self._choose_sample("")

    def _draw(self, draw: Callable[[Figure], object], figure: Figure) -> None:
        draw(figure)
        if self.colour.value:
            colour_samples(figure, self._factors[self.colour.value].to_dict())
        if self.minutes.value:
            show_minutes(figure)

    def _hovered(self, pointed: Pointed | None) -> None:
        if pointed is None and self._sample:
            pointed = Pointed("sample", self._sample, self._sample)
        text = self._step.caption if pointed is None else pointed.label
        if pointed is not None and pointed.kind == "sample" and pointed.name in self._factors.index:
            levels = self._factors.loc[pointed.name]
            text += "".join(f", {name} {level}" for name, level in levels.items() if level)
        text = label_in_minutes(text) if self.minutes.value else text
        self.pointer.value = markup(text, "soft" if pointed is None else "label")

    def _clicked(self, pointed: Pointed | None) -> None:
        if pointed is not None and pointed.kind == "row":
            self._step.select(pointed.name)
        else:
            self._choose_sample("" if pointed is None else pointed.name)

    def _choose_sample(self, name: str) -> None:
        self._sample = name
        for pane in (self.main, self.evidence):
            pane.ring("sample", name)
        left_out = self._guide.left_out
        show(self._leave, name and left_out is not None)
        show(self._put_back, left_out and not name)
        self._put_back.description = f"Put back {len(left_out or ())} left out"
        self._put_back.tooltip = ", ".join(left_out or ())
        self._hovered(None)

    def _build_saving(self) -> None:
        self._which = Choice("", "Plot", {"Left": False, "Right": True})
        sizes = {f"{size[0]} mm wide": name for name, size in COLUMN_SIZES_MM.items()}
        self._size = Choice("", "Size", dict(reversed(sizes.items())))
        self._name = Words("", "Name", placeholder="Automatic")
        self._link = FileLink()
        self._saving = row(
            *(field.widget for field in (self._which, self._size, self._name)),
            button("Save SVG", self._guide.guarded(partial(self._save, "svg"))),
            button("Save PDF", self._guide.guarded(partial(self._save, "pdf"))),
            self._link,
            kind="ms-row ms-inline ms-saving",
        )
        show(self._saving, False)

    def _save(self, kind: str) -> None:
        step = self._step
        is_evidence = step.has_evidence and self._which.value
        shown = (self.evidence if is_evidence else self.main).figure

        def draw(figure: Figure) -> None:
            self._draw(step.draw_evidence if is_evidence else step.draw, figure)
            for ax, seen in zip(figure.axes, shown.axes, strict=False):  # As it is zoomed.
                ax.set(xlim=seen.get_xlim(), ylim=seen.get_ylim())

        automatic = step.selected if is_evidence else step.figure_name
        path = _new_file(
            self._name.value or re.sub(r"\W+", "-", automatic.lower()).strip("-"), kind
        )
        content = for_paper(draw, kind, self._size.value)
        with atomic_write(path) as stream:
            stream.write(content)
        self._link.offer(path, "Download", download=True)
        self._guide.say(f"Saved {path}", "success")


def _new_file(name: str, kind: str) -> Path:
    """No earlier figure is replaced."""
    stem = re.sub(r"(?i)\.(svg|pdf)$", "", str(_FIGURES_FOLDER / as_path(name or "figure")))
    paths = (Path(f"{stem}{f'-{k}' if k > 1 else ''}.{kind}").absolute() for k in count(1))
    return next(path for path in paths if not path.exists())
