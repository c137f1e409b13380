"""A first model for a sample sheet, for the user to correct."""

import re

from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.variance.design import build_design
from msalign.variance.formula import quoted

_FIXED = re.compile(r"(?i)group|condition|treat|blank|geno|status|disease|sex|dose|type|class")


def suggest_model(sheet: SampleSheet) -> str:
    """Treatment-like columns are fixed. Others are random, and nested in the first of them.

    A term that the design cannot estimate is left out.
    """
    terms: list[str] = []
    outer = ""
    for name in sorted(sheet.factors.columns, key=lambda name: not _FIXED.search(name)):
        fixed = _FIXED.search(name)
        term = quoted(name) if fixed else f"(1|{outer}{quoted(name)})"
        try:
            build_design(" + ".join([*terms, term]), sheet)
        except InputError:
            continue
        terms.append(term)
        if not fixed and not outer:
            outer = f"{quoted(name)}:"
    return "~ " + (" + ".join(terms) or "1")
