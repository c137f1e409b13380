"""From two tables of the same samples to their shared patterns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign._checks import check_choice
from msalign.data.feature_table import with_annotation
from msalign.execution.calls import current_call, declared
from msalign.execution.threads import Progress, checkpoint, run_task, run_tasks
from msalign.integration.blocks import Block, fit_block
from msalign.integration.enrichment import (
    SET_COLUMNS,
    Parents,
    agreement,
    by_strength,
    enrich,
    known_symbols,
)
from msalign.integration.generalized import Gsvd, gsvd
from msalign.integration.given_table import Matrix
from msalign.integration.matching import SampleMap, match, pair_up
from msalign.integration.mca import Mca, correlations
from msalign.integration.results import KINDS, Integration, count_significant
from msalign.io.files import PathLike, file_of
from msalign.io.gene_sets import GeneSets, read_sets_and_parents
from msalign.io.samples import SheetSource, read_samples, samples_left_out
from msalign.options.integration import INTEGRATE

_DEFAULT = INTEGRATE.defaults


@declared(INTEGRATE)
def integrate(
    genes: Matrix,
    proteins: Matrix,
    *,
    mapping: SampleMap | None = None,
    samples_in: Literal["auto", "columns", "rows"] = _DEFAULT.samples_in,
    samples: SheetSource | None = None,
    group: str | None = None,
    keep_flagged: bool = _DEFAULT.keep_flagged,
    zeros: Literal["auto", "missing", "value"] = _DEFAULT.zeros,
    transform: Literal["auto", "log2", "none"] = _DEFAULT.transform,
    normalize: Literal["auto", "median", "none"] = _DEFAULT.normalize,
    max_missing: float = _DEFAULT.max_missing,
    low_variance: float = _DEFAULT.low_variance,
    scale: bool = _DEFAULT.scale,
    n_pairs: int = _DEFAULT.n_pairs,
    permutations: int = _DEFAULT.permutations,
    bootstraps: int = _DEFAULT.bootstraps,
    gene_sets: PathLike | Iterable[PathLike] = (),
    ontology: PathLike | None = None,
    top: float = _DEFAULT.top,
    seed: int = _DEFAULT.seed,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Integration:
    """Find the patterns of genes and of proteins that vary together across samples.

    1. Match the samples of the two tables, and standardise each table.
    2. Find the pairs of patterns whose sample scores covary most.
    3. Judge each pair by flipping signs, cross-validation, bootstrap and a generalized SVD.
    4. Test the strongest features of the significant pairs for gene sets.

    Returns
    -------
    An `Integration`, whose `to_frame()` has a row for each pair, with its covariance and p-value.
    Its `patterns` has each feature's weight, and its `scores` each sample's.

    References
    ----------
    Tan, section 4.3, for maximum covariance analysis and the generalized SVD. See
    docs/integration.md.

    Examples
    --------
    >>> from msalign import integrate, simulate
    >>> genes, proteins, _ = simulate.paired_omics(30, n_genes=200)
    >>> result = integrate(genes, proteins, n_pairs=1, permutations=99, bootstraps=20)
    >>> result.pairs["p_value"].tolist()
    [0.01]
    """
    read_sets = partial(read_sets_and_parents, gene_sets, ontology)
    sets, parents = run_task(read_sets, "Reading gene sets", progress)

    # 1. Match and standardise.
    sheet = None if samples is None else read_samples(samples)
    unwanted = partial(samples_left_out, leave_out, sheet=sheet)
    read = partial(match, genes, proteins, mapping, samples_in, keep_flagged, unwanted)
    matched = run_task(read, "Reading", progress)
    if not any("flag" in info for info in matched.infos):
        current_call().note_unused("keep_flagged", "here, since the tables have no marked rows")
    names = list(matched.frames[0].columns)
    groups = _groups(names, samples, group)
    blocks, tables, notes = {}, [], list(matched.notes)
    for kind, frame in zip(KINDS, matched.frames, strict=True):
        blocks[kind], block_notes = fit_block(
            frame,
            kind,
            zeros=zeros,
            transform=transform,
            normalize=normalize,
            max_missing=max_missing,
            low_variance=low_variance,
            scale=scale,
        )
        tables.append(blocks[kind].standardised(frame))
        notes += block_notes
    gene_table, protein_table = tables

    # 2. Find the pairs.
    mca = run_task(partial(Mca, gene_table, protein_table, n_pairs), "Finding pairs", progress)

    # 3. Judge them.
    pairs = _tested_pairs(mca, permutations, seed, threads, progress)
    stability, errors = run_task(partial(mca.bootstrap, bootstraps, seed), "Resampling", progress)
    shuffle = partial(mca.null_stability, bootstraps, seed)
    null_stability = run_task(shuffle, "Resampling shuffled samples", progress)
    decompose = partial(gsvd, gene_table.T, protein_table.T)
    generalized = run_task(decompose, "Generalized SVD", progress)
    pairs = pairs.assign(
        stability=stability, null_stability=null_stability, **_closest_components(mca, generalized)
    )
    patterns = _patterns(mca, errors, blocks)

    # 4. Gene sets.
    symbols = dict(zip(KINDS, matched.symbols, strict=True))
    enrichment = agreed = None
    if gene_sets:
        n_tested = count_significant(pairs)
        test_sets = partial(_enrichment, patterns, symbols, sets, parents, n_tested, top)
        enrichment, agreed = run_task(test_sets, "Testing gene sets", progress)
        notes += _gene_set_notes(enrichment, n_tested)

    recorded_mapping = mapping if isinstance(mapping, Mapping) else file_of(mapping)
    return Integration(
        pairs=pairs,
        patterns={
            kind: with_annotation(patterns[kind].reset_index(), info)
            for kind, info in zip(KINDS, matched.infos, strict=True)
        },
        scores=pd.DataFrame({"sample": names, "group": groups, **_scores(mca)}),
        samples=matched.samples,
        gsvd=generalized,
        enrichment=enrichment,
        agreement=agreed,
        notes=tuple(notes),
        blocks=blocks,
        symbols=symbols,
        origin=current_call().origin(map(file_of, (genes, proteins)), mapping=recorded_mapping),
    )


def _groups(names: list[str], samples: SheetSource | None, group: str | None) -> list[str]:
    """Each sample's group. One that the sheet does not name has none."""
    groups = [""] * len(names)
    if samples is None:
        return groups
    sheet = read_samples(samples)
    column = group or next(iter(sheet.factors.columns), "group")
    check_choice(column, list(sheet.factors.columns), "group")
    for position, row in pair_up(names, sheet.names):
        groups[position] = sheet.factors[column].iloc[row]
    return groups


