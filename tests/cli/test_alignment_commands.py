import hashlib
import json

import pandas as pd
import pytest


def test_align_writes_the_promised_files(command, files, tmp_path):
    done = command("align", *files, "--reference", "a", "--write-mzml", "-o", tmp_path)
    assert done.exit_code == 0
    assert "2 runs aligned to a: 2 good." in done.stdout
    assert list(pd.read_csv(tmp_path / "warps.csv")) == ["run", "rt", "rt_aligned"]
    assert list(pd.read_csv(tmp_path / "quality.csv"))[:3] == ["run", "verdict", "residual_s"]
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert record["inputs"][1]["sha256"] == hashlib.sha256(files[1].read_bytes()).hexdigest()
    assert {"mzML/b.mzML", "trafoXML/b.trafoXML", "report.html"} <= set(record["outputs"])


def test_one_bad_run_gives_status_1(command, files, tmp_path):
    (tmp_path / "bad.mzML").touch()
    done = command("assess", *files[:2], tmp_path / "bad.mzML", "-o", tmp_path / "out")
    assert (done.exit_code, "bad.mzML: the file is empty" in done.stderr) == (1, True)
    assert pd.read_csv(tmp_path / "out/quality.csv")["status"].tolist()[1:] == ["ok", "failed"]


def test_bad_input_gives_one_line_and_no_folder(command, files, tmp_path):
    done = command("align", *files, "gone.mzML", "--reference", "gone", "-o", tmp_path / "out")
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert "no such file" in done.stderr
    assert not list(tmp_path.iterdir())


def test_info_prints_json(command, files, runs):
    info = json.loads(command("info", files[0]).stdout)
    assert (info["spectra"], info["ms1"], info["points"]) == (400, 400, len(runs[0].mz))


def test_apply_keeps_the_users_text(command, alignment, tmp_path):
    alignment.warps["b"].save(tmp_path / "b.json")
    (tmp_path / "ids.csv").write_text("Name;RT (s)\n001;200,5\nNA;100\n")
    done = command(
        "apply", tmp_path / "b.json", tmp_path / "ids.csv", "--run", "b", "-o", tmp_path / "out.csv"
    )
    assert done.exit_code == 0
    table = pd.read_csv(tmp_path / "out.csv", dtype={"Name": str}, keep_default_na=False)
    assert table["Name"].tolist() == ["001", "NA"]
    assert table["rt_aligned"].tolist() == pytest.approx(alignment.warps["b"]([200.5, 100]))


def test_demo_runs_from_files_to_reports(command, tmp_path):
    assert command("demo", "-o", tmp_path).exit_code == 0
    verdicts = pd.read_csv(tmp_path / "align/quality.csv", index_col="run")["verdict"]
    assert verdicts.pop("blank") == "unknown"
    assert set(verdicts) == {"good"}


def test_slips_in_paths_are_named(files, tmp_path, command):
    assert "no such file or folder" in command("assess", tmp_path / "mzml", "-o", tmp_path).output
    assert (
        "must be a folder" in command("align", *files, "--cache", files[0], "-o", tmp_path).output
    )
