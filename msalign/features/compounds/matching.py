"""Look for every compound among the peaks of every run. The kernel `matches.pyx` does one run.

1. The linked peaks of each compound's rows say where to expect it, and a first search is made.
2. Compounds that turn out to be one, seen in different runs, are joined.
3. What the first search found says where to expect each now. The second search has decoys too.
4. A compound that has lost its peaks to better ones is dropped.
"""

from dataclasses import dataclass, replace

import numpy as np

from msalign._arrays import Bools, Floats, Ints, evenly_spaced
from msalign._kernels import matches as kernel
from msalign.execution.threads import checkpoint, map_with_idle_threads
from msalign.features.clustering import join_strays
from msalign.features.compounds.decoys import against_targets, decoy_places, decoys_per_cell
from msalign.features.compounds.drift import Relatives
from msalign.features.compounds.envelopes import UNKNOWN_CHARGE, Envelopes
from msalign.features.compounds.expectation import SURE_SCORE, Cells, Expectation, expect, no_cells
from msalign.features.compounds.grouping import measured_mz_sd
from msalign.features.compounds.peak_table import ISOTOPES, MZ_VARIANCE, PeakTable
from msalign.features.linking import NO_ROW
from msalign.features.pairing import PairingRules
from msalign.features.rows import Frequency, Linked
from msalign.ions.neighbours import pairs_near

# In log odds. Below it, the raw signal at the expected place is a better guess.
_LEAST_SCORE = -2.0
_UNMEASURED_VARIANCE = 0.3**2  # Of the log share of an isotope that has no row.
_MOST_ERRORS = 5000  # Of a run's m/z errors, so many are measured.
_OWN_MZ = 1e-6  # With a smaller error, a peak is alone in its row.
_SAME_MZ_TOLERANCES = 0.5
_SAME_SIZE = 4.0  # Compounds that are joined differ by less than this factor.


@dataclass(frozen=True, eq=False)
class Matches:
    """The compounds, what was expected of them, and what was found.

    Attributes
    ----------
    second_scores
        Of the next best peak for each cell.
    decoy_scores, decoy_wins
        Compounds by runs by decoys.
    owners
        For each row of the feature table, the compound whose peaks it holds times `ISOTOPES`, plus
        the isotope; or `NO_ROW`.
    mz_sds
        Each run's m/z error.
    """

    envelopes: Envelopes
    expectation: Expectation
    cells: Cells
    decoy_scores: Floats
    decoy_wins: Bools
    second_scores: Floats
    owners: Ints
    mz_sds: list[float]


def match_compounds(
    envelopes: Envelopes,
    linked: Linked,
    row_mz: Floats,
    rules: PairingRules,
    frequency: Frequency | None,
) -> Matches:
    """Without a `frequency` to meet, the compounds are saved ones, and all stay as they are."""
    is_saved = frequency is None
    runs = range(len(linked.lists))
    tables = map_with_idle_threads(lambda run: _peak_table(linked, run, row_mz, rules), runs)

    def search(envelopes: Envelopes, cells: Cells, per_cell: int) -> Matches:
        relatives = Relatives.of(envelopes, rules.tolerance)
        expectation = expect(envelopes, cells, rules, relatives, is_saved)
        return _search_runs(envelopes, expectation, tables, linked, per_cell)

    first = search(envelopes, _linked_cells(envelopes, linked), per_cell=0)
    cells = first.cells
    if not is_saved:
        envelopes, cells = _without_repeats(first, rules)
    del first  # For a hundred runs, each of these takes hundreds of megabytes.
    second = search(envelopes, cells, decoys_per_cell(cells.size))
    del cells
    tables.clear()
    if frequency is None:
        return second
    is_found = np.isfinite(second.cells["score"])
    return _only(second, frequency.is_met(lambda runs: is_found[:, runs].sum(axis=1)))


def _peak_table(linked: Linked, run: int, row_mz: Floats, rules: PairingRules) -> PeakTable:
    """With the m/z error that the run's peaks have against their rows."""
    peaks, rows = linked.lists[run], linked.labels[run]
    table = PeakTable(peaks, rules.tolerance)
    sample = np.flatnonzero(rows != NO_ROW)
    sample = sample[evenly_spaced(len(sample), _MOST_ERRORS)]
    mz = peaks.mz[sample]
    errors = np.abs(mz - row_mz[rows[sample]]) / rules.tolerance.at(mz)
    errors /= np.sqrt(MZ_VARIANCE + table.faintness[sample])
    # A row's m/z holds the peak's own, and all of it if there is no other.
    n_runs = len(linked.lists)
    table.mz_sd = measured_mz_sd(errors[errors > _OWN_MZ] * n_runs / max(n_runs - 1, 1))
    return table


def _linked_cells(envelopes: Envelopes, linked: Linked) -> Cells:
    """In each run, from the largest isotope whose row has a peak there."""
    cells = no_cells(len(envelopes), len(linked.lists))
    rt, mz, area = map(linked.cells, ("rt", "mz", "area"))
    shares = np.where(envelopes.members != NO_ROW, envelopes.pattern, 0)
    largest, second_largest, *_ = np.argsort(-shares, axis=1, kind="stable").T
    for isotope in (second_largest, largest):
        compound = np.flatnonzero(shares[np.arange(len(envelopes)), isotope])
        member = compound, isotope[compound]
        which, run = np.nonzero(~np.isnan(rt[envelopes.members[member]]))
        cell, peak = (compound[which], run), (envelopes.members[member][which], run)
        cells["score"][cell], cells["rt"][cell] = SURE_SCORE, rt[peak]
        cells["mz_error"][cell] = mz[peak] - envelopes.mz[member][which]
        cells["amount"][cell] = area[peak] / envelopes.pattern[member][which]
    return cells


