"""What every result can do: become a table, draw itself, save itself, show in a notebook."""

from abc import ABC, abstractmethod
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ABC):
    """Base of the results.

    Drawing and saving live in higher layers, which register a function for each result type.
    They are looked up by name when called, so that no method imports matplotlib or a template.
    """

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main plot, on `ax` if given. `msalign.plots` has the others."""
        axes: Axes = self._call("msalign.plots.default", "plot", ax)
        return axes

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a whole analysis to a folder, as its command does, or a small result to a CSV."""
        self._call("msalign.workflows.saving", "save", Path(path))
        return Path(path)

    def _repr_html_(self) -> str:
        html: str = self._call("msalign.report.display", "summary")
        return html

    def _call(self, module: str, function: str, *arguments: object) -> Any:
        return getattr(import_module(module), function)(self, *arguments)
