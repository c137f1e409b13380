"""Choose the scans of a run that belong together, and reduce profile scans to centroids."""

from dataclasses import replace

import numpy as np

from msalign._checks import sealed
from msalign._kernels import traces as kernel
from msalign._tasks import chunks
from msalign.data import Run
from msalign.data.run import POLARITIES
from msalign.errors import InputError
from msalign.ions.tolerance import Tolerance, sample_scans


def main_polarity(run: Run) -> str | None:
    """Positive unless negative scans clearly outnumber it; None if the file does not say."""
    positive, negative = (run.polarity > 0).sum(), (run.polarity < 0).sum()
    if positive + negative == 0:
        return None
    return "negative" if negative > 1.5 * positive else "positive"


def one_polarity(run: Run, polarity: str | None) -> Run:
    """Drop the scans of the other polarity. None keeps the run's main one."""
    polarity = polarity or main_polarity(run)
    if polarity is None:
        return run
    keep = run.polarity != -POLARITIES[polarity]
    if len(run) and not keep.any():
        raise InputError(f"It has no {polarity} scans. Treat each polarity in a job of its own.")
    return run.select(keep)


def centroided(run: Run) -> Run:
    """The run itself if it holds centroids, whatever its label says, or else its centroids."""
    step = None if run.centroided else _profile_step(run)
    if step is None:
        return run
    sizes = np.zeros(len(run), np.int64)
    masses, sums = [], []
    for part in chunks(len(run), 64):
        room = run.offsets[part.stop] - run.offsets[part.start]
        mz, intensity = np.empty(room), np.empty(room, np.float32)
        count = kernel.centroid(
            run.mz, run.intensity, run.offsets, part.start, part.stop,
            3e-6 * step.ppm, 3 * step.da, mz, intensity, sizes,
        )  # fmt: skip
        masses.append(mz[:count].copy())
        sums.append(intensity[:count].copy())
    return replace(
        run,
        offsets=np.concatenate([[0], np.cumsum(sizes)]),
        mz=sealed(np.concatenate(masses)),
        intensity=sealed(np.concatenate(sums)),
        centroided=True,
    )


def _profile_step(run: Run) -> Tolerance | None:
    """The sampling step of profile scans, known by their many small and even steps."""
    scans = [run.scan(index)[0] for index in sample_scans(len(run), 20)]
    if not any(len(mz) > 2 for mz in scans):
        return None
    mz = np.concatenate([mz[1:-1] for mz in scans])
    below = np.concatenate([np.diff(mz)[:-1] for mz in scans])
    above = np.concatenate([np.diff(mz)[1:] for mz in scans])
    even = (np.abs(above - below) < 0.2 * above) & (above < 0.21)
    if even.mean() < 0.35:
        return None
    ppm = float(np.quantile(1e6 * above[even] / mz[even], 0.98))
    return Tolerance(ppm, float(np.median(above[even])))
