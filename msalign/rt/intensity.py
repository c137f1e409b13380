"""The intensity regression of Velando (2009, appendix B)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from msalign._arrays import Floats, Singles
from msalign.ions.tolerance import sample_scans

_BLOCK = 100
_KEPT_FOR_PLOTS = 1500


@dataclass(frozen=True, eq=False)
class IntensityFit:
    """A run's intensities regressed on the reference's at the same time and m/z.

    The tests are of intercept = 0 and slope = 1. They reject almost any pair of real runs, however
    well aligned, so no verdict rests on them.

    Attributes
    ----------
    points
        An even sample of the pairs, as rows of reference and run intensity.
    quantiles
        Rows of a normal quantile and that quantile of the residuals over their block's SD.
    """

    n_pairs: int = 0
    intercept: float = np.nan
    slope: float = np.nan
    intercept_se: float = np.nan
    slope_se: float = np.nan
    pearson_r: float = np.nan
    points: Floats = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    quantiles: Floats = field(default_factory=lambda: np.empty((0, 2)), repr=False)

    def columns(self) -> dict[str, object]:
        row: dict[str, object] = {"n_pairs": self.n_pairs, "pearson_r": self.pearson_r}
        for name, null in (("intercept", 0), ("slope", 1)):
            value, se = getattr(self, name), getattr(self, f"{name}_se")
            with np.errstate(divide="ignore"):
                z = 0.0 if value == null else float(np.divide(value - null, se))
            row |= {name: value, f"{name}_se": se, f"{name}_z": z, f"{name}_p": 2 * ndtr(-abs(z))}
        return row


def fit_intensities(template: Singles, aligned: Singles) -> IntensityFit:
    """Regress the cells of `aligned` on those of `template`, where neither is zero."""
    both = (template > 0) & (aligned > 0)
    # Positive floats sort as their bits do, so one integer sort orders the pairs, ties included.
    keys = template[both].view(np.uint32).astype(np.uint64) << 32 | aligned[both].view(np.uint32)
    keys.sort()
    x = (keys >> 32).astype(np.uint32).view(np.float32).astype(np.float64)
    y = keys.astype(np.uint32).view(np.float32).astype(np.float64)
    n = len(x)
    if n < 3 or x[0] == x[-1]:
        return IntensityFit(n)
    dx, dy = x - x.mean(), y - y.mean()
    sxx, sxy, syy = dx @ dx, dx @ dy, dy @ dy
    slope = sxy / sxx
    residuals = dy - slope * dx

    # The pairs left over join the last full block.
    starts = _BLOCK * np.arange(max(n // _BLOCK, 1))
    sizes = np.diff(starts, append=n)
    variance = np.repeat(np.add.reduceat(residuals**2, starts) / (sizes - 2), sizes)
    # Each estimate is a weighted sum of y, which makes the sandwich a sum of squared weights.
    slope_weights = dx / sxx
    intercept_weights = 1 / n - x.mean() * slope_weights

    standard = np.sort(residuals / np.sqrt(np.where(variance > 0, variance, 1)))
    normal = np.linspace(1, -1, min(n, 200)) * ndtri(0.5 / n)
    ranks = np.unique(np.clip(ndtr(normal) * n, 0, n - 1).astype(np.int64))
    kept = sample_scans(n, _KEPT_FOR_PLOTS)
    return IntensityFit(
        n_pairs=n,
        intercept=float(y.mean() - slope * x.mean()),
        slope=float(slope),
        intercept_se=float(np.sqrt(intercept_weights**2 @ variance)),
        slope_se=float(np.sqrt(slope_weights**2 @ variance)),
        pearson_r=float(sxy / np.sqrt(sxx * syy)) if syy else np.nan,
        points=np.column_stack([x[kept], y[kept]]),
        quantiles=np.column_stack([ndtri((ranks + 0.5) / n), standard[ranks]]),
    )
