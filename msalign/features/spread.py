"""How a feature's m/z and intensity scatter between samples (Crawford 2006, 4.1 and 4.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from msalign._arrays import Floats, Ints

_LEAST_SD_PPM = 0.05


@dataclass(frozen=True)
class MzSpread:
    """log(SD of m/z) = intercept + slope * m/z, held level outside the range it was fitted on."""

    intercept: float
    slope: float
    low: float
    high: float

    def __call__(self, mz: Floats) -> Floats:
        """The SD in Da."""
        sd: Floats = np.exp(self.intercept + self.slope * np.clip(mz, self.low, self.high))
        return sd

    def standardized(self, mz: Floats) -> Floats:
        """m/z on a scale whose unit is the local SD."""
        inside = np.clip(mz, self.low, self.high)
        run = inside - self.low
        curved = -np.expm1(-self.slope * run) / self.slope if self.slope else run
        position: Floats = curved / self(np.array(self.low)) + (mz - inside) / self(mz)
        return position

    @classmethod
    def through(cls, mz: Floats, sd: Floats) -> "MzSpread":
        """The model through the SDs at two m/z values."""
        slope = np.log(sd[1] / sd[0]) / (mz[1] - mz[0]) if mz[1] > mz[0] else 0.0
        return cls(float(np.log(sd[0]) - slope * mz[0]), float(slope), float(mz[0]), float(mz[1]))

    @classmethod
    def fit(cls, mz: Floats, sd: Floats, sizes: Ints) -> "MzSpread":
        """Fit the clusters' SDs, in a way that neither tiny clusters nor wrong matches bias.

        Each SD is divided by the median that its cluster size gives it, and the line goes through
        the medians of up to ten groups along m/z.
        """
        order = np.argsort(mz, kind="stable")
        freedom = np.arange(1, sizes.max())
        sd = sd / np.sqrt(chdtri(freedom, 0.5) / freedom)[sizes - 2]
        groups = np.array_split(order, int(np.clip(len(order) // 20, 1, 10)))
        x, y = np.array([(np.median(mz[group]), np.median(sd[group])) for group in groups]).T
        y = np.log(np.maximum(y, 1e-6 * _LEAST_SD_PPM * x))
        slope = float(np.polyfit(x, y, 1)[0]) if np.ptp(x) > 1 else 0.0
        return cls(float(np.mean(y - slope * x)), slope, float(mz.min()), float(mz.max()))


@dataclass(frozen=True)
class IntensitySpread:
    """SD of intensity = intercept + slope * mean intensity. The slope is the CV of strong peaks."""

    intercept: float
    slope: float

    def __call__(self, mean: Floats) -> Floats:
        return self.intercept + self.slope * mean

    def standardized(self, intensity: Floats) -> Floats:
        """Intensity on a scale whose unit is the local SD."""
        slope = max(self.slope, 1e-3)
        return np.log(self.intercept + slope * intensity) / slope

    @classmethod
    def fit(cls, mean: Floats, sd: Floats, sizes: Ints) -> "IntensitySpread":
        """Least squares in relative errors, so that the strongest peaks do not decide alone."""
        # The SD of a few values is too small on average; this is the usual c4 factor.
        sd = sd * (4 * sizes - 3) / (4 * sizes - 4)
        intercept, slope = 0.0, float(np.mean(sd / mean))
        for _ in range(5 if len(mean) > 5 and slope > 0 else 0):
            weights = 1 / (intercept + slope * mean)
            design = np.column_stack([weights * np.median(mean), weights * mean])
            a, b = np.linalg.lstsq(design, sd * weights, rcond=None)[0]
            if a < 0 or b <= 0:
                break
            intercept, slope = float(a * np.median(mean)), float(b)
        return cls(intercept, slope)
