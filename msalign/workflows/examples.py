"""Simulated example files, for the demo and the guides."""

from pathlib import Path

from msalign._tasks import Progress, run_tasks
from msalign.io import write_mzml
from msalign.simulate import Drift, Mixture


def drifting_runs(folder: Path, *, progress: Progress | None = None) -> list[Path]:
    """Write five drifting injections of one digest, and a blank, as mzML."""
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
