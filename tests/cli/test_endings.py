"""Jobs that are stopped, starved or cut off from their cluster, and two that share a folder."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import msalign
from msalign.execution.hashes import sha256
from msalign.io.ms import binary

# It says when it has begun to save, and then waits.
STALLING = """
import sys, time, msalign.cli, msalign.workflows.saving as saving
saving.report_html = lambda result: print("saving", flush=True) or time.sleep(60)
msalign.cli.main(sys.argv[1:])
"""
# A scheduler in a process of its own, with no worker.
SCHEDULER = """
import time, distributed
cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
print(cluster.scheduler_address, flush=True)
while not cluster.scheduler.tasks:
    time.sleep(0.05)
"""


def started(script, *words):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script, *map(str, words)], **pipes)


def hidden(folder):
    return [path.name for path in folder.rglob(".*")]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_stopped_job_leaves_nothing_after_its_rerun(files, tmp_path, command, name):
    words = "align", *files, "-o", tmp_path / "out"
    with started(STALLING, *words) as job:
        assert job.stdout.readline() == "saving\n"
        job.send_signal(getattr(signal, name))
        said = job.communicate()[1]
    if name == "SIGTERM":
        assert (job.returncode, said) == (
            143,
            "Stopped by SIGTERM. Give the command again to resume.\n",
        )
    assert hidden(tmp_path)
    assert command(*words, "--no-report").exit_code == 0
    assert hidden(tmp_path) == []


def test_a_lost_scheduler_is_one_message(files, tmp_path, command):
    words = "align", *files, "-o", tmp_path / "out", "--no-report"
    with started(SCHEDULER + "import os; os._exit(0)") as scheduler:
        address = scheduler.stdout.readline().strip()
        line = [sys.executable, "-m", "msalign", *map(str, words), "--scheduler", address]
        job = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert job.returncode == 3
    assert job.stderr.startswith("Error: The Dask scheduler was lost.")
    assert job.stderr.count("\n") == 1
    assert command(*words).exit_code == 0
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_a_lack_of_memory_is_one_message(files, tmp_path, command, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("msalign.workflows.saving.write_csv", fail)
    done = command("align", *files, "-o", tmp_path / "out")
    assert (done.exit_code, done.stderr.count("\n")) == (3, 1)
    assert "not enough memory" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "decode",
    [
        binary.numpress_pic,
        binary.numpress_linear,
        binary.numpress_slof,
        lambda data: binary.plain_numbers(data, "<f4"),
    ],
)
def test_the_size_limit_is_on_what_an_array_decodes_to(monkeypatch, decode):
    monkeypatch.setattr(binary, "LARGEST_ARRAY_BYTES", 1000)
    scale = np.array(1000.0, ">f8").tobytes()
    with pytest.raises(ValueError, match="decode to more"):
        decode(scale + b"\x88" * 800)


def test_jobs_that_save_to_one_folder_leave_no_mix(tmp_path, monkeypatch):
    table, sheet = msalign.write_example("groups", tmp_path)
    results = [msalign.compare_groups(table, sheet, control=name) for name in ("low", "high")]
    replace = type(tmp_path).replace
    # Slow moves make two publications overlap.
    monkeypatch.setattr(type(tmp_path), "replace", lambda *a: time.sleep(0.002) or replace(*a))
    for attempt in range(10):
        folder = tmp_path / f"out{attempt // 2}"
        with ThreadPoolExecutor(2) as pool:
            for saving in [pool.submit(one.save, folder, report=False) for one in results]:
                saving.result()
        outputs = json.loads((folder / "provenance.json").read_text())["outputs"]
        assert {path.name for path in folder.iterdir()} == {*outputs, "provenance.json"}
        assert {name: sha256(folder / name) for name in outputs} == outputs


def test_a_signal_right_after_a_move_loses_no_earlier_file(alignment, tmp_path, monkeypatch):
    folder = alignment.save(tmp_path / "out", report=False)
    before, replace = sorted(folder.rglob("*")), type(folder).replace

    def interrupted(source, target):
        replace(source, target)
        if source == folder / "warps.json":
            raise KeyboardInterrupt

    monkeypatch.setattr(type(folder), "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        alignment.save(folder, report=False)
    assert sorted(folder.rglob("*")) == before
