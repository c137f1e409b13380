"""Close the panel that a notebook cell made before, when the cell is run again."""

from typing import Protocol

from IPython import get_ipython


class _Closable(Protocol):
    def close(self) -> None: ...


_panels: dict[tuple[object, type], _Closable] = {}


def take_over_cell(panel: _Closable) -> None:
    """Where the front end does not say which cell is running, one panel of each kind is kept."""
    kernel = getattr(get_ipython(), "kernel", None)
    request = kernel.get_parent() if kernel is not None else {}
    key = request.get("metadata", {}).get("cellId"), type(panel)
    if key in _panels:
        _panels.pop(key).close()
    _panels[key] = panel
