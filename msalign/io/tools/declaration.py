"""What is declared about a table that another tool writes.

Headers are given as the tool spells them. They are also found as R or a spreadsheet respells them.
"A|B" means A, or else B, and a final * stands for any ending. `headers.py` explains the templates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal

import pandas as pd

from msalign.errors import FileError
from msalign.io.table import Table
from msalign.io.tables.layout import Row, TableLayout

DECOY = "decoy"
CONTAMINANT = "contaminant"
TRUNCATED = "truncated peak"
MOST_FDR = 0.01
ABOVE_FDR = "above 1 % FDR"

YES = r"(?i)^(?:\+|'\+|true|wahr|vrai|yes|y|x|1|1\.0)$"
"""A ticked cell, also after a spreadsheet has saved it."""

_ROWS_FOR_RECOGNITION = 200


@dataclass(frozen=True)
class Mark:
    """How a tool marks rows that are not to be used.

    Attributes
    ----------
    reason
        What such a row is, as it is counted in a result: `DECOY`, `CONTAMINANT` or other words.
    column
        Its header. A table that lacks it has no such marks.
    pattern
        A regular expression that is found in the marked cells.
    above
        For a column of numbers, in place of `pattern`: greater values are marked.
    """

    reason: str
    column: str
    pattern: str = YES
    above: float | None = None


@dataclass(frozen=True, eq=False)
class FileStart:
    """A file whose format is not known yet, with the first bytes of its content."""

    path: Path
    head: bytes

    @cached_property
    def layout(self) -> TableLayout:
        return TableLayout(self.path)

    @cached_property
    def first_rows(self) -> list[Row]:
        """Those of `all_rows`, or none if the file is neither text nor a workbook."""
        try:
            return list(islice(self.all_rows(), _ROWS_FOR_RECOGNITION))
        except FileError:
            return []

    def all_rows(self) -> Iterator[Row]:
        """Every row that is not empty, with titles and comments."""
        return self.layout.all_rows()


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds, once it is unpacked.

    Attributes
    ----------
    table
        One header, and below it only peptides or features.
    factors
        What the file says of its samples, as text: a row for each of the table's sample columns.
    notes
        What the reader had to decide.
    """

    table: Table
    factors: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Container:
    """The reader of a file that is more than one header above its rows."""

    recognises: Callable[[FileStart], bool]
    unpack: Callable[[FileStart], Contents]


@dataclass(frozen=True, kw_only=True, eq=False)
class ToolFormat:
    """One kind of table of one tool.

    Attributes
    ----------
    tool, table
        Their names, as the tool's users know them.
    signature
        Headers or templates that are all there. Of the formats that fit, the longest wins.
    container
        In place of a signature, for a file that is recognised and read in a way of its own.
    columns
        The header for each role. Any format may have feature, protein, gene, description, mz and
        time. `PeptideFormat` lists more.
    parts
        For a role that is only a part of its column's cells, a pattern whose group is that part.
    time_unit
        That of the role time.
    marks
        In the order in which rows are counted.
    missing
        The tool's own word for a missing number.
    amounts
        Templates for the columns that each hold one sample's amounts. The first that fits is used.
    statistics
        Words that make a column one about a sample, when they stand beside the sample's name.
    """

    tool: str
    table: str
    signature: tuple[str, ...] = ()
    container: Container | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, str] = field(default_factory=dict)
    time_unit: Literal["s", "min"] | None = None
    marks: tuple[Mark, ...] = ()
    missing: str = ""
    amounts: tuple[str, ...] = ()
    statistics: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.tool} {self.table}".strip()


@dataclass(frozen=True, kw_only=True, eq=False)
class PeptideFormat(ToolFormat):
    """A table with a row for each peptide, precursor or spectrum match.

    Its further roles:

    - sequence, modified_sequence, modifications, and precursor (a sequence with its charge)
    - charge; score; q_value; missed_cleavages
    - proteins: all that hold the peptide. groups: the identifiers of their groups, between ";"
    - run: the raw file. replicate: the sample that was injected. fraction; condition
    - for a row that holds one channel: amount; channel, unless the sequence shows it; feature_id,
      which the channels of one elution peak share
    - for a row that is one transition: fragment_amount, fragment and fragment_charge

    Attributes
    ----------
    notation
        How sequences are written, for `parse_sequence`.
    channels, ratios, log2_ratios
        Templates for the columns of a row that holds all channels, in order of preference.
    channel_names
        The tool's own words for L, M and H, in lower case, beyond light, medium and heavy. A
        word for `SECOND` is M in a table of three channels, and H in one of two.
    numbers_channels
        Whether its columns of channels are numbered, so that an empty third stands for none.
    labels_in_rows
        Whether each row may hold one channel, in the role amount or in the columns of `amounts`.
    channel_tag
        A pattern for the tags that name a sequence's channel and no mass. Its group is the channel.
    times
        A template for the columns of each sample's retention time, where there is no single one.
    mz_is_light
        Whether the m/z is that of the light form, even in a match of the heavy one.
    prefers_ratios
        Whether the tool's ratios are better than those of its amounts.
    amounts_have_statistics
        Whether `statistics` are given for the channels too, and not only for the ratios.
    shared_marks
        What shows that a peptide which was given to one protein is in others too.
    sharers
        The header of the column that then names them all, between ";" or ", ".
    transfer_marks
        What shows that a row was matched between runs by the tool, and not identified.
    lists_groups
        Whether proteins between ";" are one group. Otherwise the peptide was given to none.
    instead
        What to give `silac`, if this table holds no channels.
    """

    notation: str = "any"
    channels: tuple[str, ...] = ()
    ratios: tuple[str, ...] = ()
    log2_ratios: tuple[str, ...] = ()
    channel_names: Mapping[str, str] = field(default_factory=dict)
    numbers_channels: bool = False
    labels_in_rows: bool = False
    channel_tag: str = ""
    times: str = ""
    mz_is_light: bool = False
    prefers_ratios: bool = False
    amounts_have_statistics: bool = True
    shared_marks: tuple[Mark, ...] = ()
    sharers: str = ""
    transfer_marks: tuple[Mark, ...] = ()
    lists_groups: bool = False
    instead: str = ""
