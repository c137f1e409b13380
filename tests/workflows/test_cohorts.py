import errno
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import msalign
from msalign.execution import cohort
from msalign.simulate import silac_peptides, tof_spectra
from msalign.workflows.examples import STUDY_MODEL


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return msalign.write_example("study", tmp_path_factory.mktemp("study"))[-1]


def texts(*results):
    return [{name: table.to_csv() for name, table in r.tables().items()} for r in results]


def written(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_a_cluster_gives_the_same_tables_when_a_worker_dies(study, tmp_path):
    for spectrum in tof_spectra(8, n_points=4000)[0]:
        spectrum.to_frame().to_csv(tmp_path / f"{spectrum.name}.csv", index=False)
    (tmp_path / "broken.csv").write_text("nothing")

    def analyses(progress=None):
        features = msalign.find_features(samples=study, progress=progress)
        proteins = msalign.quantify_proteins(silac_peptides(300)[0], method="bootstrap")
        variance = msalign.variance_components(features, study, STUDY_MODEL)
        return texts(features, variance, proteins, msalign.align_spectra(tmp_path))

    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster:
        killed = []

        def progress(stage, done, total):
            if stage == "Aligning runs" and 0 < done < total and not killed:
                killed.append(cluster.workers[0].process.process._process)
                killed[0].kill()

        with msalign.computing(client=cluster.scheduler_address):
            shared = analyses(progress)
        assert killed
        assert any("apply" in name for name in cluster.scheduler.task_prefixes)
    assert shared == analyses()


def test_the_cache_follows_content_and_options(files, tmp_path, monkeypatch):
    files = [Path(shutil.copy(file, tmp_path)) for file in files]
    reads, read = [], cohort.read_run
    monkeypatch.setattr(cohort, "read_run", lambda f, **k: reads.append(f.stem) or read(f, **k))

    def align(**options):
        reads.clear()
        return texts(msalign.align_runs(files, reference="a", threads=1, **options)), set(reads)

    plain, _ = align()
    with msalign.computing(cache=tmp_path / "cache"):
        assert align() == (plain, {"a", "b", "c"})
        assert align() == (plain, {"a"})
        assert align(max_shift_s=5)[1] == {"a", "b", "c"}
        for entry in (tmp_path / "cache").iterdir():
            entry.write_bytes(entry.read_bytes()[:500])
        assert align() == (plain, {"a", "b", "c"})
        shutil.copy(files[1], files[2])
        assert align()[1] == {"a", "c"}


def test_a_killed_job_leaves_nothing_and_resumes(study, tmp_path, command):
    command("features", "--samples", study, "-o", tmp_path / "whole")
    words = ["features", "--samples", study, "-o", tmp_path / "out"]
    resume = tmp_path / ".out.msalign-resume"
    for count in np.sort(np.random.default_rng(0).choice(np.arange(1, 21), 2, replace=False)):
        with subprocess.Popen([sys.executable, "-m", "msalign", *words]) as job:
            while len(list(resume.glob("*.npz"))) < count and job.poll() is None:
                time.sleep(0.005)
            job.kill()
        assert not (tmp_path / "out").exists()
    assert command(*words).exit_code == 0
    assert written(tmp_path / "out") == written(tmp_path / "whole") != {}
    assert not resume.exists()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_leaves_earlier_results_whole(files, tmp_path, command, monkeypatch, code):
    command("align", *files, "-o", tmp_path / "out")
    before, real, writes = written(tmp_path / "out"), Path.open, []

    def failing(path, mode="r", *arguments, **options):
        if "x" in mode and writes.append(path) is None and len(writes) > 4:
            raise OSError(code, "no more writing")
        return real(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", failing)
    outcome = command("align", *files[:2], "-o", tmp_path / "out")
    assert (outcome.exit_code, "writable and has room" in outcome.output) == (2, True)
    assert written(tmp_path / "out") == before
