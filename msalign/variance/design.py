"""From a formula and a sample sheet to model matrices, or to the reason why there are none."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msalign._arrays import Floats, Ints
from msalign._checks import listing
from msalign._kernels.reml import MOST_TERMS
from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.variance.formula import Formula, parse

RESIDUAL = "residual"

_BASELINES = {
    "control", "ctrl", "ctl", "wt", "wild type", "wildtype", "wild-type", "healthy", "normal",
    "untreated", "vehicle", "placebo", "mock", "no", "false",
}  # fmt: skip
_FEW_DEGREES = 4
_MOST_LEVELS = 5000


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

    def to_frame(self) -> pd.DataFrame:
        """Each source with its kind and degrees of freedom."""
        rows = [(name, "fixed", len(columns)) for name, columns in self.fixed_terms.items()]
        rows += [(name, "random", df) for name, df in zip(self.terms, self.degrees, strict=True)]
        return pd.DataFrame(rows, columns=["term", "kind", "df"])


def build_design(model: str, sheet: SampleSheet) -> Design:
    factors = sheet.factors
    names = list(factors.columns)
    formula = parse(model, names)
    used = sorted({*formula.fixed_columns, *(k for term in formula.random for k in term)})
    notes = [note for k in used if (note := _check_column(factors[names[k]]))]
    x, coefficients, fixed_terms = _fixed_effects(formula, factors, notes)
    random_terms = [":".join(names[k] for k in term) for term in formula.random]
    if RESIDUAL in random_terms:
        raise InputError(f"A factor cannot be called {RESIDUAL!r}. Rename that column.")
    levels = np.zeros((len(factors), len(random_terms)), np.int64)
    for column, term in zip(levels.T, formula.random, strict=True):
        column[:] = factors.groupby([names[k] for k in term]).ngroup()
    if len(random_terms) > MOST_TERMS or (levels.max(axis=0) + 1).sum() > _MOST_LEVELS:
        raise InputError(
            f"A model may have {MOST_TERMS} random terms with {_MOST_LEVELS:,} levels in all."
        )
    _check_fixed(x, fixed_terms)
    degrees = _check_random(x, fixed_terms, levels, random_terms)
    few = [name for name, df in zip(random_terms, degrees, strict=False) if df < _FEW_DEGREES]
    if few:
        notes.append(
            f"There are fewer than {_FEW_DEGREES} degrees of freedom for {listing(few)}, so one "
            "feature's estimate is very rough. The average over many features is steadier."
        )
    return Design(x, coefficients, fixed_terms, levels, random_terms, degrees, notes)


def _check_column(column: pd.Series) -> str:
    if len(empty := column.index[column == ""]):
        raise InputError(
            f"The sample sheet has no {column.name!r} for {listing(empty)}. "
            "Fill it in, or remove those rows."
        )
    values = column.drop_duplicates()
    alike = values[values.str.normalize("NFKC").str.casefold().str.rstrip(".").duplicated(False)]
    if len(alike):
        return f"In {column.name!r}, {listing(alike)} count as different levels. Is one a typo?"
    return ""


def _fixed_effects(
    formula: Formula, factors: pd.DataFrame, notes: list[str]
) -> tuple[Floats, list[str], dict[str, list[int]]]:
    if formula.fixed.strip() == "1":
        return np.ones((len(factors), 1)), ["intercept"], {}
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    data, words = {}, {}
    for k in formula.fixed_columns:
        column = factors.iloc[:, k]
        words[f"v{k}"] = column.name
        if column.nunique() < 2:
            raise InputError(
                f"Every sample has the same {column.name!r}. Take it out of the model."
            )
        numbers = pd.to_numeric(column.str.replace(",", "."), errors="coerce").astype(float)
        if k not in formula.categorical and np.isfinite(numbers).all():
            data[f"v{k}"] = numbers.to_numpy()
            if numbers.nunique() > 2:
                notes.append(
                    f"{column.name!r} holds numbers and was fitted as a slope. "
                    f"Write factor({column.name}) if they are labels."
                )
            continue
        levels = sorted(set(column), key=lambda level: (level.casefold() not in _BASELINES, level))
        words |= {f"L{k}_{j}": level for j, level in enumerate(levels)}
        codes = [f"L{k}_{j}" for j in range(len(levels))]
        data[f"v{k}"] = pd.Categorical.from_codes(column.map(levels.index), codes)
        notes.append(f"Effects of {column.name!r} are differences from {levels[0]!r}.")
    try:
        matrix = model_matrix(formula.fixed, pd.DataFrame(data), context={})
    except (FormulaicError, SyntaxError):
        raise InputError(
            "The model's fixed part cannot be read. Check its + and brackets."
        ) from None

    def spelled(code: object) -> str:
        return re.sub(r"(?:T\.)?(v\d+|L\d+_\d+)", lambda found: words[found[1]], str(code))

    terms = {spelled(term): list(at) for term, at in matrix.model_spec.term_indices.items()}
    del terms["1"]
    names = ["intercept", *map(spelled, matrix.columns[1:])]
    return np.ascontiguousarray(matrix, np.float64), names, terms


def _span(matrix: Floats) -> Floats:
    """An orthonormal basis of the columns."""
    norms = np.linalg.norm(matrix, axis=0)
    u, s, _ = np.linalg.svd(matrix / np.where(norms > 0, norms, 1), full_matrices=False)
    return u[:, s > 1e-9 * s[0]]


def _check_fixed(x: Floats, terms: dict[str, list[int]]) -> None:
    if x.shape[1] >= len(x):
        raise InputError(
            f"The model has {x.shape[1]} fixed effects for {len(x)} samples, which leaves nothing "
            "to measure variation with. Use fewer effects, or more samples."
        )

    def short(columns: list[int]) -> bool:
        return _span(x[:, columns]).shape[1] < len(columns)

    earlier: dict[str, list[int]] = {}
    for name, columns in terms.items():
        if short([0, *(c for own in earlier.values() for c in own), *columns]):
            rivals = [other for other, own in earlier.items() if short([0, *own, *columns])]
            if ":" in name:
                cause = "some of its combinations were never measured"
            else:
                cause = f"it changes only together with {listing(rivals or earlier)}"
            raise InputError(
                f"The effect of {name!r} is confounded: {cause}. Take it out of the model."
            )
        earlier[name] = columns


def _check_random(
    x: Floats, fixed: dict[str, list[int]], levels: Ints, names: list[str]
) -> list[int]:
    """Each variance must leave its own mark on the residuals. Returns the degrees of freedom."""
    n, basis = len(x), _span(x)
    indicators = [np.eye(column.max() + 1)[column] for column in levels.T]
    left = [z - basis @ (basis.T @ z) for z in indicators]
    for k, (name, z) in enumerate(zip(names, indicators, strict=True)):
        if z.shape[1] == 1:
            cause = "every sample has the same level"
        elif z.shape[1] == n:
            cause = "each of its levels has one sample, so it is the same as the residual"
        elif np.abs(left[k]).max() < 1e-8:
            cause = f"its levels are confounded with the fixed effect of {listing(fixed)}"
        elif twin := [names[j] for j in range(k) if _same_groups(levels[:, j], levels[:, k])]:
            cause = f"it groups the samples exactly as {twin[0]!r} does"
        elif _is_mixture(left[: k + 1], n - x.shape[1]):
            cause = f"it is confounded with {listing([*names[:k], RESIDUAL])} taken together"
        else:
            continue
        raise InputError(
            f"The variance of {name!r} cannot be estimated: {cause}. Take it out of the model."
        )
    degrees, rank = [0] * len(names), x.shape[1]
    for k in np.argsort([z.shape[1] for z in indicators], kind="stable"):
        basis = _span(np.hstack([basis, indicators[k]]))
        degrees[k], rank = basis.shape[1] - rank, basis.shape[1]
    return [*degrees, n - rank]


def _same_groups(a: Ints, b: Ints) -> bool:
    return bool(a.max() == b.max() == len(set(zip(a, b, strict=True))) - 1)


def _is_mixture(left: list[Floats], freedom: int) -> bool:
    """Whether the covariance patterns of these terms and the residual are linearly dependent."""
    traces = np.array([np.sum(z**2) for z in left])
    gram = np.array([[np.sum((a.T @ b) ** 2) for b in left] for a in left])
    return bool(np.linalg.eigvalsh(gram - np.outer(traces, traces) / freedom)[0] < 1e-7 * freedom)
