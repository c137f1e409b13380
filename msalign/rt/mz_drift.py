"""How a run's m/z error changes along the gradient and along the m/z axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msalign._arrays import Floats, Ints
from msalign._checks import check_finite, frozen
from msalign.errors import InputError

_KNOTS = 13, 5  # Along time, and along m/z.
_STIFFNESS = 1000.0, 30.0, 1.0  # The price of a bend, in ions.
_SLOPE_PRICE = 0.05  # Keeps the fit determined where ions are few.
_LEAST_IONS = 20
_LEAST_GAIN_SES = 2.0
_FOLDS = 4
_BIWEIGHT_SDS = 4.7


@dataclass(frozen=True, eq=False)
class MzDrift:
    """Parts per million: the sum of a curve over the run's own time and one over m/z.

    Both are linear between their knots and level beyond them.
    """

    rt: Floats
    rt_ppm: Floats
    mz: Floats
    mz_ppm: Floats

    def __post_init__(self) -> None:
        for name in ("rt", "rt_ppm", "mz", "mz_ppm"):
            object.__setattr__(self, name, frozen(getattr(self, name), "f8", name))
            check_finite(getattr(self, name), name)
        for knots, ppm in ((self.rt, self.rt_ppm), (self.mz, self.mz_ppm)):
            if not len(knots) or len(knots) != len(ppm) or (np.diff(knots) < 0).any():
                raise InputError("An m/z drift needs rising knots, with a value in ppm for each.")

    def __call__(self, rt: ArrayLike, mz: ArrayLike) -> Floats:
        along_time = np.interp(np.asarray(rt, np.float64), self.rt, self.rt_ppm)
        ppm: Floats = along_time + np.interp(np.asarray(mz, np.float64), self.mz, self.mz_ppm)
        return ppm

    @property
    def span_ppm(self) -> float:
        """From its lowest value to its highest."""
        return float(np.ptp(self.rt_ppm) + np.ptp(self.mz_ppm))


class _Splines:
    """Penalised least squares for a drift through given ions."""

    def __init__(self, rt: Floats, mz: Floats) -> None:
        self._knots = [
            np.linspace(values.min(), values.max() + 1e-6, count)
            for values, count in zip((rt, mz), _KNOTS, strict=True)
        ]
        self.basis = np.hstack(
            [
                np.maximum(1 - np.abs(values[:, None] - knots) / (knots[1] - knots[0]), 0)
                for values, knots in zip((rt, mz), self._knots, strict=True)
            ]
        )
        parts = np.split(np.eye(sum(_KNOTS)), [_KNOTS[0]])
        slopes, bends = (np.vstack([np.diff(p, order, axis=0) for p in parts]) for order in (1, 2))
        level = parts[1].sum(axis=0)  # The curve over m/z has a mean of zero.
        self._bends = bends.T @ bends
        self._fixed = _SLOPE_PRICE * slopes.T @ slopes + np.outer(level, level)
        self._fixed += 1e-9 * np.eye(sum(_KNOTS))

    def solve(self, ppm: Floats, weights: Floats, stiffness: float) -> Floats:
        weighted = self.basis.T * weights
        normal = weighted @ self.basis + stiffness * self._bends + self._fixed
        return np.linalg.solve(normal, weighted @ ppm).astype(np.float64)

    def drift(self, values: Floats) -> MzDrift:
        rt_ppm, mz_ppm = np.split(values, [_KNOTS[0]])
        return MzDrift(self._knots[0], rt_ppm, self._knots[1], mz_ppm)


def search_drift(rt: Floats, mz: Floats, ppm: Floats, close_ppm: float) -> MzDrift | None:
    """A drift wider than the tolerance, among pairs of ions of which most are wrong.

    A band around the curve is narrowed in steps, so the curve moves to where the pairs crowd.
    None unless that brings many more pairs within `close_ppm` than no drift does.
    """
    if len(ppm) < _LEAST_IONS:
        return None
    splines, residuals = _Splines(rt, mz), ppm
    for reach in close_ppm * np.geomspace(24, 1.5, 13):
        values = splines.solve(ppm, _biweights(residuals, reach), _STIFFNESS[-1])
        residuals = ppm - splines.basis @ values
    before, after = (np.count_nonzero(np.abs(off) < close_ppm) for off in (ppm, residuals))
    # Each knot can be bent towards a chance pair or two.
    return splines.drift(values) if after > 1.2 * before + len(values) / 2 else None


def fit_drift(rt: Floats, mz: Floats, ppm: Floats, family: Ints) -> MzDrift | None:
    """The drift of matched ions; None unless it also predicts the families that it did not see."""
    sizes = np.bincount(family)
    if np.count_nonzero(sizes) < _LEAST_IONS:
        return None
    splines, shares = _Splines(rt, mz), 1 / sizes[family]
    weights = shares
    for _ in range(3):
        residuals = ppm - splines.basis @ splines.solve(ppm, weights, _STIFFNESS[1])
        # The mean, because rounded m/z values would pin a median to zero.
        sd = 1.25 * np.average(np.abs(residuals), weights=weights)
        if sd == 0:
            return None
        weights = shares * _biweights(residuals, _BIWEIGHT_SDS * sd)

    def held_out_losses(stiffness: float) -> Floats:
        predicted = np.empty(len(ppm))
        for fold in range(_FOLDS):
            is_held_out = family % _FOLDS == fold
            values = splines.solve(ppm, weights * ~is_held_out, stiffness)
            predicted[is_held_out] = splines.basis[is_held_out] @ values
        return np.abs(ppm - predicted)

    losses = {stiffness: held_out_losses(stiffness) for stiffness in _STIFFNESS}
    best = min(losses, key=lambda stiffness: float(shares @ losses[stiffness]))
    level_losses = np.abs(ppm - np.average(ppm, weights=weights))
    gains = np.bincount(family, shares * (level_losses - losses[best]))[sizes > 0]
    if gains.mean() <= _LEAST_GAIN_SES * gains.std() / np.sqrt(len(gains)):
        return None
    return splines.drift(splines.solve(ppm, weights, best))


def _biweights(residuals: Floats, reach: float) -> Floats:
    return np.maximum(1 - (residuals / reach) ** 2, 0) ** 2
