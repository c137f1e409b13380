"""Spectra that are lists of picked peaks: telling, drawing and clustering them."""

from collections.abc import Sequence

import numpy as np

from msalign._arrays import Floats, Ints
from msalign.data import Spectrum
from msalign.errors import InputError
from msalign.features.clustering import cluster_peaks
from msalign.ions.peaks import FWHM_PER_SD
from msalign.spectra.grid import MzGrid

# A profile's points are evenly spaced, or lie within the rounding of each other.
_MOST_LISTED = 20_000
_UNEVEN_QUANTILE, _UNEVEN_LOG = 0.7, 0.4  # Of the logs of the ratios of neighbouring gaps.
_LEAST_LISTED_GAP = 1e-4  # Relative.
_FEW_POINTS = 12  # So few are no profile, however they are spaced.

_CLOSEST_QUANTILE = 0.05  # The closest peaks of a list are taken to lie a width apart ...
_WIDEST = 1 / 400  # ... but a sparse list must not make peaks seem wider than this.
_POINTS_PER_WIDTH = 4.0
_MARGIN = 1.5  # The grid reaches this factor beyond the lists that it was chosen from.
_DRAWN_WIDTHS = 2
_CLUSTER_WIDTHS = 0.6


def is_peak_list(spectrum: Spectrum) -> bool:
    mz = spectrum.mz
    if not _FEW_POINTS < len(mz) <= _MOST_LISTED:
        return len(mz) <= _FEW_POINTS
    gaps = np.diff(mz)
    unevenness = np.quantile(np.abs(np.diff(np.log(gaps))), _UNEVEN_QUANTILE)
    return bool(unevenness > _UNEVEN_LOG and np.median(gaps) > _LEAST_LISTED_GAP * np.median(mz))


def grid_for_lists(
    lists: Sequence[Spectrum], mz_range: Sequence[float] | None, resolution: float | None
) -> MzGrid:
    places = [np.log(one.mz[one.mz > 0]) for one in lists]
    gaps = np.concatenate([np.diff(own) for own in places])
    if not len(gaps):
        raise InputError("These are peak lists without two peaks above m/z 0.")
    width = 1 / resolution if resolution else min(np.quantile(gaps, _CLOSEST_QUANTILE), _WIDEST)
    pooled = np.exp(np.concatenate(places))
    low, high = mz_range or (0, np.inf)
    low = low if low > 0 else pooled.min() / _MARGIN
    high = high if np.isfinite(high) else pooled.max() * _MARGIN
    n_points = max(int(np.log(high / low) / width * _POINTS_PER_WIDTH), _FEW_POINTS**2)
    return MzGrid(np.geomspace(low, high, n_points), _POINTS_PER_WIDTH)


def drawn(places: Floats, heights: Floats, grid: MzGrid) -> Floats:
    """A bell on the grid for each peak. `places` are in log m/z."""
    positions = grid.position(places)[:, None]
    reach = int(_DRAWN_WIDTHS * grid.width)
    points = np.clip(
        np.rint(positions).astype(int) + np.arange(-reach, reach + 1), 0, len(grid.mz) - 1
    )
    values = heights[:, None] * np.exp(
        -0.5 * ((points - positions) * FWHM_PER_SD / grid.width) ** 2
    )
    return np.bincount(points.ravel(), values.ravel(), len(grid.mz)).astype(float)


def cluster_lists(mz: list[Floats], heights: list[Floats], grid: MzGrid) -> tuple[Floats, Floats]:
    """From aligned lists, the m/z of each cluster, and (clusters, lists) of heights or NaN."""
    owners: Ints = np.repeat(np.arange(len(mz)), [len(own) for own in mz])
    all_heights = np.concatenate(heights)
    tolerance_ppm = 1e6 * _CLUSTER_WIDTHS * float(grid.relative_width(grid.logs[:1])[0])
    clusters = cluster_peaks(np.concatenate(mz), owners, all_heights, tolerance_ppm=tolerance_ppm)
    table = np.full((len(clusters.table), len(mz)), np.nan)
    table[clusters.labels, owners] = all_heights
    return clusters.table["mz"].to_numpy(), table
