"""The first step of a guide that starts from tables: files, or what another guide hands on."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.files import read_head
from msalign.io.samples import read_samples, without_samples
from msalign.workflows.handover import PRODUCTS, products_of, unusable_samples

from .common_steps import example_button
from .fields import Choice
from .parts import row, show
from .step import Step, StepHost


class TablesStep(Step):
    """The example's files fill the `inputs` in order. A source stands in for the `table`."""

    title = "Tables"

    def __init__(
        self,
        guide: StepHost,
        example: str,
        inputs: Sequence[str],
        table: str,
        advanced: Sequence[str] = (),
    ) -> None:
        super().__init__(guide)
        self.inputs = {name: self.field(name) for name in inputs}
        self.table = self.inputs[table]
        self.samples = self.inputs.get("samples") or self.field("samples")
        self._left_out = self.field("leave_out")
        self._handed = Choice("", "Table to go on with")
        self._handed.on_change(guide.guarded(self.changed))
        self._example = row(example_button(guide, example, self.use_example))
        optional = [] if "samples" in inputs else [self.samples]
        self.arrange(
            settings=list(self.inputs.values()), advanced=[*optional, self._left_out, *advanced]
        )
        self.controls.children = (self._handed.widget, *self.controls.children, self._example)
        self.follow(None)

    @property
    def take(self) -> str:  # type: ignore[override]
        return self._handed.value or ""

    @property
    def is_complete(self) -> bool:  # type: ignore[override]
        return not self._missing()

    def sheet(self) -> SampleSheet:
        """Less the samples that are left out."""
        given = self.samples.value or self._handed_sheet()
        return without_samples(read_samples(given), self._left_out.value or ())

    def source_table(self) -> Any:
        """A file, or the source's table."""
        source = self.guide.source
        if source is None or source.result is None:
            return self.table.value
        return PRODUCTS[source.command][self.take].of(source.result)

    def follow(self, source: StepHost | None) -> None:
        show(self._handed.widget, source)
        for widget in (self.table.widget, self._example):
            show(widget, source is None)
        if source is not None:
            self.table.set(None)
            self._handed.offer({one.label: name for name, one in PRODUCTS[source.command].items()})

    def receive(self) -> None:
        result: Any = self.guide.source and self.guide.source.result
        self._handed.offer({one.label: name for name, one in products_of(result).items()})
        if self._handed_sheet() is not None:
            self.samples.control.placeholder = "That of the earlier steps"
        chosen = [name for name in self._left_out.value or () if name not in self.set_aside]
        if self._handed_sheet() is not None and not self.samples.value:
            chosen = [name for name in chosen if name in self._handed_sheet().names]
        self.set_aside = unusable_samples(result) if "samples" in self.inputs else []
        self._left_out.set(list(dict.fromkeys([*chosen, *self.set_aside])) or None)

    def load(self, settings: Mapping[str, Any]) -> None:
        super().load(settings)
        self._handed.set(settings.get("take") or None)

    def use_example(self, files: list[Path]) -> None:
        for field, file in zip(self.inputs.values(), files, strict=False):
            field.set(file)

    def fill(self) -> None:
        """The sheet that msalign saved beside the table is offered."""
        if (
            "samples" in self.inputs
            and isinstance(self.table.value, str)
            and not self.samples.value
        ):
            beside = Path(self.table.value).with_name("sample_factors.csv")
            self.samples.set(beside if beside.exists() else None)

    def check(self) -> None:
        if missing := self._missing():
            example = ", or press “Use example data”" if self.guide.source is None else ""
            raise InputError(f"Choose the {missing[0].lower()}{example}.")
        for field in self.inputs.values():
            if isinstance(field.value, str):  # A loaded workflow may hold the table itself.
                read_head(Path(field.value))

    def _missing(self) -> list[str]:
        handed = [self.table] if self.guide.source else []
        handed += [self.samples] if self._handed_sheet() is not None else []
        return [f.label for f in self.inputs.values() if f.value is None and f not in handed]

    def _handed_sheet(self) -> Any:
        sheet = getattr(self.guide.source and self.guide.source.result, "samples", None)
        return sheet if isinstance(sheet, SampleSheet) else None
