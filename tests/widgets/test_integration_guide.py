def test_from_the_example_to_pairs(open_guide, check_replays, tmp_path):
    user = open_guide("integration")
    user.press("Use example data", "Next")
    user.set("Gene sets", str(tmp_path / "msalign-examples/omics/sets.gmt"))
    user.go_to("Pairs")
    user.set("Pair", "2")
    assert user.try_every_view() == 6
    assert user.guide.result.n_significant == 2
    check_replays(user, "integration")
