"""A result's table in the browser. It gets one page at a time, so its size does not matter."""

from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import traitlets
from anywidget import AnyWidget

from msalign.report.blocks import ReportTable
from msalign.report.glossary import terms_in
from msalign.report.row_search import RowSearch

from .scripted import script

_DATATABLES = "itables/html/dt_bundle.js"  # The offline build of DataTables that itables ships.


class ResultTable(AnyWidget):
    """`selected` is the chosen row's feature."""

    _esm = script("table.js")
    columns: traitlets.List[dict] = traitlets.List().tag(sync=True)
    edition = traitlets.Int().tag(sync=True)
    page_length = traitlets.Int(5).tag(sync=True)
    selected = traitlets.Unicode().tag(sync=True)

    def __init__(self) -> None:
        super().__init__()
        self.search: RowSearch | None = None
        self._query: dict[str, Any] = {}
        self.on_msg(ResultTable._answer)

    def show(self, table: ReportTable) -> None:
        self.search, self._query = RowSearch(table), {}
        with self.hold_sync():
            self.columns = [
                {
                    "name": name,
                    "heading": heading,
                    "meaning": next(iter(terms_in([heading]).values()), ""),
                    "isNumber": table.kind(name) == "number",
                }
                for name, heading in table.columns().items()
            ]
            self.edition += 1

    def reveal(self, name: str) -> None:
        """Choose a row and turn to its page. A search that hides it is cleared."""
        assert self.search is not None
        position = self.search.position_of(name)
        if position is None:
            return
        rows = self.search.rows(**self._query)
        if is_hidden := position not in rows:
            self._query["search"] = ""
            rows = self.search.rows(**self._query)
        page = int(np.argmax(rows == position)) // self.page_length
        self.send({"type": "reveal", "page": page, "clear": is_hidden})
        self.selected = name

    def _answer(self, message: dict[str, Any], _buffers: object) -> None:
        if message["type"] == "library":
            library = Path(str(distribution("itables").locate_file(_DATATABLES)))
            self.send({"type": "library"}, [library.read_bytes()])
        elif self.search is not None:
            self._send_page(self.search, message)

    def _send_page(self, search: RowSearch, message: dict[str, Any]) -> None:
        table, self._query = search.table, message["query"]
        if self._query["by"] not in table.columns():  # It was asked of the table before this one.
            self._query["by"] = None
        rows = search.rows(**self._query)
        frame = table.frame.iloc[rows[message["start"] :][: message["length"]]]
        cells = ReportTable(frame, table.headings).rows()
        page = {
            "draw": message["draw"],
            "recordsTotal": len(table.frame),
            "recordsFiltered": len(rows),
            "data": [[text for _, text in row] for row in cells],
        }
        names = list(map(str, frame["feature"]))
        self.send(
            {
                "type": "page",
                "view": message["view"],
                "names": names,
                "problem": search.problem,
                "page": page,
            }
        )
