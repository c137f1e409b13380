def test_from_the_example_to_proteins(open_guide, check_replays):
    user = open_guide("silac")
    user.press("Use example data", "Next")
    user.set("Ratio", "Light / heavy")
    assert user.try_every_view() == 1
    user.go_to("Method")
    user.set("Sweeps of the replicate sampler", "50")
    user.go_to("Proteins")
    assert user.try_every_view() >= 3
    user.guide._step.select("P00012")
    assert user.evidence.axes[0].get_title("left") == "P00012"
    assert user.guide.result.replicates["median"].max() < -0.2
    check_replays(user, "silac")
