import gc
import threading

import ipywidgets
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import msalign
from msalign import Workflow
from msalign.workflows import preview


@pytest.fixture
def user(open_guide, files):
    user = open_guide("alignment")
    user.choose(files)
    return user


def test_panel_script_and_replay_agree_with_options_set(user, check_replays):
    user.go_to("Samples")
    user.type_into_sheet("type", ["QC", "", "QC"])
    user.type_into_sheet("sample", ["a", 'it\'s "b" <b>', "c"])
    user.go_to("Options")
    user.set("Reference", "a")
    user.set("Fit on QC runs only", "qc")
    user.set("Largest shift (s)", "40,5")
    user.go_to("Verdicts")
    assert user.guide.result.quality["method"][1] == "carried"
    assert user.guide.result.origin.options["max_shift_s"] == 40.5
    assert not any("<b>" in x.value for x in user.visible() if isinstance(x, ipywidgets.HTML))
    check_replays(user, "alignment")


def test_panel_script_and_replay_agree_on_real_runs(open_guide, data, check_replays):
    user = open_guide("alignment")
    user.set("Files", str(data / "lcms-bsa"))
    picker = user.guide.steps[0].picker
    picker.browser.listing.value = [f"BSA{k}.mzML.gz" for k in (1, 2, 3)]
    user.press("Add selected")
    check_replays(user, "alignment")


def test_every_view_draws(user):
    drawn = 0
    for _ in user.guide.steps[1:]:
        user.press("Next")
        drawn += user.try_every_view()
    assert drawn == 9


def test_a_change_outdates_later_steps_and_the_result(user):
    user.go_to("Export")
    user.press("Options")
    assert user.states == ["done"] * 3 + ["current", "done", "done", "new"]
    assert user.guide.result is not None
    user.set("Reference", "b")
    assert user.states == ["done"] * 3 + ["current", "stale", "stale", "new"]
    assert user.guide.result is None
    user.press("Verdicts")
    assert user.guide.result.reference == "b"


def test_looking_around_outdates_nothing(user):
    user.go_to("Verdicts")
    result = user.guide.result
    user.press("Inspect")
    user.try_every_view()
    user.press("Runs", "Samples", "Options", "Align")
    assert user.guide.result is result


def test_a_corrupt_file_is_named_and_the_guide_carries_on(user, files, tmp_path):
    (tmp_path / "cut.mzML").write_bytes(files[0].read_bytes()[:9000])
    user.choose([tmp_path / "cut.mzML", *files])
    user.go_to("Inspect")
    assert "cut.mzML: the file is truncated" in user.message
    user.go_to("Export")
    assert list(user.guide.result.failed) == ["cut"]


def test_mistakes_are_explained_in_the_panel(open_guide, files):
    user = open_guide("alignment")
    user.press("Next")
    assert "at least 2 files" in user.message
    user.choose(files)
    user.go_to("Options")
    user.set("Largest shift (s)", "a lot")
    user.press("Next")
    assert "must be a number" in user.message
    user.set("Largest shift (s)", "")
    user.set("Landmarks", "gone.csv")
    user.press("Next")
    assert "no such file" in user.message
    assert user.button("Next").disabled
    user.press("Back")
    user.set("Landmarks", "")
    user.go_to("Export")


def test_cancel_stops_the_work_and_it_can_be_run_again(user, monkeypatch):
    user.go_to("Options")
    reading = threading.Event()

    def endless(*_, **__):
        reading.set()
        while True:
            msalign.execution.threads.checkpoint()

    with monkeypatch.context() as patch:
        patch.setattr("msalign.execution.cohort.read_run", endless)
        user.press("Next", wait=False)
        assert reading.wait(30)
        user.press("Cancel")
    assert "Cancelled" in user.message
    assert user.guide.result is None
    user.press("Run this step")
    assert user.guide.result is not None


def test_runs_too_large_to_hold_are_read_when_an_ion_is_shown(user, monkeypatch):
    monkeypatch.setattr(preview, "_HELD_POINTS", 0)
    user.go_to("Verdicts")
    user.set("Show", "One ion, before and after")
    assert [len(ax.lines) for ax in user.plot.axes] == [2, 2]


def test_a_sheet_sets_names_and_order(user, tmp_path):
    (tmp_path / "sheet.csv").write_text("File;Sample;Order\na;001;3\nb;NA;2\nc;x;1\n")
    user.go_to("Samples")
    user.set("Load a sample sheet", "sheet.csv")
    user.go_to("Align")
    assert list(user.guide.result.runs) == ["x", "NA", "001"]


def test_settings_without_a_control_survive(open_guide, files):
    saved = Workflow("align", {"runs": files, "exclude_mz": [500.0]})
    user = open_guide("alignment", saved)
    user.go_to("Align")
    assert user.guide.result.origin.options == saved.run().origin.options


def test_running_the_cell_20_times_leaves_nothing_behind(open_guide, files):
    # Held, so that freeing another test's figure cannot offset or mimic a change.
    of_other_tests = {x for x in gc.get_objects() if type(x) is Figure}

    def census():
        gc.collect()
        alive = {x for x in gc.get_objects() if type(x) is Figure}
        figures = len(alive - of_other_tests)
        widgets = len(ipywidgets.widgets.widget._instances)
        return figures, widgets, threading.active_count(), pyplot.get_fignums()

    def run_cell():
        guide = msalign.widgets.alignment(Workflow("align", {"runs": files}))
        guide._frame.next.click()
        guide._frame.next.click()  # Leaves it reading.
        return guide

    run_cell().wait()
    before = census()
    for _ in range(20):
        guide = run_cell()
    guide.wait()
    assert census() == before
    guide.close()
