"""Where the unchanged majority of the proteins lies, and how well that is known.

The median is pulled aside once changes are one-sided, so the changed proteins are modelled too.

1. Start from the mode of the proteins' estimates.
2. For each candidate centre near it, true ratios are a mixture: of narrow normals on the centre,
   and of a ladder of changes to either side. Fit its weights to the proteins' likelihoods.
3. The fits' likelihoods weigh the candidates. Their mean is the centre, and their SD its error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from msalign._arrays import MAD_TO_SD, Floats, evenly_spaced
from msalign.execution.threads import checkpoint
from msalign.silac.estimate.likelihood import Likelihoods

FEW_PROTEINS = 20
"""With fewer than this, no mode can be told, and the median stands in."""

LEAST_MAJORITY = 0.5
"""The median also stands in if a smaller share of the proteins lies at the mode."""

_MOST_PROTEINS = 4000
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # Over that of the mean, for normal values.
_MODE_CANDIDATES = 101
_MODE_WIDTH = 0.6  # Of the bell that finds the mode, in SDs of the densest half.
_SD_PER_HALF = 1 / 1.349  # A normal's SD, over the length of its densest half.
_LEAST_WIDTH = 1e-3

# All in log2. A protein in one of the first normals counts as unchanged.
_UNCHANGED_SDS = np.array([0.0, 0.08, 0.16, 0.3])
_CHANGES = 0.45 * 1.5 ** np.arange(9)
_CHANGE_WIDTH = 0.25  # A normal's SD over its centre.
_EDGES = 0.12 * np.sinh(
    np.linspace(-1, 1, 241) * np.arcsinh(20 / 0.12)
)  # Of cells, from the start.

_UNCHANGED_PRIOR = 0.1  # Imaginary unchanged proteins for each real one, since most should be.
_ITERATIONS = 25
_CANDIDATES = np.linspace(-1, 1, 9)
_FIRST_REACH, _LEAST_REACH = 0.6, 0.02
_REACH_IN_ERRORS = 4
_NARROWINGS = 3
_CURVE_POINTS = 401
_LEAST_EVIDENCE = 1e-12  # So that no single protein can decide.
_NEAR_ONE_TO_ONE = 0.25


@dataclass(frozen=True)
class Centre:
    """`offset` and its standard error, in log2.

    `majority` is the share of the proteins that lie there, to within about 1.5-fold. `left_behind`
    is the share that lie apart from them, at the ratio `origin` that was given.
    """

    offset: float = 0.0
    error: float = 0.0
    majority: float = np.nan
    left_behind: float = 0.0


def mode_of(values: Floats) -> float:
    """The peak of the values' smoothed density, or the median of a few."""
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) < FEW_PROTEINS:
        return float(np.median(ordered)) if len(ordered) else 0.0
    half = len(ordered) // 2
    lengths = ordered[half:] - ordered[:-half]
    start = int(np.argmin(lengths))
    width = max(_MODE_WIDTH * _SD_PER_HALF * lengths[start], _LEAST_WIDTH)
    candidates = np.linspace(ordered[start], ordered[start + half], _MODE_CANDIDATES)
    nearby = ordered[np.abs(ordered - candidates.mean()) < lengths[start] + 4 * width]
    density = np.exp(-0.5 * ((candidates[:, None] - nearby) / width) ** 2).sum(axis=1)
    return float(candidates[np.argmax(density)])


def find_centre(likelihoods: Likelihoods, origin: float) -> Centre:
    """`origin` is where a ratio of 1:1, as it was measured, lies on the likelihoods' scale."""
    estimates = likelihoods.summary()["log2_ratio"].to_numpy()
    start = mode_of(estimates)
    if len(estimates) < FEW_PROTEINS:
        return _median_centre(estimates)
    cells = _mean_heights(likelihoods, start + _EDGES)

    centre, reach = 0.0, _FIRST_REACH
    for _ in range(_NARROWINGS):
        candidates = centre + reach * _CANDIDATES
        log_fits = np.array([_fit_mixture(cells, candidate)[0] for candidate in candidates])
        centre, error = _mean_and_sd(candidates, log_fits)
        step = candidates[1] - candidates[0]
        if error > step / 2:
            break
        reach = max(_REACH_IN_ERRORS * error, step / 2, _LEAST_REACH)

    _, weights = _fit_mixture(cells, centre)
    n_unchanged = len(_UNCHANGED_SDS)
    changes = weights[n_unchanged:].reshape(2, -1)
    majority = weights[:n_unchanged].sum() + changes[:, 0].sum()
    if majority < LEAST_MAJORITY:
        return replace(_median_centre(estimates), majority=float(majority))
    return Centre(start + centre, error, float(majority), _left(changes, origin - start - centre))


