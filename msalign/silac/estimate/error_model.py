"""The size and shape of peptide errors, learnt from all proteins at once.

1. Take a sample of the proteins that have several peptides.
2. Choose the parameters that those data can show, each with a start, bounds and a weak prior.
3. Maximise the likelihood with each protein's ratio integrated out on a grid, as REML does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import beta, stdtrit

from msalign._arrays import Floats, Ints
from msalign._kernels.location import t_likelihood
from msalign.execution.threads import checkpoint, map_with_idle_threads
from msalign.silac.estimate.likelihood import grids_around
from msalign.silac.estimate.moderation import LEAST_REPEATED, t_of_all_ratios
from msalign.silac.estimate.ratios import Ratios, offsets_of

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)  # For each protein's scale factor.
_SIDES = np.array([-1.0, 1.0])  # Below and above the mode.
_MOST_LEVEL_SDS = 2.5  # Beyond this, intensity changes the scale no further.
_LEAST_LOG_SHARE = -700  # Its exponential is still above zero.

# These caps keep the fit quick, and one huge protein from deciding it.
FITTED_PROTEINS, _FITTED_PEPTIDES = 2000, 24
_FIRST_PROTEINS = 250  # A first fit to about so many brings the full one close to its end.

_SCALE_PER_MAD = 1.5  # For the scale that the fit starts from.
_LEAST_SCALE = 1e-4  # Peptides that agree more closely say nothing about their errors.
_MOST_DF = 100
_GRID_POINTS = 30
_GRID_REACH = 12  # In scales, beyond the range of a protein's peptides.
_STEP = 1e-6  # Of the finite differences.
_TOLERANCE = 0.5  # The step that promises less log-likelihood than this is the last.
_LEAST_GAIN = 0.2  # A step is halved until it gains this share of what its slope promises.
_MOST_ITERATIONS, _MOST_HALVINGS = 60, 6
_LEAST_CURVATURE = 0.1


class _FitParameter(NamedTuple):
    """A field of `ErrorModel` as the optimiser sees it. `to_field` turns it into that field.

    A weak normal prior around `start` steadies small tables.
    """

    start: float
    low: float
    high: float
    prior_sd: float
    to_field: Callable[[float], float] = float


_SHAPE_PARAMETERS = {
    "skew": _FitParameter(0, -0.7, 0.7, prior_sd=0.15),
    "tail_skew": _FitParameter(0, -0.7, 0.7, prior_sd=0.2),
    "protein_sd": _FitParameter(0.04, 1e-6, 0.8, prior_sd=0.3, to_field=np.sqrt),
}
_INTENSITY_PARAMETERS = {
    "slope": _FitParameter(0, -1, 1, prior_sd=0.3),
    "bend": _FitParameter(0, -0.3, 0.3, prior_sd=0.1),
}
_REPEAT_PARAMETERS = {"shared": _FitParameter(0.5, 0.01, 1, prior_sd=0.4)}
_PRECISION_PARAMETERS = {"power": _FitParameter(1, 0, 2.5, prior_sd=0.3)}


@dataclass(frozen=True)
class ErrorModel:
    """A peptide's ratio is its protein's plus an error of median zero, t-distributed on each side.

    Attributes
    ----------
    scale, df
        For a peptide of median intensity that was measured once.
    skew, tail_skew
        The log of the upper side's scale and df over those; the lower side has the opposite.
    slope, bend, level, level_sd
        The log scale is a parabola in log2 intensity, standardised by `level` and `level_sd`.
    shared
        The share of the variance that repeated measurements of one peptide have in common.
    power
        The rest of the variance falls with this power of their number.
    protein_sd
        The SD of a log factor on the scale that differs between proteins.
    """

    scale: float
    df: float
    skew: float = 0.0
    tail_skew: float = 0.0
    slope: float = 0.0
    bend: float = 0.0
    shared: float = 1.0
    protein_sd: float = 0.0
    level: float = 0.0
    level_sd: float = 1.0
    power: float = 1.0

    def scales(self, levels: Floats, counts: Floats | float = 1.0) -> Floats:
        """The error scale of peptides at these log2 intensities, each a mean of `counts` values."""
        z = np.nan_to_num((levels - self.level) / self.level_sd)
        z = np.clip(z, -_MOST_LEVEL_SDS, _MOST_LEVEL_SDS)
        averaging = np.sqrt(self.shared + (1 - self.shared) / counts**self.power)
        return self.scale * np.exp(self.slope * z + self.bend * z**2) * averaging

    def quantile(self, share: float) -> float:
        """The quantile of an error of scale 1."""
        return self._from_mode(share) - self._from_mode(0.5)

    def log_likelihoods(
        self, values: Floats, scales: Floats, groups: Ints, grids: Floats
    ) -> Floats:
        """On each protein's grid, with its factor on the scale integrated out.

        Protein p has the peptides from groups[p] up to groups[p + 1] of `values` and `scales`.
        """
        side_scales, side_dfs, side_areas = self._halves()
        if self.protein_sd:
            nodes, weights = _NODES, _NODE_WEIGHTS
        else:
            nodes, weights = np.zeros(1), np.ones(1)
        median = self._from_mode(0.5)
        by_node = np.empty((len(nodes), *grids.shape))
        for node, out in zip(nodes, by_node, strict=True):
            scaled = scales * np.exp(self.protein_sd * node)
            shifted = values + median * scaled  # The kernel's errors have their mode at zero.
            t_likelihood(shifted, scaled, groups, grids, side_scales, side_dfs, out)

        peaks = by_node.max(axis=(0, 2), keepdims=True)
        relative = np.exp(np.maximum(by_node - peaks, _LEAST_LOG_SHARE))
        mixed = np.tensordot(weights / weights.sum(), relative, 1)
        log_areas = np.log(side_areas.sum()) * np.diff(groups)[:, None]
        total: Floats = np.log(mixed) + peaks[0] - log_areas
        return total

    def _halves(self) -> tuple[Floats, Floats, Floats]:
        """The scale, df and area of the lower and upper side, which meet at a height of 1."""
        scales = np.exp(self.skew * _SIDES)
        dfs = self.df * np.exp(self.tail_skew * _SIDES)
        return scales, dfs, scales * np.sqrt(dfs) * beta(dfs / 2, 0.5) / 2

    def _from_mode(self, share: float) -> float:
        """The quantile, measured from the mode."""
        scales, dfs, areas = self._halves()
        area_past_mode = share * areas.sum() - areas[0]
        side = int(area_past_mode > 0)
        return float(scales[side] * stdtrit(dfs[side], 0.5 + area_past_mode / (2 * areas[side])))


def fit_errors(
    ratios: Ratios, most_proteins: int = FITTED_PROTEINS
) -> tuple[ErrorModel, list[str]]:
    """The error model, and notes for the user if it is in doubt."""
    sample = _sample_peptides(ratios, most_proteins)
    by_protein = sample.groupby("protein", sort=False)["ratio"]
    residuals = sample["ratio"] - by_protein.transform("mean")
    rough_scale = _SCALE_PER_MAD * float(residuals.abs().median())
    residual_df = len(sample) - by_protein.ngroups
    if residual_df < LEAST_REPEATED or rough_scale < _LEAST_SCALE:
        note = (
            "Too few proteins have several peptides to measure their errors, so the spread between "
            "proteins stood in for them. Intervals may be too wide."
        )
        return ErrorModel(*t_of_all_ratios(ratios.means)), [note]

    parameters = _basic_parameters(rough_scale, residual_df)
    fixed: dict[str, float] = {}
    levels = ratios.peptides["level"].dropna()
    if levels.nunique() > 2:
        parameters |= _INTENSITY_PARAMETERS
        fixed = {"level": float(levels.median()), "level_sd": float(levels.std())}
    if ratios.are_combined:
        parameters |= _PRECISION_PARAMETERS
        fixed["shared"] = 0
    elif sample["n"].max() > 1:
        parameters |= _REPEAT_PARAMETERS
    start, low, high, prior_sd = np.array([entry[:4] for entry in parameters.values()], float).T

    def model_of(x: Floats) -> ErrorModel:
        fields = dict(fixed)
        for name, value in zip(parameters, np.clip(x, low, high), strict=True):
            fields[name] = float(parameters[name].to_field(value))
        return ErrorModel(**fields)

    def fit_to(peptides: pd.DataFrame, first: Floats) -> tuple[Floats, bool]:
        log_likelihoods = _integrated_likelihood(peptides, rough_scale)

        def by_protein_at(x: Floats) -> Floats:
            checkpoint()
            return log_likelihoods(model_of(x))

        return _maximise(by_protein_at, first, np.array([low, high]), start, prior_sd)

    best = start
    if by_protein.ngroups >= 3 * _FIRST_PROTEINS:
        best, _ = fit_to(
            sample[by_protein.ngroup() % (by_protein.ngroups // _FIRST_PROTEINS) == 0], best
        )
    best, has_settled = fit_to(sample, best)
    return model_of(best), [] if has_settled else ["The error model did not converge."]


def _sample_peptides(ratios: Ratios, most_proteins: int) -> pd.DataFrame:
    """A fixed random choice of rows of `ratios.peptides`, still sorted by protein."""
    has_siblings = ratios.for_each_peptide(ratios.sizes) > 1
    shuffled = ratios.peptides[has_siblings].sample(frac=1, random_state=0)
    proteins = shuffled["protein"].drop_duplicates()[:most_proteins]
    chosen = shuffled[shuffled["protein"].isin(proteins)]
    return chosen.groupby("protein").head(_FITTED_PEPTIDES).sort_index()


def _basic_parameters(rough_scale: float, residual_df: int) -> dict[str, _FitParameter]:
    """Those that every fit has. The scale and df are fitted as logs."""
    log_scale = np.log(rough_scale)
    most_log_df = np.log(min(_MOST_DF, residual_df))
    return {
        "scale": _FitParameter(log_scale, log_scale - 4, log_scale + 2, np.inf, to_field=np.exp),
        "df": _FitParameter(np.log(5), 0.3, most_log_df, prior_sd=1.5, to_field=np.exp),
        **_SHAPE_PARAMETERS,
    }


def _integrated_likelihood(
    sample: pd.DataFrame, rough_scale: float
) -> Callable[[ErrorModel], Floats]:
    """Each protein's log-likelihood as a function of the model, whatever its ratio."""
    by_protein = sample.groupby("protein", sort=False)["ratio"]
    groups = offsets_of(by_protein.size())
    values = np.ascontiguousarray(sample["ratio"], float)
    levels = np.ascontiguousarray(sample["level"], float)
    counts = np.ascontiguousarray(sample["n"], float)

    medians = by_protein.median().to_numpy()
    rough_se = rough_scale / np.sqrt(np.diff(groups))
    reach = (by_protein.max() - by_protein.min()).to_numpy() + _GRID_REACH * rough_scale
    grids = grids_around(medians, rough_se, reach, _GRID_POINTS, zero=False)
    steps = np.gradient(grids, axis=1)

    def log_likelihoods(model: ErrorModel) -> Floats:
        logs = model.log_likelihoods(values, model.scales(levels, counts), groups, grids)
        peaks = logs.max(axis=1)
        totals: Floats = peaks + np.log((np.exp(logs - peaks[:, None]) * steps).sum(axis=1))
        return totals

    return log_likelihoods


