"""Bisquare regression of peptide errors on their properties (Wijayawardana 2011, 4.4.2).

1. Regress the ratios on the covariates, both centred within each protein, over all proteins (4.18).
   Take that fit from every peptide's ratio.
2. Resample whole proteins, to show how certain those slopes are.
3. A protein with enough peptides also gets a regression to itself (4.10). Its ratios become their
   mean plus the residuals, and its slopes are tested against the pooled ones (4.4.2.2).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from msalign._arrays import Bools, Floats
from msalign.execution.threads import checkpoint
from msalign.fdr.qvalues import q_values
from msalign.silac.estimate.ratios import Ratios

_TUNING = 4.685  # Tukey's constant: a residual of this many SDs gets no weight.
_MAD_PER_SD = 0.6745
_MOST_ITERATIONS = 50
_TOLERANCE = 1e-5  # Iteration stops when no fitted value moves by this many SDs.

# The peptides that a fit needs for each coefficient.
_LEAST_FOR_POOLED_FIT = 20
_LEAST_FOR_PROTEIN_FIT = 5

_SLOPE_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One adjusted ratio a peptide, and the slopes as `Proteins` describes them."""

    ratios: Ratios
    pooled_draws: pd.DataFrame
    by_protein: pd.DataFrame | None


def adjust_for_covariates(ratios: Ratios, covariates: list[str], seed: int) -> Adjusted:
    values = ratios.means.copy()
    slope_draws, by_protein = pd.DataFrame(columns=covariates, dtype=float), None
    table = ratios.peptides[covariates]
    sds = table.std().where(table.std() > 0, 1).to_numpy()
    x = (table - table.mean()).fillna(0).to_numpy() / sds

    has_siblings = ratios.for_each_peptide(ratios.sizes) > 1
    if covariates and has_siblings.sum() >= _LEAST_FOR_POOLED_FIT * len(covariates):
        centred_x = np.column_stack([ratios.centred(column) for column in x.T])
        pooled_x, pooled_y = centred_x[has_siblings], ratios.centred(values)[has_siblings]
        pooled = bisquare(pooled_x, pooled_y)
        values -= x @ pooled
        pooled_sd = np.median(np.abs(ratios.centred(values)[has_siblings])) / _MAD_PER_SD

        slopes = _resampled_slopes(ratios, pooled_x, pooled_y, has_siblings, seed)
        slope_draws = pd.DataFrame(slopes / sds, columns=covariates)

        least_peptides = _LEAST_FOR_PROTEIN_FIT * (len(covariates) + 1)
        departures = {}
        for protein in np.flatnonzero(ratios.sizes >= least_peptides):
            rows = slice(ratios.groups[protein], ratios.groups[protein + 1])
            values[rows], departures[ratios.names[protein]] = _own_regression(
                centred_x[rows], values[rows], pooled_sd
            )
        if departures:
            by_protein = _slope_table(departures, covariates, pooled, sds)

    peptides = ratios.peptides.assign(ratio=values, n=1)
    adjusted = replace(ratios, blocks=np.arange(len(values) + 1), values=values, peptides=peptides)
    return Adjusted(adjusted, slope_draws, by_protein)


def bisquare(x: Floats, y: Floats, weights: Floats | float = 1.0) -> Floats:
    """Tukey's M-estimate by reweighted least squares, with the scale from the median residual."""
    robust_weights: np.ndarray = np.ones(len(y))
    coefficients: np.ndarray = np.zeros(x.shape[1])
    for _ in range(_MOST_ITERATIONS):
        previous = coefficients
        weighted = x * (robust_weights * weights)[:, None]
        coefficients = np.linalg.lstsq(weighted.T @ x, weighted.T @ y, rcond=1e-12)[0]
        residuals = y - x @ coefficients
        sd = np.median(np.abs(residuals)) / _MAD_PER_SD
        if sd <= 1e-12 or np.abs(x @ (coefficients - previous)).max() < _TOLERANCE * sd:
            break
        robust_weights = np.maximum(1 - (residuals / (_TUNING * sd)) ** 2, 0) ** 2
    return coefficients


def _resampled_slopes(ratios: Ratios, x: Floats, y: Floats, used: Bools, seed: int) -> Floats:
    """A row for each draw. `x` and `y` hold the peptides that are `used`."""
    rng = np.random.default_rng([seed, 1])
    n_proteins = len(ratios.names)
    slopes = np.empty((_SLOPE_DRAWS, x.shape[1]))
    for draw in range(_SLOPE_DRAWS):
        checkpoint()
        drawn = rng.integers(n_proteins, size=n_proteins)
        times_drawn = np.bincount(drawn, minlength=n_proteins).astype(float)
        slopes[draw] = bisquare(x, y, ratios.for_each_peptide(times_drawn)[used])
    return slopes


def _own_regression(x: Floats, y: Floats, least_sd: float) -> tuple[Floats, Floats]:
    """The mean plus the residuals; and rows of the slopes, their errors, and their p-values.

    The residuals are widened for the degrees of freedom that the fit took from them.
    """
    n = len(y)
    design = np.column_stack([np.ones(n), x])
    coefficients = bisquare(design, y)
    residuals = y - design @ coefficients
    df = n - np.linalg.matrix_rank(design)
    adjusted: Floats = y.mean() + np.sqrt((n - 1) / df) * (residuals - residuals.mean())

    sd = max(np.sqrt(residuals @ residuals / df), least_sd)
    errors = sd * np.sqrt(np.diag(np.linalg.pinv(x.T @ x)))
    errors[(np.ptp(x, axis=0) < 1e-9) | (errors == 0)] = np.nan
    slopes = coefficients[1:]
    return adjusted, np.array([slopes, errors, 2 * stdtr(df, -np.abs(slopes) / errors)])


def _slope_table(
    departures: dict[str, Floats], covariates: list[str], pooled: Floats, sds: Floats
) -> pd.DataFrame:
    """In the covariates' own units. `departures` are from the `pooled` slopes, per SD."""
    slopes, errors, p_values = np.moveaxis(np.array(list(departures.values())), 1, 0)
    columns = {
        "slope": (pooled + slopes) / sds,
        "se": errors / sds,
        "pooled_slope": np.broadcast_to(pooled / sds, slopes.shape),
        "p_value": p_values,
    }
    index = pd.MultiIndex.from_product([departures, covariates], names=["protein", "covariate"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).dropna()
    table["q_value"] = q_values(table["p_value"], method="bh") if len(table) else np.nan
    return table.reset_index()
