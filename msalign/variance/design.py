"""From a formula and a sample sheet to model matrices, or to the reason why there are none.

1. Parse the formula, and check the columns that it names.
2. Build the fixed effects' matrix, with a slope for numbers and differences for labels.
3. Number each random term's levels.
4. Refuse a term that cannot be estimated, and note those with few degrees of freedom.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msalign._arrays import Floats, Ints
from msalign._checks import listing
from msalign._kernels.reml import MOST_TERMS
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.io.groups import baselines_first
from msalign.io.sheet_numbers import factor_numbers, holds_numbers, is_missing
from msalign.io.tables.numerals import is_number
from msalign.variance.estimability import (
    RESIDUAL,
    check_fixed_terms,
    check_random_terms,
    degrees_of_freedom,
)
from msalign.variance.formula import Formula, parse

# A level with one of these names is the one that the others are compared with.
_PLAIN_SUM = re.compile(r"\s*v\d+(\s*\+\s*v\d+)*\s*")
_FEW_DEGREES = 4  # A random term with fewer draws a note.
_MOST_LEVELS = 5000  # The kernel holds two square matrices of about this size.


@dataclass(frozen=True, eq=False)
class Design:
    """The model matrices.

    Attributes
    ----------
    x, coefficients, fixed_terms
        The fixed effects with the intercept first, their names, and each term's columns.
    levels, random_terms
        For each sample, its level (from 0) in each random term, and the terms' names.
    degrees
        Each random term's degrees of freedom, and last the residual's.
    notes
        What the user should know about how the model was read, and how far it reaches.
    """

    x: Floats
    coefficients: list[str]
    fixed_terms: dict[str, list[int]]
    levels: Ints
    random_terms: list[str]
    degrees: list[int]
    notes: list[str]

    @property
    def terms(self) -> list[str]:
        return [*self.random_terms, RESIDUAL]

    @property
    def level_counts(self) -> Ints:
        """The number of levels of each random term."""
        return self.levels.max(axis=0) + 1

    def to_frame(self) -> pd.DataFrame:
        """Each source with its kind and degrees of freedom."""
        rows = [(name, "fixed", len(columns)) for name, columns in self.fixed_terms.items()]
        rows += [(name, "random", df) for name, df in zip(self.terms, self.degrees, strict=True)]
        return pd.DataFrame(rows, columns=["term", "kind", "df"])


def build_design(model: str, sheet: SampleSheet) -> Design:
    factors = sheet.factors
    names = list(factors.columns)
    formula = parse(model, names, subject=sheet.subject)
    notes: list[str] = []
    for k in sorted(set(formula.fixed_columns).union(*formula.random)):
        _check_column(factors[names[k]], notes)
    x, coefficients, fixed_terms = _fixed_effects(formula, sheet, notes)

    groupings = [[names[k] for k in term] for term in formula.random]
    random_terms = [":".join(grouping) for grouping in groupings]
    if RESIDUAL in random_terms:
        raise InputError(f"A factor cannot be called {RESIDUAL!r}. Rename that column.")
    levels = np.zeros((len(factors), len(groupings)), np.int64)
    for term, grouping in enumerate(groupings):
        levels[:, term] = factors.groupby(grouping).ngroup()
    if len(random_terms) > MOST_TERMS or (levels.max(axis=0) + 1).sum() > _MOST_LEVELS:
        raise InputError(
            f"A model may have {MOST_TERMS} random terms with {_MOST_LEVELS:,} levels in all."
        )

    check_fixed_terms(x, fixed_terms)
    check_random_terms(x, list(fixed_terms), levels, random_terms)
    degrees = degrees_of_freedom(x, levels)
    few = [name for name, df in zip(random_terms, degrees, strict=False) if df < _FEW_DEGREES]
    if few:
        notes.append(
            f"There are fewer than {_FEW_DEGREES} degrees of freedom for {listing(few)}, so one "
            "feature's estimate is very rough. The average over many features is steadier."
        )
    return Design(x, coefficients, fixed_terms, levels, random_terms, degrees, notes)


def _check_column(column: pd.Series, notes: list[str]) -> None:
    """Refuse empty cells and missing numbers, and add a note on levels that look unmeant."""
    seems_missing = column.map(is_missing)
    empty = column.index[seems_missing if holds_numbers(column.tolist()) else column == ""]
    if len(empty):
        raise InputError(
            f"The sample sheet has no {column.name!r} for {listing(empty)}. "
            "Fill it in, or remove those rows."
        )
    if seems_missing.any():
        notes.append(
            f"In {column.name!r}, {listing(column[seems_missing].unique())} counts as a level. "
            "If it means that the value is unknown, remove those rows."
        )
    levels = column.drop_duplicates()
    folded = levels.str.normalize("NFKC").str.casefold().str.rstrip(".")
    alike = levels[folded.duplicated(keep=False)]
    if len(alike):
        notes.append(
            f"In {column.name!r}, {listing(alike)} count as different levels. Is one a typo?"
        )


def _fixed_effects(
    formula: Formula, sheet: SampleSheet, notes: list[str]
) -> tuple[Floats, list[str], dict[str, list[int]]]:
    """The matrix, the names of its columns, and each term's columns."""
    if formula.fixed.strip() == "1":
        return np.ones((len(sheet), 1)), ["intercept"], {}
    coded, names_of_codes = _coded_columns(formula, sheet, notes)
    matrix, term_columns = _model_matrix(formula.fixed, coded)

    def decoded(label: object) -> str:
        return re.sub(r"(?:T\.)?(v\d+|L\d+_\d+)", lambda code: names_of_codes[code[1]], str(label))

    terms = {decoded(term): list(columns) for term, columns in term_columns.items()}
    del terms["1"]
    names = ["intercept", *map(decoded, matrix.columns[1:])]
    return np.ascontiguousarray(matrix, np.float64), names, terms


