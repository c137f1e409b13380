import pytest

from msalign.workflows.examples import STUDY_MODEL


def test_features_guide_hands_over_to_the_variance_guide(open_guide, check_replays):
    user = open_guide("features")
    user.press("Use example data")
    user.go_to("Filter")
    user.set("Normalise", "Median")
    user.go_to("Features")
    assert user.try_every_view() == 9
    check_replays(user, "features")

    user = open_guide("variance")
    user.set("Feature table", "panel/features.csv")
    user.go_to("Export")
    assert user.guide.result.model == STUDY_MODEL
    assert user.guide.result.plan is None


def test_features_guide_goes_on_to_proteins(open_guide):
    user = open_guide("features")
    user.press("Use a digest with peptides")
    user.go_to("Features")
    user.try_every_view()
    user.set("Behind the row", "Its peptides")
    user.set("Show", "Map")
    user.click("P002")
    assert user.evidence.axes[0].get_title("left").startswith("P002 (GENE2)")
    assert len(user.guide.result.proteins) > 55


def test_comparison_guide_asks_for_the_design_in_words(open_guide, check_replays):
    user = open_guide("compare")
    user.press("Use example data", "Next")
    user.set("Which group is the control?", "low")
    assert "12 levels of" in user.guide._step._sentence.value
    user.go_to("Differences")
    assert user.try_every_view() == 7
    assert user.guide.result.contrasts["contrast"].tolist() == ["control vs low", "high vs low"]
    check_replays(user, "compare")


def test_variance_guide_plans_a_study(open_guide, check_replays):
    user = open_guide("variance")
    user.press("Use example data", "Next")
    user.set("Model", "~ (1|dya)")
    assert "Did you mean &#x27;day&#x27;" in user.message
    user.set("Model", STUDY_MODEL)
    user.go_to("Components")
    assert user.try_every_view() == 4
    user.go_to("Plan")
    user.set("Their CV", "30")
    assert "write 0.3 for 30 %" in user.message
    user.set("Their CV", "0,3")
    before = user.guide.result.plan.sizes["subjects"][0]
    user.set("Fold change to detect", "2")
    assert user.guide.result.plan.sizes["subjects"][0] == pytest.approx(before / 2.5, abs=1.5)
    check_replays(user, "variance")


def test_a_double_click_on_next_skips_no_step(open_guide):
    user = open_guide("variance")
    user.press("Use example data")
    user.go_to("Model")
    with user.guide._lock:  # The work cannot end between the clicks.
        user.button("Next").click()
        user.button("Next").click()
    user.guide.wait(120)
    assert user.guide._step.title == "Components"
    assert user.guide._step.output.model == STUDY_MODEL
