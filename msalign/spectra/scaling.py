"""Each spectrum's size, for normalising. It is measured after alignment, in the range all share."""

import numpy as np
import pandas as pd

from msalign._arrays import MAD_TO_SD, Bools, Floats, evenly_spaced
from msalign.spectra.grid import MzGrid
from msalign.spectra.stack import Stack
from msalign.spectra.warps import Warps, aligned_rows

_BIN_WIDTHS = 3  # Spectra are compared in bins this wide, in which noise averages out.
_PEAK_QUANTILE = 0.8  # Bins of the median spectrum above this quantile hold peaks.
_MOST_TOTALS = 500
_CLEAR_SDS = 10
_LEAST_CLEAR_BINS = 10


def binned_areas(stack: Stack, warps: Warps) -> Floats:
    """(spectra, bins): the aligned signal, and NaN where none was recorded."""
    starts, steps = bin_starts(stack.grid), np.gradient(stack.grid.mz)
    rows = aligned_rows(stack, warps, range(len(stack.names)))
    return np.array([np.add.reduceat(signal * steps, starts) for signal in rows])


def measure_sizes(
    areas: Floats, grid: MzGrid, is_kept: Bools, method: str
) -> tuple[Floats, Floats]:
    """Each spectrum's size by this method, and its total. Those kept decide what is compared."""
    is_shared = ~np.isnan(areas[is_kept]).any(axis=0)
    if not is_shared.any():
        return np.ones(len(areas)), np.ones(len(areas))
    # A spectrum that is not kept may lack part of that range, for which the mean makes up.
    shared, usual = areas[:, is_shared], areas[is_kept][:, is_shared].mean(axis=0)
    covered = ~np.isnan(shared) @ usual
    totals = np.nansum(shared, axis=1) * np.divide(
        usual.sum(), covered, out=np.ones(len(areas)), where=covered > 0
    )
    if method in ("total", "none"):
        return totals, totals
    heights = (areas / np.add.reduceat(np.gradient(grid.mz), bin_starts(grid)))[:, is_shared]
    median_spectrum = np.median(heights[is_kept], axis=0)
    is_peak = _peak_bins(median_spectrum, heights[is_kept])
    if not is_peak.any():
        return totals, totals
    at_peaks = heights[:, is_peak] / (median_spectrum[is_peak] if method == "pqn" else 1)
    return pd.DataFrame(at_peaks).median(axis=1).fillna(0).to_numpy(), totals


def running_total(mz: Floats, amounts: Floats) -> Floats:
    """As in `PeakReference`, of normalised `amounts`, which have a column for each m/z."""
    sums = np.cumsum(pd.DataFrame(amounts).mean().fillna(0).to_numpy())
    kept = evenly_spaced(len(mz), _MOST_TOTALS)
    return np.array([mz[kept], sums[kept]])


def excess_over(own: Floats, other: Floats) -> float:
    """How much more signal one running total has than another, in the range of both. Else NaN."""
    ends = [max(own[0, 0], other[0, 0]), min(own[0, -1], other[0, -1])]
    ours, theirs = (np.diff(np.interp(ends, *total))[0] for total in (own, other))
    return float(ours / theirs) if ours > 0 and theirs > 0 else np.nan


def relative_scales(sizes: Floats, is_kept: Bools) -> Floats:
    """Each size over the median of those kept; 1 for a spectrum without signal."""
    has_signal = sizes > 0
    if not (has_signal & is_kept).any():
        return np.ones(len(sizes))
    return np.where(has_signal, sizes / np.median(sizes[has_signal & is_kept]), 1)


def _peak_bins(median_spectrum: Floats, heights: Floats) -> Bools:
    """The highest bins. Where peaks are sparse, most of those hold noise, and are left out."""
    is_high = median_spectrum >= max(np.quantile(median_spectrum, _PEAK_QUANTILE), 1e-300)
    noise_sd = MAD_TO_SD * np.median(np.abs(heights - heights.mean(axis=0)))
    is_clear = is_high & (median_spectrum > _CLEAR_SDS * noise_sd)
    return np.asarray(is_clear if is_clear.sum() >= _LEAST_CLEAR_BINS else is_high)


def bin_starts(grid: MzGrid) -> np.ndarray:
    return np.arange(0, len(grid.mz), max(round(_BIN_WIDTHS * grid.width), 1))
