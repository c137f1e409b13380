"""Writing tables as one Excel workbook."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from msalign.execution.threads import checkpoint
from msalign.io.files import PathLike, atomic_write

_MOST_ROWS = 1_048_575  # Of a sheet, less its header.
_COLUMN_WIDTHS = 10, 40
_OPTIONS = {
    "constant_memory": True,
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "use_zip64": True,
}
_CREATED = datetime(2000, 1, 1)  # Fixed, so that the same tables give the same file.


def write_xlsx(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """A sheet for each table, or several for a very long one. Text never becomes a formula."""
    from xlsxwriter import Workbook

    with atomic_write(path) as stream, Workbook(stream, _OPTIONS) as book:
        book.set_properties({"created": _CREATED})
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), _MOST_ROWS), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(sheet, table.iloc[start : start + _MOST_ROWS], bold)


def _fill(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    for column, heading in enumerate(map(str, table.columns)):
        sheet.set_column(column, column, np.clip(len(heading) + 4, *_COLUMN_WIDTHS))
        sheet.write_string(0, column, heading, bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
        checkpoint()
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                if cell:
                    sheet.write_string(row, column, cell)
            elif isinstance(cell, float) and np.isinf(cell):
                sheet.write_string(row, column, str(cell))
            elif not pd.isna(cell):
                sheet.write(row, column, cell.item() if isinstance(cell, np.generic) else cell)
