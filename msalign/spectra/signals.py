"""Filters along the last axis of evenly indexed spectra. Widths are in points, at half height."""

from typing import Literal

import numpy as np
from scipy import ndimage

from msalign._arrays import Floats
from msalign.ions.peaks import FWHM_PER_SD


def blur(y: Floats, width: float, order: int = 0) -> Floats:
    """Gaussian smoothing, or a derivative of it."""
    out: Floats = ndimage.gaussian_filter1d(
        y, max(width / FWHM_PER_SD, 0.3), order=order, mode="nearest"
    )
    return out


def baseline_of(y: Floats, reach: int, method: Literal["snip", "tophat"]) -> Floats:
    """The curve under all peaks that are narrower than about `reach` points on either side."""
    if method == "tophat":
        size = 2 * reach + 1
        opened: Floats = ndimage.maximum_filter1d(ndimage.minimum_filter1d(y, size), size)
        return opened
    base = y.copy()
    # SNIP with a shrinking window. Wide windows change slowly, so only some are needed.
    for k in np.unique(np.geomspace(1, max(min(reach, (y.shape[-1] - 1) // 2), 1), 40).astype(int))[
        ::-1
    ]:
        middle = base[..., k:-k]
        np.minimum(middle, (base[..., : -2 * k] + base[..., 2 * k :]) / 2, out=middle)
    return base


def local_level(y: Floats, block: int, share: float = 0.5) -> Floats:
    """A quantile of each block of points, joined by straight lines."""
    count = max(y.shape[-1] // block, 1)
    block = y.shape[-1] // count
    blocks = y[..., : count * block].reshape(*y.shape[:-1], count, block)
    levels = np.sort(blocks, axis=-1)[..., int(share * block)]
    position = np.clip((np.arange(y.shape[-1]) + 0.5) / block - 0.5, 0, count - 1)
    below, above = levels[..., position.astype(int)], levels[..., np.ceil(position).astype(int)]
    level: Floats = below + position % 1 * (above - below)
    return level


def curvature_peaks(y: Floats, width: float) -> tuple[Floats, Floats]:
    """Positions and signal-to-noise ratios of the places where a spectrum bends down most.

    Curvature ignores the baseline, and shows a shoulder that has no maximum of its own.
    """
    smooth = blur(y, 0.6 * width)
    bend = np.pad(-np.diff(smooth, 2), 1)
    noise = local_level(np.abs(bend), int(60 * width), 0.25) / 0.3186
    # Where peaks crowd, that quartile is signal too. The finest ripple then bounds the noise.
    white = local_level(np.abs(np.pad(np.diff(y, 4), 2, "edge")), int(60 * width)) / (
        0.6745 * 70**0.5
    )
    gain = np.linalg.norm(np.diff(blur(np.eye(1, 201, 100)[0], 0.6 * width), 2))
    noise = np.minimum(noise, 4 * gain * white) + 1e-5 * np.abs(bend).max() + 1e-300
    tops = (
        np.flatnonzero((bend[1:-1] > bend[:-2]) & (bend[1:-1] >= bend[2:]) & (bend[1:-1] > 0)) + 1
    )
    return tops + vertex(bend[tops - 1], bend[tops], bend[tops + 1]), bend[tops] / noise[tops]


def vertex(left: Floats, middle: Floats, right: Floats) -> Floats:
    """Where the parabola through three values peaks, in steps from the middle one."""
    bend = 2 * middle - left - right
    return np.clip((right - left) / (2 * np.where(bend > 0, bend, np.inf)), -1, 1)


def sample(y: Floats, positions: Floats) -> Floats:
    """Each row at its own fractional positions, level beyond the ends."""
    index = np.arange(y.shape[-1])
    return np.array([np.interp(at, index, row) for at, row in zip(positions, y, strict=True)])


def moved(y: Floats, shifts: Floats, *, nearest: bool = False) -> Floats:
    """Rows whose point u belongs at u - shift.

    Interpolating averages noise. `nearest` copies it instead, and moves only the rows' common shape
    by the fraction of a point that is left.
    """
    index = np.arange(y.shape[-1], dtype=np.float64)
    sources = np.array([np.interp(index, index - shift, index) for shift in shifts])
    if not nearest:
        return sample(y, sources)
    left, slope = sources - np.rint(sources), np.gradient(sample(y, sources).mean(axis=0))
    copied: Floats = sample(y, np.rint(sources)) + left * (slope - left / 2 * np.gradient(slope))
    return copied
