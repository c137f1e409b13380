import json
from pathlib import Path

import pytest
from lxml import html

import msalign
from msalign import FileError


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_saving_again_removes_its_own_leftovers_only(alignment, files, tmp_path):
    alignment.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    msalign.align_runs(files[:2]).save(tmp_path)
    assert sorted(path.stem for path in (tmp_path / "trafoXML").iterdir()) == ["a", "b"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_locked_file_leaves_earlier_results_whole(alignment, files, tmp_path, monkeypatch):
    alignment.save(tmp_path)
    before, replace = content(tmp_path), Path.replace

    def locked(self, target):
        if self == tmp_path / "quality.csv":
            raise PermissionError(13, "Permission denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(FileError, match="no other program has its files open"):
        msalign.align_runs(files[:2]).save(tmp_path)
    assert content(tmp_path) == before


def test_inputs_are_never_overwritten(alignment, tmp_path):
    written = alignment.write_mzml(tmp_path / "mzML")
    with pytest.raises(FileError, match="overwrite"):
        msalign.align_runs(written).save(tmp_path, mzml=True)


def test_names_stay_text_and_the_report_stands_alone(runs, tmp_path):
    names = ["<script>x</script>", "=1+1", "_$\\bad$/../up"]
    result = msalign.align_runs(dict(zip(names, runs, strict=True)), reference=names[0])
    result.save(tmp_path / "out")
    page = html.parse(tmp_path / "out/report.html").getroot()
    assert set(names) <= {cell.text for cell in page.iter("td")}
    assert len(page.xpath("//script[not(@type='application/json')]")) == 1
    assert not page.xpath("//link | //*[@src and not(starts-with(@src, 'data:'))]")
    assert "\n'=1+1," in (tmp_path / "out/quality.csv").read_text()
    assert len(list((tmp_path / "out/trafoXML").iterdir())) == 3
    assert "<script>" not in result._repr_html_()
    assert list(msalign.load_warps(tmp_path / "out")) == names


def test_provenance_keeps_the_fields_of_format_1(alignment, tmp_path):
    sample = json.loads((Path(__file__).parents[1] / "samples/provenance-1.json").read_text())
    record = json.loads((alignment.save(tmp_path) / "provenance.json").read_text())
    assert set(sample) <= set(record)
    assert all(set(sample[key]) <= set(record[key]) for key in ("options", "measured", "outputs"))


def test_inputs_among_earlier_results_are_not_cleared_away(files, tmp_path):
    msalign.align_runs(files).save(tmp_path, mzml=True)
    before = content(tmp_path / "mzML")
    msalign.align_runs(tmp_path / "mzML").save(tmp_path)
    assert content(tmp_path / "mzML") == before != {}


def test_a_file_in_the_way_is_kept_aside(files, tmp_path, command):
    (tmp_path / "quality.csv").write_text("mine")
    assert "earlier-1" in command("assess", *files, "-o", tmp_path).output
    assert content(tmp_path / "earlier-1") == {tmp_path / "earlier-1/quality.csv": b"mine"}
    assert "earlier" not in command("assess", *files, "-o", tmp_path).stderr
    assert not (tmp_path / "earlier-2").exists()


def test_aligned_files_do_not_outlive_their_warps(alignment, files, tmp_path):
    msalign.align_runs(files).save(tmp_path, mzml=True)
    report = (tmp_path / "report.html").read_bytes()
    msalign.assess_alignment(tmp_path / "mzML").save(tmp_path)
    assert (tmp_path / "earlier-1/report.html").read_bytes() == report
    alignment.save(tmp_path)
    assert content(tmp_path / "mzML") == {}
    assert len(content(tmp_path / "earlier-2/mzML")) == 3


def test_one_run_under_two_names_draws_a_warning(files):
    result = msalign.align_runs({"one": files[0], "two": files[1], "slip": files[0]})
    assert (
        "'one', 'slip' hold the same data" in html.fromstring(result._repr_html_()).text_content()
    )
