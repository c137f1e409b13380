"""Choose files on the machine that runs the notebook; nothing is uploaded."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import ipywidgets as w

from msalign.io.files import as_path
from msalign.io.sources import natural_key

from .fields import Words
from .parts import button, column, markup, row, show, styled, text

Filter = Callable[[Path], bool]

_MOST_LISTED = 5000


def with_suffix(*suffixes: str) -> Filter:
    return lambda path: path.name.lower().removesuffix(".gz").endswith(suffixes)


def file_stamp(path: Path) -> object:
    """It changes when the file does."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_size, stat.st_mtime_ns


is_table = with_suffix(".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gct", ".mztab")


class Browser:
    """A folder's subfolders and wanted files. Clicking a folder opens it."""

    def __init__(self, wanted: Filter, rows: int, picked: Callable[[Path], object] | None = None):
        self._wanted, self._picked = wanted, picked
        self._entries: dict[str, Path] = {}
        self.files: list[Path] = []
        self.address = styled(w.Text(continuous_update=False, placeholder="Folder"), "ms-grow")
        self.address.layout.flex = "1 1 80px"
        self.listing = w.SelectMultiple(rows=rows, layout={"flex": "1 1 auto"})
        self._note = w.HTML()
        self.folder = Path.cwd()
        up = button("Up", lambda: self.open(self.folder.parent))
        self.widget = column(row(self.address, up), self.listing, self._note, kind="")
        self.open(self.folder)
        self.address.observe(lambda change: self._typed(change["new"]), "value")
        self.listing.observe(lambda _: self._clicked(), "value")

    @property
    def selected(self) -> list[Path]:
        return [
            path for label in self.listing.value if (path := self._entries[label]) in self.files
        ]

    def open(self, folder: Path) -> None:
        try:
            paths = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=natural_key)
            folders = [path for path in paths if path.is_dir()]
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            self._note.value = markup(f"That folder cannot be opened: {cause}.", "message error")
            return
        self.folder = folder
        others = set(paths) - set(folders)
        self.files = [path for path in paths if path in others and self._wanted(path)]
        self._entries = {f"▸ {path.name}/": path for path in folders}
        self._entries |= {path.name: path for path in self.files}
        self.listing.options = list(self._entries)[:_MOST_LISTED]
        self.address.value = str(folder)
        self._note.value = markup(f"Suitable files here: {len(self.files):,}", "hint")

    def _typed(self, address: str) -> None:
        if address != str(self.folder):
            # Windows' "Copy as path" adds quotation marks.
            self.open(self.folder / as_path(address.strip().strip('"')))

    def _clicked(self) -> None:
        if len(self.listing.value) != 1:
            return
        path = self._entries[self.listing.value[0]]
        if path not in self.files:
            self.open(path)
        elif self._picked is not None:
            self.listing.value = ()
            self._picked(path)


class FilePicker:
    """A browser beside the ordered list of the files chosen so far."""

    def __init__(self, wanted: Filter, changed: Callable[[], object]) -> None:
        self.files: list[Path] = []
        self._changed = changed
        self.browser = Browser(wanted, rows=10)
        self.browser.widget.layout.height = "232px"
        self._chosen = w.SelectMultiple(layout={"height": "230px"})
        self._count = w.HTML()
        add = row(
            button("Add selected", lambda: self.set([*self.files, *self.browser.selected])),
            button("Add all", lambda: self.set([*self.files, *self.browser.files])),
        )
        remove = row(button("Remove selected", self._remove), button("Clear", lambda: self.set([])))
        self.widget = row(
            column(text("Files", "label"), self.browser.widget, add, kind="ms-column ms-grow"),
            column(self._count, self._chosen, remove, kind="ms-column ms-grow"),
            kind="ms-body",
        )
        self._refresh()

    def set(self, files: Iterable[Path]) -> None:
        chosen = list(dict.fromkeys(files))
        if chosen != self.files:
            self.files = chosen
            self._refresh()
            self._changed()

    def _remove(self) -> None:
        self.set(path for k, path in enumerate(self.files) if k not in self._chosen.index)

    def _refresh(self) -> None:
        self._chosen.options = [f"{k}. {path.name}" for k, path in enumerate(self.files, 1)]
        self._count.value = markup(f"Chosen: {len(self.files):,}", "label")


class FileField(Words):
    """One file, typed or browsed for."""

    def __init__(self, name: str, label: str, wanted: Filter = is_table, hint: str = "") -> None:
        super().__init__(name, label, hint, placeholder="None")
        self._browser = Browser(wanted, rows=6, picked=self._pick)
        self.control.layout.flex = "1 1 80px"
        heading, _, hint_widget = self.widget.children
        typed = row(self.control, button("Browse…", self._toggle))
        self.widget.children = heading, typed, self._browser.widget, hint_widget
        show(self._browser.widget, False)

    def set(self, value: Any) -> None:
        is_path = isinstance(value, str | Path) and value != ""
        super().set(self._read(str(value)) if is_path else value)

    def _read(self, typed: str) -> Any:
        unquoted = typed.strip('"')
        return str(as_path(unquoted).absolute()) if unquoted else None

    def _toggle(self) -> None:
        self._browser.open(self._browser.folder)
        show(self._browser.widget, self._browser.widget.layout.display == "none")

    def _pick(self, path: Path) -> None:
        show(self._browser.widget, False)
        self.set(path)
