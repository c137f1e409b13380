"""Read a set of spectra onto one grid.

1. Choose the grid from a few of the spectra.
2. Put each spectrum on it, take off its baseline, and find its tops. Only that is kept of it. This
   step may run on a cluster, or come from the cache.
3. Set aside, with the reason, each spectrum that cannot be used.
"""

from __future__ import annotations

import mmap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msalign._arrays import Floats, Ints, Singles, evenly_spaced
from msalign._placement import placement
from msalign.data import Spectrum
from msalign.errors import FileError, InputError
from msalign.execution.cache import cached, digest
from msalign.execution.calls import current_call
from msalign.execution.cluster import share_tasks
from msalign.execution.hashes import sha256
from msalign.execution.threads import Progress, run_task, run_tasks
from msalign.io.ms.bruker import find_acqu
from msalign.io.plates import Source
from msalign.io.sources import natural_key
from msalign.io.spectra import fids_in, read_spectrum
from msalign.spectra.grid import MEASURED_SPECTRA, MzGrid
from msalign.spectra.peak_lists import drawn, grid_for_lists, is_peak_list
from msalign.spectra.preparation import BASELINE_WIDTHS
from msalign.spectra.signals import baseline_of, blur
from msalign.spectra.tops import Tops

_LEAST_RANGE_SHARE = 0.5  # A spectrum must span this share of the grid's points ...
_MOST_COARSENESS = 20  # ... and have a point for this many of them.
_CLIPPED_SHARE = 0.2  # A point of the grid is clipped if more than this share of its bin is.
_FURTHER_SPECTRA = 30  # These are tried for the grid if the first have no peaks.
_LEAST_OFF_HEAP = 30_000  # Points.
_FAILURES_SHOWN = 2  # In an error message.


@dataclass(frozen=True, eq=False)
class GridRow:
    """One spectrum on the grid.

    Attributes
    ----------
    baseline
        Empty unless it is needed.
    clipped
        The points at which the detector was saturated.
    span
        The first and last log m/z that the row holds, as recorded.
    extent
        The first and last m/z of the whole spectrum.
    """

    signal: Singles
    baseline: Singles
    clipped: Ints
    span: tuple[float, float]
    tops: Tops
    repairs: dict[str, int]
    extent: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Stack:
    """Spectra on one grid. Each array and list has an entry for each of `names`, as in `GridRow`.

    A row's points lie `offsets` above the grid's in log m/z, which is zero for most.
    """

    grid: MzGrid
    names: list[str]
    signals: Singles
    baselines: list[Singles]
    clipped: list[Ints]
    spans: Floats
    tops: list[Tops]
    offsets: Floats

    @classmethod
    def of(cls, grid: MzGrid, rows: dict[str, GridRow]) -> Stack:
        """It empties `rows`, so that the signals are not held twice."""
        names, signals = list(rows), np.empty((len(rows), len(grid.mz)), np.float32)
        rest = []
        for name, signal in zip(names, signals, strict=True):
            row = rows.pop(name)
            signal[:] = row.signal
            rest.append((row.baseline, row.clipped, row.span, row.tops))
        baselines, clipped, spans, tops = map(list, zip(*rest, strict=True))
        return cls(
            grid, names, signals, baselines, clipped, np.array(spans), tops, np.zeros(len(names))
        )

    def put(self, name: str, row: GridRow, offset: float) -> None:
        k = self.names.index(name)
        self.signals[k], self.baselines[k], self.clipped[k] = row.signal, row.baseline, row.clipped
        self.spans[k], self.tops[k], self.offsets[k] = row.span, row.tops, offset


@dataclass(eq=False, kw_only=True)
class Reader:
    """Named spectra, and how to put them on a grid. `failures` collects the reasons."""

    sources: dict[str, Source]
    baseline: str
    keeps_baselines: bool
    threads: int | None
    progress: Progress | None
    are_lists: bool = False
    failures: dict[str, str] = field(default_factory=dict)
    _held: dict[str, Spectrum] = field(default_factory=dict)

    def choose_grid(
        self, names: list[str], mz_range: Sequence[float] | None, resolution: float | None
    ) -> MzGrid:
        """From some of these spectra, whatever their order. It also tells if they are lists."""
        waiting = sorted(names, key=lambda name: natural_key(Path(name)))
        grid = None
        while waiting and (grid is None or (grid.is_guess and len(self._held) < _FURTHER_SPECTRA)):
            chosen = [waiting[k] for k in evenly_spaced(len(waiting), MEASURED_SPECTRA)]
            waiting = [name for name in waiting if name not in chosen]
            self._hold(chosen)
            spectra = [self._held[name] for name in names if name in self._held]
            if len(spectra) < min(2, len(names)) and (waiting or not spectra):
                continue
            self.are_lists = 2 * sum(map(is_peak_list, spectra)) > len(spectra)
            spectra = [one for one in spectra if is_peak_list(one) == self.are_lists]
            choose = partial(
                grid_for_lists if self.are_lists else MzGrid.of, spectra, mz_range, resolution
            )
            grid = run_task(choose, "Measuring peaks", self.progress)
        if grid is None:
            raise self.too_few()
        return grid

    def rows(self, grid: MzGrid, offsets: Mapping[str, float]) -> dict[str, GridRow]:
        """The spectra that `offsets` names, each with its points that far above the grid's."""
        cache = placement().cache
        stage_key = None
        if cache is not None:
            placement().used.add("cache")
            stage_key = digest([current_call().cache_key(), grid.mz, grid.width, self.are_lists])
        put_on_grid = partial(
            _put_on_grid,
            grid=grid,
            method=self.baseline,
            keeps_baseline=self.keeps_baselines,
            are_lists=self.are_lists,
        )

        def attempt(item: tuple[str, Source, Source, float]) -> GridRow | str:
            name, source, held, offset = item
            try:
                if cache is None:
                    return put_on_grid(_read(name, held), offset)
                key = [stage_key, offset, _content(source)]
                return cached(cache, key, lambda: put_on_grid(_read(name, held), offset))
            except FileError as error:
                return f"{name}: {error.problem}"
            except InputError as error:
                return f"{name}: {error}"

        names = [name for name in offsets if name not in self.failures]
        items = [
            (k, self.sources[k], self._held.pop(k, self.sources[k]), offsets[k]) for k in names
        ]
        outcomes = share_tasks(
            attempt, items, stage="Reading spectra", threads=self.threads, progress=self.progress
        )
        return self._sorted_out(dict(zip(names, outcomes, strict=True)))

    def spectrum(self, name: str) -> Spectrum:
        return _read(name, self.sources[name])

    def too_few(self) -> InputError:
        reasons = list(self.failures.values())[:_FAILURES_SHOWN]
        return InputError(" ".join(["Fewer than two spectra can be used.", *reasons]))

    def _hold(self, names: list[str]) -> None:
        def attempt(name: str) -> Spectrum | str:
            try:
                return self.spectrum(name)
            except FileError as error:
                return f"{name}: {error.problem}"

        outcomes = run_tasks(
            attempt, names, stage="Reading spectra", threads=self.threads, progress=self.progress
        )
        self._held |= self._sorted_out(dict(zip(names, outcomes, strict=True)))

    def _sorted_out(self, outcomes: dict[str, Any]) -> dict[str, Any]:
        self.failures |= {name: one for name, one in outcomes.items() if isinstance(one, str)}
        return {name: one for name, one in outcomes.items() if not isinstance(one, str)}


