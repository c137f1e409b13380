"""A notebook cell's panel: kept when the cell runs again, and its choices when the kernel restarts.

The choices lie in a hidden folder beside the notebook, in a file for each cell.
"""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

from IPython import get_ipython

from msalign.errors import MsalignError
from msalign.io.documents import read_document, write_document

_FOLDER = ".msalign-choices"
_KIND, _VERSION = "choices", 1
_NAME_LENGTH = 16


class Panel(Protocol):
    on_action: Callable[[], object]

    @property
    def is_closed(self) -> bool: ...
    def close(self) -> None: ...
    def panel_choices(self) -> dict[str, Any]: ...
    def restore_panel(self, choices: Mapping[str, Any]) -> None: ...


AnyPanel = TypeVar("AnyPanel", bound=Panel)

_panels: dict[tuple[object, str], tuple[Any, str]] = {}


def panel_of_cell(kind: str, make: Callable[[], AnyPanel], opened_with: object = None) -> AnyPanel:
    """Choices are kept only while the cell opens its panel with the same settings.

    Where the front end does not say which cell is running, a panel replaces the last of its kind.
    """
    kernel = getattr(get_ipython(), "kernel", None)
    request = kernel.get_parent() if kernel is not None else {}
    cell, start = request.get("metadata", {}).get("cellId"), _hash(opened_with)
    earlier, earlier_start = _panels.pop((cell, kind), (None, ""))
    if cell and earlier is not None and earlier_start == start and not earlier.is_closed:
        panel: AnyPanel = earlier
    else:
        if earlier is not None:
            earlier.close()
        panel = make()
        if cell:
            notebook = Path(os.environ.get("JPY_SESSION_NAME", "")).name
            remember(
                panel, Path(_FOLDER, f"{_hash([notebook, cell, kind])}.json").absolute(), start
            )
    _panels[cell, kind] = panel, start
    return panel


def remember(panel: Panel, path: Path, start: str) -> None:
    """Give the panel the choices in this file, if it has any, and keep the file in date."""
    with suppress(MsalignError, LookupError, TypeError, ValueError, AttributeError):
        stored = read_document(path, _KIND, _VERSION)
        if stored["opened_with"] == start:
            panel.restore_panel(stored["choices"])
    last = panel.panel_choices()

    def store() -> None:
        nonlocal last
        choices = panel.panel_choices()
        if choices != last:
            with suppress(MsalignError):  # The notebook's folder may be read-only.
                write_document(path, _KIND, _VERSION, {"opened_with": start, "choices": choices})
            last = choices

    panel.on_action = store


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:_NAME_LENGTH]