def _tested_pairs(
    mca: Mca, permutations: int, seed: int, threads: int | None, progress: Progress | None
) -> pd.DataFrame:
    test = partial(mca.sign_flip_test, draws=permutations, seed=seed)
    tests = run_tasks(
        test, range(mca.count), stage="Testing pairs", threads=threads, progress=progress
    )
    statistics, null_quantiles, p_values = np.array(tests).T
    shares = mca.covariances**2 / np.sum(mca.covariances**2)
    return pd.DataFrame(
        {
            "pair": range(1, mca.count + 1),
            "covariance": mca.covariances[: mca.count],
            "share": shares[: mca.count],
            "p_value": np.maximum.accumulate(p_values),  # A pair counts only if all before it do.
            "statistic": statistics,
            "null_95": null_quantiles,
            "correlation": correlations(*mca.scores),
            "cv_correlation": run_task(partial(mca.cross_validated, seed), "Validating", progress),
        }
    )


def _closest_components(mca: Mca, generalized: Gsvd) -> dict[str, np.ndarray]:
    """For each pair, the component of the generalized SVD whose two patterns are most like its."""
    gene_patterns, protein_patterns = mca.patterns
    gene_cosines = np.abs(generalized.gene_patterns.T @ gene_patterns)
    protein_cosines = np.abs(generalized.protein_patterns.T @ protein_patterns)
    cosines = (gene_cosines + protein_cosines) / 2
    return {"gsvd_component": cosines.argmax(axis=0) + 1, "gsvd_cosine": cosines.max(axis=0)}


def _patterns(mca: Mca, errors: list[Floats], blocks: dict[str, Block]) -> dict[str, pd.DataFrame]:
    """For genes and for proteins, each feature's weight in each pair, and its standard error."""
    columns = [f"{part}_{pair}" for part in ("pair", "se") for pair in range(1, mca.count + 1)]
    patterns = {}
    for kind, weights, se in zip(KINDS, mca.patterns, errors, strict=True):
        features = blocks[kind].features.rename("feature")
        patterns[kind] = pd.DataFrame(np.hstack([weights, se]), features, columns)
    return patterns


def _scores(mca: Mca) -> dict[str, Floats]:
    return {
        f"{kind}_{pair + 1}": scores[:, pair]
        for pair in range(mca.count)
        for kind, scores in zip(KINDS, mca.scores, strict=True)
    }


def _enrichment(
    patterns: dict[str, pd.DataFrame],
    symbols: dict[str, pd.Series],
    sets: GeneSets,
    parents: Parents,
    n_pairs: int,
    top: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The gene sets of each pattern, and how far a pair's two patterns agree on them."""
    columns = ["pair", "top_ten", "bottom_ten", "p_value"]
    if not n_pairs:  # Even a chance pattern has enriched sets, since their genes vary together.
        return pd.DataFrame(columns=["pair", "kind", *SET_COLUMNS]), pd.DataFrame(columns=columns)
    known = {kind: known_symbols(symbols[kind], sets) for kind in KINDS}
    enriched, agreed = {}, []
    for pair in range(1, n_pairs + 1):
        ranked = {kind: by_strength(patterns[kind][f"pair_{pair}"], known[kind]) for kind in KINDS}
        for kind, names in ranked.items():
            checkpoint()
            strongest = names[: int(np.ceil(top * len(names)))]
            enriched[pair, kind] = enrich(strongest, names, sets)
        agreed.append(
            (pair, *agreement(enriched[pair, "genes"], ranked["proteins"], sets, parents))
        )
    with_rows = {key: table for key, table in enriched.items() if len(table)}
    table = pd.concat(with_rows or enriched, names=["pair", "kind"]).reset_index(level=[0, 1])
    return table.reset_index(drop=True), pd.DataFrame(agreed, columns=columns)


def _gene_set_notes(enrichment: pd.DataFrame, n_tested: int) -> list[str]:
    if not n_tested:
        return ["No gene sets were tested, since no pair is significant."]
    return [
        f"No gene set holds five of the {kind}. Their names must be gene symbols."
        for kind in KINDS
        if kind not in set(enrichment["kind"])
    ]