def _read(name: str, source: Source) -> Spectrum:
    if isinstance(source, FileError):
        raise source
    if isinstance(source, Spectrum):
        return source if source.name == name else replace(source, name=name)
    return read_spectrum(source, name=name)


def files_of(source: Source) -> list[Path]:
    """Those that a spectrum is read from: for Bruker's, its fid and then its calibration."""
    if isinstance(source, FileError):
        return []
    if isinstance(source, Spectrum):
        return [source.source] if source.source else []
    files = fids_in(source) if source.is_dir() else [source]
    return [file.absolute() for file in files]


def _content(source: Source) -> object:
    if not isinstance(source, Path):
        return digest([source.mz, source.intensity]) if isinstance(source, Spectrum) else None
    files = files_of(source)
    files += [find_acqu(file) for file in files if file.name == "fid"]
    return list(map(sha256, files))


def _off_heap(signal: Floats) -> Singles:
    """On the heap, rows would pin the scratch space between them, and double a plate's memory."""
    if len(signal) < _LEAST_OFF_HEAP:
        return signal.astype(np.float32)
    row = np.frombuffer(mmap.mmap(-1, np.float32().itemsize * len(signal)), np.float32)
    row[:] = signal
    return row


def _put_on_grid(
    spectrum: Spectrum,
    offset: float,
    *,
    grid: MzGrid,
    method: Any,
    keeps_baseline: bool,
    are_lists: bool,
) -> GridRow:
    mz, repairs = spectrum.mz * np.exp(-offset) if offset else spectrum.mz, dict(spectrum.repairs)
    nothing, extent = np.empty(0, np.float32), (float(mz[0]), float(mz[-1]))
    if is_peak_list(spectrum) != are_lists:
        kinds = ("a profile spectrum", "peak lists") if are_lists else ("a peak list", "profiles")
        raise InputError("it is {}, and most of the others are {}.".format(*kinds))
    if are_lists:
        is_used = (spectrum.intensity > 0) & (mz >= grid.mz[0]) & (mz <= grid.mz[-1])
        tops = Tops.of_list(spectrum.mz[is_used], spectrum.intensity[is_used], grid)
        bells = drawn(tops.places - offset, tops.heights, grid).astype(np.float32)
        return GridRow(
            bells, nothing, np.empty(0, np.int64), (-np.inf, np.inf), tops, repairs, extent
        )

    if np.ptp(spectrum.intensity) == 0:
        raise InputError("its intensities are all equal.")
    first, last = np.searchsorted(grid.mz, mz[[0, -1]])
    if (
        last - first < _LEAST_RANGE_SHARE * len(grid.mz)
        or len(mz) < len(grid.mz) / _MOST_COARSENESS
    ):
        raise InputError("it covers too little of the other spectra's m/z range.")
    y = grid.resample(mz, spectrum.intensity)
    baseline = np.zeros_like(y)
    if method != "none":
        baseline = baseline_of(blur(y, grid.width), round(BASELINE_WIDTHS * grid.width), method)
    if method == "tophat":
        # Its steps follow each spectrum's noise, and would seem to differ.
        baseline = blur(baseline, 2 * BASELINE_WIDTHS * grid.width)
    signal = y - baseline

    clipped = np.empty(0, np.int64)
    if (is_clipped := spectrum.clipped).any():
        clipped = np.flatnonzero(grid.resample(mz, is_clipped.astype(float)) > _CLIPPED_SHARE)
    low, high = np.log(np.clip(mz[[0, -1]], *grid.mz[[0, -1]])) + offset
    return GridRow(
        _off_heap(signal),
        baseline.astype(np.float32) if keeps_baseline else nothing,
        clipped,
        (float(low), float(high)),
        Tops.of_signal(signal, grid, offset),
        repairs,
        extent,
    )
