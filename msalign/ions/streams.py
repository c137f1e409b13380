"""Scan streams: the scans of a run that share a polarity, an m/z range and a FAIMS voltage.

An ion must be followed through scans that can all see it. So the m/z axis is cut into bands, each
with a series of scans of its own:

1. Of the streams that cover a band at one voltage, one is used at a time. The others would only
   measure the same ions again.
2. The voltages are summed, since each passes a part of the ions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign._checks import sealed
from msalign._kernels import centroids as kernel
from msalign.data import Run
from msalign.data.run import POLARITIES
from msalign.errors import InputError
from msalign.ions.cycles import cycle_length
from msalign.ions.scan_times import scan_interval
from msalign.ions.tolerance import nearest

CYCLES_SUMMED = "interleaved scans summed in cycles of"

_LEAST_SCANS = 5  # Fewer hold no elution peak.
_PAUSE_INTERVALS = 5  # A stream that misses this many of its turns has paused.
_LEAST_FRAME_STEPS = 4  # This many scans for each time are the mobility steps of frames.
_ROUNDING_DA = 1.0
_FEW_RANGES = 8
_ALIKE_SHARE = 0.02  # Ranges whose ends differ by less than this share of their width are one.


@dataclass(frozen=True, eq=False)
class Band:
    """The scans that measure the ions from `low_mz` up to `high_mz`, cut to that range."""

    run: Run
    low_mz: float = 0.0
    high_mz: float = np.inf


@dataclass(frozen=True, eq=False)
class Streams:
    """The bands of a run, and in words the streams that they use and those left out."""

    bands: tuple[Band, ...]
    used: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Stream:
    low_mz: float
    high_mz: float
    faims_v: float | None
    scans: Ints
    interval_s: float

    def __str__(self) -> str:
        words = [f"m/z {self.low_mz:g} to {self.high_mz:g}"] if self.high_mz < np.inf else []
        words += [] if self.faims_v is None else [f"FAIMS {self.faims_v:g} V"]
        return " at ".join(words) or "scans without a stated range"


def main_polarity(run: Run) -> str | None:
    """Positive unless negative scans clearly outnumber it; None if the file does not say."""
    positive, negative = (run.polarity > 0).sum(), (run.polarity < 0).sum()
    if positive + negative == 0:
        return None
    return "negative" if negative > 1.5 * positive else "positive"


def one_polarity(run: Run, polarity: str | None) -> tuple[Run, tuple[str, ...]]:
    """The scans of one polarity (None: the run's main one), and in words what that leaves out."""
    polarity = polarity or main_polarity(run)
    if polarity is None:
        return run, ()
    keep = run.polarity != -POLARITIES[polarity]
    if keep.all():
        return run, ()
    if not keep.any():
        raise InputError(f"It has no {polarity} scans. Treat each polarity in a job of its own.")
    (other,) = set(POLARITIES) - {polarity}
    return run.select(keep), (
        f"the {other} scans (measure those in a second job, with --polarity {other})",
    )


def split_streams(run: Run) -> Streams:
    """Sort the scans of one polarity into bands."""
    streams = _stated_streams(run)
    if len(streams) < 2:
        return _unstated_streams(run)
    usable = [stream for stream in streams if len(stream.scans) >= _LEAST_SCANS] or streams
    cuts, tables = _band_scans(run, usable)
    bands = tuple(
        Band(summed(run, table, low, high), low, high)
        for (low, high), table in zip(pairwise(cuts), tables, strict=True)
    )
    is_used = np.isin(np.arange(len(run)), np.concatenate([table.ravel() for table in tables]))
    used, left_out = [], []
    for stream in streams:
        if is_used[stream.scans].any():
            used.append(str(stream))
        else:
            why = (
                "another stream measures the same ions"
                if stream in usable
                else "too few scans for a peak"
            )
            left_out.append(f"{stream} ({why})")
    return Streams(bands, tuple(used), tuple(left_out))


def joined(bands: Sequence[Band]) -> Run:
    """Whole spectra again: at each time, the nearest scan of every band."""
    runs = [band.run for band in bands]
    if len(runs) == 1:
        return runs[0]
    firsts = np.cumsum([0, *map(len, runs)])
    times = np.concatenate([run.times for run in runs])
    table = _cycles(times, [np.arange(*ends) for ends in pairwise(firsts)])
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(run.offsets) for run in runs)]))
    mz = np.concatenate([run.mz for run in runs])
    intensity = np.concatenate([run.intensity for run in runs])
    starts, stops = (np.where(table < 0, 0, offsets[table + end]) for end in (0, 1))
    return _gathered(runs[0], _mean_times(times, table), mz, intensity, starts, stops)


