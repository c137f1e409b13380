"""A table of peptides from any tool, with its columns by role and its sequences parsed.

`PeptideColumns` is known from the headers alone. Its `load` gives the `PeptideRows`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats, Ints
from msalign._checks import listing
from msalign.execution.threads import chunks
from msalign.io.table import Table
from msalign.io.tools.declaration import CONTAMINANT, DECOY, Mark, PeptideFormat
from msalign.io.tools.peptides.plain import PLAIN
from msalign.io.tools.recognition import HEADERS_SHOWN, ToolTable, cells_with, each_text
from msalign.io.tools.run_columns import MZ_COLUMNS, RUN_COLUMNS, TimeColumn
from msalign.peptides.sequences import Peptidoform, UnknownSequence, parse_sequence

_SEQUENCE_ROLES = ("modified_sequence", "precursor", "sequence")  # The most telling first.

# How protein databases name such entries, whichever tool searched them.
# REV_HV1H2 is a protein of HIV.
_DECOY_NAME = r"(?i)^(?!(?-i:REV_[A-Z][A-Z\d]{2,4})$)(?:REV_|DECOY[_-]|reversed?[_-]|XXX_)"
_CONTAMINANT_NAME = r"(?i)^(?:CON__|cont(?:am|aminant)?_)|\|cont_|cRAP\d|^cRAP|\|cRAP"
_GENE_IN_DESCRIPTION = re.compile(r"\bGN=(\S+)")
_UNIPROT_FIELDS = re.compile(r" OS=[^;]*")
_FILLED_FROM_SHARED_COLUMNS = ("fraction", "run")  # A raw file may play another role too.
_LISTING_ALL_MODIFICATIONS = (
    "discoverer",
    "fragpipe",
)  # So an empty cell means that there is none.
_SEQUENCES_AT_ONCE = 5000  # Between two chances to cancel.


@dataclass(frozen=True, eq=False)
class PeptideColumns:
    """What a table's headers mean.

    Attributes
    ----------
    format
        `PLAIN` for a table of unknown origin.
    roles
        The column for each role: the user's, else the format's, else one with a usual name.
    """

    source: ToolTable
    format: PeptideFormat
    roles: Mapping[str, str]
    time: TimeColumn | None

    @classmethod
    def of(cls, source: ToolTable, given: Mapping[str, str] | None = None) -> PeptideColumns:
        given = given or {}
        tool_format = source.format if isinstance(source.format, PeptideFormat) else PLAIN
        declared = {role: source.headers.find(names) for role, names in tool_format.columns.items()}
        roles = {role: column for role, column in declared.items() if column}
        taken = set(roles.values())
        for role, names in {**PLAIN.columns, "mz": MZ_COLUMNS, "run": RUN_COLUMNS}.items():
            column = source.headers.find(names)
            if column and (column not in taken or role in _FILLED_FROM_SHARED_COLUMNS):
                # A column of replicates that the user added overrules the tool's files.
                roles[role] = column if role == "replicate" else roles.get(role, column)
        roles = {role: column for role, column in roles.items() if column not in given.values()}
        time = TimeColumn.of(source, given.get("time"))
        if time and (time.name not in given.values() or "time" in given):
            roles["time"] = time.name
        return cls(source, tool_format, roles | dict(given), time if "time" in roles else None)

    @property
    def is_plain(self) -> bool:
        return self.format is PLAIN

    @property
    def marks(self) -> list[Mark]:
        """The format's own, then ticks in a column of that role, then the names of proteins."""
        names = {DECOY: _DECOY_NAME, CONTAMINANT: _CONTAMINANT_NAME}
        marks = []
        for reason, pattern in names.items():
            marks += [mark for mark in self.format.marks if mark.reason == reason]
            if reason in self.roles:
                marks.append(Mark(reason, self.roles[reason]))
            if "protein" in self.roles:
                marks.append(Mark(reason, self.roles["protein"], pattern))
        if "proteins" in self.roles:
            marks.append(Mark(CONTAMINANT, self.roles["proteins"], _CONTAMINANT_NAME))
        return marks + [mark for mark in self.format.marks if mark.reason not in names]

    @property
    def sequence_role(self) -> str | None:
        return next((role for role in _SEQUENCE_ROLES if role in self.roles), None)

    @property
    def sharers(self) -> str | None:
        """The column that names all the proteins of a shared peptide."""
        return self.source.headers.find(self.format.sharers) if self.format.sharers else None

    @property
    def form_roles(self) -> list[str]:
        """What `PeptideRows.forms` needs."""
        return [self.sequence_role or "sequence", "sequence", "modifications"]

    def require(self, role: str, what: str, remedy: str) -> None:
        if role not in self.roles:
            headers = listing(self.source.headers.names, HEADERS_SHOWN)
            raise self.source.error(f"there is no {what} column among {headers}. {remedy}")

    def columns_of(self, roles: Iterable[str]) -> list[str]:
        return [self.roles[role] for role in roles if role in self.roles]

    def load(
        self, text: Iterable[str], numbers: Iterable[str], marks: Iterable[Mark] = ()
    ) -> PeptideRows:
        """These columns, those that name proteins, and those of all marks."""
        text = [*text, *self.columns_of(("protein", "gene", "description"))]
        table = self.source.load(text, numbers, [*self.marks, *marks])
        if not len(table):
            raise table.error("it has no peptides, only a header.")
        return PeptideRows(self, table)


