"""The widgets that have a script of their own, in scripts/. Nothing is fetched from a network."""

from importlib.resources import files
from pathlib import Path

import traitlets
from anywidget import AnyWidget

from .parts import show

_MEDIA_TYPES = {".html": "text/html", ".svg": "image/svg+xml", ".pdf": "application/pdf"}


def script(name: str) -> str:
    return files(__package__).joinpath("scripts", name).read_text(encoding="utf-8")


class PanelKeeper(AnyWidget):
    """Keeps a panel's keys from the notebook. Each of its `moves` scrolls the panel to its top."""

    _esm = script("keeper.js")
    moves = traitlets.Int().tag(sync=True)
    room: traitlets.List[int] = traitlets.List().tag(sync=True)


class FileLink(AnyWidget):
    _esm = script("link.js")
    about = traitlets.Dict().tag(sync=True)
    content = traitlets.Bytes().tag(sync=True)

    def __init__(self) -> None:
        super().__init__(layout={"display": "none"})

    def offer(self, path: Path, label: str, *, download: bool) -> None:
        with self.hold_sync():
            self.content = path.read_bytes()
            name = path.name if download else ""
            self.about = {"label": label, "type": _MEDIA_TYPES[path.suffix], "download": name}
        show(self, True)


class SheetEditor(AnyWidget):
    """Each row is its file's number, that file's name, and a text for each column."""

    _esm = script("sheet.js")
    columns: traitlets.List[str] = traitlets.List().tag(sync=True)
    rows: traitlets.List[list] = traitlets.List().tag(sync=True)
    names_are_fixed = traitlets.Bool().tag(sync=True)
