"""The last step of every guide."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as w

from msalign.errors import FileError, InputError
from msalign.io.documents import read_document
from msalign.io.files import as_path
from msalign.options import COMMANDS
from msalign.workflows.saving import save_with
from msalign.workflows.workflow import with_recipe

from .fields import Words
from .option_fields import field_for
from .parts import button, markup, row, show, text
from .scripted import FileLink
from .step import Step, StepHost


class ExportStep(Step):
    title = "Export"
    about = "Save the tables and the report, with the settings and the script that repeat them."
    look_for = (
        "the methods paragraph below. In a new cell, guide.results has the results in Python."
    )

    def __init__(self, guide: StepHost) -> None:
        super().__init__(guide)
        self.folder = Words("", "Folder", "Earlier results in this folder are replaced.")
        stem = f"msalign-{guide.command}"
        names = (stem if k == 1 else f"{stem}-{k}" for k in count(1))
        self.folder.set(next(name for name in names if not Path(name).exists()))
        self._saving = COMMANDS[guide.command].saving
        self._extras = [field_for(option) for option in self._saving]
        self.script, self.methods, self.link = w.HTML(), w.HTML(), FileLink()
        show(self.script, False)
        self.arrange(views=[self.folder, *self._extras])
        actions = row(
            button("Save tables and report", guide.guarded(self._save), primary=True),
            button("Save settings", guide.guarded(self._save_settings)),
            button("Show the Python script", lambda: show(self.script, self.script.layout.display)),
            self.link,
        )
        self.below.children = actions, self.script, text("For your paper", "label"), self.methods

    def settings(self) -> dict[str, Any]:
        changed = [flag for flag in self._extras if flag.value != self._saving[flag.name].default]
        return {"save_options": {flag.name: flag.value for flag in changed}}

    def load(self, settings: Mapping[str, Any]) -> None:
        for flag in self._extras:
            flag.set(settings["save_options"].get(flag.name))

    def fill(self) -> None:
        show(self.link, False)

    def update(self) -> None:
        self.methods.value = markup(self._result().methods(), "methods")
        self.script.value = markup(self.guide.workflow.script(self._path()), "script", "pre")

    def _result(self) -> Any:
        result, source = self.guide.result, self.guide.source
        assert result is not None
        return with_recipe(result, self.guide.workflow, source.result if source else None)

    def _path(self) -> Path:
        if self.folder.value is None:
            raise InputError("Type the name of a folder for the results.")
        return as_path(self.folder.value.strip('"')).absolute()

    def _check_folder(self) -> None:
        """Another analysis's tables would stay beside settings that do not give them."""
        with suppress(FileError):
            command = read_document(self._path() / "provenance.json", "provenance", 1).get(
                "command"
            )
            if command != self.guide.command:
                raise InputError(f"This folder holds results of {command}. Choose another.")

    def _save(self) -> None:
        self.guide.check_inputs()
        self._check_folder()
        result, path, options = self._result(), self._path(), self.guide.workflow.save_options

        def saved(folder: Path) -> None:
            self.state = "done"
            report = "report.html, " if options.get("report", True) else ""
            if report:
                self.link.offer(folder / "report.html", "Open the report", download=False)
            self.guide.say(
                f"Saved {report}the tables, methods.txt, analysis.py and workflow.toml in {folder}",
                "success",
            )

        self.guide.start(
            lambda progress: save_with(result, path, options, progress), saved, "Saving"
        )

    def _save_settings(self) -> None:
        if (self._path() / "provenance.json").exists():  # Its tables must match its settings.
            self._save()
            return
        path = self.guide.workflow.save(self._path() / "workflow.toml")
        self.guide.say(
            f"Saved {path}\nOpen it with “Load settings…”, or replay it with `msalign run`.",
            "success",
        )
