"""Find the samples that a table of genes and one of proteins share, whichever way each one lies.

1. Pair the names under every reading: samples in columns or in rows of each table, and each way to
   use the mapping, if there is one. If too few pair up, look for one table's names inside the
   other's headers, by a pattern such as "LFQ intensity {}".
2. Take the best reading. It has enough pairs, then the samples on the tables' shorter sides, and
   then the most pairs.
3. Refuse too few samples, and a name that is there twice.
4. Cut both tables down to the shared samples that hold values, and list what became of each name.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import TypeAlias

import pandas as pd

from msalign._checks import listing
from msalign.errors import InputError
from msalign.integration.given_table import GivenTable, Matrix
from msalign.io.feature_input.sample_names import match_samples, without_path
from msalign.io.files import PathLike
from msalign.io.table import as_table

SampleMap: TypeAlias = PathLike | pd.DataFrame | Mapping[str, str]

_LEAST_SAMPLES = 6
_NAMES_SHOWN = 4  # Of each table, in an error message.
# For each value of `samples_in`, the answers to try to "are the samples in columns?"
_IN_COLUMNS = {"auto": (True, False), "columns": (True,), "rows": (False,)}


@dataclass(frozen=True, eq=False)
class Matched:
    """Two tables cut down to their shared samples. Each tuple has the genes, then the proteins.

    Attributes
    ----------
    frames
        Features by samples, under the sample names of the genes' table.
    symbols
        Each feature's gene symbol, or else its name.
    infos
        The column `feature`, and what the table says of each.
    samples
        sample, protein_sample and status, for every sample name of either table.
    notes
        How the tables were read, and doubts.
    """

    frames: tuple[pd.DataFrame, ...]
    symbols: tuple[pd.Series, ...]
    infos: tuple[pd.DataFrame, ...]
    samples: pd.DataFrame
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Orientation:
    """One table, read with its samples in columns or in rows."""

    table: GivenTable
    in_columns: bool
    sample_names: list[str]  # With "" for a column that cannot be a sample.

    @property
    def has_samples_on_shorter_side(self) -> bool:
        has_fewer_columns = len(self.table.column_names) <= len(self.table.row_names)
        return self.table.is_declared or has_fewer_columns == self.in_columns


@dataclass(frozen=True, eq=False)
class _SamplePairing:
    """One reading of both tables, and the positions of the sample names that then agree."""

    genes: _Orientation
    proteins: _Orientation
    pairs: list[tuple[int, int]]
    notes: tuple[str, ...] = ()

    def merit(self) -> tuple[bool, int, int]:
        # Genes and proteins may share their symbols too, but samples are the shorter side.
        n_shorter = sum(side.has_samples_on_shorter_side for side in (self.genes, self.proteins))
        return len(self.pairs) >= _LEAST_SAMPLES, n_shorter, len(self.pairs)

    def sides(self) -> Iterator[tuple[_Orientation, list[int]]]:
        """The genes and then the proteins, each with the positions of its paired samples."""
        yield self.genes, [gene_sample for gene_sample, _ in self.pairs]
        yield self.proteins, [protein_sample for _, protein_sample in self.pairs]


def match(
    genes: Matrix,
    proteins: Matrix,
    mapping: SampleMap | None,
    samples_in: str,
    keep_flagged: bool = False,
    leave_out: Callable[[list[str]], list[str]] = lambda _: [],
) -> Matched:
    """Read both tables, and keep the samples that they share. The options are `integrate`'s.

    `leave_out` picks, from the shared samples' names, those that are to take no part.
    """
    translations = _translations(mapping)
    mapped = {name for translation in translations for name in translation.values()}
    tables = [
        GivenTable.of(matrix, keep_flagged=keep_flagged, mapped=mapped)
        for matrix in (genes, proteins)
    ]
    gene_sides, protein_sides = (_orientations(table, samples_in) for table in tables)
    pairings = _all_pairings(gene_sides, protein_sides, translations)
    best = max(pairings, key=_SamplePairing.merit)
    if best.merit()[:2] != (True, len(tables)):
        best = max([best, *_by_pattern(gene_sides, protein_sides)], key=_SamplePairing.merit)
    _check_pairing(best)

    frames, symbols, infos = [], [], []
    for side, positions in best.sides():
        frames.append(side.table.values(side.in_columns, positions))
        symbols.append(side.table.symbols(side.in_columns, frames[-1].index))
        infos.append(side.table.described(side.in_columns, frames[-1].index))
    is_empty = frames[0].isna().all() | frames[1].isna().all()
    if (~is_empty).sum() < _LEAST_SAMPLES:
        raise InputError(f"Fewer than {_LEAST_SAMPLES} of the shared samples hold any values.")

    samples = _sample_statuses(best, is_empty)
    names = samples.loc[samples["status"] == "matched", "sample"].tolist()
    left_out = leave_out(names)
    if len(names) - len(left_out) < _LEAST_SAMPLES:
        raise InputError(f"Leaving those samples out leaves fewer than {_LEAST_SAMPLES}.")
    samples.loc[samples["sample"].isin(left_out), "status"] = "left out"
    frames = [frame.loc[:, ~is_empty].set_axis(names, axis=1) for frame in frames]
    frames = [frame.drop(columns=left_out) for frame in frames]
    notes = (*tables[0].notes, *tables[1].notes, *best.notes, *_orientation_notes(best, pairings))
    return Matched(tuple(frames), tuple(symbols), tuple(infos), samples, notes)


def _all_pairings(
    genes: list[_Orientation], proteins: list[_Orientation], translations: list[dict[str, str]]
) -> list[_SamplePairing]:
    pairings = []
    for gene_side, protein_side, translation in product(genes, proteins, translations):
        names = gene_side.sample_names
        if translation:
            names = [translation.get(_plain_spelling(name), name) for name in names]
        pairs = pair_up(names, protein_side.sample_names)
        pairings.append(_SamplePairing(gene_side, protein_side, pairs))
    return pairings


def _by_pattern(
    genes: list[_Orientation], proteins: list[_Orientation]
) -> Iterator[_SamplePairing]:
    """The readings in which one table's headers hold the names of the other's samples."""
    for gene_side, protein_side in product(genes, proteins):
        sides = gene_side, protein_side
        if all(side.in_columns or side.has_samples_on_shorter_side for side in sides):
            pairs, notes = _inside(gene_side, protein_side, "proteins")
            yield _SamplePairing(gene_side, protein_side, pairs, notes)
            pairs, notes = _inside(protein_side, gene_side, "genes")
            yield _SamplePairing(gene_side, protein_side, sorted((j, i) for i, j in pairs), notes)


def _inside(
    plain: _Orientation, wrapped: _Orientation, kind: str
) -> tuple[list[tuple[int, int]], tuple[str, ...]]:
    """The positions of the plain names, each with that of the header which holds it; and a note."""
    names = _unpaired(plain.sample_names, ())
    match = match_samples(wrapped.sample_names, [(name, name) for name in names.values()])
    if len(match.patterns) > 1 and len(match.found) >= _LEAST_SAMPLES:
        raise InputError(
            f"Several sets of columns of the {kind} fit the samples: {listing(match.patterns)}. "
            "Remove all but one, or give a mapping to the one that you want."
        )
    pairs = [(i, j) for i, j in zip(names, match.positions, strict=True) if j is not None]
    return pairs, (f"The {kind} were read from the columns {match.patterns[0]!r}.",)


def _orientations(table: GivenTable, samples_in: str) -> list[_Orientation]:
    if table.is_declared:
        namings = (table.column_names, *table.other_names)
        return [_Orientation(table, True, names) for names in namings]
    return [
        _Orientation(table, in_columns, table.sample_names(in_columns))
        for in_columns in _IN_COLUMNS[samples_in]
    ]


def _translations(mapping: SampleMap | None) -> list[dict[str, str]]:
    """From each column of the mapping to each other one. An empty one changes no name."""
    if mapping is None:
        return [{}]
    source = pd.DataFrame(list(mapping.items())) if isinstance(mapping, Mapping) else mapping
    table = as_table(source)
    cells = table.frame
    if cells.shape[1] == 1:
        raise table.error("a mapping needs two columns, one for each spelling of the samples.")
    if not cells.shape[1]:
        return [{}]
    rows = [*cells.to_numpy(), cells.columns]  # The first row may not have been a header.
    return [
        {_plain_spelling(row[from_column]): row[to_column] for row in rows}
        for from_column, to_column in permutations(range(cells.shape[1]), 2)
    ]


def _check_pairing(pairing: _SamplePairing) -> None:
    if len(pairing.pairs) < _LEAST_SAMPLES:
        gene_samples = [name for name in pairing.genes.sample_names if name]
        protein_samples = [name for name in pairing.proteins.sample_names if name]
        raise InputError(
            f"The tables share {len(pairing.pairs)} samples by name, and {_LEAST_SAMPLES} are "
            f"needed. The genes have {listing(gene_samples, _NAMES_SHOWN)}, and the proteins "
            f"{listing(protein_samples, _NAMES_SHOWN)}. Rename them, or give a mapping."
        )
    for side, positions in pairing.sides():
        names = side.sample_names
        # Reading a table numbers its repeated headers.
        repeated = [names[k] for k in positions if f"{names[k]} (2)" in names]
        if repeated:
            raise InputError(f"A table has two samples named {listing(repeated)}. Rename one.")


def _orientation_notes(best: _SamplePairing, pairings: list[_SamplePairing]) -> tuple[str, ...]:
    """A warning if rows were taken as the samples, though the columns would pair as well."""
    if best.genes.in_columns or best.proteins.in_columns:
        return ()
    by_columns = [p for p in pairings if p.genes.in_columns and p.proteins.in_columns]
    n_shared_columns = max((len(pairing.pairs) for pairing in by_columns), default=0)
    if n_shared_columns < _LEAST_SAMPLES:
        return ()
    note = (
        f"The tables share {len(best.pairs):,} row names and {n_shared_columns:,} column names. "
        "The rows were taken as the samples; if that is wrong, say that the samples are in columns."
    )
    return (note,)


def _sample_statuses(pairing: _SamplePairing, is_empty: pd.Series) -> pd.DataFrame:
    """The table `Matched.samples`: first the pairs, then the names that have no partner."""
    gene_names, protein_names = pairing.genes.sample_names, pairing.proteins.sample_names
    rows = [
        (gene_names[i], protein_names[j], "empty" if has_no_values else "matched")
        for (i, j), has_no_values in zip(pairing.pairs, is_empty, strict=True)
    ]
    genes_only, proteins_only = (
        _unpaired(side.sample_names, set(positions)) for side, positions in pairing.sides()
    )
    rows += [(name, "", "genes only") for name in genes_only.values()]
    rows += [("", name, "proteins only") for name in proteins_only.values()]
    return pd.DataFrame(rows, columns=["sample", "protein_sample", "status"])


def pair_up(left: Sequence[str], right: Sequence[str]) -> list[tuple[int, int]]:
    """Positions of equal names; then of those unambiguously equal but for spelling or path."""
    pairs: dict[int, int] = {}
    for spelling in (str, _plain_spelling, lambda name: _plain_spelling(without_path(name))):
        left_positions = _unambiguous(_unpaired(left, set(pairs)), spelling)
        right_positions = _unambiguous(_unpaired(right, set(pairs.values())), spelling)
        for name, position in left_positions.items():
            if name in right_positions:
                pairs[position] = right_positions[name]
    return sorted(pairs.items())


def _plain_spelling(name: str) -> str:
    """Without case, punctuation, and the X that R puts before a digit."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", "", name.casefold()))


def _unpaired(names: Sequence[str], paired: Collection[int]) -> dict[int, str]:
    """By position, the names that are neither empty nor paired."""
    return {k: name for k, name in enumerate(names) if name and k not in paired}


def _unambiguous(names: Mapping[int, str], spelling: Callable[[str], str]) -> dict[str, int]:
    """The position of each spelling that just one of the names has."""
    spelt = {k: spelling(name) for k, name in names.items()}
    counts = Counter(spelt.values())
    return {name: k for k, name in spelt.items() if name and counts[name] == 1}
