"""The sample sheet: typed or pasted into a grid, or loaded from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ipywidgets as w
import pandas as pd

from msalign._checks import listing
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.runs import run_name
from msalign.io.samples import read_samples
from msalign.io.sources import named_sources

from .common_steps import FilesStep
from .parts import button, column, row, show, styled
from .pickers import FileField
from .scripted import SheetEditor
from .sheet_files import rows_of, sheet_in
from .step import Step, StepHost


class SamplesStep(Step):
    """Holds a row of text for each chosen file. Rows are kept when the choice changes."""

    title = "Samples"
    take = "runs"

    def __init__(self, guide: StepHost, files: FilesStep, factors: list[str], key: str = "runs"):
        """`key` is the setting by which a workflow may name the files outside a sheet."""
        super().__init__(guide)
        self._picker, self._key, self._first_factors = files.picker, key, factors
        self._factors = list(factors)
        self._rows: dict[Path, dict[str, str]] = {}
        self._in_editor: list[Path] = []
        self._nearby: Path | None = None
        self.editor = styled(SheetEditor(), "ms-grow")
        self.editor.observe(lambda _: guide.guarded(self._edited)(), "rows")
        self.editor.on_msg(lambda _, message, __: guide.guarded(lambda: self._refuse(message))())
        self.source = FileField(
            "",
            "Load a sample sheet",
            hint="CSV or Excel, with a file or sample column; an SDRF or an instrument's sequence.",
        )
        self.source.on_change(guide.guarded(self._read_source))
        self._use_nearby = button("", lambda: self.source.set(self._nearby), primary=True)
        self._new = w.Text(placeholder="Name of a new column")
        adder = column(
            self._new, row(button("Add column", guide.guarded(self._add_column))), kind=""
        )
        aside = column(row(self._use_nearby), self.source.widget, adder, kind="ms-column ms-aside")
        self.controls.children = (row(self.editor, aside, kind="ms-body"),)

    @property
    def sheet(self) -> SampleSheet:
        return read_samples(self.settings()["samples"])

    @property
    def files(self) -> dict[str, Path]:
        sheet = self.sheet
        return dict(zip(sheet.names, sheet.files or (), strict=True))

    def factors(self) -> pd.DataFrame:
        return self.sheet.factors

    def settings(self) -> dict[str, Any]:
        rows = self._chosen_rows()
        used = ["sample", *(name for name in self._factors if any(r.get(name) for r in rows))]
        columns = {name: [entry.get(name, "").strip() for entry in rows] for name in used}
        return {self._key: None, "samples": {"file": list(map(str, self._picker.files)), **columns}}

    def load(self, settings: Mapping[str, Any]) -> None:
        given = settings.get("samples")
        is_own_form = isinstance(given, dict) and list(given)[:2] == ["file", "sample"]
        if is_own_form and not settings.get(self._key):  # It may be unfinished, so it is not read.
            frame = pd.DataFrame(given).astype(str)
            self._adopt(list(map(Path, frame.pop("file"))), frame)
        else:
            sheet = None if given is None else read_samples(given)
            sources = self.sources_of(settings.get(self._key, ()), sheet)
            frame = (
                pd.DataFrame(index=list(sources))
                if sheet is None
                else sheet.factors_of(list(sources)).set_index("sample")
            )
            self._adopt(
                list(map(Path, sources.values())), frame.rename_axis("sample").reset_index()
            )
        self.source.set(None)

    def sources_of(self, given: Any, sheet: SampleSheet | None) -> Mapping[str, Any]:
        return named_sources(given, sheet)

    def names_of(self, files: list[Path]) -> list[str]:
        return list(map(run_name, files))

    def follow(self, source: StepHost | None) -> None:
        self.editor.names_are_fixed = source is not None

    def receive(self) -> None:
        """The source's runs and names, with any further factors that were typed here."""
        assert self.guide.source is not None
        own, factors = self._rows, self._factors
        self.load(self.guide.source.workflow.settings)
        self._factors = list(dict.fromkeys([*self._factors, *factors]))
        self._rows = {file: own.get(file, {}) | cells for file, cells in self._rows.items()}
        result: Any = self.guide.source.result
        self._picker.set(f for f, cells in self._rows.items() if cells["sample"] in result.runs)

    def use(self, path: Path | str) -> None:
        """Take the chosen files' names, order and factors from a sheet. The choice stays."""
        sheet, files = read_samples(path), self._picker.files
        own_names = {
            file: cells["sample"] for file, cells in zip(files, self._chosen_rows(), strict=True)
        }
        rows = rows_of(sheet, own_names)
        if not rows:
            raise InputError(
                f"This sheet lists none of the chosen files. Its rows are {listing(sheet.names)}."
            )
        unlisted = [file for file in files if file not in rows]
        frame = sheet.factors.loc[list(rows.values())].reset_index(drop=True)
        frame = frame.reindex(range(len(files)), fill_value="")
        names = {} if self.editor.names_are_fixed else rows
        frame.insert(0, "sample", [names.get(file, own_names[file]) for file in [*rows, *unlisted]])
        self._adopt([*rows, *unlisted], frame)
        self.changed()
        notes = []
        if unchosen := [name for name in sheet.names if name not in rows.values()]:
            notes.append(f"In the sheet, but not chosen and so left out: {listing(unchosen)}.")
        if unlisted:
            notes.append(
                f"The sheet has no row for {listing([own_names[file] for file in unlisted])}."
            )
        self.guide.say(" ".join(notes))

    def check(self) -> None:
        for file, cells in zip(self._picker.files, self._chosen_rows(), strict=True):
            if not cells["sample"].strip():
                raise InputError(f"Give {file.name} a sample name.")
        read_samples(self.settings()["samples"])

    def fill(self) -> None:
        files, columns = self._picker.files, ["sample", *self._factors]
        if set(files) != set(self._in_editor):
            self._in_editor = list(files)
        numbers = {file: number for number, file in enumerate(self._in_editor)}
        shown = zip(files, self.names_of(files), self._chosen_rows(), strict=True)
        with self.editor.hold_sync():
            self.editor.columns = columns
            self.editor.rows = [
                [
                    numbers[file],
                    file.name if file.name != "fid" else name,
                    *(cells.get(k, "") for k in columns),
                ]
                for file, name, cells in shown
            ]
        self._nearby = sheet_in([files[0].parent, self._picker.browser.folder]) if files else None
        self._use_nearby.description = f"Use {self._nearby.name}" if self._nearby else ""
        show(self._use_nearby, self._nearby and len(self.settings()["samples"]) == 2)

    def _chosen_rows(self) -> list[dict[str, str]]:
        files = self._picker.files
        if any(file not in self._rows for file in files):
            for file, name in zip(files, self.names_of(files), strict=True):
                self._rows.setdefault(file, {"sample": name})
        return [self._rows[file] for file in files]

    def _edited(self) -> None:
        files = []
        for number, _, *cells in self.editor.rows:
            files.append(self._in_editor[number])
            self._rows[files[-1]] = dict(zip(self.editor.columns, cells, strict=True))
        with self.guide.quietly():
            self._picker.set(files)
        self.changed()

    def _refuse(self, pasted: Mapping[str, int]) -> None:
        raise InputError(
            f"What you pasted, {pasted['rows']} by {pasted['columns']} cells, does not fit from "
            "this cell on. Leave its header out, or add a column first."
        )

    def _adopt(self, files: list[Path], frame: pd.DataFrame) -> None:
        files = [file.absolute() for file in files]
        if len(set(files)) < len(files):
            raise InputError("The sample sheet lists one file twice. The guide needs a row a file.")
        self._rows = dict(zip(files, frame.to_dict("records"), strict=True))
        self._factors = list(frame.columns[1:]) or list(self._first_factors)
        with self.guide.quietly():
            self._picker.set(files)

    def _read_source(self) -> None:
        if self.source.value:
            self.use(self.source.value)

    def _add_column(self) -> None:
        name = self._new.value.strip()
        if not name or name.casefold() in map(str.casefold, ["file", "sample", *self._factors]):
            raise InputError("Type a name that no other column has, then press “Add column”.")
        self._factors.append(name)
        self._new.value = ""
        with self.guide.quietly():
            self.fill()


class FilesWithSheet(FilesStep):
    """Files whose example ends in a sample sheet, which fills the `samples` step."""

    samples: SamplesStep

    def use_example(self, files: list[Path]) -> None:
        super().use_example(files[:-1])
        self.samples.use(files[-1])
