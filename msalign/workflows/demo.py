"""Every workflow, on simulated files."""

from collections.abc import Iterator
from pathlib import Path

from msalign._tasks import Progress
from msalign.data.result import Analysis
from msalign.rt.alignment import align_runs, assess_alignment
from msalign.workflows.examples import write_example


def analyses(data: Path, progress: Progress | None = None) -> Iterator[Analysis]:
    """Write example files under `data`, read them back, and yield each analysis in turn."""
    runs = write_example("lcms", data, progress=progress)
    yield assess_alignment(runs, reference="digest_1", progress=progress)
    yield align_runs(runs, reference="digest_1", progress=progress)