def summed(run: Run, table: Ints, low_mz: float = 0.0, high_mz: float = np.inf) -> Run:
    """A scan for each row of `table`, from the scans that it names (-1: none), cut to a range."""
    starts, stops = np.zeros((2, *table.shape), np.int64)
    named = table >= 0
    for ends, mz in ((starts, low_mz), (stops, high_mz)):
        points = np.empty(named.sum(), np.int64)
        kernel.first_points(run.offsets, run.mz, table[named], mz, points)
        ends[named] = points
    return _gathered(run, _mean_times(run.times, table), run.mz, run.intensity, starts, stops)


def _gathered(
    like: Run, times: Floats, mz: Floats, intensity: np.ndarray, starts: Ints, stops: Ints
) -> Run:
    offsets = np.append(0, np.cumsum((stops - starts).sum(axis=1)))
    new_mz, new_intensity = np.empty(offsets[-1]), np.empty(offsets[-1], np.float32)
    kernel.gather(mz, intensity, starts, stops, new_mz, new_intensity)
    return replace(
        like,
        times=times,
        offsets=offsets,
        mz=sealed(new_mz),
        intensity=sealed(new_intensity),
        polarity=np.full(len(times), np.sign(like.polarity.sum())),
        settings=None,
    )


def _mean_times(times: Floats, table: Ints) -> Floats:
    means: Floats = np.mean(times[table], axis=1, where=table >= 0)
    return np.maximum.accumulate(means)


