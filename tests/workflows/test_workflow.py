import shutil
from pathlib import Path

import pytest

from msalign import FileError, Workflow

SAMPLE = Path(__file__).parents[1] / "samples/workflow-1.toml"


def test_format_1_replays(files, tmp_path, command):
    for file in [*files, SAMPLE]:
        shutil.copy(file, tmp_path)
    done = command("run", tmp_path / SAMPLE.name, "-o", tmp_path / "out")
    assert "2 runs aligned to 001: 2 good." in done.stdout
    assert (tmp_path / "out/mzML/NA.mzML").exists()


def test_a_project_folder_can_be_moved(tmp_path):
    Workflow("assess", {"runs": [tmp_path / "old/a.mzML"]}).save(tmp_path / "old/w.toml")
    moved = (tmp_path / "old").rename(tmp_path / "new")
    assert Workflow.load(moved / "w.toml").settings == {"runs": [str(moved / "a.mzML")]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepad_may_save_it(tmp_path, encoding):
    (tmp_path / "w.toml").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert Workflow.load(tmp_path / "w.toml").settings["reference"] == "001"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 7", "Upgrade"),
        ("reference =", "referense =", "Did you mean 'reference'"),
        ('"align"', '"eval"', "command must be one of"),
        ("mzml =", "pdf =", "no save option 'pdf'"),
        ("[settings]", "[settings", "not a workflow file"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "w.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(FileError, match=message):
        Workflow.load(tmp_path / "w.toml")