@dataclass(frozen=True, eq=False)
class Forms:
    """The distinct sequences of a table, and which of them each row has.

    For each of `texts`, `modifications` has the cell beside it, and `parsed` has a `Peptidoform` or
    else the reason why there is none.
    """

    of_row: Ints
    texts: list[str]
    modifications: list[str]
    parsed: list[Peptidoform | UnknownSequence]


@dataclass(frozen=True, eq=False)
class PeptideRows:
    """The loaded cells of a peptide table."""

    columns: PeptideColumns
    table: Table

    def __len__(self) -> int:
        return len(self.table)

    def text(self, role: str) -> pd.Series:
        """As categories. Empty if the table has no column for this role."""
        column = self.columns.roles.get(role)
        if column is None:
            empty = pd.Categorical.from_codes(np.zeros(len(self), np.int8), pd.Index([""], str))
            return pd.Series(empty)
        return self.columns.source.part(role, self.table.frame[column].astype("category"))

    def numbers(self, column: str | None) -> Floats:
        """Not to be changed, since a large table's own array is given."""
        if column is None:
            return np.full(len(self), np.nan)
        exact = self.table._exact.get(column)
        return self.table.numbers(column) if exact is None else exact

    def numbers_among_text(self, role: str) -> Floats:
        """NaN for each cell that is no number, such as "2;3"."""
        column = self.columns.roles[role]
        if column not in self.table.frame:
            return self.numbers(column)
        texts = self.text(role).cat
        values = pd.to_numeric(texts.categories.str.replace(",", "."), errors="coerce")
        return np.asarray(values, float)[texts.codes]

    def flagged(self) -> dict[str, Bools]:
        """Decoys, contaminants, and whatever else the tool marks, by reason."""
        return self.columns.source.marked(self.table, self.columns.marks)

    def contaminants(self, protein: pd.Series) -> set[str]:
        """The proteins of which most rows are marked as contaminants."""
        is_marked = self.flagged().get(CONTAMINANT, np.zeros(len(self), bool))
        marked = protein[is_marked].value_counts()
        return set(marked.index[2 * marked > protein.value_counts()[marked.index].clip(lower=1)])

    def is_empty(self, role: str) -> Bools:
        return cells_with("^$", self.text(role))

    @cached_property
    def written_forms(self) -> tuple[Ints, pd.Index, pd.Index]:
        """Each row's number among the distinct forms; their sequences; and their modifications."""
        sequences, modifications = self._sequences().cat, self.text("modifications").cat
        n_modifications = len(modifications.categories)
        pairs = (
            sequences.codes.to_numpy(np.int64) * n_modifications + modifications.codes.to_numpy()
        )
        of_row, distinct = pd.factorize(pairs)
        texts = sequences.categories[distinct // n_modifications].astype(str)
        return of_row, texts, modifications.categories[distinct % n_modifications].astype(str)

    @cached_property
    def forms(self) -> Forms:
        of_row, sequences, modifications = self.written_forms
        texts, beside = sequences.tolist(), modifications.tolist()
        parsed: list[Peptidoform | UnknownSequence] = []
        for part in chunks(len(texts), _SEQUENCES_AT_ONCE):
            parsed += map(self.parse, texts[part], beside[part])
        return Forms(of_row, texts, beside, parsed)

    def annotation(self, protein: pd.Series) -> pd.DataFrame:
        """The gene and description that most of a protein's rows have, as far as any has one."""
        descriptions = self.text("description")
        genes = self.text("gene")
        if "gene" not in self.columns.roles:
            genes = each_text(
                lambda text: ";".join(_GENE_IN_DESCRIPTION.findall(text)), descriptions
            )
        descriptions = each_text(lambda text: _UNIPROT_FIELDS.sub("", text), descriptions)
        known = {"gene": commonest(genes, protein), "description": commonest(descriptions, protein)}
        return pd.DataFrame({name: texts for name, texts in known.items() if len(texts)})

    def _sequences(self) -> pd.Series:
        """A tool may leave the modified sequence empty where there is no modification."""
        sequences = self.text(self.columns.sequence_role or "sequence")
        is_empty = cells_with("^$", sequences)
        if not is_empty.any() or "sequence" not in self.columns.roles:
            return sequences
        return (
            sequences.astype(str)
            .mask(is_empty, self.text("sequence").astype(str))
            .astype("category")
        )

    def parse(self, text: str, modifications: str) -> Peptidoform | UnknownSequence:
        notation = self.columns.format.notation
        if "modifications" in self.columns.roles and notation in _LISTING_ALL_MODIFICATIONS:
            modifications = modifications or "Unmodified"
        try:
            return parse_sequence(text, notation=notation, modifications=modifications)
        except UnknownSequence as error:
            return error.with_traceback(None)


def commonest(texts: pd.Series, keys: pd.Series) -> pd.Series:
    """For each key, the text that it has most often, of those that are not empty.

    Both are categorical. Of texts that are equally common, the first to appear is taken.
    """
    is_filled = ~cells_with("^$", texts)
    n_texts = len(texts.cat.categories)
    pairs = keys.cat.codes.to_numpy(np.int64) * n_texts + texts.cat.codes.to_numpy()
    counts = pd.Series(pairs[is_filled]).value_counts(sort=False)
    ranked = counts.sort_values(ascending=False, kind="stable").index.to_numpy()
    best = ranked[~pd.Index(ranked // n_texts).duplicated()]
    return pd.Series(texts.cat.categories[best % n_texts], keys.cat.categories[best // n_texts])
