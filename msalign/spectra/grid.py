"""One m/z axis for a set of spectra, on which peaks are about equally wide everywhere.

1. Take the axis of the spectrum of median length, within the range that the spectra share.
2. Measure the peak width along it, unless the resolution is given.
3. Thin the axis to a fixed number of points a peak width. It is not made finer, unless too few
   points would be left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median_low

import numpy as np

from msalign._arrays import Floats, evenly_spaced
from msalign._kernels import rebin
from msalign.data import Spectrum
from msalign.errors import InputError
from msalign.io.sources import natural_key
from msalign.spectra.signals import baseline_of, blur, local_level

_POINTS_PER_WIDTH = 8.0
_LEAST_POINTS = 50  # Of the whole grid.
_LOWEST_MZ = 1e-3
_WIDTH_STRETCHES = 100

# The default start of the axis. Shares are of the highest m/z.
_SKIPPED_SHARE = 0.01  # Always left out.
_MATRIX_SHARE = 0.05  # Saturation below this is taken to be matrix ions.
_START_MARGIN = 1.1  # The axis starts at this multiple of the last m/z that is left out.

# Measuring the peak width.
MEASURED_SPECTRA = 5
_AXIS_PARTS = 6  # Each part of the axis gets a width of its own ...
_MOST_PEAKS = 5  # ... from up to this many peaks a spectrum,
_LEAST_PEAKS = 2  # ... if it has at least this many.
_FILTER_POINTS = 2
# Broad, weak peaks show only in means of several points. Narrower ones are not taken from those.
_BROAD_BIN_POINTS, _LEAST_BROAD_BINS = 5, 4
_SD_PER_MEDIAN_STEP = 1.05  # Of white noise: its SD over the median step from point to point.
_LEAST_SNR = 12  # Of a peak's prominence, after the filter.
_LEAST_HEIGHT_SHARE = 0.002  # Of the tallest peak.
_LEAST_PROMINENCE_SHARE = 0.7  # Of its height. With less a peak is a shoulder, and seems narrow.
# Three windows, each as (how many fit on the axis, its least number of points).
_NOISE_WINDOW = 20, 20
_BASELINE_REACH = 40, 10
_PROMINENCE_WINDOW = 10, 21


@dataclass(frozen=True, eq=False)
class MzGrid:
    """A common axis `mz`, and the `width` of a typical peak on it, in points at half height.

    `is_guess` says that there were no peaks to measure the width on.
    """

    mz: Floats
    width: float
    is_guess: bool = False

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.mz)

    @cached_property
    def points(self) -> Floats:
        return np.arange(len(self.mz), dtype=np.float64)

    @cached_property
    def _widths(self) -> tuple[Floats, Floats]:
        """Taken over long stretches, since the steps of an exported axis are rounded."""
        edges = evenly_spaced(len(self.mz), min(_WIDTH_STRETCHES, len(self.mz) // 10 + 2))
        logs = self.logs[edges]
        return (logs[1:] + logs[:-1]) / 2, self.width * np.diff(logs) / np.diff(edges)

    @cached_property
    def _edges(self) -> Floats:
        return _bin_edges(self.mz)

    def relative_width(self, places: Floats) -> Floats:
        """A peak's width over its m/z, at these logs of m/z."""
        return np.interp(places, *self._widths)

    def position(self, places: Floats) -> Floats:
        """The fractional points of these logs of m/z, held at the ends."""
        return np.interp(places, self.logs, self.points)

    @classmethod
    def of(
        cls, spectra: Sequence[Spectrum], mz_range: Sequence[float] | None, resolution: float | None
    ) -> "MzGrid":
        """The grid that suits these spectra, whatever their order."""
        spectra = sorted(spectra, key=lambda spectrum: natural_key(Path(spectrum.name)))
        axis = _shared_axis(spectra, mz_range)
        is_guess = False
        if resolution is None:
            measured = _peak_widths(spectra, axis)
            is_guess = measured is None
            widths = np.full(len(axis), _POINTS_PER_WIDTH) if measured is None else measured
        else:
            widths = axis / resolution / np.gradient(axis)

        # Where each point of the axis falls on the grid.
        positions = np.cumsum(np.minimum(_POINTS_PER_WIDTH / widths, 1))
        if positions[-1] < _LEAST_POINTS:
            positions = positions * _LEAST_POINTS / positions[-1]
        first, last = positions[0], positions[-1]
        points = np.linspace(first, last, round(last - first) + 1)
        grid_widths = np.interp(points, positions, widths * np.gradient(positions))
        return cls(np.interp(points, positions, axis), float(np.median(grid_widths)), is_guess)

    def resample(self, mz: Floats, y: Floats) -> Floats:
        """A spectrum on the grid: its mean over each point's bin, so that no data is skipped."""
        means = np.empty(len(self.mz))
        mz, y = np.ascontiguousarray(mz, float), np.ascontiguousarray(y, float)
        rebin.bin_means(mz, y, self._edges, means)
        return means

    def at(self, positions: Floats) -> Floats:
        """The m/z of fractional positions, also beyond the ends."""
        inside = np.clip(positions, 0, len(self.mz) - 1)
        step = np.where(positions < 0, self.mz[1] - self.mz[0], self.mz[-1] - self.mz[-2])
        return np.interp(inside, self.points, self.mz) + (positions - inside) * step


def _bin_edges(mz: Floats) -> Floats:
    """The midpoints between the values, and half a step beyond each end."""
    first = mz[:1] * 1.5 - mz[1] / 2
    last = mz[-1:] * 1.5 - mz[-2] / 2
    return np.concatenate([first, (mz[1:] + mz[:-1]) / 2, last])


