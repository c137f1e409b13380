"""Behind `msalign bench`: time the kernels and workflows on this machine, on simulated data."""

import platform
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import msalign
from msalign._kernels import use_avx2
from msalign.errors import FileError
from msalign.execution.threads import Progress, thread_count
from msalign.io.documents import read_document, write_document
from msalign.io.files import PathLike
from msalign.io.tables.csv_writer import write_csv
from msalign.ions.prepared_run import prepare_run
from msalign.simulate import Mixture, paired_omics, silac_peptides, tof_spectra
from msalign.workflows.examples import STUDY_MODEL, write_example
from msalign.workflows.file_summary import file_summary

_FORMAT_VERSION = 1
_LEAST_REPEATS = 2  # The first call also imports and warms up.
_TABLE_PROTEINS = 10_000
_FULL_SIZE_COMPOUNDS, _FULL_SIZE_NOISE_POINTS = 30_000, 900

_Work = Callable[[], object]


@dataclass(frozen=True)
class _TimedTask:
    """A call to time. The package `peer`, if it is installed, does the same job in `peer_work`."""

    name: str
    work: _Work
    peer: str = ""
    peer_work: _Work | None = None


def measure(
    seconds: float = 1.5, threads: int | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """The machine, and each task's best time out of about `seconds` of repeats."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        tasks = _tasks(Path(folder), threads)
        for n_done, task in enumerate(tasks):
            if progress is not None:
                progress("Timing", n_done, len(tasks))
            row = {"task": task.name, "seconds": _best_time(task.work, seconds)}
            if task.peer_work is not None and find_spec(task.peer) is not None:
                row |= {"peer": task.peer, "peer_seconds": _best_time(task.peer_work, seconds)}
            rows.append(row)
    machine = {
        "cpu": _cpu_name(),
        "system": platform.platform(),
        "python": platform.python_version(),
        "msalign": msalign.__version__,
        "vector_path": "avx2" if use_avx2() else "portable",
        "threads": thread_count(threads),
    }
    return {"machine": machine, "results": rows}


def save(figures: dict[str, Any], path: PathLike) -> None:
    """Write what `measure` returned as JSON."""
    write_document(path, "bench", _FORMAT_VERSION, figures)


def load_times(path: PathLike) -> dict[str, float]:
    """The seconds of each task in a saved file."""
    try:
        rows = read_document(path, "bench", _FORMAT_VERSION)["results"]
        return {row["task"]: float(row["seconds"]) for row in rows}
    except (LookupError, TypeError, ValueError):
        raise FileError(path, "its results are damaged. Run `msalign bench` again.") from None


def as_frame(figures: dict[str, Any], earlier: dict[str, float]) -> pd.DataFrame:
    """A row a task, compared with its peer and with `earlier`. Above 1, this run is the faster."""
    table = pd.DataFrame(figures["results"])
    table["speed over peer"] = table.pop("peer_seconds") / table["seconds"]
    if earlier:
        table["speed over earlier"] = table["task"].map(earlier) / table["seconds"]
    return table


def _best_time(work: _Work, seconds: float) -> float:
    times: list[float] = []
    while len(times) < _LEAST_REPEATS or sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if "model name" in line:
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _tasks(folder: Path, threads: int | None) -> list[_TimedTask]:
    """Simulate the inputs. Saved times are matched by name, so keep each task's name and size."""
    rng = np.random.default_rng(0)
    run_files = write_example("lcms", folder)
    spectra, _ = tof_spectra()
    return [
        *_kernel_tasks(run_files[0], spectra[0], rng),
        *_workflow_tasks(folder, run_files, spectra, rng, threads),
        *_table_tasks(folder, spectra, threads),
        *_full_size_tasks(folder, threads),
    ]


def _table_tasks(
    folder: Path, spectra: list[msalign.Spectrum], threads: int | None
) -> list[_TimedTask]:
    """The kernels that read and write text, and the tests between groups."""
    for spectrum in spectra:
        write_csv(spectrum.to_frame().round(4), folder / "plate" / f"{spectrum.name}.csv")
    peptides, _ = silac_peptides(_TABLE_PROTEINS)
    write_csv(peptides, folder / "peptides.csv")
    compare = partial(msalign.compare_groups, *write_example("groups", folder), subject="mouse")
    plate = partial(msalign.align_spectra, folder / "plate", threads=threads)
    return [
        _TimedTask("write CSV", partial(write_csv, peptides, folder / "copy.csv")),
        _TimedTask(
            "read a peptide table", partial(file_summary, folder / "peptides.csv", None, None)
        ),
        _TimedTask("spectra from text files", plate),
        _TimedTask("compare", partial(compare, threads=threads)),
    ]


def _full_size_tasks(folder: Path, threads: int | None) -> list[_TimedTask]:
    """An hour's run of about six million points, and the compounds of two copies of it."""
    mixture = Mixture.random(_FULL_SIZE_COMPOUNDS, duration_s=3600, peak_width_s=11, seed=0)
    path = folder / "full_size.mzML"
    msalign.write_mzml(mixture.inject("full_size", noise_points=_FULL_SIZE_NOISE_POINTS), path)
    copies = {"first": path, "second": path}
    return [
        _TimedTask(
            "read a full-size run",
            partial(msalign.read_run, path),
            "pyopenms",
            partial(_peer_read, path),
        ),
        _TimedTask(
            "compounds of two full-size runs",
            partial(msalign.find_features, copies, threads=threads),
        ),
    ]


def _kernel_tasks(
    run_file: Path, spectrum: msalign.Spectrum, rng: np.random.Generator
) -> list[_TimedTask]:
    x, y = rng.normal(size=(2, 3000)).cumsum(axis=1)
    intensities, times = rng.lognormal(size=(20_000, 60)), np.arange(60.0)
    traces = msalign.Traces.from_pairs((times, row) for row in intensities)
    run = msalign.read_run(run_file)
    return [
        _TimedTask("dtw", lambda: msalign.dtw(x, y), "dtaidistance", lambda: _peer_dtw(x, y)),
        _TimedTask(
            "areas", lambda: msalign.xic_areas(traces), "scipy", lambda: _peer_areas(intensities)
        ),
        _TimedTask(
            "read mzML",
            lambda: msalign.read_run(run_file),
            "pyopenms",
            lambda: _peer_read(run_file),
        ),
        _TimedTask("ion traces and elution peaks", lambda: prepare_run(run)),
        _TimedTask("peak detection", lambda: msalign.detect_peaks(spectrum.mz, spectrum.intensity)),
    ]


def _workflow_tasks(
    folder: Path,
    run_files: list[Path],
    spectra: list[msalign.Spectrum],
    rng: np.random.Generator,
    threads: int | None,
) -> list[_TimedTask]:
    peptides, _ = silac_peptides(2000)
    ratios = rng.normal(0, 0.5, (3000, 3))
    errors = np.full_like(ratios, 0.2)
    genes, proteins, _ = paired_omics(n_genes=5000)
    features, sheet = write_example("features", folder)
    workflows: dict[str, Any] = {
        "align": partial(msalign.align_runs, run_files),
        "features (with clustering)": partial(msalign.find_features, run_files),
        "variance (REML)": partial(msalign.variance_components, features, sheet, STUDY_MODEL),
        "spectra": partial(msalign.align_spectra, spectra, method="peaks"),
        "spectra (Markov chain shifting)": partial(msalign.align_spectra, spectra, method="ims"),
        "silac (t likelihood)": partial(msalign.quantify_proteins, peptides),
        "silac (bootstrap)": partial(msalign.quantify_proteins, peptides, method="bootstrap"),
        "replicates (Gibbs)": partial(msalign.combine_replicates, ratios, errors),
        "integrate": partial(msalign.integrate, genes, proteins),
    }
    return [_TimedTask(name, partial(work, threads=threads)) for name, work in workflows.items()]


def _peer_dtw(x: np.ndarray, y: np.ndarray) -> object:
    from dtaidistance import dtw

    return dtw.warping_path_fast(x, y)


def _peer_areas(intensities: np.ndarray) -> object:
    from scipy.signal import savgol_filter

    return np.trapezoid(savgol_filter(intensities, window_length=9, polyorder=3, axis=1), axis=1)


def _peer_read(path: Path) -> None:
    import pyopenms

    pyopenms.MzMLFile().load(str(path), pyopenms.MSExperiment())
