import numpy as np
import pandas as pd
import pytest

import msalign
from msalign import MsalignError, variance_components
from msalign.simulate import day_vial_trial, random_effects
from msalign.workflows.examples import STUDY_MODEL, STUDY_VARIANCES

SHEET = day_vial_trial()
TABLE = pd.DataFrame(2 ** (20 + random_effects(SHEET, STUDY_VARIANCES, 6)), columns=SHEET["sample"])
TABLE.index = ["001", "NA", "MARCH1", "=1+1", "<b>", "x"]


@pytest.fixture(scope="module")
def clean():
    return variance_components(TABLE, SHEET, STUDY_MODEL).components


def test_degrees_of_freedom_are_the_thesis_s():
    design = variance_components(TABLE, SHEET, STUDY_MODEL).design
    assert design["df"].tolist() == [1, 1, 8, 2, 7]
    crossed = variance_components(
        TABLE, SHEET, "~ (1|day) + (1|vial) + (1|day:vial) + (1|day:trial)"
    )
    assert crossed.design["df"].tolist() == [1, 4, 4, 2, 8]


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t,
        lambda t: t.T,
        lambda t: t.add_suffix(".mzML Peak area").join(t.add_suffix(".mzML Peak height") + 5),
        lambda t: t.add_prefix("LFQ intensity ").join(t.add_prefix("Intensity ") + 1e5),
        lambda t: t.rename(columns=str.upper).iloc[:, ::-1].assign(note="text"),
        lambda t: t.add_prefix("C:\\data\\").add_suffix(".raw"),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_other_tools_tables_give_the_same(clean, tmp_path, spell, suffix):
    table, path = spell(TABLE.rename(index={"=1+1": "one"})), tmp_path / f"t.{suffix}"
    table.to_csv(path, sep=";", decimal=",") if suffix == "csv" else table.to_excel(path)
    found = variance_components(path, SHEET, STUDY_MODEL).components
    pd.testing.assert_frame_equal(found, clean.replace("=1+1", "one"), rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("~ (1|batch)", "names 'batch', but the sample sheet has no such column"),
        ("~ day + (1|day)", "'day' cannot be estimated: its levels are confounded"),
        ("~ (1|day:vial:trial)", "each of its levels has one sample"),
        ("~ (1|day) + (1|freezer)", "groups the samples exactly as 'day' does"),
        ("~ day + freezer", "'freezer' is confounded: it changes only together with 'day'"),
        ("~ vial * blank", "some of its combinations were never measured"),
        ("~ (1|lab)", "every sample has the same level"),
        ("~ (blank|day)", "Only random intercepts"),
        ("~ blank +", "cannot be read"),
        ("~ __import__('os')", "no such column"),
        ("~ gappy", "no 'gappy' for 'day1_A1'"),
    ],
)
def test_bad_models_are_explained(model, message):
    sheet = SHEET.assign(
        freezer=SHEET["day"].map({1: "no", 2: "yes"}), lab="x", gappy=["", *"a" * 19]
    )
    with pytest.raises(MsalignError, match=message):
        variance_components(TABLE, sheet, model)


def test_missing_and_duplicate_samples_are_named(command, tmp_path):
    TABLE.to_csv(tmp_path / "t.csv")
    for name, message in (("typo", "no single column for 'typo'"), ("day1_D1", "'day1_D1' more")):
        SHEET.replace("day1_A1", name).to_csv(tmp_path / "s.csv", index=False)
        done = command(
            "variance",
            tmp_path / "t.csv",
            "--samples",
            tmp_path / "s.csv",
            "--model",
            STUDY_MODEL,
            "-o",
            tmp_path / "out",
        )
        assert (done.exit_code, message in done.stderr) == (2, True)


def test_the_command_writes_components_and_a_plan(command, tmp_path):
    TABLE.to_csv(tmp_path / "t.csv")
    SHEET.to_csv(tmp_path / "s.csv", index=False)
    command(
        "variance",
        tmp_path / "t.csv",
        "--samples",
        tmp_path / "s.csv",
        "--model",
        STUDY_MODEL,
        "--biological-cv",
        0.2,
        "--blocked",
        "day",
        "-o",
        tmp_path,
    )
    components = pd.read_csv(tmp_path / "components.csv", dtype=str, keep_default_na=False)
    assert list(components)[:3] == ["feature", "term", "variance"]
    assert components["term"][:4].tolist() == ["day", "day:vial", "day:trial", "residual"]
    assert components["feature"][::4].tolist() == ["001", "NA", "MARCH1", "'=1+1", "<b>", "x"]
    assert len(pd.read_csv(tmp_path / "plan.csv")) == 3


def test_zeros_logs_and_near_duplicate_levels_draw_a_word():
    zeros = TABLE.mask(np.eye(6, 20, dtype=bool), 0)
    result = variance_components(zeros, SHEET.replace({"vial": {"A": "b"}}), STUDY_MODEL)
    assert (result.fits["n"] == 19).all()
    assert {"6 zero", "In 'vi"} <= {note[:6] for note in result.notes}
    with pytest.raises(MsalignError, match="logs already"):
        variance_components(np.log2(TABLE) - 20, SHEET, STUDY_MODEL)


def two_loads():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"sample": list("abcdefghijkl"), "group": ["ctrl"] * 6 + ["t"] * 6})
    logs = rng.normal(20, 3, (100, 1)) + rng.normal(0, 0.1, (100, 12)) + np.repeat([0, 1], 6)
    return pd.DataFrame(logs, columns=sheet["sample"]).rename_axis("feature"), sheet


@pytest.mark.parametrize("method", ["total", "median", "pqn"])
def test_logs_are_normalised_as_their_intensities_are(method):
    logs, sheet = two_loads()
    found, expected = (
        msalign.variance_components(
            table.reset_index(), sheet, "~ group", transform=transform, normalize=method
        )
        .effects["estimate"]
        .to_numpy()
        for table, transform in ((logs, "none"), (2**logs, "log2"))
    )
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_feature_absent_from_a_group_is_not_called_ok():
    logs, sheet = two_loads()
    logs.iloc[0, 6:] = np.nan
    fits = msalign.variance_components(logs.reset_index(), sheet, "~ group", transform="none").fits
    assert fits["status"][:2].tolist() == ["effects lost to gaps", "ok"]
