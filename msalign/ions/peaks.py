"""Elution peaks: each ion's m/z, apex time, width and size."""

from dataclasses import dataclass, fields

import numpy as np

from msalign._arrays import Bools, Floats, Ints, Singles, median_of_sorted
from msalign._kernels import elution
from msalign._kernels import traces as kernel
from msalign._tasks import checkpoint, spread, stop_flag
from msalign.data import Run
from msalign.ions.tolerance import Tolerance

FWHM_PER_SD = 2.3548
MISSING_SCANS = 3  # A trace survives this many scans in a row without a point.
_LEAST_SCANS = 3
_BATCH_CELLS = 60_000
_FEW_SCANS = 3.0  # Across a peak at half height.


@dataclass(frozen=True, eq=False)
class Peaks:
    """Columns of equal length, sorted by m/z. `width` is in seconds, at half height."""

    mz: Floats
    rt: Floats
    height: Floats
    area: Floats
    width: Floats
    start: Floats
    end: Floats
    snr: Floats

    @classmethod
    def none(cls) -> "Peaks":
        return cls(*np.empty((len(fields(cls)), 0)))

    def __len__(self) -> int:
        return len(self.mz)

    def __getitem__(self, rows: Ints | Bools) -> "Peaks":
        return Peaks(*(getattr(self, column.name)[rows] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class _Traces:
    """Ion traces laid end to end, as the kernels describe them."""

    values: Singles
    masses: Singles
    anchors: Floats
    offsets: Ints
    first_scan: Ints
    scans_seen: Ints


def scan_interval(times: Floats) -> float:
    """The usual time from one scan to the next."""
    steps = times[1:] - times[:-1]
    steps = np.sort(steps[steps > 0])
    return median_of_sorted(steps) if len(steps) else 1.0


def find_peaks(
    run: Run, tolerance: Tolerance, *, width_s: float | None = None
) -> tuple[Peaks, float]:
    """The elution peaks of a centroided run, and their usual width in seconds.

    Traces are smoothed to suit that width, which is measured on the strongest unless given.
    """
    traces = _link(run, tolerance)
    interval = scan_interval(run.times)
    if width_s is None:
        width_s = interval * _width_in_scans(traces, run.times, interval)
    least = _LEAST_SCANS + (width_s > _FEW_SCANS * interval)
    chosen = np.flatnonzero(traces.scans_seen >= least)
    return _pick(traces, chosen, run.times, width_s / interval), width_s


def _width_in_scans(traces: _Traces, times: Floats, interval: float) -> float:
    tallest = np.maximum.reduceat(traces.values, traces.offsets[:-1])
    # Background ions can be the tallest of all, but do not rise far above their own mean.
    means = np.add.reduceat(traces.values, traces.offsets[:-1]) / np.diff(traces.offsets)
    strong = np.argsort(tallest - 2 * means, kind="stable")[-300:]
    raw = np.empty(len(strong))
    elution.raw_widths(traces.values, traces.offsets, strong, np.empty((2, len(times) + 2)), raw)
    # Smoothing would lose peaks this narrow, and leave the few broad ones to set the width.
    if len(raw) and np.median(raw[-150:]) < _FEW_SCANS and np.median(raw[-10:]) < _FEW_SCANS:
        return float(np.median(raw[-150:]))
    width = 4.0
    for _ in range(3):
        peaks = _pick(traces, strong, times, width)
        if len(peaks):
            widths = peaks.width[np.argsort(peaks.height, kind="stable")[-150:]]
            width = max(float(np.median(widths)) / interval, 1)
    return width


def _link(run: Run, tolerance: Tolerance) -> _Traces:
    patience = MISSING_SCANS + 1
    oldest = np.maximum(
        np.arange(len(run)) - patience,
        np.searchsorted(run.times, run.times - 5 * patience * scan_interval(run.times)),
    )
    most_open = (patience + 1) * int(np.diff(run.offsets).max(initial=0))
    labels = np.empty(len(run.mz), np.int32)
    extents = np.empty((len(run.mz), 3), np.int32)
    count = kernel.link(
        run.mz, run.intensity, run.offsets, oldest, tolerance.ppm * 1e-6, tolerance.da,
        np.empty((2, most_open, 3)), labels, extents, stop_flag(),
    )  # fmt: skip
    checkpoint()
    long_enough = np.flatnonzero(extents[:count, 2] >= _LEAST_SCANS)
    first, last, seen = np.ascontiguousarray(extents[long_enough].T, np.int64)
    del extents
    kept = np.full(count, -1, np.int32)
    kept[long_enough] = np.arange(len(long_enough))
    offsets = np.concatenate([[0], np.cumsum(last - first + 1)])
    values, masses = np.zeros((2, offsets[-1]), np.float32)
    anchors = np.zeros(len(first))
    kernel.gather(
        run.offsets, labels, kept, offsets[:-1] - first, run.mz, run.intensity,
        values, masses, anchors, stop_flag(),
    )  # fmt: skip
    checkpoint()
    return _Traces(values, masses, anchors, offsets, first, seen)


def _pick(traces: _Traces, chosen: Ints, times: Floats, width_scans: float) -> Peaks:
    sd = max(0.45 * width_scans / FWHM_PER_SD, 0.6)
    half = int(np.ceil(3 * sd))
    weights = np.exp(-0.5 * (np.arange(-half, half + 1) / sd) ** 2)
    weights /= weights.sum()
    # Smoothed white noise seldom swings by more than seven of its SDs.
    least_snr = max(7 * float(np.linalg.norm(weights)), 2.0)
    jaggedness = float(np.clip(width_scans / 2 - 1, 0.25, 1))
    cells = np.diff(traces.offsets)[chosen] + 2 * half + 2
    cuts = np.flatnonzero(np.diff(np.cumsum(cells) // _BATCH_CELLS)) + 1

    def pick(batch: tuple[Ints, Ints]) -> Floats:
        out = np.empty((batch[1].sum() // 2, len(fields(Peaks))))
        count = elution.pick(
            traces.values, traces.masses, traces.anchors, traces.offsets, traces.first_scan,
            batch[0], times, weights, least_snr, jaggedness,
            np.empty((6, len(times) + len(weights))), np.empty(len(times), np.int64), out,
        )  # fmt: skip
        return out[:count].copy()

    batches = list(zip(np.split(chosen, cuts), np.split(cells, cuts), strict=True))
    table = np.concatenate(spread(pick, batches))
    table = table[table[:, 3] > 0]
    # Smoothing widened every peak; take that back out.
    blur = FWHM_PER_SD * sd * scan_interval(times)
    table[:, 4] = np.sqrt(np.maximum(table[:, 4] ** 2 - blur**2, (table[:, 4] / 2) ** 2))
    return Peaks(*np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")].T))