def _unstated_streams(run: Run) -> Streams:
    """Sum the scans of each cycle, where only their content or their times show the cycle."""
    _, firsts, counts = np.unique(run.times, return_index=True, return_counts=True)
    if np.median(counts) >= _LEAST_FRAME_STEPS:
        steps = np.arange(counts.max())
        table = np.where(steps < counts[:, None], firsts[:, None] + steps, -1)
        what = "scans summed with the others of their time"
    elif (length := cycle_length(run)) > 1:
        table = np.arange(len(run) // length * length).reshape(-1, length)
        what = f"{CYCLES_SUMMED} {length}"
    else:
        return Streams((Band(run),))
    return Streams((Band(replace(summed(run, table), repairs={**run.repairs, what: len(run)})),))


def _stated_streams(run: Run) -> list[_Stream]:
    if run.settings is None:
        return []
    low, high, voltage = run.settings.T
    has_range = (low < high) & (not _ranges_are_observed(run, low, high))
    ranges = np.where(has_range[:, None], run.settings[:, :2].round(2), [0, np.inf])
    voltages = np.where(np.isnan(voltage), np.inf, voltage.round(1))
    settings = np.column_stack([_commonest_alike(ranges), voltages])
    kinds, kind = np.unique(settings, axis=0, return_inverse=True)
    streams = []
    for number, (low_mz, high_mz, faims_v) in enumerate(kinds.tolist()):
        scans = np.flatnonzero(kind.ravel() == number)
        stated_v = faims_v if faims_v < np.inf else None
        streams.append(_Stream(low_mz, high_mz, stated_v, scans, scan_interval(run.times[scans])))
    return streams


def _ranges_are_observed(run: Run, low: Floats, high: Floats) -> bool:
    """Some converters give each scan's own first and last m/z as its range."""
    _, counts = np.unique(low.round(2) + 1j * high.round(2), return_counts=True)
    if counts[counts < _LEAST_SCANS].sum() > len(run) / 2:
        return True
    filled = np.flatnonzero(np.diff(run.offsets))
    first, last = run.mz[run.offsets[filled]], run.mz[run.offsets[filled + 1] - 1]
    is_own = np.maximum(np.abs(first - low[filled]), np.abs(last - high[filled])) <= _ROUNDING_DA
    # Dense scans fill a real range too. But a method with many ranges steps from one to the next.
    middle = (low + high)[filled] / 2
    stays = (middle[1:] >= low[filled[:-1]]) & (middle[1:] <= high[filled[:-1]])
    if len(counts) <= _FEW_RANGES or len(filled) < 2:
        return False
    return bool(is_own.mean() > 0.9 and stays.mean() > 0.75)


def _commonest_alike(ranges: Floats) -> Floats:
    """Each range replaced by the commonest one that is nearly the same."""
    kinds, kind, counts = np.unique(ranges, axis=0, return_inverse=True, return_counts=True)
    for number in np.argsort(-counts, kind="stable"):
        low, high = kinds[number]
        if high < np.inf:
            kinds[(np.abs(kinds - [low, high]) <= _ALIKE_SHARE * (high - low)).all(axis=1)] = (
                low,
                high,
            )
    alike: Floats = kinds[kind.ravel()]
    return alike


def _band_scans(run: Run, streams: list[_Stream]) -> tuple[list[float], list[Ints]]:
    """The m/z values at which bands meet, and for each band a table as `summed` takes it."""
    edges = np.unique([(stream.low_mz, stream.high_mz) for stream in streams])
    # Where two ranges overlap, each gets the half that is nearer its middle.
    edges = np.unique([*edges, *(edges[1:] + edges[:-1]) / 2])
    cuts: list[float] = []
    tables: list[Ints] = []
    for low, high in pairwise(edges.tolist()):
        covering = [s for s in streams if s.low_mz <= low and high <= s.high_mz]
        if not covering:
            continue
        by_voltage = {
            voltage: _one_at_a_time(
                run.times, [s for s in covering if s.faims_v == voltage], low, high
            )
            for voltage in dict.fromkeys(stream.faims_v for stream in covering)
        }
        table = _cycles(run.times, _summable(run.times, by_voltage))
        if not tables or not np.array_equal(table, tables[-1]):
            cuts.append(low)
            tables.append(table)
    return [0.0, *cuts[1:], np.inf], tables


def _summable(times: Floats, by_voltage: dict[float | None, Ints]) -> list[Ints]:
    """Scans without FAIMS see all the ions, so no voltage is added while they are running."""
    unfiltered = by_voltage.pop(None, None)
    if unfiltered is None:
        return list(by_voltage.values())
    rest = (scans[~_is_running(times[unfiltered], times[scans])] for scans in by_voltage.values())
    return [unfiltered, *(scans for scans in rest if len(scans) >= _LEAST_SCANS)]


def _one_at_a_time(times: Floats, streams: list[_Stream], low_mz: float, high_mz: float) -> Ints:
    """The scans of the best stream for a band, and of the next best wherever that pauses.

    The best is much the fastest, or else much the widest, or else has the band nearest its middle.
    """
    fastest = min(stream.interval_s for stream in streams)
    widest = max(stream.high_mz - stream.low_mz for stream in streams)

    def rank(stream: _Stream) -> tuple[bool, bool, float]:
        is_slow = stream.interval_s > 1.5 * fastest
        is_narrow = stream.high_mz - stream.low_mz < widest / 1.5
        off_centre = abs(stream.low_mz + min(stream.high_mz, 1e9) - low_mz - min(high_mz, 1e9))
        return is_slow, is_narrow, off_centre

    return _in_turn(times, [stream.scans for stream in sorted(streams, key=rank)])


def _in_turn(times: Floats, series: Sequence[Ints]) -> Ints:
    """The scans of the first series, then those of each other where none before it is running."""
    chosen = series[0]
    for k, scans in enumerate(series[1:], 1):
        taken = np.any(
            [_is_running(times[earlier], times[scans]) for earlier in series[:k]], axis=0
        )
        # A scan or two past the end of the others belongs to their last cycle.
        if (~taken).sum() >= min(_LEAST_SCANS, len(scans)):
            chosen = np.concatenate([chosen, scans[~taken]])
    return chosen[np.argsort(times[chosen], kind="stable")]


def _is_running(own_times: Floats, times: Floats) -> Bools:
    """Whether each time lies between two scans of a series that has not paused there."""
    padded = np.concatenate([[-np.inf], own_times, [np.inf]])
    after = np.searchsorted(padded, times)
    span = padded[after] - padded[after - 1]
    is_running: Bools = (span <= _PAUSE_INTERVALS * scan_interval(own_times)) | (
        padded[after] == times
    )
    return is_running


def _cycles(times: Floats, series: Sequence[Ints]) -> Ints:
    """A row for each scan of the longest series, with the scan of each series that goes with it."""
    leads = _in_turn(times, sorted(series, key=len, reverse=True))
    table = np.empty((len(leads), len(series)), np.int64)
    for column, scans in enumerate(series):
        own_times, interval = times[scans], scan_interval(times[scans])
        # A series halfway between the leading scans must not go now with one and now the other.
        lead_before = leads[np.maximum(np.searchsorted(times[leads], own_times, "right") - 1, 0)]
        lag = np.median(own_times - times[lead_before])
        wanted = times[leads] + np.where(np.isin(leads, scans), 0, lag)
        closest = nearest(own_times, wanted)
        is_near = np.abs(own_times[closest] - wanted) <= interval
        table[:, column] = np.where(is_near | _is_running(own_times, wanted), scans[closest], -1)
    return table
