"""Small helpers over ipywidgets. Text that goes through them is always escaped."""

from collections.abc import Callable, Iterable
from html import escape
from importlib.resources import files

import ipywidgets as w

from msalign.report.glossary import split_at_terms


def styled(widget: w.DOMWidget, *classes: str) -> w.DOMWidget:
    for name in classes:
        widget.add_class(name)
    return widget


def markup(text: str, kind: str = "", tag: str = "p") -> str:
    """Escaped text in an element. `kind` is a class of style.css, less "ms-"."""
    classes = " ".join(f"ms-{name}" for name in kind.split())
    return f'<{tag} class="{classes} mathjax_ignore">{escape(text)}</{tag}>'


def explained(text: str, kind: str = "") -> str:
    """As `markup`, with the meaning of each term shown when it is pointed at."""
    pieces = [
        f'<abbr title="{escape(meaning)}">{escape(piece)}</abbr>' if meaning else escape(piece)
        for piece, meaning in split_at_terms(text)
    ]
    return markup("", kind).replace("></p>", f">{''.join(pieces)}</p>")


def text(content: str, kind: str = "", tag: str = "p") -> w.HTML:
    return w.HTML(markup(content, kind, tag))


def row(*children: w.Widget, kind: str = "ms-row") -> w.HBox:
    return styled(w.HBox(children), *kind.split())


def column(*children: w.Widget, kind: str = "ms-column") -> w.VBox:
    return styled(w.VBox(children), *kind.split())


def button(label: str, action: Callable[[], object], *, primary: bool = False) -> w.Button:
    made = w.Button(description=label, button_style="primary" if primary else "")
    made.on_click(lambda _: action())
    return made


def show(widget: w.DOMWidget, visible: object) -> None:
    widget.layout.display = None if visible else "none"


def stylesheet() -> w.HTML:
    css = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return w.HTML(f"<style>{css}</style>", layout={"display": "none"})


def close_all(widgets: Iterable[w.Widget]) -> None:
    """Close widgets with all that they hold. ipywidgets keeps each alive until it is closed."""
    for widget in widgets:
        held = [getattr(widget, name, None) for name in ("layout", "style", "toolbar")]
        close_all([*getattr(widget, "children", ()), *(x for x in held if isinstance(x, w.Widget))])
        widget.close()


def replace_children(box: w.Box, children: Iterable[w.Widget]) -> None:
    old, box.children = box.children, tuple(children)
    close_all(old)
