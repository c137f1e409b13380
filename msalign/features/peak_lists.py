"""What each run contributes to the feature table, in aligned time and m/z."""

from dataclasses import replace

import numpy as np

from msalign._arrays import Floats, Ints
from msalign._tasks import checkpoint
from msalign.data import Run
from msalign.features.detection import detect_peaks
from msalign.ions.chromatograms import extract_traces
from msalign.ions.peaks import MISSING_SCANS, Peaks
from msalign.ions.survey import Survey
from msalign.ions.tolerance import Tolerance
from msalign.rt.warp import Warp

_BROADEST_WIDTHS = 12  # Anything broader is background.
_CORE = 0.4  # This much of a peak's bounds, with 90 % of its area, must lie within the run.
_STEPS_PER_TOLERANCE = 3
_MOST_STEPS = 3_000_000
_BLUR = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)


def elution_peaks(found: Survey, warp: Warp) -> Peaks:
    peaks = found.peaks[found.peaks.width < _BROADEST_WIDTHS * found.width_s]
    # Drift moves a peak but hardly changes its width, so its bounds move with its apex.
    shift = warp(peaks.rt) - peaks.rt
    times = {name: getattr(peaks, name) + shift for name in ("rt", "start", "end")}
    return replace(peaks, mz=peaks.mz * warp.mz_factor, **times)


def window_peaks(found: Survey, warp: Warp, window_s: float) -> Peaks:
    """The thesis's peaks: those of the mean spectrum of each fixed window of aligned time.

    `area` is the peak's mean intensity over the window, and `rt` the window's middle. Noise comes
    one point at a time, so `snr` is the number of points in the peak.
    """
    run, rows = found.run, [np.empty((0, 8))]
    axis = _mz_axis(run, found.tolerance)
    steps = np.arange(len(axis), dtype=np.float64)
    windows, firsts, counts = np.unique(warp(run.times) // window_s, True, return_counts=True)
    for window, first, count in zip(windows, firsts, counts, strict=True):
        checkpoint()
        points = slice(run.offsets[first], run.offsets[first + count])
        # Shared between two steps and blurred, each centroid becomes a peak of known shape.
        position, height = np.interp(run.mz[points], axis, steps), run.intensity[points] / count
        below, share = position.astype(np.int64), position % 1
        spectrum = np.bincount(below, height * (1 - share), len(axis))
        spectrum += np.bincount(below + 1, height * share, len(axis))
        spectrum = np.convolve(spectrum, _BLUR / _BLUR.sum(), "same")
        peaks = detect_peaks(
            steps, spectrum, small_window_da=_STEPS_PER_TOLERANCE, large_window_da=200, log=True
        ).peaks
        mz = np.interp(peaks["mz"], steps, axis) * warp.mz_factor
        ends = peaks["mz"].to_numpy() + _STEPS_PER_TOLERANCE * np.array([[-1], [1]])
        low, high = np.searchsorted(np.sort(position), ends)
        start = window * window_s
        columns = (
            mz,
            start + window_s / 2,
            peaks["height"],
            peaks["area"],
            window_s,
            start,
            start + window_s,
            high - low,
        )
        rows.append(np.column_stack(np.broadcast_arrays(*columns)))
    table = np.concatenate(rows)
    return Peaks(*table[np.argsort(table[:, 0], kind="stable")].T)


def _mz_axis(run: Run, tolerance: Tolerance) -> Floats:
    low, high = run.mz.min(), run.mz.max()
    low, high = max(low - 4 * tolerance.at(low), low / 2), high + 4 * tolerance.at(high)
    if tolerance.da:
        return np.arange(low, high, tolerance.da / _STEPS_PER_TOLERANCE)
    count = np.log(high / low) / (1e-6 * tolerance.ppm) * _STEPS_PER_TOLERANCE
    return np.geomspace(low, high, min(int(count), _MOST_STEPS))


def raw_signal(
    found: Survey, warp: Warp, mz: Floats, rt: Floats, start: Floats, end: Floats, *, mean: bool
) -> Floats:
    """The area above the baseline where a peak was expected, or the mean; NaN if there is none."""
    back = warp.inverse()
    bounds = [back(time) if mean else back(rt) + time - rt for time in (start, end)]
    traces = extract_traces(found.run, mz / warp.mz_factor, found.tolerance.at(mz), *bounds)
    sizes = np.diff(traces.offsets)
    owner = np.repeat(np.arange(len(mz)), sizes)
    if mean:
        signal = np.bincount(owner, traces.values, len(mz)) / np.maximum(sizes, 1)
        return np.where(signal > 0, signal, np.nan)
    long = sizes >= 3
    first, last = traces.offsets[:-1][long], traces.offsets[1:][long] - 1
    y, base = _bridged(traces.values, owner), np.zeros(len(mz))
    base[long] = np.minimum(y[first] + y[first + 1], y[last] + y[last - 1]) / 2
    slabs = ((y[1:] + y[:-1]) / 2 - base[owner[1:]]) * np.diff(traces.times)
    area = np.bincount(owner[1:], slabs * (owner[1:] == owner[:-1]), len(mz))
    core = back(rt) + _CORE * (np.array([start, end]) - rt)
    covered = (core[0] >= found.run.times[0]) & (core[1] <= found.run.times[-1])
    return np.where(long & covered & (area > 0), area, np.nan)


def _bridged(y: Floats, owner: Ints) -> Floats:
    """Traces with their short gaps closed by straight lines, as detection closes them."""
    seen = np.flatnonzero(y > 0)
    if len(seen) < 2:
        return y
    gaps = np.flatnonzero(y[seen[0] : seen[-1]] <= 0) + seen[0]
    after = np.searchsorted(seen, gaps)
    left, right = seen[after - 1], seen[after]
    gaps = gaps[(owner[left] == owner[right]) & (right - left <= MISSING_SCANS + 1)]
    y = y.copy()
    y[gaps] = np.interp(gaps, seen, y[seen])
    return y