def _median_centre(estimates: Floats) -> Centre:
    median = float(np.median(estimates))
    sd = MAD_TO_SD * np.median(np.abs(estimates - median))
    return Centre(median, float(_MEDIAN_ERROR * sd / np.sqrt(len(estimates))))


def _left(changes: Floats, origin: float) -> float:
    """The weight of the changes, rises and then falls, that end near `origin`."""
    reach = np.maximum(_NEAR_ONE_TO_ONE, _CHANGE_WIDTH * _CHANGES)
    is_there = np.abs(np.array([_CHANGES, -_CHANGES]) - origin) < reach
    return float(changes[:, 1:][is_there[:, 1:]].sum())


def _mean_heights(likelihoods: Likelihoods, edges: Floats) -> Floats:
    """(proteins, cells): the likelihoods on one grid, each with an area of 1."""
    rows = evenly_spaced(len(likelihoods.names), _MOST_PROTEINS)
    below = zip(likelihoods.grids[rows], likelihoods.areas_below()[rows], strict=True)
    areas = np.diff([np.interp(edges, grid, shares) for grid, shares in below], axis=1)
    heights: Floats = areas / np.diff(edges)
    return heights


def _fit_mixture(cells: Floats, centre: float) -> tuple[float, Floats]:
    """The log-likelihood, with the prior, and the weights: unchanged, rises, and falls."""
    checkpoint()
    n_unchanged = len(_UNCHANGED_SDS)
    means = centre + np.concatenate([np.zeros(n_unchanged), _CHANGES, -_CHANGES])
    sds = np.concatenate([_UNCHANGED_SDS, *[_CHANGE_WIDTH * _CHANGES] * 2])
    # A normal narrower than a cell would make the fit jump from one cell to the next.
    sds = np.maximum(sds, np.interp(centre, _EDGES[1:], np.diff(_EDGES)))
    evidence = cells @ np.diff(ndtr((_EDGES[:, None] - means) / sds), axis=0) + _LEAST_EVIDENCE
    n_imaginary = _UNCHANGED_PRIOR * len(cells)

    def improved(weights: Floats) -> Floats:
        counts = weights * (evidence.T @ (1 / (evidence @ weights)))
        counts[:n_unchanged] *= 1 + n_imaginary / counts[:n_unchanged].sum()
        return np.maximum(counts / counts.sum(), _LEAST_EVIDENCE)

    weights = np.full(len(means), 1 / len(means))
    for _ in range(_ITERATIONS):
        # Two steps of EM, a jump along their logs, and a step to steady it.
        once = improved(weights)
        twice = improved(once)
        weights = improved(twice * np.clip(twice / once, 0.5, 2) ** 4)
    log_prior = n_imaginary * np.log(weights[:n_unchanged].sum())
    counts = weights * (evidence.T @ (1 / (evidence @ weights)))
    return float(np.log(evidence @ weights).sum() + log_prior), counts / len(cells)


def _mean_and_sd(candidates: Floats, log_fits: Floats) -> tuple[float, float]:
    """Of the density whose logarithm is a smooth curve through these."""
    from scipy.interpolate import CubicSpline

    fine = np.linspace(candidates[0], candidates[-1], _CURVE_POINTS)
    logs = CubicSpline(candidates, log_fits)(fine)
    weights = np.exp(logs - logs.max())
    mean = np.average(fine, weights=weights)
    return float(mean), float(np.sqrt(np.average((fine - mean) ** 2, weights=weights)))
