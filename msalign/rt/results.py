"""What aligning or assessing a set of runs returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd

from msalign._help import shared_parameters
from msalign.data.result import Analysis
from msalign.errors import InputError
from msalign.execution.threads import Progress, run_tasks
from msalign.io.documents import file_stems
from msalign.io.files import PathLike, as_path
from msalign.io.mzqc import write_mzqc
from msalign.rt.quality.assessor import RunQuality
from msalign.rt.warp import Warp, apply_warps, save_warps


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Analysis):
    """How well each run agrees in time with the reference.

    `assess_alignment` returns it. `quality` is its main table.

    Attributes
    ----------
    reference
        The name of the run that the others were compared with.
    runs
        The details of each run, by name, in run order. Each has a `status`, and an `error` with
        its `verdict`, `reason`, `residual_s` and `misplaced_share`.
    measured
        What was taken from the reference: polarity, tolerance_ppm, tolerance_da, peak_width_s and
        search_window_s.
    origin
        The options and input files, for the provenance record.

    References
    ----------
    The verdicts are msalign's own; see docs/quality.md. The intensity regression is that of Velando
    (2009), Statistical Assessment of Time and Mass Alignment Quality in Liquid Chromatography-Mass
    Spectrometry, chapter II and appendix B.

    Examples
    --------
    Peaks are 5 s wide, and one run is 12 s late:

    >>> from msalign import assess_alignment
    >>> from msalign.simulate import Mixture
    >>> mixture = Mixture.random(40, duration_s=200, peak_width_s=5)
    >>> runs = [mixture.inject("a"), mixture.inject("b", seed=1)]
    >>> runs.append(mixture.inject("late", drift=lambda rt: 12, seed=2))
    >>> result = assess_alignment(runs, reference="a")
    >>> result.quality[["run", "verdict", "residual_s"]].round()
        run verdict  residual_s
    0     a    good         0.0
    1     b    good         0.0
    2  late    poor        12.0
    """

    reference: str
    runs: Mapping[str, RunQuality]

    _COMMAND = "assess"
    _REPORT = "alignment"
    _PLOT = "verdicts"

    def __repr__(self) -> str:
        counts = Counter(run.error.verdict for run in self.runs.values())
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        return f"<{type(self).__name__} to {self.reference!r}: {verdicts}>"

    @property
    def failed(self) -> dict[str, str]:
        """The runs that could not be used, each with its reason."""
        runs = self.runs.values()
        return {run.run: run.error.reason for run in runs if run.status == "failed"}

    @property
    def quality(self) -> pd.DataFrame:
        """A row a run: run, verdict, residual_s and the rest of quality.csv."""
        frame = pd.DataFrame([run.columns() for run in self.runs.values()])
        for name in ("intercept", "slope"):
            abs_z = frame[f"{name}_z"].abs().where(frame["status"] == "ok")
            position = frame.columns.get_loc(f"{name}_p") + 1
            frame.insert(position, f"{name}_rank", abs_z.rank(method="min").astype("Int64"))
        return frame

    @property
    def sections(self) -> pd.DataFrame:
        """The time error of each run in consecutive parts of the gradient.

        A row a part: run, start_s, end_s, n_expected, n_ions, the signed shift_s, residual_s,
        residual_lower_s, residual_upper_s, verdict, n_off (pairs over a peak width apart) and
        reason.
        """
        return _stacked({name: run.error.sections for name, run in self.runs.items()})

    @property
    def ions(self) -> pd.DataFrame:
        """The ions behind the verdicts, one a compound: run, mz, rt, rt_reference, error_s."""
        return _stacked({name: run.error.ions for name, run in self.runs.items()})

    def to_frame(self) -> pd.DataFrame:
        """The same as `quality`."""
        return self.quality

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes: quality, sections and ions."""
        return {"quality": self.quality, "sections": self.sections, "ions": self.ions}

    def _write_files(self, folder: Path) -> None:
        write_mzqc(self.quality, {name: run.source for name, run in self.runs.items()}, folder)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Alignment(Assessment):
    """A warp for each run that could be read, and the assessment of the runs once warped.

    `align_runs` returns it. It has all the tables of an `Assessment`.

    Attributes
    ----------
    warps
        The `Warp` of each run, by name. A run that failed has none.
    reference
        The name of the run that the others were aligned to.
    runs
        The details of each run, by name, in run order. Each has a `status`, the `method` that was
        kept, and an `error` with its `verdict`, `reason` and `residual_s`.
    measured
        What was taken from the reference: polarity, tolerance_ppm, tolerance_da, peak_width_s and
        search_window_s.
    origin
        The options and input files, for the provenance record.

    References
    ----------
    The method is msalign's own; see docs/alignment.md and docs/quality.md. It starts from dynamic
    time warping, as in Velando (2009), Statistical Assessment of Time and Mass Alignment Quality in
    Liquid Chromatography-Mass Spectrometry, appendix A.

    Examples
    --------
    >>> from msalign import align_runs
    >>> from msalign.simulate import Mixture
    >>> mixture = Mixture.random(40, duration_s=200, peak_width_s=5)
    >>> runs = [mixture.inject("a"), mixture.inject("late", drift=lambda rt: 12, seed=1)]
    >>> result = align_runs(runs, reference="a")
    >>> result.quality[["run", "verdict", "unaligned_s", "residual_s"]].round()
        run verdict  unaligned_s  residual_s
    0     a    good          0.0         0.0
    1  late    good         12.0         0.0
    >>> result.warps["late"]([112]).round().tolist()
    [100.0]
    """

    warps: Mapping[str, Warp]

    _COMMAND = "align"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes: warps (run, rt, rt_aligned), quality, sections, ions."""
        knots = pd.concat([warp.to_frame() for warp in self.warps.values()], ignore_index=True)
        return {"warps": knots, **super().tables()}

    def apply(
        self,
        table: pd.DataFrame | PathLike,
        *,
        run_column: str | None = None,
        rt_column: str | None = None,
        time_unit: str | None = None,
    ) -> pd.DataFrame:
        """Add aligned times to a table with run and time columns, as `apply_warps` does.

        Parameters
        ----------
        table
            A table or its file. Every run in it needs a warp.
        run_column, rt_column
            Found by their usual names unless given. Runs may be named by their files.
        time_unit
            "s", "min" or "ms". By default the column's name says, or it is seconds.

        Returns
        -------
        pandas.DataFrame
            A copy of the table with `rt_aligned`, in the unit of its times, and with `mz_aligned`
            if it has an m/z column.
        """
        return apply_warps(
            self.warps, table, run_column=run_column, rt_column=rt_column, time_unit=time_unit
        )

    @shared_parameters
    def write_mzml(
        self, folder: PathLike, *, threads: int | None = None, progress: Progress | None = None
    ) -> list[Path]:
        """Write each run's file again as aligned mzML, with its MS2 scans.

        Parameters
        ----------
        folder
            Gets a file for each run that has a warp, named after the run. The runs must have come
            from files.

        Returns
        -------
        list of pathlib.Path
            The new files, in run order.
        """
        stems = file_stems(self.warps)
        sources = {name: self.runs[name].source for name in stems}
        unit = self.origin.options.get("time_unit")

        def write(name: str) -> Path:
            path, source = as_path(folder) / f"{stems[name]}.mzML", sources[name]
            if source is None:
                raise InputError(
                    f"{name!r} did not come from a file. Use write_mzml(warp.apply(run), path)."
                )
            self.warps[name].write_mzml(source, path, time_unit=str(unit) if unit else None)
            return path

        stage = "Writing aligned runs"
        return run_tasks(write, list(stems), stage=stage, threads=threads, progress=progress)

    @shared_parameters
    def save(
        self,
        path: PathLike,
        *,
        mzml: bool = False,
        xlsx: bool = False,
        report: bool = True,
        progress: Progress | None = None,
    ) -> Path:
        """Write the tables, warps and report to a folder.

        Parameters
        ----------
        path
            The folder. It gets each of `tables` as CSV, warps.json, trafoXML/ for OpenMS, an mzQC
            file, report.html and provenance.json.
        mzml
            Whether to write the aligned runs too, into mzML/. Only that reports `progress`.
        xlsx
            Whether to write all tables as tables.xlsx too.
        report
            Whether to write report.html.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        subfolders = {"mzML": partial(self.write_mzml, progress=progress)} if mzml else {}
        folder: Path = resolve_name("msalign.workflows.saving:save")(
            self, path, subfolders, xlsx=xlsx, report=report
        )
        return folder

    def _write_files(self, folder: Path) -> None:
        super()._write_files(folder)
        save_warps(self.warps.values(), folder / "warps.json")
        for name, stem in file_stems(self.warps).items():
            self.warps[name].write_trafoxml(folder / "trafoXML" / f"{stem}.trafoXML")


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The runs' tables under one another, with a first column that names the run."""
    # Empty tables would spoil the types of the columns. If all are empty, they give the header.
    filled = {name: frame for name, frame in frames.items() if len(frame)}
    stacked = pd.concat(filled or frames, names=["run"])
    return stacked.reset_index(0).reset_index(drop=True)
