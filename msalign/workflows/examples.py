"""Simulated example files, for the demo and the guides."""

from pathlib import Path

from msalign._checks import check_choice
from msalign._tasks import Progress, run_tasks
from msalign.io import write_mzml
from msalign.io.files import PathLike, as_path
from msalign.simulate import Drift, Mixture


def write_example(
    name: str, folder: PathLike = "msalign-examples", *, progress: Progress | None = None
) -> list[Path]:
    """Simulate a data set, write it to `folder`/`name`, and return its files.

    "lcms" is five drifting runs of one digest and a blank.
    """
    writers = {"lcms": _drifting_runs}
    check_choice(name, writers, "name")
    return writers[name](as_path(folder).absolute() / name, progress)


def _drifting_runs(folder: Path, progress: Progress | None) -> list[Path]:
    mixture = Mixture.random(500, duration_s=1200, seed=1)
    plan = {
        "digest_1": (0, 0.0, 1.0),
        "digest_2": (15, 1.5, 1.0),
        "digest_3": (30, -2.0, 0.9),
        "blank": (20, 0.0, 0.0),
        "digest_4": (45, 3.0, 1.1),
        "digest_5": (60, 4.5, 0.8),
    }

    def write(name: str) -> Path:
        seed = list(plan).index(name)
        drift_s, ppm, amounts = plan[name]
        drift = Drift(drift_s, mixture.duration_s, seed)
        run = mixture.inject(name, drift=drift, mz_shift_ppm=ppm, amounts=amounts, seed=seed)
        write_mzml(run, folder / f"{name}.mzML")
        return folder / f"{name}.mzML"

    return run_tasks(write, list(plan), stage="Simulating runs", progress=progress)