def _search_runs(
    envelopes: Envelopes,
    expectation: Expectation,
    tables: list[PeakTable],
    linked: Linked,
    per_cell: int,
) -> Matches:
    variance = np.where(envelopes.members == NO_ROW, _UNMEASURED_VARIANCE, 0)
    templates = envelopes.mz, envelopes.pattern, variance
    cells = no_cells(len(tables), len(envelopes))
    second_scores = np.empty(cells.shape)
    decoy_scores = np.empty((*cells.shape, per_cell))
    decoy_wins = np.empty(decoy_scores.shape, bool)

    def search_decoys(run: int) -> None:
        table, places = tables[run], expectation.places[run].copy()
        places["own_rt"] = cells["rt"][run]
        seconds = no_cells(len(envelopes))
        kernel.search_decoys(table, *templates, places, _LEAST_SCORE, seconds)
        second_scores[run] = seconds["identity"]
        decoys = decoy_places(places, envelopes.width, per_cell, turn=len(table.peaks))
        found = no_cells(len(envelopes), per_cell)
        kernel.search_decoys(table, *templates, decoys, _LEAST_SCORE, found.ravel())
        decoy_scores[run], decoy_wins[run] = against_targets(found, cells[run], envelopes.width)

    def search(run: int) -> tuple[Ints, Ints]:
        """Returns rows of the feature table, and their owners."""
        checkpoint()
        table, places = tables[run], expectation.places[run]
        matched = np.full(envelopes.mz.shape, NO_ROW, np.int32)
        table.release()
        kernel.search(table, *templates, places, _LEAST_SCORE, cells[run], matched)
        if per_cell:
            search_decoys(run)
        owners = np.flatnonzero(matched != NO_ROW)
        return linked.labels[run][matched.ravel()[owners]], owners

    outcomes = map_with_idle_threads(search, range(len(tables)))
    owners = np.full(linked.n_rows + 1, NO_ROW)  # The last entry takes the peaks without a row.
    for run in reversed(linked.summing_order):
        rows, run_owners = outcomes[run]
        owners[rows] = run_owners
    return Matches(
        envelopes=envelopes,
        expectation=expectation,
        cells=cells.T,
        second_scores=second_scores.T,
        decoy_scores=decoy_scores.swapaxes(0, 1),
        decoy_wins=decoy_wins.swapaxes(0, 1),
        owners=owners[:-1],
        mz_sds=[table.mz_sd for table in tables],
    )


def _without_repeats(matches: Matches, rules: PairingRules) -> tuple[Envelopes, Cells]:
    """Drop the compounds that were not found, and join those of one ion that share no run."""
    is_found = np.isfinite(matches.cells["score"]).any(axis=1)
    envelopes, cells = matches.envelopes[is_found], matches.cells[is_found]
    reach_s = matches.expectation.places["reach_s"].max(axis=0)[is_found]
    mz, rt, charge = envelopes.mz[:, 0], envelopes.rt, envelopes.charge
    a, b = pairs_near(mz, rt, mz, rt, _SAME_MZ_TOLERANCES * rules.tolerance.at(mz), reach_s)
    is_alike = (charge[a] == charge[b]) | (charge[b] == UNKNOWN_CHARGE)
    is_alike &= np.abs(np.log(envelopes.amount[a] / envelopes.amount[b])) < np.log(_SAME_SIZE)
    a, b = a[is_alike & (a != b)], b[is_alike & (a != b)]
    compound, run = np.nonzero(np.isfinite(cells["score"]))
    labels = join_strays(compound, run, a, b, np.abs(rt[a] - rt[b]))

    # Of those that are joined, the one with the most evidence stands for all.
    evidence = np.bincount(compound, cells["score"][compound, run])
    order = np.argsort(evidence, kind="stable")
    leaders = np.empty(labels.max(initial=-1) + 1, np.int64)
    leaders[labels[order]] = order
    leader = leaders[labels[compound]]
    cells[leader, run] = cells[compound, run]
    cells["mz_error"][leader, run] += mz[compound] - mz[leader]
    leaders.sort()
    return envelopes[leaders], cells[leaders]


def _only(matches: Matches, is_kept: Bools) -> Matches:
    new_number = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, NO_ROW), NO_ROW)
    compound, isotope = np.divmod(matches.owners, ISOTOPES)
    compound = new_number[compound]
    expectation = matches.expectation
    places = expectation.places[:, is_kept]
    places["compound"] = np.arange(places.shape[1])
    return replace(
        matches,
        envelopes=matches.envelopes[is_kept],
        expectation=Expectation(places, expectation.support[is_kept]),
        cells=matches.cells[is_kept],
        decoy_scores=matches.decoy_scores[is_kept],
        decoy_wins=matches.decoy_wins[is_kept],
        second_scores=matches.second_scores[is_kept],
        owners=np.where(compound == NO_ROW, NO_ROW, compound * ISOTOPES + isotope),
    )
