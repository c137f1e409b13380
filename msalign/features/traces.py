"""The raw signal behind one row of a table of features or compounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from msalign._arrays import Floats, Ints, Singles
from msalign.data import Run
from msalign.errors import InputError
from msalign.features.results import Features

_MARGIN_SPANS = 1.0  # A trace reaches this many times the bounds' length beyond each of them.


@dataclass(frozen=True, eq=False)
class RunPoints:
    """The arrays of a `Run`, in memory or mapped from disk."""

    times: Floats
    offsets: Ints
    mz: Floats
    intensity: Singles

    @classmethod
    def of(cls, run: Run) -> RunPoints:
        return cls(run.times, run.offsets, run.mz, run.intensity)

    def on_disk(self, stem: Path) -> RunPoints:
        arrays = []
        for field in fields(self):
            path = stem.with_suffix(f".{field.name}.npy")
            np.save(path, getattr(self, field.name))
            is_large = field.name in ("mz", "intensity") and len(self.mz) > 0
            arrays.append(np.load(path, mmap_mode="r" if is_large else None))
        return RunPoints(*arrays)

    def trace(self, scans: slice, low_mz: float, high_mz: float) -> Floats:
        """The intensity between two m/z in each of some scans. It reads little else."""
        firsts, ends = (self._first_from(scans, mz) for mz in (low_mz, high_mz))
        counts = ends - firsts
        scan_of = np.repeat(np.arange(len(counts)), counts)
        points = np.arange(counts.sum()) + (firsts - counts.cumsum() + counts)[scan_of]
        return np.bincount(scan_of, self.intensity[points], len(counts)).astype(float)

    def _first_from(self, scans: slice, mz: float) -> Ints:
        """By bisection in all the scans at once."""
        low, high = self.offsets[:-1][scans].copy(), self.offsets[1:][scans].copy()
        values = np.asarray(self.mz)
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_below = is_open & (values.take(middle, mode="clip") < mz)
            low, high = np.where(is_below, middle + 1, low), np.where(is_below, high, middle)
        return low


@dataclass(frozen=True, eq=False)
class Elution:
    """By run: aligned times with intensities, and "detected", "filled" or "not measured"."""

    title: str
    bounds: tuple[float, float]
    traces: dict[str, tuple[Floats, Floats]]
    kinds: dict[str, str]


def elution_of(result: Features, table: str, name: str, runs: Mapping[str, RunPoints]) -> Elution:
    """Of a row of "features", "compounds" or "peptides". A compound shows its strongest isotope."""
    details, values = result.details, None
    if table == "features":
        rows = np.flatnonzero(details["feature"] == name)
    else:
        assert result.compounds is not None
        if table == "peptides" and result.peptides is not None:
            name = result.peptides.info.set_index("feature").loc[[name], "compound"].iloc[0]
        is_own = (result.compounds.info["feature"] == name).to_numpy()
        values = result.compounds.values[is_own].ravel()
        rows = np.flatnonzero((details["compound"] == name).fillna(False))
    if not len(rows):
        raise InputError(f"{name} has no feature whose signal could be shown.")
    row = rows[np.argmax(np.nansum(result.table.values[rows], axis=1))]
    mz, start, end = (float(details[column].iloc[row]) for column in ("mz", "start", "end"))
    is_empty = np.isnan(result.table.values[row] if values is None or not len(values) else values)
    is_filled = result.filled[row] | np.isnan(result.table.values[row])
    kinds = np.select([is_empty, is_filled], ["not measured", "filled"], "detected")

    reach_da = float(result.reference.tolerance.at(np.array(mz)))
    margin = _MARGIN_SPANS * (end - start)
    traces = {}
    for run in result.table.samples:
        if run in runs:
            warp, points = result.alignment.warps[run], runs[run]
            times = warp(points.times)
            scans = slice(*np.searchsorted(times, [start - margin, end + margin]))
            apex = points.times[min((scans.start + scans.stop) // 2, len(times) - 1)]
            own_mz = mz * mz / float(warp.aligned_mz([mz], [apex])[0])
            traces[run] = times[scans], points.trace(scans, own_mz - reach_da, own_mz + reach_da)
    by_run = dict(zip(result.table.samples, kinds.tolist(), strict=True))
    return Elution(f"{name}: m/z {mz:.4f}", (start, end), traces, by_run)
