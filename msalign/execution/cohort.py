"""A set of runs, read a few at a time so that memory does not grow with their number."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msalign._checks import listing
from msalign._placement import placement
from msalign.data import Run, SampleSheet
from msalign.errors import Cancelled, FileError, InputError, MsalignError
from msalign.execution.cache import cached, digest
from msalign.execution.calls import current_call
from msalign.execution.cluster import share_tasks
from msalign.execution.hashes import sha256
from msalign.execution.threads import Outcome, Progress, run_tasks
from msalign.io.ms.formats import MATRIX, detect_format
from msalign.io.runs import TimeUnit, read_run
from msalign.io.samples import SheetSource, only_samples, read_samples, samples_left_out
from msalign.io.sources import Runs, RunSource, named_sources
from msalign.ions.prepared_run import LEAST_RUN_SCANS, PreparedRun, prepare_run
from msalign.ions.tolerance import Tolerance

_MOST_HELD_POINTS = 20_000_000  # At 12 bytes a point, 240 MB.


@dataclass(frozen=True)
class _Failure:
    reason: str


@dataclass(eq=False, kw_only=True)
class Cohort:
    """Named runs and how to read them. `failures` collects the reason for each that fails."""

    sources: Mapping[str, RunSource]
    polarity: str | None = None
    tolerance_ppm: float | None = None
    peak_width_s: float | None = None
    time_unit: TimeUnit | None = None
    least_scans: int = LEAST_RUN_SCANS
    every_peak: bool = False
    threads: int | None = None
    progress: Progress | None = None
    known_tolerances: dict[str, Tolerance] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    _held: dict[str, PreparedRun] = field(default_factory=dict)
    _hashes: dict[str, str | None] = field(default_factory=dict)

    def path(self, name: str) -> Path | None:
        source = self.sources[name]
        return source.source if isinstance(source, Run) else source.absolute()

    def each(
        self,
        work: Callable[[PreparedRun], Outcome],
        names: Sequence[str],
        stage: str,
        *,
        peaks: bool = True,
        key: object = None,
    ) -> dict[str, Outcome]:
        """Apply `work` to each run that can be read. Without `peaks`, none are looked for.

        A `key` says that `work` has no effect besides its outcome, which may then be cached or
        made on another machine. It holds what the outcome depends on besides this run and the
        options of the current call, such as another run's warp.
        """
        cache = None if key is None else placement().cache
        stage_key = None
        if cache is not None:
            placement().used.add("cache")
            # The polarity may come from the reference, and not from an option.
            preparing = self.polarity, self.least_scans, peaks, self.every_peak
            options_key = current_call().cache_key()
            stage_key = digest([stage, key, options_key, preparing, self.known_tolerances])

        def compute(name: str) -> Outcome:
            return work(self._prepared_run(name, peaks))

        def attempt(name: str) -> Outcome | _Failure:
            try:
                if cache is None:
                    return compute(name)
                return cached(cache, [stage_key, name, self.content(name)], partial(compute, name))
            except Cancelled:
                raise
            except FileError as error:
                return _Failure(f"{Path(error.path).name}: {error.problem}")
            except MsalignError as error:
                return _Failure(f"{name}: {error}")
            except MemoryError:
                return _Failure(f"{name}: there is not enough memory. Use fewer threads.")

        names = [name for name in names if name not in self.failures]
        execute = run_tasks if key is None else share_tasks
        attempts = execute(
            attempt, names, stage=stage, threads=self.threads, progress=self.progress
        )
        outcomes = {}
        for name, outcome in zip(names, attempts, strict=True):
            if isinstance(outcome, _Failure):
                self.failures[name] = outcome.reason
            else:
                outcomes[name] = outcome
        return outcomes

    def files(self) -> list[Path | None]:
        return [self.path(name) for name in self.sources]

    def content(self, name: str) -> str | None:
        """A hash of the run."""
        if name not in self._hashes:
            source = self.sources[name]
            self._hashes[name] = digest(source) if isinstance(source, Run) else sha256(source)
        return self._hashes[name]

    def __getstate__(self) -> dict[str, object]:
        """What a worker on another machine needs."""
        sources = {n: s if isinstance(s, Run) else s.absolute() for n, s in self.sources.items()}
        return {**vars(self), "sources": sources, "progress": None, "_held": {}}

    def hold(self, prepared_run: PreparedRun) -> None:
        """Keep a run in memory until it is next asked for."""
        self._held[prepared_run.run.name] = prepared_run

    def hold_if_room(self, prepared_run: PreparedRun) -> None:
        """The same, unless the runs that are held would take much memory."""
        held = sum(len(other.run.mz) for other in list(self._held.values()))
        if held + len(prepared_run.run.mz) <= _MOST_HELD_POINTS:
            self.hold(prepared_run)

    def _prepared_run(self, name: str, peaks: bool) -> PreparedRun:
        held = self._held.pop(name, None)
        if held is not None and (held.polarity is None or self.polarity in (None, held.polarity)):
            return held
        run = self.sources[name]
        if not isinstance(run, Run):
            run = read_run(run, name=name, time_unit=self.time_unit, centroid=True)
        return prepare_run(
            run if run.name == name else replace(run, name=name),
            polarity=self.polarity,
            tolerance_ppm=self.tolerance_ppm,
            known_tolerance=self.known_tolerances.get(name),
            peak_width_s=self.peak_width_s,
            peaks=peaks,
            every_peak=self.every_peak,
            least_scans=self.least_scans,
        )


def open_cohort(
    runs: Runs,
    samples: SheetSource | None,
    *,
    least: int,
    leave_out: str | Iterable[str] = (),
    **reading: Any,
) -> tuple[Cohort, SampleSheet | None]:
    """Name the runs, of which there must be `least`. `reading` has the other fields of `Cohort`."""
    if isinstance(runs, SampleSheet):
        runs, samples = (), runs
    sheet = None if samples is None else read_samples(samples)
    sources = named_sources(runs, sheet)
    left_out = samples_left_out(leave_out, list(sources), sheet)
    sources = {name: source for name, source in sources.items() if name not in left_out}
    if sheet is not None:
        sheet, _ = only_samples(sheet, np.isin(sheet.names, list(sources)))
    if len(sources) < least:
        for path in sources.values():
            if isinstance(path, Path) and not path.exists():
                raise FileError(path, "there is no such file or folder. Check the name.")
        needed = "Two" if least > 1 else "One"
        given = f"only {listing(sources)} was" if sources else "none was"
        raise InputError(f"{needed} or more runs are needed, and {given} given.")
    cohort = Cohort(sources=sources, **reading)
    if cohort.time_unit is not None and not any(map(_is_matrix_file, sources.values())):
        current_call().note_unused("time_unit", "here, since these runs state their own unit")
    return cohort, sheet


def _is_matrix_file(source: RunSource) -> bool:
    try:
        return isinstance(source, Path) and detect_format(source) is MATRIX
    except FileError:
        return False  # It fails as a run of its own when it is read.
