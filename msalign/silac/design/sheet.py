"""Read which condition each channel of each experiment holds.

A sheet has a row for each experiment, with a column for each channel; or a row for each channel; or
just one condition for each experiment, whose other channel is then a standard.
"""

import re
from collections.abc import Mapping

import pandas as pd

from msalign._checks import listing
from msalign.data import SampleSheet
from msalign.io.locating import file_stem
from msalign.io.samples import SheetSource
from msalign.io.table import Table, as_table
from msalign.io.tools.headers import CHANNEL_NAMES, fold

COLUMNS = ["name", "experiment", "channel", "condition", "subject", "culture"]
"""Of a design. `name` is the data's, of a replicate or run; several may be one `experiment`.

`channel` is L, M or H, or empty if the condition is the whole experiment's.
"""

_EXPERIMENT = "experiment", "mix", "mixture"
_FILE = "file", "raw file", "run", "table"
_OTHER_KEYS = "replicate", "sample", "name"
_CONDITION = "condition", "group", "treatment"
_CHANNEL = "channel", "label"
_SOURCES = {
    "subject": ("subject", "donor", "patient", "animal", "mouse", "individual"),
    "culture": ("culture", "biological replicate", "bioreplicate", "bio rep"),
}
_NO_CONDITION = r"(?i)n/?a|nan|[-–—]+|unused|not used|empty"
_CHANNEL_WORD = r"(?:silac[ _])?(light|medium|heavy|[lmh])"
_CHANNEL_HEADER = re.compile(
    rf"(?i)(?:condition[ ._]?)?{_CHANNEL_WORD}(?:[ ._]?(?:condition|channel|label))?(?: ?[(\[].*)?"
)
# As in "Intensity H exp1", "H exp1" or "exp1_heavy".
_CHANNEL_AND_NAME = (
    re.compile(rf"(?i)(?:intensity[ ._])?{_CHANNEL_WORD}[ ._](?P<name>.+)"),
    re.compile(rf"(?i)(?P<name>.+)[ ._]{_CHANNEL_WORD}"),
)


def read_design(source: SheetSource, names: list[str]) -> pd.DataFrame:
    """The `COLUMNS`. `names` are the data's replicates or runs, which the sheet must use."""
    table = as_table(_as_frame(source))
    if not len(table):
        raise table.error("it lists no experiments. Add a row for each.")
    rows = _named_rows(table, names)
    for role, headers in _SOURCES.items():
        column = table.find(*headers)
        rows[role] = table.frame[column].to_numpy() if column else ""

    by_channel = {
        CHANNEL_NAMES[match[1].casefold()]: column
        for column in table.frame.columns
        if (match := _CHANNEL_HEADER.fullmatch(column))
    }
    if len(by_channel) > 1:
        parts = [
            rows.assign(channel=letter, condition=table.frame[column].to_numpy())
            for letter, column in by_channel.items()
        ]
        rows = pd.concat(parts).sort_index(kind="stable")
    else:
        if not table.find(*_CONDITION):
            raise table.error(
                "it names no conditions. Give it the columns light and heavy (and medium), each "
                "with that channel's condition; or channel and condition. It has "
                f"{_headers(table)}."
            )
        rows["condition"] = table.frame[table.require("condition", *_CONDITION)].to_numpy()
        if channel := table.find(*_CHANNEL):
            rows["channel"] = _letters(table, channel)
    rows = rows.assign(condition=tidy_conditions(rows["condition"]))
    rows = rows[rows["condition"] != ""]
    _check_agreement(table, rows)
    return rows[COLUMNS].drop_duplicates().reset_index(drop=True)


def tidy_conditions(cells: pd.Series) -> pd.Series:
    """Placeholders become empty. Spellings that differ in case, or as 2 and 2.0, become one."""
    cells = cells.astype(str)
    cells = cells.mask(cells.str.fullmatch(_NO_CONDITION), "")
    keys = cells.str.casefold().str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return cells.groupby(keys.to_numpy()).transform("first")


