"""Reading and writing runs and tables."""

from msalign.io.mzml_writer import write_mzml
from msalign.io.runs import file_info, read_run
from msalign.io.table import read_table

__all__ = ["file_info", "read_run", "read_table", "write_mzml"]
