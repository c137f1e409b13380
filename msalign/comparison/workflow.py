"""Compare groups of samples, feature by feature."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats
from msalign._checks import listing
from msalign.comparison import checks
from msalign.comparison.gene_sets import enrich_hits, feature_symbols
from msalign.comparison.results import Comparison
from msalign.comparison.similarity import Similarity
from msalign.comparison.study import Study, build_study, group_column
from msalign.comparison.testing import Extras, compare_all
from msalign.data import FeatureTable, SampleSheet
from msalign.data.feature_table import Normalization
from msalign.data.result import Analysis
from msalign.errors import InputError
from msalign.execution.calls import current_call, declared
from msalign.execution.threads import Progress
from msalign.io.files import PathLike, file_of
from msalign.io.gene_sets import GeneSets, read_gene_sets
from msalign.io.samples import SheetSource, only_samples, read_samples, without_samples
from msalign.options.comparison import COMPARE
from msalign.variance.components import load_table, transformed, with_table_factors
from msalign.variance.levels import LARGEST_LOG, LEAST_FEATURES, sample_levels, unequal_levels

_DEFAULT = COMPARE.defaults
_DOUBTS = re.compile("a typo|counts as a level|each value is a level")  # In the notes on a design.


@declared(COMPARE)
def compare_groups(
    table: PathLike | pd.DataFrame | FeatureTable | Analysis,
    samples: SheetSource,
    *,
    group: str | None = None,
    control: str | None = None,
    contrasts: Sequence[str] = (),
    subject: str | None = None,
    batch: Sequence[str] = (),
    covariates: Sequence[str] = (),
    model: str | None = None,
    transform: Literal["log2", "none"] = _DEFAULT.transform,
    normalize: Normalization | Literal["majority"] = _DEFAULT.normalize,
    trend: bool = _DEFAULT.trend,
    gaps: bool = _DEFAULT.gaps,
    shared_error: bool = _DEFAULT.shared_error,
    gene_sets: PathLike | Iterable[PathLike] | GeneSets = (),
    ontology: PathLike | None = None,
    columns: str | None = None,
    keep_flagged: bool = _DEFAULT.keep_flagged,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Find the features that differ between groups of samples, and check the design.

    1. Take logs, and even out the samples' levels on the features that do not change.
    2. Fit each feature, with subjects as a random effect.
    3. Steady each variance with those of similar features, and add what the gaps say.
    4. Look for outlying or swapped samples, and for whatever the model lacks.

    Returns
    -------
    A `Comparison`, whose `to_frame()` has feature, contrast, log2_fold_change, lower, upper,
    p_value and q_value, and what the table says of each feature.

    References
    ----------
    Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3:3. docs/compare.md
    has the method and its measured error rates.

    Examples
    --------
    >>> import msalign
    >>> table, sheet = msalign.write_example("groups")
    >>> result = msalign.compare_groups(table, sheet, group="group", subject="mouse", batch="day")
    >>> result.contrasts["contrast"].tolist()
    ['high vs control', 'low vs control']
    """
    sheet = without_samples(read_samples(samples), leave_out)
    sheet, features, notes = _load(table, sheet, group, columns, keep_flagged)
    warnings: list[str] = []
    logs = _logs(features.values, transform, notes, warnings)
    has_values = np.isfinite(logs).sum(axis=0) > 0
    column = group_column(sheet, group)
    if not has_values.all():
        sheet = _without_empty(sheet, has_values, column, control, warnings)
        logs = logs[:, has_values]
    study = build_study(
        sheet,
        column,
        control=control,
        contrasts=contrasts,
        subject=subject,
        batch=batch,
        covariates=covariates,
        model=model,
    )
    sets = _gene_sets(gene_sets, ontology)
    symbols = None if sets is None else feature_symbols(features.info, sets)

    is_constant = _is_constant(logs, study)
    if is_constant.any():
        notes.append(f"Features with one value throughout were not tested: {is_constant.sum():,}.")
    varying = logs[~is_constant] if is_constant.any() else logs
    warnings += checks.filled_gaps(varying)
    levels = _levels(varying, study, normalize, notes, warnings)
    evened = FeatureTable(features.info, logs - levels, tuple(sheet.names))
    extras = Extras(
        centred=normalize == "majority" and bool(levels.any()),
        trend=trend,
        gaps=gaps,
        shared_error=shared_error,
    )
    tested = compare_all(evened, is_constant, study, extras, threads, progress)
    enrichment = None
    if sets is not None and symbols is not None:
        enrichment = enrich_hits(tested.differences, symbols, sets)

    similarity = Similarity.of(varying - levels, study)
    sample_table = _sample_table(evened, study, levels, similarity)
    warnings += study.warnings
    warnings += checks.lone_groups(study)
    warnings += checks.unmodelled_columns(study, similarity)
    warnings += checks.copied_samples(sheet.names, similarity)
    warnings += checks.odd_samples(sheet.names, sample_table["flag"].tolist())
    warnings += tested.warnings
    warnings += [note for note in study.design.notes if _DOUBTS.search(note)]
    for note in study.design.notes:
        if "as a slope" in note:
            (warnings if note.startswith(repr(column)) else notes).append(note)
    return Comparison(
        differences=tested.differences,
        contrasts=tested.contrasts,
        samples=sample_table,
        factors=sheet.factors,
        correlations=pd.DataFrame(similarity.correlations, sheet.names, sheet.names),
        logs=evened,
        enrichment=enrichment,
        model=study.model,
        warnings=tuple(warnings),
        notes=(study.sentence, *study.notes, *notes),
        measured={**tested.measured, "explained_by_components": similarity.explained.tolist()},
        origin=current_call().origin([file_of(table)], group=column),
    )