def _as_frame(source: SheetSource) -> object:
    if isinstance(source, SampleSheet):
        return source.factors.rename_axis("sample").reset_index()
    return pd.DataFrame(source) if isinstance(source, Mapping) else source


def _headers(table: Table) -> str:
    return listing(table.frame.columns)


def _named_rows(table: Table, names: list[str]) -> pd.DataFrame:
    """name, experiment and channel, from the first column whose cells are all the data's names."""
    keys = [column for key in (*_EXPERIMENT, *_FILE, *_OTHER_KEYS) if (column := table.find(key))]
    if not keys and len(names) == 1:
        return pd.DataFrame({"name": names * len(table), "experiment": names[0], "channel": ""})
    if not keys:
        raise table.error(
            f"there is no experiment column among {_headers(table)}. Add one, with the names "
            f"{listing(names)}."
        )
    experiment, file = table.find(*_EXPERIMENT), table.find(*_FILE)
    if experiment and file:  # Several tables may each have an experiment of one name.
        both = zip(table.frame[file], table.frame[experiment], strict=True)
        joined = [f"{file_stem(path)}:{name}" for path, name in both]
        if set(joined) <= set(names):
            return pd.DataFrame({"name": joined, "experiment": joined, "channel": ""})
    for key in keys:
        found = [_name_and_channel(cell, names) for cell in table.frame[key]]
        if all(found):
            rows = pd.DataFrame(found, columns=["name", "channel"])
            groups_files = experiment and experiment != key and all(table.frame[experiment])
            rows["experiment"] = (
                table.frame[experiment].to_numpy() if groups_files else rows["name"]
            )
            return rows
    cells = list(table.frame[keys[0]])
    row = next(k for k, cell in enumerate(cells) if not _name_and_channel(cell, names))
    raise table.error(
        f"its {keys[0]} {cells[row]!r} is not in the data, which has {listing(names)}.", row=row
    )


def _name_and_channel(cell: str, names: list[str]) -> tuple[str, str] | None:
    if name := _known(cell, names):
        return name, ""
    for pattern in _CHANNEL_AND_NAME:
        if (match := pattern.fullmatch(cell)) and (name := _known(match["name"], names)):
            word = next(part for part in match.groups() if part != match["name"])
            return name, CHANNEL_NAMES[word.casefold()]
    return None


def _known(cell: str, names: list[str]) -> str | None:
    """The name as it is, or else the only one that differs in suffix, spelling or its table."""
    if cell in names:
        return cell
    spellings = {fold(cell), fold(file_stem(cell))} if cell else set()
    alike = [name for name in names if {fold(name), fold(name.rpartition(":")[2])} & spellings]
    return alike[0] if len(alike) == 1 else None


def _letters(table: Table, column: str) -> list[str]:
    letters = []
    for row, cell in enumerate(table.frame[column]):
        match = re.fullmatch(_CHANNEL_WORD, cell, re.IGNORECASE)
        if not match:
            raise table.error(
                f"its {column} {cell!r} is none of light, medium and heavy, or L, M and H.", row=row
            )
        letters.append(CHANNEL_NAMES[match[1].casefold()])
    return letters


def _check_agreement(table: Table, rows: pd.DataFrame) -> None:
    if rows.empty:
        raise table.error("its conditions are empty. Fill them in.")
    if 0 < (rows["channel"] == "").sum() < len(rows):
        row = int((rows["channel"] == "").idxmax())
        raise table.error("it names no channel, though other rows do. Add it.", row=row)
    for keys, value in (
        (["experiment", "channel"], "condition"),
        (["experiment", "channel"], "subject"),
        (["experiment", "channel"], "culture"),
        (["name"], "experiment"),
    ):
        is_contradiction = rows[value] != rows.groupby(keys)[value].transform("first")
        if is_contradiction.any():
            first = rows[is_contradiction].iloc[0]
            what = " ".join(first[keys]).strip()
            raise table.error(
                f"it gives {what!r} more than one {value}. Correct that, or if the rows are of "
                "different channels, add a column 'channel'.",
                row=int(first.name),
            )
