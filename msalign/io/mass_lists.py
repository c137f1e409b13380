"""A list of masses, with or without names and a header."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.io.files import read_bytes
from msalign.io.table import as_table

_MZ_COLUMNS = "mz", "m/z", "[M+H]+", "MH+", "mass", "masses", "mass (Da)", "centroid mass"
_NAME_COLUMNS = "feature", "name", "peak", "id", "protein", "peptide", "compound", "sequence"
_NUMBER = re.compile(r"\d+(\.\d*)?")
_WITH_DECIMAL_COMMA = re.compile(r"\d+,\d+")
_MAY_BE_THOUSANDS = re.compile(r"\d{1,3},\d{3}")


def read_masses(source: Path | pd.DataFrame) -> tuple[Floats, list[str] | None]:
    if isinstance(source, Path) and (bare := _without_header(source)):
        return bare
    table = as_table(source)
    columns = list(table.frame.columns)
    is_lone = len(columns) == 1 and not columns[0][:1].isdigit()
    column = columns[0] if is_lone else table.require("m/z", *_MZ_COLUMNS)
    name_column = table.find(*_NAME_COLUMNS)
    return table.numbers(column), list(table.frame[name_column]) if name_column else None


def _without_header(path: Path) -> tuple[Floats, list[str] | None] | None:
    """None unless it is plain numbers, or has one number and perhaps a name in every line."""
    content = read_bytes(path)
    is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        return None
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    if all(_WITH_DECIMAL_COMMA.fullmatch(line) or line.isdecimal() for line in lines):
        with_comma = [line for line in lines if "," in line]
        if with_comma and all(map(_MAY_BE_THOUSANDS.fullmatch, with_comma)):
            return None
        lines = [line.replace(",", ".") for line in lines]
    rows = [[cell.strip(' "') for cell in re.split(r"[\t;,]", line)] for line in lines]
    if len(rows) == 1 and all(map(_NUMBER.fullmatch, rows[0])):
        return np.array(rows[0], float), None
    masses = [list(filter(_NUMBER.fullmatch, row)) for row in rows]
    if not rows or any(len(own) != 1 for own in masses):
        return None
    names = [" ".join(c for c in row if not _NUMBER.fullmatch(c)).strip() for row in rows]
    return np.array(masses, float).ravel(), names