def effects_if(model: str, sheet: SampleSheet, column: str, levels: list[str]) -> Floats:
    """For each of a column's levels, the mean row of X if every sample had that level."""
    formula = parse(model, list(sheet.factors.columns), subject=sheet.subject)
    coded, _ = _coded_columns(formula, sheet, [])
    code = f"v{list(sheet.factors.columns).index(column)}"
    means = []
    for level in levels:
        first = np.full(len(sheet), sheet.factors[column].tolist().index(level))
        matrix, _ = _model_matrix(formula.fixed, coded.assign(**{code: coded[code].array[first]}))
        means.append(np.asarray(matrix, np.float64).mean(axis=0))
    return np.array(means)


def _model_matrix(fixed: str, coded: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """With each term's columns. A plain sum does not wait for formulaic to be imported."""
    if _PLAIN_SUM.fullmatch(fixed):
        return _matrix_of_sum(list(dict.fromkeys(re.findall(r"v\d+", fixed))), coded)
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    try:
        matrix = model_matrix(fixed, coded, context={})
    except (FormulaicError, SyntaxError):
        raise InputError(
            "The model's fixed part cannot be read. Check its + and brackets."
        ) from None
    indices = matrix.model_spec.term_indices
    return matrix, {str(term): list(columns) for term, columns in indices.items()}


def _matrix_of_sum(
    codes: list[str], coded: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    columns, terms = {"1": np.ones(len(coded))}, {"1": [0]}
    for code in codes:
        column, first = coded[code], len(columns)
        if column.dtype == "category":
            for level in column.cat.categories[1:]:
                columns[f"{code}[{level}]"] = (column == level).to_numpy(float)
        else:
            columns[code] = column.to_numpy(float)
        terms[code] = list(range(first, len(columns)))
    return pd.DataFrame(columns), terms


def _coded_columns(
    formula: Formula, sheet: SampleSheet, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The fixed part's columns as formulaic sees them, and what each code stands for.

    Column k is called vk, and its level j is called Lk_j. Level 0 is the baseline.
    """
    coded, names_of_codes = {}, {}
    for k in formula.fixed_columns:
        column = sheet.factors.iloc[:, k]
        names_of_codes[f"v{k}"] = column.name
        if column.nunique() < 2:
            raise InputError(
                f"Every sample has the same {column.name!r}. Take it out of the model."
            )
        numbers = None if k in formula.categorical else _slope_values(sheet, column, notes)
        if numbers is not None:
            coded[f"v{k}"] = numbers
            if len(set(numbers)) > 2:
                notes.append(
                    f"{column.name!r} holds numbers and was fitted as a slope. "
                    f"Write factor({column.name}) if they are labels."
                )
        else:
            levels = sorted(set(column), key=baselines_first)
            codes = [f"L{k}_{j}" for j in range(len(levels))]
            names_of_codes.update(zip(codes, levels, strict=True))
            coded[f"v{k}"] = pd.Categorical.from_codes(column.map(levels.index), codes)
            notes.append(f"Effects of {column.name!r} are differences from {levels[0]!r}.")
    return pd.DataFrame(coded), names_of_codes


def _slope_values(sheet: SampleSheet, column: pd.Series, notes: list[str]) -> Floats | None:
    """The column's numbers, or None if it holds labels. A stray word among numbers gets a note."""
    if holds_numbers(column.tolist()):
        numbers = factor_numbers(sheet, str(column.name))
        return numbers if np.isfinite(numbers).all() else None
    words = [level for level in column.unique() if not is_number(level)]
    if 2 * len(words) < column.nunique():
        notes.append(
            f"{column.name!r} holds numbers but also {listing(words)}, so each value is a level. "
            "For a slope, correct those cells or remove their rows."
        )
    return None
