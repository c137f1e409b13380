"""From the columns that a user names to a model and its contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msalign._arrays import Floats, Ints
from msalign._checks import check_choice, listing
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.groups import contrast_pairs, groups_in_order, guessed_control
from msalign.io.sheet_numbers import holds_numbers
from msalign.io.tools.headers import fold
from msalign.variance.design import Design, build_design, effects_if
from msalign.variance.formula import parse, quoted

_USUAL_GROUP_COLUMNS = "group", "condition"
_MOST_INFLATION = 2.0  # Of a contrast's variance, by batches that follow the groups.


@dataclass(frozen=True, eq=False)
class Study:
    """A design, and what is to be compared in it.

    Attributes
    ----------
    groups, group_of_sample
        The groups' names, the control first, and each sample's number among them.
    pairs, contrasts
        For each contrast, the numbers of its group and of that one's control; and its weights on
        the columns of `design.x`.
    columns
        Those of the sheet that are in the model.
    batch_of_sample
        The samples that agree in every batch, and in every other label that is allowed for, have
        one number.
    sentence
        The model in words.
    """

    sheet: SampleSheet
    model: str
    design: Design
    groups: list[str]
    group_of_sample: Ints
    pairs: list[tuple[int, int]]
    contrasts: Floats
    columns: list[str]
    batch_of_sample: Ints
    sentence: str
    warnings: list[str]
    notes: list[str]

    @property
    def contrast_names(self) -> list[str]:
        return [f"{self.groups[one]} vs {self.groups[other]}" for one, other in self.pairs]

    @property
    def unit_of_sample(self) -> Ints:
        """Samples that repeat one subject in one group have one number."""
        if not self.design.random_terms:
            return np.arange(len(self.sheet))
        coarsest = self.design.levels[:, self.design.level_counts.argmin()]
        return pd.factorize(coarsest * len(self.groups) + self.group_of_sample)[0].astype(np.int64)


def group_column(sheet: SampleSheet, group: str | None) -> str:
    if group is not None:
        return column_named(sheet, group, "group")
    by_spelling = {fold(name): name for name in sheet.factors.columns}
    usual = [by_spelling[name] for name in _USUAL_GROUP_COLUMNS if name in by_spelling]
    if not usual and len(sheet.treatments) != 1:
        raise InputError(
            "Say which column of the sample sheet holds the groups (--group). Its columns are "
            f"{listing(sheet.factors.columns) or 'only the names'}."
        )
    return [*usual, *sheet.treatments][0]


def column_named(sheet: SampleSheet, name: str, role: str) -> str:
    columns = list(sheet.factors.columns)
    column = next(
        (one for one in (name, *columns) if one in columns and fold(one) == fold(name)), name
    )
    check_choice(column, columns, role)
    return column


def build_study(
    sheet: SampleSheet,
    column: str,
    *,
    control: str | None = None,
    contrasts: Sequence[str] = (),
    subject: str | None = None,
    batch: Sequence[str] = (),
    covariates: Sequence[str] = (),
    model: str | None = None,
) -> Study:
    groups = groups_in_order(sheet.factors[column], control)
    group_of_sample = pd.Index(groups).get_indexer(pd.Index(sheet.factors[column])).astype(np.int64)
    pairs = contrast_pairs(groups, contrasts)
    if len(groups) == len(sheet) and model is None:
        raise InputError(
            f"Every group of {column!r} has one sample, which leaves nothing to measure variation "
            "with. Name a column in which replicates share an entry (--group)."
        )
    warnings: list[str] = []
    batches = [column_named(sheet, name, "batch") for name in batch]
    if model is None:
        subject = column_named(sheet, subject, "subject") if subject else sheet.subject
        covariates = [column_named(sheet, name, "covariates") for name in covariates]
        model = _model(sheet, column, subject, batches, covariates, warnings)

    names = list(sheet.factors.columns)
    formula = parse(model, names, subject=sheet.subject)
    fixed = [names[k] for k in formula.fixed_columns]
    if column not in fixed:
        raise InputError(f"The model must hold the groups' column {column!r} as a fixed effect.")
    design = build_design(model, sheet)
    means = effects_if(model, sheet, column, groups)
    weights = np.array([means[one] - means[other] for one, other in pairs])
    adjusted_for = [name for name in fixed if name != column]
    warnings += _followers(design, weights, group_of_sample, pairs, adjusted_for)
    in_batches = [
        name
        for name in adjusted_for
        if names.index(name) in formula.categorical or _holds_labels(sheet.factors[name])
    ]
    batch_of_sample = np.zeros(len(sheet), np.int64)
    if in_batches:
        batch_of_sample = sheet.factors.groupby(in_batches).ngroup().to_numpy(np.int64)
    return Study(
        sheet=sheet,
        model=model,
        design=design,
        groups=groups,
        group_of_sample=group_of_sample,
        pairs=pairs,
        contrasts=weights,
        columns=[*fixed, *batches, *(names[k] for term in formula.random for k in term)],
        batch_of_sample=batch_of_sample,
        sentence=_sentence(design, column, group_of_sample, adjusted_for),
        warnings=warnings,
        notes=[] if control is not None or contrasts else [guessed_control(groups[0])],
    )


def _holds_labels(column: pd.Series) -> bool:
    return column.nunique() == 2 or not holds_numbers(column.tolist())


def _model(
    sheet: SampleSheet,
    group: str,
    subject: str | None,
    batches: list[str],
    covariates: Sequence[str],
    warnings: list[str],
) -> str:
    """Subjects are random. So is a batch that lies within the groups, where it cannot be fixed."""
    named = [group, *filter(None, [subject]), *batches, *covariates]
    if len(set(named)) < len(named):
        raise InputError("A column can be only one of group, subject, batch and covariate.")
    terms = [f"factor({quoted(group)})", *map(quoted, covariates)]
    if subject and sheet.factors[subject].duplicated().any():
        with_subject = [*terms, f"(1|{quoted(subject)})"]
        is_filled_in = (sheet.factors[subject] != "").all()
        if is_filled_in and not _can_fit(with_subject, sheet) and _can_fit(terms, sheet):
            raise InputError(
                f"There are too few subjects in {subject!r} to tell the groups from the subjects' "
                "own differences. A test needs at least three."
            )
        terms = with_subject
    taken_out: list[str] = []
    for batch in _finest_first(sheet.factors, batches):
        fixed, random = f"factor({quoted(batch)})", f"(1|{quoted(batch)})"
        if sheet.factors[batch].nunique() == 1:
            continue
        if any(_lies_within(sheet.factors, finer, batch) for finer in taken_out):
            continue
        if subject and _are_alike(sheet.factors, subject, batch):
            continue
        if sheet.factors[batch].is_unique:
            warnings.append(
                f"No two samples share a batch of {batch!r}, so it was left out of the model. If "
                "it is a number such as the run order, give it as --covariate."
            )
        elif _can_fit([*terms, fixed], sheet) or (sheet.factors[batch] == "").any():
            terms.append(fixed)
            taken_out.append(batch)
        elif _can_fit([*terms, random], sheet):
            terms.append(random)
            warnings.append(
                f"The batches of {batch!r} are confounded with the groups or the subjects, so they "
                "cannot be taken out. Their scatter was added to the error, which costs power."
            )
        else:
            warnings.append(
                f"The batches of {batch!r} are confounded with the model, and were left out of it. "
                "Whatever differs between those batches will pass for a difference between groups."
            )
    return "~ " + " + ".join(terms)


def _finest_first(factors: pd.DataFrame, batches: list[str]) -> list[str]:
    """Plates come before the days that they lie within, since taking them out takes out both."""
    return sorted(batches, key=lambda one: -sum(_lies_within(factors, one, b) for b in batches))


def _lies_within(factors: pd.DataFrame, finer: str, coarser: str) -> bool:
    return bool((factors[coarser].groupby(factors[finer]).nunique() == 1).all())


def _are_alike(factors: pd.DataFrame, one: str, other: str) -> bool:
    return _lies_within(factors, one, other) and _lies_within(factors, other, one)


def _can_fit(terms: list[str], sheet: SampleSheet) -> bool:
    try:
        build_design(" + ".join(terms), sheet)
    except InputError:
        return False
    return True


def _followers(
    design: Design, weights: Floats, groups: Ints, pairs: list[tuple[int, int]], names: list[str]
) -> list[str]:
    """A warning, if the other fixed effects follow the groups closely."""
    variances = np.einsum("ca,ab,cb->c", weights, np.linalg.pinv(design.x.T @ design.x), weights)
    sizes = np.bincount(groups)
    inflation = max(variances / [1 / sizes[one] + 1 / sizes[other] for one, other in pairs])
    if inflation <= _MOST_INFLATION:
        return []
    return [
        f"The groups are partly confounded with {listing(names)}. Allowing for that makes the "
        f"errors {np.sqrt(inflation):.1f} times as large as in a balanced design."
    ]


def _sentence(design: Design, column: str, groups: Ints, adjusted_for: list[str]) -> str:
    sentence = f"The groups of {column!r} are compared in {len(groups):,} samples"
    sentence += f", allowing for {listing(adjusted_for)}." if adjusted_for else "."
    for name, levels in zip(design.random_terms, design.levels.T, strict=True):
        n_levels = levels.max() + 1
        n_in_several = int((pd.Series(groups).groupby(levels).nunique() > 1).sum())
        if n_in_several:
            sentence += (
                f" {n_in_several:,} of the {n_levels:,} levels of {name!r} are in several groups, "
                "and are compared with themselves."
            )
        else:
            sentence += (
                f" Samples that share one of the {n_levels:,} levels of {name!r} are repeats."
            )
    return sentence if design.random_terms else f"{sentence} Each counts as a subject of its own."
