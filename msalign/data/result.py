"""What every result can do: become a table, draw itself, save itself, show in a notebook.

Drawing, reporting and saving live in higher layers. They are looked up by name when called, which
is the one place where msalign reaches upwards; it keeps matplotlib out of the methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from msalign._help import shared_parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ABC):
    _PLOT: ClassVar[str]
    """The function of `msalign.plots` that draws the main plot."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table."""

    @shared_parameters
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the main plot. `msalign.plots` has the others.

        Returns
        -------
        The axes that were drawn on.
        """
        axes: Axes = resolve_name(f"msalign.plots:{self._PLOT}")(self, ax=ax)
        return axes

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the main table as CSV.

        Parameters
        ----------
        path
            The file to write.

        Returns
        -------
        The file's path.
        """
        resolve_name("msalign.io.tables.csv_writer:write_csv")(self.to_frame(), path)
        return Path(path)

    def _repr_html_(self) -> str:
        html: str = resolve_name("msalign.report.page:result_html")(self)
        return html


@dataclass(frozen=True)
class Origin:
    """The options and input files that a result came from, for its provenance record.

    `notes` has a sentence for each option that had no effect, and `reading` one for each file whose
    format or code page had to be told from its content.
    """

    options: Mapping[str, object] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recipe:
    """The `Workflow` that gave a result, and the result of that workflow's source."""

    workflow: Any
    source: Analysis | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Result):
    """The result of a whole command, with tables, a report and a provenance record.

    Attributes
    ----------
    measured
        The defaults that were taken from the data.
    """

    measured: Mapping[str, object] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)

    _recipe: ClassVar[Recipe | None] = None
    """Set on the instance by a workflow. It is no field, so that a changed copy has none."""
    _COMMAND: ClassVar[str]
    _REPORT: ClassVar[str]
    """The module of `msalign.report` whose `summary` and `details` describe it."""

    @property
    def failed(self) -> dict[str, str]:
        """The samples that could not be used, each with its reason."""
        return {}

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by file name less ``.csv``."""

    def methods(self) -> str:
        """A paragraph for a paper on what was done, with versions and references.

        Returns
        -------
        The paragraph, an empty line, and a line for each reference.
        """
        text: str = resolve_name("msalign.report.methods:methods_text")(self)
        return text

    def save(self, path: str | PathLike[str], *, xlsx: bool = False, report: bool = True) -> Path:
        """Write the tables, report.html, methods.txt and provenance.json, whole or not at all.

        A `Workflow`'s result also writes workflow.toml, and its source's result in a subfolder.

        Parameters
        ----------
        path
            The folder to write to. Earlier results of the same command in it are replaced.
        xlsx
            Whether to write all tables as tables.xlsx too.
        report
            Whether to write report.html.

        Returns
        -------
        The folder's path.
        """
        folder: Path = resolve_name("msalign.workflows.saving:save")(
            self, path, xlsx=xlsx, report=report
        )
        return folder

    def _write_files(self, folder: Path) -> None:
        """Write whatever else belongs beside the tables."""

    def _repr_html_(self) -> str:
        html: str = resolve_name("msalign.report.page:summary_html")(self)
        return html
