"""Render blocks as HTML."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from msalign import __version__
from msalign.data.result import Analysis, Result
from msalign.report.blocks import ReportBlock, ReportTable, Section, Text, cell
from msalign.report.glossary import terms_in
from msalign.report.methods import methods_of


def summary(result: Analysis) -> Section:
    """The findings in short. Its first block is one sentence that sums them up."""
    section: Section = _module(result).summary(result)
    unused = [Text(note, "warning") for note in result.origin.notes]
    said = {block.text for block in section.blocks if isinstance(block, Text)}
    reading = [Text(note, "aside") for note in result.origin.reading if note not in said]
    return replace(section, blocks=[*section.blocks, *unused, *reading])


def report_html(result: Analysis) -> str:
    """The whole page."""
    first = summary(result)
    sections = [*_module(result).details(result), _methods(result), _settings(result)]
    page = _templates().get_template("page.html")
    return page.render(first=first, sections=sections, version=__version__, explained=set())


def blocks_html(blocks: Sequence[ReportBlock]) -> str:
    """A styled fragment for a notebook."""
    return _templates().get_template("fragment.html").render(blocks=blocks, explained=set())


def summary_html(result: Analysis) -> str:
    return blocks_html(summary(result).blocks)


def result_html(result: Result) -> str:
    return blocks_html([Text(repr(result).strip("<>")), ReportTable(result.to_frame(), most=6)])


def _module(result: Analysis) -> ModuleType:
    return import_module(f"msalign.report.{result._REPORT}")


def _methods(result: Analysis) -> Section:
    paragraph, references = methods_of(result)
    return Section("Methods", [Text(paragraph), *(Text(work, "aside") for work in references)])


def _new_terms(block: ReportBlock, explained: set[str]) -> dict[str, str]:
    """Those in a block that the page has not explained yet. They are added to `explained`."""
    if isinstance(block, ReportTable):
        texts = list(block.columns().values())
    else:
        texts = [block.text if isinstance(block, Text) else block.caption]
    terms = {name: meaning for name, meaning in terms_in(texts).items() if name not in explained}
    explained.update(terms)
    return terms


def _settings(result: Analysis) -> Section:
    given = {
        key: value
        for key, value in result.origin.options.items()
        if value not in (None, [], (), {})
    }
    rows = [(key, cell(value, key), "option") for key, value in given.items()]
    rows += [
        (key, cell(value, key), "from the data")
        for key, value in result.measured.items()
        if key not in given and value is not None
    ]
    table = ReportTable(pd.DataFrame(rows, columns=["Setting", "Value", "Source"]))
    return Section("Settings", [table], folded=True)


@cache
def _templates() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined  # A summary needs none.

    templates = Environment(
        loader=PackageLoader("msalign.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.tests["kind"] = lambda block, name: type(block).__name__ == name
    templates.globals["new_terms"] = _new_terms
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates
