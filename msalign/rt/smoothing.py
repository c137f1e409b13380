"""Robust penalised splines for the shift between two runs."""

import numpy as np

from msalign._arrays import Floats

_TENSION = 0.05  # Levels the curve off where there are no points, instead of extending its slope.
_LEAST_SLOPE = 0.1


class ShiftSmoother:
    """Fits cubic B-splines over one run's time range, and evaluates them on `grid`."""

    def __init__(self, start: float, end: float, width_s: float) -> None:
        self.width_s = width_s
        self._start = start
        self._pieces = int(np.clip((end - start) / (2.5 * width_s), 4, 40))
        self._piece_s = (end - start) / self._pieces
        self.grid = np.linspace(start, end, 10 * self._pieces + 1)
        self._on_grid = self._basis(self.grid)
        identity = np.eye(self._pieces + 3)
        slope, bend = np.diff(identity, 1, axis=0), np.diff(identity, 2, axis=0)
        self._penalty = bend.T @ bend + _TENSION * slope.T @ slope

    def fit(
        self, times: Floats, shifts: Floats, weights: Floats, stiffness: Floats, guess: Floats
    ) -> Floats:
        """A row of shifts on `grid` for each stiffness, starting from a guess at each point.

        The loss is close to the absolute error, so the curve follows the local median. Points
        far outside the general scatter, which are wrong matches, lose their pull altogether.
        """
        if len(times) == 0:
            return np.zeros((len(stiffness), len(self.grid)))
        basis = self._basis(times)
        size = basis.shape[1]
        # B'WB has four distinct diagonals; one product with these gives them for every fit.
        products = np.hstack([basis[:, : size - lag] * basis[:, lag:] for lag in range(4)])
        rows = np.concatenate([np.arange(size - lag) for lag in range(4)])
        columns = np.concatenate([np.arange(lag, size) for lag in range(4)])
        normal = np.zeros((len(stiffness), size, size))
        residuals = np.tile(shifts - guess, (len(stiffness), 1))
        for _ in range(6):
            middle = len(times) // 2
            typical = np.partition(np.abs(residuals), middle, axis=1)[:, middle, None]
            scale = np.maximum(typical, 0.02 * self.width_s)
            far = residuals / np.maximum(10 * scale, 3 * self.width_s)
            pull = weights / np.maximum(np.abs(residuals) / scale, 1) / (1 + far**2)
            normal[:, rows, columns] = normal[:, columns, rows] = pull @ products
            # Where ions scatter by whole peak widths, a bend is more likely chance than drift.
            strength = (stiffness[:, None] + (scale / self.width_s) ** 2) * weights.sum() / size
            penalty = strength[..., None] * self._penalty
            coefficients = np.linalg.solve(normal + penalty, ((pull * shifts) @ basis)[..., None])
            residuals = shifts - coefficients[..., 0] @ basis.T
        return coefficients[..., 0] @ self._on_grid.T

    def increasing(self, shifts: Floats) -> Floats:
        """Aligned times for shifts on `grid`, with any stretch that would run back eased out."""
        slack = (1 - _LEAST_SLOPE) * self.grid + shifts
        above = np.maximum.accumulate(slack, axis=-1)
        below = np.minimum.accumulate(slack[..., ::-1], axis=-1)[..., ::-1]
        aligned: Floats = self.grid + shifts + ((above + below) / 2 - slack)
        return aligned

    def _basis(self, times: Floats) -> Floats:
        position = np.clip((times - self._start) / self._piece_s, 0, self._pieces)
        piece = np.minimum(position.astype(np.int64), self._pieces - 1)
        u = position - piece
        v = 1 - u
        basis = np.zeros((len(times), self._pieces + 3))
        rows = np.arange(len(times))
        basis[rows, piece] = v**3 / 6
        basis[rows, piece + 1] = 2 / 3 - u**2 + u**3 / 2
        basis[rows, piece + 2] = 2 / 3 - v**2 + v**3 / 2
        basis[rows, piece + 3] = u**3 / 6
        return basis