def _load(
    table: object, sheet: SampleSheet, group: str | None, columns: str | None, keep_flagged: bool
) -> tuple[SampleSheet, FeatureTable, list[str]]:
    """The samples that are in a group, and their table."""
    features, notes = load_table(table, sheet, columns, keep_flagged=keep_flagged)
    if "flag" not in features.info:
        current_call().note_unused("keep_flagged", "here, since the table has no marked rows")
    sheet = with_table_factors(sheet, features.factors)
    has_group = (sheet.factors[group_column(sheet, group)] != "").to_numpy()
    sheet, without = only_samples(sheet, has_group)
    if without:
        notes.append(f"Left out, since they are in no group: {listing(without)}.")
        values = features.values[:, has_group]
        features = replace(features, values=values, samples=tuple(sheet.names), factors=None)
    return sheet, features, notes


def _without_empty(
    sheet: SampleSheet, has_values: Bools, column: str, control: str | None, warnings: list[str]
) -> SampleSheet:
    kept, empty = only_samples(sheet, has_values)
    left = set(kept.factors[column])
    lost = sorted(set(sheet.factors[column]) - left)
    if lost and (len(left) < 2 or control in lost):
        raise InputError(
            f"The table has no values for any sample of {listing(lost)}, so there is nothing to "
            "compare with. Check the table's columns of amounts (--columns)."
        )
    nothing_left = f" That leaves no sample of {listing(lost)}." if lost else ""
    warnings.append(f"Left out, since they have no values: {listing(empty)}.{nothing_left}")
    return kept


def _logs(values: Floats, transform: str, notes: list[str], warnings: list[str]) -> Floats:
    remarks: list[str] = []
    logs = transformed(values, transform, remarks)
    for remark in remarks:
        (warnings if "logs already" in remark else notes).append(remark)
    if np.nanmax(np.abs(logs), initial=0) > LARGEST_LOG and transform == "none":
        raise InputError("These values are too large to be logs. Use the transform log2.")
    return logs


def _is_constant(logs: Floats, study: Study) -> Bools:
    """Whether a feature has one value throughout. One that only one group shows is still tested."""
    is_constant: Bools = np.fmin.reduce(logs, axis=1) == np.fmax.reduce(logs, axis=1)
    members = np.eye(len(study.groups), dtype=bool)[study.group_of_sample]
    is_constant[is_constant] = (np.isfinite(logs[is_constant]) @ members).sum(axis=1) > 1
    if is_constant.all():
        raise InputError("No feature could be tested: they are constant.")
    return is_constant


def _gene_sets(given: object, ontology: PathLike | None) -> GeneSets | None:
    sources = list(given) if isinstance(given, tuple) else []
    if len(sources) == 1 and isinstance(sources[0], GeneSets):
        current_call().note_unused("ontology", "here, since the gene sets are read already")
        return sources[0]
    return read_gene_sets(sources, ontology=ontology) if sources else None


def _levels(
    logs: Floats, study: Study, normalize: str, notes: list[str], warnings: list[str]
) -> Floats:
    """What to take off each sample's logs."""
    if normalize == "majority" and np.isfinite(logs).any(axis=1).sum() < LEAST_FEATURES:
        warnings.append(
            f"With under {LEAST_FEATURES} features, the samples' levels were not evened out."
        )
        return np.zeros(logs.shape[1])
    if normalize == "none":
        warnings += unequal_levels(logs, study.sheet.names, "log2", remedy="majority")
        return np.zeros(logs.shape[1])
    if normalize == "majority":
        levels, basis = (
            sample_levels(logs, study.group_of_sample),
            "the unchanged majority of the features",
        )
    else:
        names = pd.DataFrame({"feature": np.arange(len(logs))})
        amounts = FeatureTable(names, 2**logs, tuple(map(str, range(logs.shape[1]))))
        levels, basis = np.log2(amounts.scales(normalize)), f"their {normalize}"  # type: ignore[arg-type]
    notes.append(
        f"The samples' levels were evened out, by {basis}. They differed up to "
        f"{2 ** np.ptp(levels):.2f}-fold. A change in all features alike is not seen this way."
    )
    return levels


def _sample_table(
    table: FeatureTable, study: Study, levels: Floats, similarity: Similarity
) -> pd.DataFrame:
    is_seen = np.isfinite(table.values)
    gaps = 1 - is_seen.sum(axis=0) / is_seen.any(axis=1).sum()
    return pd.DataFrame(
        {
            "sample": study.sheet.names,
            "group": [study.groups[group] for group in study.group_of_sample],
            "level": levels,
            "gaps": gaps,
            "scatter": similarity.scatter,
            "pc1": similarity.components[:, 0],
            "pc2": similarity.components[:, 1],
            "flag": checks.sample_flags(study, similarity, gaps),
        }
    )
