import pytest
from click.testing import CliRunner

import msalign
from msalign.cli import main
from msalign.simulate import Drift, Mixture


@pytest.fixture(scope="session")
def mixture():
    return Mixture.random(120, duration_s=400, peak_width_s=6, seed=7)


@pytest.fixture(scope="session")
def drifts(mixture):
    sizes = {"a": 0, "b": 25, "c": 12}
    return {name: Drift(size, mixture.duration_s, size) for name, size in sizes.items()}


@pytest.fixture(scope="session")
def runs(mixture, drifts):
    """Three runs: the reference a, and b and c, which drift in time and by 4 and 8 ppm."""
    return [
        mixture.inject(name, drift=drift, mz_shift_ppm=4 * k, noise_points=10, seed=k)
        for k, (name, drift) in enumerate(drifts.items())
    ]


@pytest.fixture(scope="session")
def files(runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for run in runs:
        msalign.write_mzml(run, folder / f"{run.name}.mzML")
    return [folder / f"{run.name}.mzML" for run in runs]


@pytest.fixture(scope="session")
def alignment(files):
    return msalign.align_runs(files, reference="a")


@pytest.fixture
def command():
    """Runs msalign with the given arguments."""
    return lambda *words: CliRunner().invoke(main, [str(w) for w in words], catch_exceptions=False)
