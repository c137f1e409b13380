"""Smoothing, baselines, noise levels and peak tops of spectra that lie on an even grid.

Everything works along the last axis. Positions are in points, and widths in points at half height.
"""

from typing import Literal

import numpy as np
from scipy import ndimage

from msalign._arrays import Floats
from msalign.ions.peaks import FWHM_PER_SD

NOISE_BLOCK_WIDTHS = 60  # The noise level is measured in blocks of this many peak widths.
SD_PER_MEDIAN_RESIDUAL = 1.48  # Of normal noise: its SD over its median absolute value.

_LEAST_BLUR_SD = 0.3  # In points.
_SNIP_WINDOWS = 40  # At most. Wide windows change slowly, so they are spaced geometrically.
_CURVATURE_BLUR_WIDTHS = 0.6  # The smoothing before curvature is taken.
_QUARTILE_PER_SD = 0.3186  # The lower quartile of the absolute value of normal noise.
# The median absolute fourth difference of white noise; 70 = 1 + 16 + 36 + 16 + 1.
_FOURTH_DIFFERENCE_PER_SD = 0.6745 * 70**0.5
_MOST_OVER_WHITE_NOISE = 4  # Noise in the curvature is at most this many times white noise's.
_LEAST_NOISE_SHARE = 1e-5  # Of the largest curvature, for spectra without noise.
_IMPULSE_POINTS = 201  # The length of the test signal that measures a filter's gain.


def blur(y: np.ndarray, width: float) -> Floats:
    """Gaussian smoothing."""
    sd = max(width / FWHM_PER_SD, _LEAST_BLUR_SD)
    smooth: Floats = ndimage.gaussian_filter1d(y, sd, mode="nearest")
    return smooth


def baseline_of(y: Floats, reach: int, method: Literal["snip", "tophat"]) -> Floats:
    """The curve under all peaks that are narrower than about `reach` points on either side.

    "tophat" is a running minimum and then a running maximum. "snip" lowers each point to the mean
    of the two that lie k points away, for ever smaller k.
    """
    if method == "tophat":
        size = 2 * reach + 1
        opened: Floats = ndimage.maximum_filter1d(ndimage.minimum_filter1d(y, size), size)
        return opened
    widest = max(min(reach, (y.shape[-1] - 1) // 2), 1)
    half_windows = np.unique(np.geomspace(1, widest, _SNIP_WINDOWS).astype(int))
    baseline = y.copy()
    for k in half_windows[::-1]:
        middle = baseline[..., k:-k]
        np.minimum(middle, (baseline[..., : -2 * k] + baseline[..., 2 * k :]) / 2, out=middle)
    return baseline


def local_level(y: Floats, block: int, quantile: float = 0.5) -> Floats:
    """A quantile of each block of about `block` points, joined by straight lines."""
    n_blocks = max(y.shape[-1] // block, 1)
    block = y.shape[-1] // n_blocks
    blocks = y[..., : n_blocks * block].reshape(*y.shape[:-1], n_blocks, block)
    levels = np.sort(blocks, axis=-1)[..., int(quantile * block)]
    centres, points = block * (np.arange(n_blocks) + 0.5) - 0.5, np.arange(float(y.shape[-1]))
    rows = [np.interp(points, centres, row) for row in levels.reshape(-1, n_blocks)]
    return np.reshape(rows, y.shape)


def curvature_peaks(y: Floats, width: float) -> tuple[Floats, Floats]:
    """Positions and signal-to-noise ratios of the places where a spectrum bends down most.

    Curvature ignores the baseline, and shows a shoulder that has no maximum of its own.
    """
    smooth = blur(y, _CURVATURE_BLUR_WIDTHS * width)
    curvature = np.pad(-np.diff(smooth, 2), 1)
    noise = _curvature_noise(y, curvature, width)
    before, here, after = curvature[:-2], curvature[1:-1], curvature[2:]
    tops = np.flatnonzero((here > before) & (here >= after) & (here > 0)) + 1
    positions = tops + vertex(curvature[tops - 1], curvature[tops], curvature[tops + 1])
    return positions, curvature[tops] / noise[tops]


def _curvature_noise(y: Floats, curvature: Floats, width: float) -> Floats:
    """The SD of the noise in the curvature at each point, from its local lower quartile."""
    block = int(NOISE_BLOCK_WIDTHS * width)
    noise = local_level(np.abs(curvature), block, 0.25) / _QUARTILE_PER_SD
    # Where peaks crowd, that quartile is signal too. The finest ripple then bounds the noise.
    ripple = np.abs(np.pad(np.diff(y, 4), 2, "edge"))
    white_sd = local_level(ripple, block) / _FOURTH_DIFFERENCE_PER_SD
    impulse = np.eye(1, _IMPULSE_POINTS, _IMPULSE_POINTS // 2)[0]
    gain = np.linalg.norm(np.diff(blur(impulse, _CURVATURE_BLUR_WIDTHS * width), 2))
    noise = np.minimum(noise, _MOST_OVER_WHITE_NOISE * gain * white_sd)
    return noise + _LEAST_NOISE_SHARE * np.abs(curvature).max() + 1e-300


def vertex(left: Floats, middle: Floats, right: Floats) -> Floats:
    """Where the parabola through three values peaks, in steps from the middle one."""
    curvature = 2 * middle - left - right
    return np.clip((right - left) / (2 * np.where(curvature > 0, curvature, np.inf)), -1, 1)


def sample(y: Floats, positions: Floats) -> Floats:
    """Each row interpolated at its own fractional positions, level beyond the ends."""
    index = np.arange(y.shape[-1])
    return np.array([np.interp(at, index, row) for at, row in zip(positions, y, strict=True)])


def moved(y: Floats, shifts: Floats) -> Floats:
    """The rows with their shifts undone: point u goes to u - shift."""
    index = np.arange(y.shape[-1], dtype=np.float64)
    return sample(y, np.array([np.interp(index, index - shift, index) for shift in shifts]))
