"""From one guide to the next, leaving samples out, and keeping choices."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from msalign.widgets.cells import remember

import msalign
from msalign.workflows import preview

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def fits(monkeypatch):
    """Counts how often runs are aligned."""
    calls, fit = [], msalign.rt.aligner.CohortAligner.fit
    monkeypatch.setattr(
        "msalign.rt.aligner.CohortAligner.fit", lambda *a: calls.append(1) or fit(*a)
    )
    return calls


def digest(open_guide):
    user = open_guide("features")
    user.press("Use a digest with peptides")
    user.go_to("Features")
    return user


def test_runs_go_on_to_differences_as_one_workflow(open_guide, check_replays, fits):
    user = digest(open_guide)
    user.press("Compare groups")
    assert user.guide._step.title == "Design"
    user.go_to("Differences")
    assert user.guide.workflow.take == "proteins"
    user.try_every_view()
    user.set("Show", "Samples (PCA)")
    user.click("treated_2")
    user.press("Leave it out")
    assert user.guide._step.title == "Differences"
    assert "treated_2" not in list(user.guide.result.samples["sample"])
    assert "leave_out=['treated_2']" in user.guide.workflow.script()
    assert "left out: treated_2" in user.guide.result.methods()
    assert len(fits) == 1
    assert list(user.panel.results) == ["features", "compare"]
    check_replays(user, "compare")
    assert Path("panel/features/proteins.csv").exists()


def test_a_change_upstream_outdates_the_follower_and_keeps_its_choices(open_guide):
    user = digest(open_guide)
    user.press("Compare groups")
    user.set("Which group is the control?", "treated")
    user.go_to("Differences")
    user.press("Make a feature table", "Filter")
    user.set("Normalise", "Median")
    assert user.panel.results == {}
    user.press("Next", "Compare groups")
    assert user.guide.result.contrasts["contrast"].tolist() == ["control vs treated"]


def test_an_alignment_is_not_fitted_twice(open_guide, check_replays, files, fits):
    user = open_guide("alignment")
    user.choose(files)
    user.go_to("Verdicts")
    user.press("Make a feature table")
    user.type_into_sheet("group", "xxy")
    user.go_to("Features")
    user.try_every_view()
    assert len(fits) == 1
    direct = msalign.find_features(
        files,
        samples={"sample": list("abc"), "group": list("xxy")},
        reference=user.panel.result.reference,
    )
    assert user.guide.result.table.values == pytest.approx(
        direct.table.values, rel=0.01, nan_ok=True
    )
    check_replays(user, "features")


def test_spectra_go_on_to_variance(open_guide, check_replays):
    user = open_guide("spectra")
    user.press("Use example data")
    user.go_to("Peaks")
    user.press("Sources of variation")
    user.go_to("Components")
    user.try_every_view()
    assert user.guide._step.output.model == "~ group"
    check_replays(user, "variance")


def test_silac_goes_on_to_variance(open_guide, check_replays):
    peptides, _ = msalign.simulate.silac_peptides(60, n_replicates=6)
    peptides.to_csv("peptides.csv", index=False)
    names = peptides["replicate"].unique()
    pd.DataFrame({"sample": names, "culture": list("aabbcc")}).to_csv("cultures.csv", index=False)
    user = open_guide("silac", msalign.Workflow("silac", {"tables": ["peptides.csv"]}))
    user.go_to("Proteins")
    user.press("Sources of variation", "Next")
    assert "Choose the sample sheet" in user.message
    user.set("Sample sheet", "cultures.csv")
    user.go_to("Components")
    assert user.guide._step.output.origin.options["transform"] == "none"
    check_replays(user, "variance")


@pytest.mark.parametrize("held_points", [0, 10**9])
def test_chromatograms_are_the_runs_own_signal(open_guide, files, monkeypatch, held_points):
    monkeypatch.setattr(preview, "_HELD_POINTS", held_points)
    user = open_guide("features")
    user.choose(files)
    user.go_to("Features")
    user.set("Table", "Single isotopes (features)")
    result = user.guide.result
    row = result.details.loc[result.details["snr"].sort_values().index[-5]]
    user.guide._step.select(row["feature"])
    user.guide.wait(120)
    for line, (name, warp) in zip(
        user.evidence.axes[0].lines, result.alignment.warps.items(), strict=True
    ):
        run = msalign.read_run(next(file for file in files if file.stem == name))
        is_shown = np.isin(warp(run.times), line.get_xdata())
        expected = run.xic(row["mz"] / warp.mz_factor, tolerance_ppm=30)[is_shown]
        assert line.get_ydata().sum() == pytest.approx(expected.sum(), rel=0.05)
        assert row["start"] < line.get_xdata()[line.get_ydata().argmax()] < row["end"]


def test_leaving_the_reference_out(open_guide, files):
    user = open_guide("alignment")
    user.choose(files)
    user.go_to("Align")
    reference = user.guide.result.reference
    user.guide.guarded(lambda: user.guide.leave_out(reference))()
    user.guide.wait(120)
    assert len(user.guide.result.runs) == 2
    user.press("Put back")
    assert len(user.guide.result.runs) == 3


def test_add_all_takes_no_sheet_and_a_sheet_adds_no_run(open_guide, files):
    for file in files:
        shutil.copy(file, ".")
    Path("design.tsv").write_text("file\tgroup\na.mzML\tx\nb.mzML\tx\nc.mzML\ty\n")
    Path("my list.csv").write_text("Sample name,day\na,1\n")
    user = open_guide("features")
    user.press("Add all")
    picker = user.guide.steps[0].picker
    assert [file.name for file in picker.files] == ["a.mzML", "b.mzML", "c.mzML"]
    user.choose(picker.files[1:])
    user.press("Next", "Use design.tsv")
    assert user.guide.workflow.settings["samples"]["group"] == ["x", "y"]
    assert "left out: &#x27;a&#x27;" in user.message


def test_saved_settings_always_fit_the_tables(open_guide, command):
    user = open_guide("compare")
    user.press("Use example data")
    user.go_to("Export")
    user.set("Folder", "out")
    user.press("Save tables and report", "Design")
    user.set("Which group is the control?", "low")
    user.go_to("Export")
    user.press("Save settings")
    assert "control vs low" in Path("out/contrasts.csv").read_text()
    assert msalign.Workflow.load("out/workflow.toml").settings["control"] == "low"

    commented = "# mine\n" + Path("out/workflow.toml").read_text()
    Path("out/workflow.toml").write_text(commented)
    assert command("run", "out/workflow.toml", "-o", "out").exit_code == 0
    assert Path("out/workflow.toml").read_text() == commented
    msalign.compare_groups(*msalign.write_example("groups")).save("out")
    assert not Path("out/workflow.toml").exists()


def test_choices_come_back_in_a_new_panel(open_guide, tmp_path):
    user = digest(open_guide)
    remember(user.panel, tmp_path / "choices.json", "")
    user.press("Compare groups")
    user.set("Which group is the control?", "treated")
    user.go_to("Differences")
    workflow = user.guide.workflow

    again = open_guide("features")
    remember(again.panel, tmp_path / "choices.json", "")
    again.press("Features", "Compare groups")
    assert again.guide.workflow == workflow
    assert again.guide.result is not None
    again.press("Make a feature table", "Start afresh", "Yes, forget")
    assert again.guide.steps[0].picker.files == []


def test_choices_of_version_1_open_and_damaged_ones_are_passed_over(open_guide, tmp_path):
    path = Path(shutil.copy(SAMPLES / "choices-1.json", tmp_path))
    user = open_guide("features")
    remember(user.panel, path, "")
    assert user.panel.followers["compare"].workflow.settings["control"] == "treated"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"choices": [1]}))
    remember(open_guide("features").panel, path, "")


def test_a_workflow_of_version_2_opens():
    workflow = msalign.Workflow.load(SAMPLES / "workflow-2.toml")
    assert (workflow.source.command, workflow.take) == ("features", "compounds")
    assert workflow.source.settings["runs"] == [str(SAMPLES / "raw")]


@pytest.mark.parametrize(("size", "width_mm"), [("89 mm wide", 89), ("183 mm wide", 183)])
def test_figures_have_a_journals_size(open_guide, size, width_mm):
    user = open_guide("compare")
    user.press("Use example data")
    user.go_to("Differences")
    user.press("Save figure")
    user.set("Size", size)
    user.press("Save SVG", "Save SVG", "Save PDF")
    svg = Path("msalign-figures/volcano-2.svg").read_text()
    assert float(svg.partition('width="')[2].partition("pt")[0]) == pytest.approx(
        width_mm * 72 / 25.4
    )
    assert "log2 high / control</text>" in svg
    assert Path("msalign-figures/volcano.pdf").read_bytes().startswith(b"%PDF")


def test_a_file_that_is_edited_puts_the_result_out_of_date(open_guide):
    user = open_guide("compare")
    user.press("Use example data")
    user.go_to("Export")
    sheet = Path(user.guide.workflow.settings["samples"])
    pd.read_csv(sheet)[1:].to_csv(sheet, index=False)
    user.press("Save tables and report")
    assert "has changed" in user.message
    assert user.guide.result is None
    user.press("Export")
    assert len(user.guide.result.samples) == 23


def test_the_design_of_spectra_is_handed_on(open_guide):
    user = open_guide("spectra")
    user.press("Use example data")
    user.go_to("Options")
    user.set("Groups", "group")
    user.set("Which group is the control?", "case")
    user.press("Next", "Compare groups", "Next")
    assert user.guide.result.contrasts["contrast"].tolist() == ["control vs case"]
    assert user.guide.result.methods().count("linear model") == 1


def test_one_label_in_two_cages_is_two_animals(open_guide):
    rows = [(f"s{k}", "ab"[k // 18], k // 6, k // 2 % 3) for k in range(36)]
    sheet = pd.DataFrame(rows, columns=["sample", "group", "cage", "mouse"])
    sheet.to_csv("sheet.csv", index=False)
    values = np.random.default_rng(0).lognormal(10, 1, (50, 36))
    pd.DataFrame(values, columns=sheet["sample"]).rename_axis("feature").to_csv("table.csv")
    user = open_guide("compare")
    user.set("Table", "table.csv")
    user.set("Sample sheet", "sheet.csv")
    user.go_to("Differences")
    assert user.guide.result.model == "~ factor(group) + (1|cage) + (1|cage:mouse)"
