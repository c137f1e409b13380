import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is not part of the repository."""
    default = Path(__file__).resolve().parents[1] / "shared" / "data"
    folder = Path(os.environ.get("MSALIGN_TEST_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("MSALIGN_REQUIRE_ALL") else pytest.skip
        stop("the public test data is absent; see docs/test-data.md")
    return folder


@pytest.fixture(autouse=True)
def _examples_run_in_an_empty_folder(request):
    """The examples in docstrings write files and open figures."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
