"""Each lesson, word for word. MSALIGN_PICTURES=docs/images renews the pictures that they show."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

LESSONS = Path(__file__).parents[1] / "docs/lessons"


def as_a_shell_would(line):
    words = []
    for word in shlex.split(line):
        words += sorted(map(str, Path().glob(word))) if re.search(r"[*?]", word) else [word]
    return words


@pytest.mark.parametrize(
    ("name", "folder"), [("lcms", "lcms-bsa"), ("silac", "silac-oops"), ("maldi", "maldi-species")]
)
def test_a_lesson_gives_what_it_says(name, folder, data, command, tmp_path, monkeypatch):
    pictures = (
        os.environ.get("MSALIGN_PICTURES") and Path(os.environ["MSALIGN_PICTURES"]).absolute()
    )
    shutil.copytree(data / folder, tmp_path / folder, copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path)
    text, printed, n_checked = (LESSONS / f"{name}.md").read_text("utf-8"), "", 0
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "csv":
            Path(re.search(r"Save this as `(.*?)`", text)[1]).write_text(code)
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            outcome = command(*as_a_shell_would(code.replace("\\\n", ""))[1:])
            assert outcome.exit_code == 0, outcome.output
            printed = " ".join(outcome.output.split())
        elif language == "text":
            assert " ".join(code.split()) in printed
            n_checked += 1
    pyplot.close("all")
    assert n_checked
    for picture in re.findall(r"images/(lesson.*?png)", text):
        assert Path(picture).exists()
        if pictures:
            shutil.copy(picture, pictures)
