"""Measure each peak's height in each spectrum by fitting a template (Tan, 4.1.2 and 4.1.3).

1. Gather the peaks that overlap into clusters, which are fitted together.
2. Describe the cluster's mean spectrum by one bell a peak. The bells share out the signal.
3. Take each peak's template: its share of the first principal component, or else its bell.
4. Regress each spectrum on the templates and their derivative, which gives heights and a shift.
   Clipped points are left out. Repeat from 3 with that shift undone.
5. For the "mixture" amplitude, add what the templates leave over.

The kernel does steps 2 to 5. Positions and widths are in points.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign._kernels import templates as kernel
from msalign.execution.threads import checkpoint
from msalign.ions.peaks import FWHM_PER_SD
from msalign.spectra.grid import MzGrid

_REACH_WIDTHS = 1.3  # A peak is fitted this far on either side ...
_LEAST_REACH_POINTS = 2  # ... and at least this far.
_APART_REACHES = 1.5  # Peaks further apart than this are fitted separately.
_MOST_TOGETHER = 12  # A longer chain of overlapping peaks is cut up. The kernel takes 15.
_SHIFT_LIMITS_PER_WIDTH = 3  # A spectrum or a bell may move by a third of a peak width.
_RCOND = 1e-6  # Least squares ignores directions that are this much weaker than the strongest.

# Log-normal bells. A breadth is a width over the usual one.
_LEAST_BREADTH, _MOST_BREADTH = 0.4, 3
_LEAST_SKEW, _START_SKEW, _MOST_SKEW = 1e-3, 0.1, 0.8
_MOST_EVALUATIONS = 20  # In the search for those.
_LEAST_BELL_SHARE = 0.05  # A bell keeps this share of the mean spectrum's height at its centre.


@dataclass(frozen=True, eq=False)
class TemplateFits:
    """Each peak's template, and its fit to each spectrum.

    Attributes
    ----------
    starts, templates
        For each peak: the point at which its template begins, and that template, of height 1.
    amplitudes, shifts
        (peaks, spectra): the height, and the shift in points.
    misfit
        For each peak, the median over spectra of the weighted mean squared error (Tan, 4.2).
    """

    starts: list[int]
    templates: list[Floats]
    amplitudes: Floats
    shifts: Floats
    misfit: Floats

    @classmethod
    def of_heights(cls, places: Floats, heights: Floats, grid: MzGrid) -> "TemplateFits":
        """Plain bells, for peaks whose heights were given."""
        n_points = int(2 * _REACH_WIDTHS * grid.width) + 2
        starts = np.clip(places - n_points // 2, 0, len(grid.mz) - n_points).astype(int)
        shapes = list(bells(n_points, places - starts, grid.width))
        return cls(starts.tolist(), shapes, heights, np.zeros_like(heights), np.zeros(len(places)))

    def of_peaks(self, rows: Ints) -> "TemplateFits":
        starts, templates = [self.starts[k] for k in rows], [self.templates[k] for k in rows]
        return TemplateFits(
            starts, templates, self.amplitudes[rows], self.shifts[rows], self.misfit[rows]
        )

    def of_spectra(self, columns: Ints) -> "TemplateFits":
        return replace(self, amplitudes=self.amplitudes[:, columns], shifts=self.shifts[:, columns])


def fit_templates(
    y: np.ndarray,
    clipped: Bools,
    gives_shape: Bools,
    places: Floats,
    width: float,
    *,
    lognormal: bool,
    mixture: bool,
) -> TemplateFits:
    """Fit the rows of `y` at the sorted `places`. `clipped` marks their saturated points.

    All rows are measured, but only those of `gives_shape` shape the templates.
    """
    reach = max(_REACH_WIDTHS * width, _LEAST_REACH_POINTS)
    starts: list[int] = []
    templates: list[Floats] = []
    amplitudes, shifts = np.zeros((2, len(places), len(y)))
    misfit = np.zeros(len(places))
    for peaks, with_neighbours in _clusters(places, reach):
        checkpoint()
        centres = places[with_neighbours]
        start = max(int(centres[0] - reach), 0)
        points = slice(start, int(centres[-1] + reach) + 2)
        values, is_clipped = (
            np.array(y[:, points], np.float64),
            np.ascontiguousarray(clipped[:, points]),
        )
        centres = centres - start
        shapes = np.empty((len(centres), values.shape[1]))
        heights, cluster_shifts = np.empty((len(centres), len(y))), np.empty(len(y))
        is_shaping = gives_shape & ~is_clipped.any(axis=1)
        has_bells = lognormal and bool(is_shaping.any())
        if has_bells:
            shapes[:] = _lognormal_bells(values[is_shaping].mean(axis=0), centres, width)
        misfit[peaks] = kernel.fit_cluster(
            values, is_clipped.view(np.uint8), gives_shape.view(np.uint8), centres, width,
            width / _SHIFT_LIMITS_PER_WIDTH, has_bells, mixture, shapes, heights, cluster_shifts,
        )  # fmt: skip
        kept = slice(peaks.start - with_neighbours.start, peaks.stop - with_neighbours.start)
        starts += [start] * (peaks.stop - peaks.start)
        templates += list(shapes[kept])
        amplitudes[peaks], shifts[peaks] = heights[kept], cluster_shifts
    return TemplateFits(starts, templates, amplitudes, shifts, misfit)


def _clusters(places: Floats, reach: float) -> Iterator[tuple[slice, slice]]:
    """The peaks of each cluster; and those with the neighbours from which a cut parted them."""
    breaks = np.flatnonzero(np.diff(places) > _APART_REACHES * reach) + 1
    for chain_start, chain_stop in pairwise([0, *breaks, len(places)]):
        for start in range(chain_start, chain_stop, _MOST_TOGETHER):
            stop = min(start + _MOST_TOGETHER, chain_stop)
            yield slice(start, stop), slice(max(start - 1, chain_start), min(stop + 1, chain_stop))


def bells(n_points: int, centres: Floats, width: float, skew: float = 0.0) -> Floats:
    """A row of height 1 for each centre: Gaussian, or log-normal if there is a skew."""
    z = (np.arange(n_points) - centres[:, None]) * FWHM_PER_SD / width
    if skew:
        z = np.log(np.maximum(1 + skew * z, 1e-12)) / skew
    return np.exp(-0.5 * z**2)


def _lognormal_bells(mean: Floats, centres: Floats, width: float) -> Floats:
    """Bells of one width and skew that add up to the mean spectrum."""
    from scipy.optimize import least_squares

    target = mean / (np.abs(mean).max() + 1e-300)
    least_heights = _LEAST_BELL_SHARE * np.interp(centres, np.arange(len(mean)), target).clip(1e-9)

    def bells_at(parameters: Floats) -> Floats:
        offsets, (breadth, skew) = parameters[:-2], parameters[-2:]
        return bells(len(mean), centres + offsets, width * breadth, skew)

    def residuals(parameters: Floats) -> Floats:
        shapes = bells_at(parameters)
        heights = np.maximum(np.linalg.lstsq(shapes.T, target, rcond=_RCOND)[0], least_heights)
        left_over: Floats = heights @ shapes - target
        return left_over

    most_offsets = np.full(len(centres), width / _SHIFT_LIMITS_PER_WIDTH)
    lowest = [*-most_offsets, _LEAST_BREADTH, _LEAST_SKEW]
    highest = [*most_offsets, _MOST_BREADTH, _MOST_SKEW]
    start = [*np.zeros(len(centres)), 1, _START_SKEW]
    solution = least_squares(residuals, start, bounds=(lowest, highest), max_nfev=_MOST_EVALUATIONS)
    return bells_at(solution.x)