def _shared_axis(spectra: Sequence[Spectrum], mz_range: Sequence[float] | None) -> Floats:
    """The m/z values of the spectrum of median length, in the range that most spectra cover."""
    low, high = mz_range or (_usable_start(spectra), np.inf)
    low = max(low, median_low(spectrum.mz[0] for spectrum in spectra), _LOWEST_MZ)
    high = min(high, median_low(spectrum.mz[-1] for spectrum in spectra))
    by_length = sorted(spectra, key=lambda spectrum: (len(spectrum), spectrum.mz[-1]))
    axis = by_length[(len(spectra) - 1) // 2].mz
    axis = axis[(axis >= low) & (axis <= high)]
    if len(axis) < _LEAST_POINTS:
        raise InputError(
            f"The spectra share only {len(axis)} points from m/z {low:g} to {high:g}. "
            "Give whole profile spectra, or a wider mz_range."
        )
    return axis


def _usable_start(spectra: Sequence[Spectrum]) -> float:
    """Past m/z near zero, and past matrix ions that saturate most spectra at the low end."""
    starts = []
    for spectrum in spectra:
        highest_mz = spectrum.mz[-1]
        saturated = spectrum.mz[spectrum.clipped & (spectrum.mz < _MATRIX_SHARE * highest_mz)]
        starts.append(_START_MARGIN * saturated.max(initial=_SKIPPED_SHARE * highest_mz))
    return float(np.median(starts))


def _peak_widths(spectra: Sequence[Spectrum], axis: Floats) -> Floats | None:
    """The peak width at each point of an axis, from the tallest peaks in each part of it."""
    n_points = len(axis)
    by_row = [_peaks_on_axis(spectrum, axis) for spectrum in spectra]
    peaks, n_rows = np.concatenate(by_row), sum(len(own) > 0 for own in by_row)
    if not len(peaks):
        return None
    positions, prominences, _ = peaks.T
    tallest_first = np.argsort(-prominences, kind="stable")
    part_of_peak = positions[tallest_first] * _AXIS_PARTS // n_points
    peaks = peaks[tallest_first]

    most, least = _MOST_PEAKS * n_rows, _LEAST_PEAKS * n_rows
    parts = [peaks[part_of_peak == k][:most] for k in range(_AXIS_PARTS)]
    if sum(len(part) >= least for part in parts) < 2:  # Then lone peaks show how the width grows.
        least = n_rows
    parts = [part for part in parts if len(part) >= least]
    if not parts:
        parts = [peaks[:most]]
    centres, _, widths = np.array([np.median(part, axis=0) for part in parts]).T
    return np.exp(np.interp(np.arange(n_points), centres, np.log(widths)))


def _peaks_on_axis(spectrum: Spectrum, axis: Floats) -> Floats:
    """Its clear peaks, found on its own points, since interpolating would change the noise."""
    inside = slice(
        np.searchsorted(spectrum.mz, axis[0]), np.searchsorted(spectrum.mz, axis[-1], "right")
    )
    mz = spectrum.mz[inside]
    if len(mz) < _LEAST_POINTS:
        return np.empty((0, 3))
    tops, prominences, widths = _clear_peaks(spectrum.intensity[inside]).T
    own_points = np.array([tops - widths / 2, tops, tops + widths / 2])
    left, top, right = np.interp(
        np.interp(own_points, np.arange(len(mz)), mz), axis, np.arange(len(axis))
    )
    return np.column_stack([top, prominences, np.maximum(right - left, 1)])


def _clear_peaks(y: Floats) -> Floats:
    """A row of position, prominence and width for each peak that stands clear of the rest."""
    noise_block = max(len(y) // _NOISE_WINDOW[0], _NOISE_WINDOW[1])
    noise_sd = _SD_PER_MEDIAN_STEP * local_level(np.abs(np.diff(y, prepend=y[0])), noise_block)
    size = _BROAD_BIN_POINTS
    whole = len(y) // size * size
    binned = y[:whole].reshape(-1, size).mean(axis=1)
    broad = _prominent_peaks(binned, noise_sd[:whole:size] / np.sqrt(size), _LEAST_BROAD_BINS)
    broad = broad * [size, 1, size] + [size // 2, 0, 0]
    return np.concatenate([_prominent_peaks(y, noise_sd, 1), broad])


def _prominent_peaks(y: Floats, noise_sd: Floats, narrowest: int) -> Floats:
    from scipy.signal import find_peaks

    baseline_reach, prominence_window = (
        max(len(y) // count, least_points)
        for count, least_points in (_BASELINE_REACH, _PROMINENCE_WINDOW)
    )
    signal = blur(y, _FILTER_POINTS)
    signal -= baseline_of(signal, baseline_reach, "tophat")
    least_prominence = np.maximum(
        _LEAST_SNR / np.sqrt(_FILTER_POINTS) * noise_sd, _LEAST_HEIGHT_SHARE * signal.max()
    )
    tops, peaks = find_peaks(
        signal,
        height=least_prominence,  # It follows from the prominence, and is far quicker to test.
        prominence=least_prominence,
        width=narrowest,
        wlen=prominence_window,
    )
    is_clear = peaks["prominences"] > _LEAST_PROMINENCE_SHARE * signal[tops]
    unblurred_widths = np.sqrt(np.maximum(peaks["widths"] ** 2 - _FILTER_POINTS**2, 1))
    return np.column_stack([tops, peaks["prominences"], unblurred_widths])[is_clear]
