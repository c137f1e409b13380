"""A first look at LC-MS runs before any analysis, for the guides."""

import shutil
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd

from msalign.data import Run
from msalign.errors import InputError
from msalign.execution.cohort import Cohort
from msalign.execution.threads import Progress
from msalign.features.traces import RunPoints
from msalign.io.runs import TimeUnit
from msalign.ions.overview import Overview
from msalign.ions.prepared_run import PreparedRun
from msalign.rt.reference_choice import Sketch, central_run

_HELD_POINTS = 40_000_000  # A run stays in memory if it has at most its even share of these points.
_MOST_CANDIDATES = 40  # The central run is chosen among this many, evenly spaced in run order.
_MOST_QUOTED_FAILURES = 3


@dataclass(frozen=True, eq=False)
class Preview:
    """An overview of each run that can be read, and the reason for each that cannot.

    `central` names the run that is suggested as the reference.
    """

    runs: Mapping[str, Overview]
    failed: Mapping[str, str]
    central: str
    _cohort: Cohort
    _held: dict[str, Run]
    _points: dict[str, RunPoints] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """A row for each run, with headings for display."""
        rows = [
            (name, len(run.times), run.times[-1] / 60, run.n_peaks, run.width_s, str(run.tolerance))
            for name, run in self.runs.items()
        ]
        columns = ["Run", "Scans", "Length (min)", "Peaks", "Peak width (s)", "m/z tolerance"]
        frame = pd.DataFrame(rows, columns=columns)
        frame.loc[frame["Peaks"] == 0, ["Peak width (s)", "m/z tolerance"]] = None
        return frame

    def held(self, names: list[str]) -> list[Run] | None:
        """These runs, if they are all in memory."""
        if any(name not in self._held for name in names):
            return None
        return [self._held[name] for name in names]

    def points(self) -> Mapping[str, RunPoints] | None:
        """Every run's, unless `keep_points` has to read some first."""
        held = {name: RunPoints.of(run) for name, run in self._held.items()}
        points = held | self._points
        return points if self.runs.keys() <= points.keys() | self._cohort.failures.keys() else None

    def keep_points(self, progress: Progress | None = None) -> None:
        """Put the runs that are too many for memory into a folder that goes with this preview."""
        folder = Path(mkdtemp(prefix="msalign-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        names = [name for name in self.runs if name not in self._points and name not in self._held]

        def store(prepared_run: PreparedRun) -> RunPoints:
            run = prepared_run.run
            return RunPoints.of(run).on_disk(folder / str(names.index(run.name)))

        self._cohort.progress = progress
        try:
            self._points.update(self._cohort.each(store, names, "Reading runs", peaks=False))
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise InputError(
                f"To show chromatograms, the runs are unpacked into {folder.parent}, which failed "
                f"({error.strerror or error}). Make room there, or set TMPDIR."
            ) from None

    def hold(self, names: list[str], progress: Progress | None = None) -> None:
        """Bring these runs into memory, in place of the others."""
        for name in set(self._held) - set(names):
            del self._held[name]
        self._cohort.progress = progress
        to_read = [name for name in names if name not in self._held]
        runs = self._cohort.each(lambda prepared_run: prepared_run.run, to_read, "Reading runs")
        self._held.update(runs)
        unreadable = [name for name in to_read if name not in runs]
        if unreadable:
            raise InputError(self._cohort.failures[unreadable[0]])


def preview_runs(
    files: Mapping[str, Path],
    *,
    polarity: str | None = None,
    time_unit: TimeUnit | None = None,
    progress: Progress | None = None,
) -> Preview:
    """Read each run once. Their points are kept too, if the cohort is small enough."""
    cohort = Cohort(
        sources=files, polarity=polarity, time_unit=time_unit, progress=progress, every_peak=True
    )
    held = {}

    def summarise(prepared_run: PreparedRun) -> tuple[Overview, Sketch]:
        run = prepared_run.run
        if len(run.mz) * len(files) <= _HELD_POINTS:
            held[run.name] = run
        return Overview.of(prepared_run), Sketch.of(prepared_run)

    summaries = cohort.each(summarise, list(files), "Reading runs")
    failed = {name: cohort.failures[name] for name in files if name in cohort.failures}
    if len(summaries) < min(len(files), 2):
        problem = "The run cannot be read."
        if len(files) > 1:
            problem = "Fewer than two runs can be read."
        reasons = list(failed.values())[:_MOST_QUOTED_FAILURES]
        raise InputError(" ".join([problem, *reasons]))
    overviews = {name: overview for name, (overview, _) in summaries.items()}
    sketches = [(name, sketch) for name, (_, sketch) in summaries.items()]
    step = ceil(len(sketches) / _MOST_CANDIDATES)
    central = central_run(dict(sketches[::step]))
    return Preview(overviews, failed, central, cohort, held)