def _maximise(
    by_protein: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    prior_mean: Floats,
    prior_sd: Floats,
) -> tuple[Floats, bool]:
    """The best parameters, and whether they settled. `by_protein` gives the log-likelihoods.

    These are Newton steps within the bounds, with the outer product of the proteins' scores for the
    curvature (Berndt, Hall, Hall and Hausman 1974), which the finite differences give for free.
    """
    from scipy.optimize import lsq_linear

    def objective(x: Floats, logs: Floats) -> float:
        return float(logs.sum() - (((x - prior_mean) / prior_sd) ** 2).sum() / 2)

    x, logs = start, by_protein(start)
    for _ in range(_MOST_ITERATIONS):
        steps = np.where(x + _STEP > bounds[1], -_STEP, _STEP)
        scores = (np.array(map_with_idle_threads(by_protein, list(x + np.diag(steps)))) - logs).T
        scores /= steps
        gradient = scores.sum(axis=0) - (x - prior_mean) / prior_sd**2
        curvature = scores.T @ scores + np.diag(prior_sd**-2 + _LEAST_CURVATURE)
        root = np.linalg.cholesky(curvature).T
        move = lsq_linear(root, np.linalg.solve(root.T, gradient), bounds - x, method="bvls").x
        if gradient @ move < _TOLERANCE:
            return x + move, True
        for _ in range(_MOST_HALVINGS):
            moved_logs = by_protein(x + move)
            if objective(x + move, moved_logs) - objective(x, logs) > _LEAST_GAIN * gradient @ move:
                break
            move /= 2
        x, logs = x + move, moved_logs
    return x, False
