import ipywidgets as w
import msalign.widgets
import pytest
from lxml import html
from matplotlib.backend_bases import MouseEvent

from msalign.plots.marks import marks_of


class User:
    """Works a guide through what is on its screen."""

    def __init__(self, panel):
        self.panel = panel

    @property
    def guide(self):
        return self.panel.current

    @property
    def plot(self):
        return self.guide._figures.main.figure

    @property
    def evidence(self):
        return self.guide._figures.evidence.figure

    def click(self, name, pane="main"):
        """On the point, or the top of the line, that stands for a row or a sample."""
        canvas = getattr(self.guide._figures, pane)
        canvas.draw()
        ax, marks = next(
            (ax, one) for ax in canvas.figure.axes for one in marks_of(ax) if name in one.names
        )
        points = marks.line.get_xydata() if marks.line else marks.points[marks.names == name]
        x, y = ax.transData.transform(points[points[:, 1].argmax()])
        MouseEvent("button_press_event", canvas, x, y, 1)._process()
        self.guide.wait(120)

    def type_into_sheet(self, column, values):
        editor = self.guide._step.editor
        at = 2 + editor.columns.index(column)
        pairs = zip(editor.rows, values, strict=True)
        editor.rows = [[*row[:at], value, *row[at + 1 :]] for row, value in pairs]

    def visible(self, widget=None):
        widget = widget or self.guide.widget
        if widget.layout.display != "none":
            yield widget
            for child in getattr(widget, "children", ()):
                yield from self.visible(child)

    def button(self, label):
        return next(x for x in self.visible() if isinstance(x, w.Button) and label in x.description)

    def press(self, *labels, wait=True):
        for label in labels:
            assert not self.button(label).disabled, (label, self.message)
            self.button(label).click()
            if wait:
                self.guide.wait(120)

    def set(self, label, value):
        """Type or choose a value in the control under this label."""
        widgets = list(self.visible())
        at = next(
            k for k, x in enumerate(widgets) if isinstance(x, w.HTML) and f">{label}<" in x.value
        )
        next(x for x in widgets[at:] if isinstance(x, w.Text | w.Dropdown)).value = value
        self.guide.wait(120)

    def choose(self, files):
        self.guide.steps[0].picker.set(files)

    def go_to(self, title):
        while self.guide._step.title != title:
            before = self.guide._step
            self.press("Next")
            assert self.guide._step is not before, self.message

    def try_every_view(self):
        """Draw each plot of the current step. Returns how many there were."""
        view = getattr(self.guide._step, "view", None)
        for label in view.control.options if view else ():
            view.control.value = label
            self.guide.wait(120)
            self.plot.canvas.draw()
            assert "ms-error" not in self.message, (label, self.guide.error)
            assert any(ax.has_data() or ax.child_axes for ax in self.plot.axes), label
        for label in (
            self.guide._step.evidence.control.options if self.guide._step.has_evidence else ()
        ):
            self.guide._step.evidence.control.value = label
            self.evidence.canvas.draw()
            assert "ms-error" not in self.message, (label, self.guide.error)
            assert self.evidence.axes, label
        return len(view.control.options) if view else 0

    @property
    def message(self):
        return self.guide._frame.message.value

    @property
    def states(self):
        return [tab._dom_classes[1].removeprefix("ms-") for tab in self.guide._frame.rail.children]


@pytest.fixture
def open_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guides = []

    def start(name, *arguments):
        guides.append(getattr(msalign.widgets, name)(*arguments))
        return User(guides[-1])

    yield start
    for guide in guides:
        guide.close()


@pytest.fixture
def check_replays(command, open_guide, tmp_path):
    """Export from a guide, and require the same tables from its script, its file and a reload."""

    def tables(folder):
        return {
            path.relative_to(tmp_path / folder): path.read_bytes()
            for path in (tmp_path / folder).rglob("*.csv")
        }

    def check(user, name):
        user.go_to("Export")
        user.set("Folder", "panel")
        user.press("Save tables and report", "Save settings")
        user.set("Folder", "script")
        user.press("Show the Python script")
        exec(html.fromstring(user.guide._step.script.value).text, {})
        assert command("run", "panel/workflow.toml", "-o", "replay").exit_code in (0, 1)
        again = open_guide(name, "panel/workflow.toml")
        while again.guide is not again.panel:
            again.go_to("Export")
            (follower,) = again.guide.followers.values()
            again.press(follower.invitation)
        again.go_to("Export")
        again.guide.result.save("reloaded")
        assert tables("panel")
        assert tables("panel") == tables("script") == tables("replay") == tables("reloaded")

    return check
