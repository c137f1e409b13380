import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure

import msalign


def test_imports_point_one_way():
    script = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports())"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    assert done.returncode == 0


def test_the_command_starts_without_the_heavy_libraries():
    script = "import sys, msalign.cli; print(*{'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_every_public_name_is_documented():
    assert [name for name in msalign.__all__ if not getattr(msalign, name).__doc__] == []


def test_results_share_one_contract(alignment, tmp_path):
    for k, result in enumerate([alignment, alignment.warps["b"], msalign.dtw([1, 2], [1, 3, 2])]):
        ax = Figure().subplots()
        assert result.plot(ax) is ax
        assert ax.has_data()
        assert len(result.to_frame())
        assert "<table>" in result._repr_html_()
        assert result.save(tmp_path / str(k)).exists()
