"""From the input files to roughly centred ratios, one for each occurrence of a peptide.

1. Read the tables, or extract the peptides from raw runs, in the ratios that the design asks for.
2. Drop unreliable pairs, and sum up the scans of each peak.
3. If the swaps are to be found, turn what runs against the first replicate, and start again.
4. Look at the labelling, and correct for a known incorporation.
5. Set the modified peptides apart, and centre each replicate on its mode.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike as OsPathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from msalign._checks import listing
from msalign.data import Run
from msalign.errors import InputError
from msalign.execution.cohort import Cohort
from msalign.execution.threads import Progress, run_task
from msalign.io.files import PathLike
from msalign.io.sources import named_sources
from msalign.silac.design.contrasts import SilacDesign
from msalign.silac.design.planning import Planner
from msalign.silac.estimate.centring import FEW_PROTEINS, mode_of
from msalign.silac.input.one_table import TableOptions
from msalign.silac.input.peptides import MODIFIED, Labelling, Peptides
from msalign.silac.input.raw_runs import RawPairs, extract_pairs, run_of
from msalign.silac.input.scans import paired, reliable, summarise
from msalign.silac.input.tables import read_peptides
from msalign.silac.labelling import corrected, labelling_table, labelling_warnings
from msalign.silac.replicates.mistakes import copied_replicates, mislabelled, suspected_swaps

PeptideSource: TypeAlias = PathLike | pd.DataFrame | Run

LONE_SCANS = "scan with one channel, in a peak that has pairs"

_AUTOMATIC_SWAP = ("auto",)
_LEAST_RUN_SCANS = 3


@dataclass(frozen=True, eq=False)
class Prepared:
    """What `prepare` returns. `rows` still holds the occurrences that have one channel only.

    `idle` has the options that the data left nothing to do, each with the reason.
    """

    peptides: Peptides
    rows: pd.DataFrame
    scans: pd.DataFrame | None
    replicates: pd.DataFrame
    dropped: Counter[str]
    reliability: str
    warnings: list[str]
    failures: dict[str, str]
    idle: dict[str, str]
    design: SilacDesign
    labelling: pd.DataFrame
    is_centred: bool


def prepare(
    options: Mapping[str, Any], threads: int | None = None, progress: Progress | None = None
) -> Prepared:
    """`options` has the accepted value of each option of `quantify_proteins`, its tables too."""
    is_raw = options["peptides"] is not None
    finds_swaps = options["swap"] == _AUTOMATIC_SWAP
    swap = () if finds_swaps else options["swap"]
    labelling = Labelling(options["channels"], options["experiment"], swap)
    planner = Planner(options)
    read, pairs = _reader(options, labelling, planner, threads, progress)

    peptides = read(labelling)
    family = options["reliability"] or ("normal" if peptides.scan_level and not is_raw else "none")
    measure = partial(_measurements, family=family, summary=options["summary"], is_raw=is_raw)
    rows, scans, dropped = run_task(partial(measure, peptides), "Preparing", progress)

    if finds_swaps and options["samples"] is not None:
        raise InputError("swap cannot be auto with a sample sheet. Say it in the sheet.")
    turned = _opposed(rows, peptides, is_raw) if finds_swaps else []
    if turned:
        peptides = read(replace(labelling, swap=tuple(turned)))
        rows, scans, dropped = run_task(partial(measure, peptides), "Preparing", progress)

    design, warnings = planner.design(peptides, rows)
    peptides.notes.extend(design.notes)
    warnings += peptides.plan_warnings
    rows = _sites_apart(rows, options["modified"] == "keep", warnings)
    table = labelling_table(rows[~rows[MODIFIED]], peptides.labels)
    if options["incorporation"]:
        rows = _corrected(peptides, rows, options["incorporation"])
    is_centred = options["center"] and options["check"] != "incorporation"
    rows, replicates = _roughly_centred(rows, is_centred)
    warnings += _doubts(rows, peptides, design, dropped, is_raw)
    warnings += labelling_warnings(table)
    if turned:
        note = f"The labels of {listing(turned)} were taken as swapped."
        peptides.notes.append(note)
        warnings.append(note)
    idle = _idle_options(options, labelling, peptides)
    if pairs and pairs.targets.states_every_shift:
        idle["labels"] = "here, since the peptide list gives every heavy partner itself"
    failures = pairs.failures if pairs else {}
    return Prepared(
        peptides,
        rows,
        scans,
        replicates,
        dropped,
        family,
        warnings,
        failures,
        idle,
        design,
        table,
        is_centred,
    )


def _idle_options(
    options: Mapping[str, Any], labelling: Labelling, peptides: Peptides
) -> dict[str, str]:
    idle = dict.fromkeys(labelling.idle_options(), "here, since it names no replicate in use")
    if peptides.sheet is None:
        for name in ("control", "contrasts", "standard"):
            if options[name]:
                raise InputError(
                    f"{name} has no effect without conditions. Give a sample sheet (--samples), or "
                    "a column 'condition' that names two or more."
                )
    elif (peptides.sheet["channel"] != "").all():
        idle |= dict.fromkeys(["swap", "channels"], "here, since each channel has its condition")
    if not peptides.frame[MODIFIED].any():
        idle["modified"] = "here, since no peptide has more than the usual artefacts"
    if not peptides.scan_level:
        idle["summary"] = "here, since the input holds no single scans"
    has_pairs = peptides.frame[["light", "heavy"]].notna().all(axis=1).any()
    if not has_pairs and options["reliability"] != "none":
        idle["reliability"] = "here, since the table has ratios but no intensities"
    return idle


def counts_frame(dropped: Counter[str]) -> pd.DataFrame:
    return pd.DataFrame((+dropped).items(), columns=["reason", "rows"])


def _reader(
    options: Mapping[str, Any],
    labelling: Labelling,
    planner: Planner,
    threads: int | None,
    progress: Progress | None,
) -> tuple[Callable[[Labelling], Peptides], RawPairs | None]:
    """A function that gives the peptides under any swaps, and what raw runs gave."""
    tables = options["tables"]
    is_one = isinstance(tables, str | OsPathLike | pd.DataFrame | Run)
    sources = [tables] if is_one else list(tables)
    if not sources:
        raise InputError("Give at least one table.")
    if options["peptides"] is None:
        how = TableOptions(**{field.name: options[field.name] for field in fields(TableOptions)})
        if options["check"] == "one-to-one":
            how = replace(how, keep_contaminants=True)

        def read(labelling: Labelling) -> Peptides:
            work = partial(read_peptides, sources, labelling, how, planner.reading)
            return run_task(work, "Reading tables", progress)

        return read, None
    cohort = Cohort(
        sources=named_sources(sources),
        tolerance_ppm=options["tolerance_ppm"],
        least_scans=_LEAST_RUN_SCANS,
        threads=threads,
        progress=progress,
    )
    pairs = extract_pairs(
        cohort,
        options["peptides"],
        options["labels"],
        labelling,
        options["rt_window_s"],
        options["keep_contaminants"] or options["check"] == "one-to-one",
    )
    return lambda labelling: pairs.peptides(planner.reading(labelling, pairs.names)), pairs


def _measurements(
    peptides: Peptides, *, family: Any, summary: Any, is_raw: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None, Counter[str]]:
    """A row for each occurrence of a peptide, the scans if there are any, and what was dropped."""
    rows, dropped = peptides.frame, peptides.dropped.copy()
    is_reliable = np.ones(len(rows), bool)
    if family != "none":
        is_reliable = reliable(rows, family, peaks=peptides.scan_level)
    dropped["unreliable pair"] = int((~is_reliable).sum())
    scans = rows.assign(reliable=is_reliable) if peptides.scan_level else None
    rows = rows[is_reliable]
    if peptides.scan_level and len(rows):
        if not is_raw:  # In a raw run, a gap is a measured zero.
            is_paired = paired(rows)
            dropped[LONE_SCANS] = int((~is_paired).sum())
            rows = rows[is_paired]
        rows = summarise(rows, summary)
    if rows["ratio"].isna().all():
        why = "; ".join(f"{count:,} {reason}" for reason, count in (+dropped).items()) or "none"
        raise InputError(f"No peptide has both channels. Check the channels. Rows left out: {why}.")
    return rows, scans, dropped


def _opposed(rows: pd.DataFrame, peptides: Peptides, is_raw: bool) -> list[str]:
    """The replicates, or the raw runs, whose ratios run against those of the first one given."""
    if is_raw:
        rows = rows.assign(replicate=run_of(rows["fraction"]))
    position = {name: k for k, name in enumerate(peptides.replicates)}
    return suspected_swaps(rows.sort_values("replicate", key=lambda names: names.map(position)))


def _doubts(
    rows: pd.DataFrame, peptides: Peptides, design: SilacDesign, dropped: Counter[str], is_raw: bool
) -> list[str]:
    warnings = []
    if dropped["unreliable pair"] and not peptides.scan_level:
        warnings.append(
            "The reliability filter dropped outlying peptides, so the rest agree too well and the "
            "p-values are too small. It is meant for scans; the method 'robust' needs no filter."
        )
    if copies := copied_replicates(rows):
        warnings.append(
            f"{listing(copies)} hold the same ratios. A copy is no replicate, and makes the "
            "p-values far too small: give each table once."
        )
    if peptides.sheet is not None:
        if opposed := mislabelled(rows, design.pairs):
            warnings.append(
                f"The ratios of {listing(opposed)} run against those of another replicate of the "
                "same conditions. Check which channel holds what, or the two cancel each other."
            )
    elif opposed := _opposed(rows, peptides, is_raw):
        unit = "run" if is_raw else "replicate"
        warnings.append(
            f"The ratios of {listing(opposed)} run against those of the first {unit}. If their "
            f"labels were swapped, say so, or the {unit}s cancel each other."
        )
    return warnings


def _roughly_centred(rows: pd.DataFrame, center: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows, with each one's `offset` taken off, and a row for each replicate."""
    plain = rows[~rows[MODIFIED]]
    names = pd.Index(rows["replicate"].unique(), name="replicate")
    ratios = plain.groupby("replicate")["ratio"]
    offsets = pd.Series(0.0, names)
    if center:
        medians = plain.groupby(["replicate", "protein"])["ratio"].median()
        modes = medians.groupby("replicate").agg(lambda own: mode_of(own.to_numpy()))
        offsets = modes.reindex(names, fill_value=0.0)
    counts = pd.DataFrame({"rows": ratios.size(), "ratios": ratios.count()}).reindex(
        names, fill_value=0
    )
    replicates = counts.assign(median=ratios.median().reindex(names).fillna(0), offset=offsets)
    offset = rows["replicate"].map(offsets)
    return rows.assign(ratio=rows["ratio"] - offset, offset=offset), replicates.reset_index()


def _sites_apart(rows: pd.DataFrame, keep: bool, warnings: list[str]) -> pd.DataFrame:
    """The rows, with `MODIFIED` cleared where they are to count for their proteins after all."""
    is_paired = rows["ratio"].notna()
    n_plain = rows.loc[is_paired & ~rows[MODIFIED], "protein"].nunique()
    n_modified = rows.loc[is_paired & rows[MODIFIED], "protein"].nunique()
    if not keep and n_plain < min(FEW_PROTEINS, n_modified):
        keep = True
        warnings.append(
            "Nearly all peptides are modified, so they were used for the proteins too: a protein's "
            "ratio is that of its sites. To tell the two apart, add runs that were not enriched."
        )
    return rows.assign(**{MODIFIED: False}) if keep else rows


def _corrected(peptides: Peptides, rows: pd.DataFrame, incorporation: float) -> pd.DataFrame:
    rows, n_capped = corrected(rows, peptides.labels, incorporation)
    note = f"The ratios were corrected for an incorporation of {100 * incorporation:g} %."
    if n_capped:
        note += (
            f" In {n_capped:,} measurements, unlabelled residues explain nearly all the light "
            "signal, so the true ratio may be more extreme."
        )
    peptides.notes.append(note)
    return rows
