"""Sort, filter and search a table of any size, a page at a time."""

import operator
import re
from functools import cached_property

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Ints
from msalign.report.blocks import ReportTable
from msalign.report.findings import SEQUENCES

_NUMBER = r"[-+]?\d*\.?\d+(?:e-?\d+)?"
_CONDITION = re.compile(rf"([^\s<>=]+)\s*(<=|>=|<|>|=)\s*({_NUMBER})")
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-"})
_MZ = re.compile(r"\d+(?:\.(\d*))?")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
}


class RowSearch:
    """A search is words that must all be met.

    A word matches any text that holds it. A number also matches each m/z that rounds to it or
    starts with it. `q < 0.01` compares the column whose heading starts so.
    """

    def __init__(self, table: ReportTable) -> None:
        self.table = table
        self.problem = ""  # Why the last search could not be understood.
        self._orders: dict[tuple[str, bool], Ints] = {}
        self._last: tuple[str, Bools] | None = None

    def rows(self, search: str = "", by: str | None = None, *, descending: bool = False) -> Ints:
        """The positions of the rows that match, in order. Empty cells come last."""
        if self._last is None or self._last[0] != search:
            self._last = search, self._matches(search)
        order = np.arange(len(self.table.frame)) if by is None else self._order(by, descending)
        return order[self._last[1][order]]

    def position_of(self, name: str) -> int | None:
        rows = np.flatnonzero(self.table.frame["feature"] == name)
        return int(rows[0]) if len(rows) else None

    def _order(self, by: str, descending: bool) -> Ints:
        if (by, descending) not in self._orders:
            column = self.table.frame[by].reset_index(drop=True)
            if self.table.kind(by) != "number":
                column = column.astype("string[pyarrow]").str.lower().replace("", None)
            ordered = column.sort_values(ascending=not descending, kind="stable")
            self._orders[by, descending] = ordered.index.to_numpy()
        return self._orders[by, descending]

    @cached_property
    def _texts(self) -> list[pd.Series]:
        frame = self.table.frame
        names = [name for name in self.table.columns() if self.table.kind(name) != "number"]
        names += [SEQUENCES] * (SEQUENCES in frame)
        return [frame[name].astype("string[pyarrow]").fillna("").str.lower() for name in names]

    def _matches(self, search: str) -> Bools:
        search = re.sub(r"(?<=\d),(?=\d)", ".", search.lower()).translate(_SIGNS)
        headings = sorted(self.table.columns().items(), key=lambda item: -len(item[1]))
        for name, heading in headings:  # One of several words must count as one.
            search = re.sub(rf"(?<!\S){re.escape(heading.lower())}(?=\s*[<>=])", name, search)
        self.problem = ""
        is_match = np.ones(len(self.table.frame), bool)
        for heading, sign, number in _CONDITION.findall(search):
            is_match &= _COMPARISONS[sign](self._numbers(heading), float(number))
        for word in _CONDITION.sub(" ", search).split():
            if word != "m/z":
                is_match &= self._holds(word)
        return is_match

    def _numbers(self, heading: str) -> np.ndarray:
        """NaN, which meets no condition, if there is no such column."""
        headings = self.table.columns()
        numeric = [name for name in headings if self.table.kind(name) == "number"]
        named = [name for name in numeric if heading in (name, headings[name].lower())]
        named += [name for name in numeric if headings[name].lower().startswith(heading)]
        if not named:
            self.problem = f"There is no column of numbers whose heading starts with “{heading}”."
            return np.full(len(self.table.frame), np.nan)
        return np.asarray(self.table.frame[named[0]].to_numpy(float, na_value=np.nan))

    def _holds(self, word: str) -> Bools:
        holds = np.zeros(len(self.table.frame), bool)
        if (number := _MZ.fullmatch(word)) and "mz" in self.table.columns():
            last_digit = 10.0 ** -len(number[1] or "")
            excess = self._numbers("mz") - float(word)
            holds |= (excess >= -last_digit / 2) & (excess < last_digit)
        for texts in self._texts:
            holds |= texts.str.contains(word, regex=False).to_numpy(bool)
        return holds
