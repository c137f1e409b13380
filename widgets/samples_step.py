"""The sample sheet: typed into a grid, or loaded from a file."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as w

from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.runs import run_name
from msalign.io.samples import read_samples
from msalign.io.sources import named_sources

from .common_steps import FilesStep
from .parts import button, markup, replace_children, row, show, text
from .pickers import FileField
from .step import Step, StepHost

_PAGE = 10


class SamplesStep(Step):
    """Holds a row of text for each chosen file. Rows are kept when the choice changes."""

    title = "Samples"

    def __init__(self, guide: StepHost, files: FilesStep, factors: list[str], key: str = "runs"):
        """`key` is the setting by which a workflow may name the files outside a sheet."""
        super().__init__(guide)
        self._picker, self._key = files.picker, key
        self._factors = list(factors)
        self._rows: dict[Path, dict[str, str]] = {}
        self._first = 0
        self._shown: object = None
        self.source = FileField(
            "",
            "Load a sample sheet",
            hint="CSV or Excel, with a file or sample column; an SDRF or an instrument's sequence.",
        )
        self.source.on_change(guide.guarded(self._read_source))
        self._grid = w.GridBox(layout={"grid_gap": "0 8px", "align_items": "center"})
        self._range = w.HTML()
        self._pager = row(
            button("‹", guide.guarded(partial(self._turn, -_PAGE))),
            self._range,
            button("›", guide.guarded(partial(self._turn, _PAGE))),
            kind="ms-row ms-push",
        )
        self._new = w.Text(placeholder="Name of a new column")
        adder = row(self._new, button("Add column", guide.guarded(self._add_column)), self._pager)
        self.controls.children = self._grid, adder, self.source.widget

    @property
    def sheet(self) -> SampleSheet:
        return read_samples(self.settings()["samples"])

    @property
    def files(self) -> dict[str, Path]:
        sheet = self.sheet
        return dict(zip(sheet.names, sheet.files or (), strict=True))

    def settings(self) -> dict[str, Any]:
        rows = [self._row(file) for file in self._picker.files]
        used = [
            name
            for name in ["sample", *self._factors]
            if name == "sample" or any(r.get(name) for r in rows)
        ]
        columns = {name: [entry.get(name, "") for entry in rows] for name in used}
        return {self._key: None, "samples": {"file": list(map(str, self._picker.files)), **columns}}

    def load(self, settings: Mapping[str, Any]) -> None:
        sheet = read_samples(settings["samples"]) if "samples" in settings else None
        self._adopt(named_sources(settings.get(self._key, ()), sheet), sheet)

    def use(self, path: Path | str) -> None:
        """Take the files, their order and their factors from a sheet."""
        sheet = read_samples(path)
        names_its_files = sheet.files is not None and all(file.exists() for file in sheet.files)
        self._adopt(named_sources(() if names_its_files else self._picker.files, sheet), sheet)

    def check(self) -> None:
        for file in self._picker.files:
            if not self._row(file)["sample"]:
                raise InputError(f"Give {file.name} a sample name.")
        read_samples(self.settings()["samples"])

    def fill(self) -> None:
        files = self._picker.files
        self._first = min(self._first, max(len(files) - 1, 0) // _PAGE * _PAGE)
        page = files[self._first : self._first + _PAGE]
        self._range.value = markup(f"{self._first + 1}–{self._first + len(page)} of {len(files)}")
        show(self._pager, len(files) > _PAGE)
        if self._shown == (page, self._factors):
            return  # Rebuilding would take the cursor out of the cell being typed in.
        self._shown = page, list(self._factors)
        names = ["sample", *self._factors]
        cells = [text(name, "label") for name in ["file", *names]]
        for file in page:
            cells += [text(file.name, "soft"), *(self._cell(file, name) for name in names)]
        self._grid.layout.grid_template_columns = (
            f"fit-content(35%) repeat({len(names)}, minmax(60px, 240px))"
        )
        replace_children(self._grid, cells)

    def name_of(self, file: Path) -> str:
        return run_name(file)

    def _row(self, file: Path) -> dict[str, str]:
        if file not in self._rows:
            self._rows[file] = {"sample": self.name_of(file)}
        return self._rows[file]

    def _cell(self, file: Path, name: str) -> w.Text:
        cell = w.Text(self._row(file).get(name, ""), continuous_update=False)

        def store() -> None:
            self._row(file)[name] = cell.value.strip()
            self.changed()

        cell.observe(lambda _: self.guide.guarded(store)(), "value")
        return cell

    def _adopt(self, sources: Mapping[str, Any], sheet: SampleSheet | None) -> None:
        files = {name: Path(source).absolute() for name, source in sources.items()}
        if len(set(files.values())) < len(files):
            raise InputError("The sample sheet lists one file twice. The guide needs a row a file.")
        factors = {} if sheet is None else sheet.factors.to_dict("index")
        self._rows = {
            file: {"sample": name, **factors.get(name, {})} for name, file in files.items()
        }
        if sheet is not None and len(sheet.factors.columns):
            self._factors = list(sheet.factors.columns)
        self._shown = None
        with self.guide.quietly():
            self._picker.set(files.values())

    def _read_source(self) -> None:
        if self.source.value:
            self.use(self.source.value)
            self.changed()

    def _add_column(self) -> None:
        name = self._new.value.strip()
        if not name or name.casefold() in map(str.casefold, ["file", "sample", *self._factors]):
            raise InputError("Type a name that no other column has, then press “Add column”.")
        self._factors.append(name)
        self._new.value = ""
        self.fill()

    def _turn(self, by: int) -> None:
        self._first = max(self._first + by, 0)
        self.fill()


class FilesWithSheet(FilesStep):
    """Files whose example ends in a sample sheet, which fills the `samples` step."""

    samples: SamplesStep

    def use_example(self, files: list[Path]) -> None:
        super().use_example(files[:-1])
        self.samples.use(files[-1])
