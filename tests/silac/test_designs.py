import re

import numpy as np
import pandas as pd
import pytest

import msalign
from msalign import InputError, plots

N_PROTEINS, N_CHANGED = 120, 12
PROTEIN = np.repeat(np.arange(N_PROTEINS), 4)
IS_CHANGED = np.arange(N_PROTEINS) < N_CHANGED
WORDS = {"L": "light", "M": "medium", "H": "heavy"}
SWAP = {"a": {"L": "ctrl", "H": "drug"}, "b": {"L": "drug", "H": "ctrl"}}
EFFECTS = {"ctrl": 0, "drug": 2, "early": 1, "late": -2, "0h": 0, "2h": 1, "8h": 2, "24h": 3}


def study(design, seed=0):
    """A table with a column for each channel. A standard differs from the samples everywhere."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(24, 1.5, len(PROTEIN))
    label_errors = {label: rng.normal(0, 0.1, len(PROTEIN)) for label in WORDS}
    standard = rng.normal(0, 1, N_PROTEINS)
    parts = []
    for name, channels in design.items():
        names = {"protein": [f"P{k:03}" for k in PROTEIN], "peptide": range(len(PROTEIN))}
        part = pd.DataFrame(names).assign(replicate=name)
        for label, condition in channels.items():
            amounts = standard
            if condition in EFFECTS:
                amounts = EFFECTS[condition] * IS_CHANGED + rng.normal(0, 0.05, N_PROTEINS)
            errors = label_errors[label] + rng.normal(rng.normal(0, 0.2), 0.1, len(PROTEIN))
            part[WORDS[label]] = 2 ** (levels + amounts[PROTEIN] + errors)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def sheet_of(design):
    return pd.DataFrame(design).T.rename(columns=WORDS).rename_axis("experiment").reset_index()


def spike_in(sample="L", standard="H"):
    conditions = {f"{name}{k}": name for name in ("ctrl", "drug") for k in (1, 2, 3)}
    return {name: {sample: one, standard: "standard"} for name, one in conditions.items()}


def check(result, effects):
    table = result.differences
    assert list(table["contrast"].unique()) == list(effects)
    for contrast, effect in effects.items():
        own = table[table["contrast"] == contrast]
        truth = effect * IS_CHANGED
        assert own["log2_fold_change"].to_numpy() == pytest.approx(truth, abs=0.7)
        assert ((own["lower"] <= truth) & (truth <= own["upper"])).mean() > 0.87
        called = (own["q_value"] <= 0.05).to_numpy()
        assert called[IS_CHANGED].all()
        assert called[~IS_CHANGED].sum() <= 3


@pytest.mark.parametrize(
    ("design", "effects"),
    [
        (SWAP, {"drug vs ctrl": 2}),
        (spike_in(), {"drug vs ctrl": 2}),
        (
            {
                "a": {"L": "ctrl", "M": "early", "H": "late"},
                "b": {"L": "late", "M": "ctrl", "H": "early"},
                "c": {"L": "early", "M": "late", "H": "ctrl"},
            },
            {"early vs ctrl": 1, "late vs ctrl": -2},
        ),
        (
            {f"a{k}": {"L": "0h", "M": "2h", "H": "8h"} for k in (1, 2)}
            | {f"b{k}": {"L": "8h", "M": "24h", "H": "24h"} for k in (1, 2)},
            {"2h vs 0h": 1, "8h vs 0h": 2, "24h vs 0h": 3},
        ),
    ],
    ids=["swap", "spike-in", "rotated", "time course"],
)
def test_a_sheet_is_all_that_a_design_needs(design, effects, tmp_path):
    result = msalign.quantify_proteins(study(design), samples=sheet_of(design))
    check(result, effects)
    assert not result.warnings
    saved = pd.read_csv(result.save(tmp_path) / "differences.csv")
    assert list(saved)[:7] == [
        "protein", "contrast", "log2_fold_change", "lower", "upper", "p_value", "q_value",
    ]  # fmt: skip
    assert "heavy sample" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "sheet",
    [
        {"experiment": list("aabb"), "channel": list("LHLH")},
        {"Replicate": list("aabb"), "Label": ["Light", "Heavy"] * 2},
        {"sample": ["L a", "H a", "Intensity L b", "b_heavy"]},
    ],
)
def test_a_row_for_each_channel(sheet):
    sheet = sheet | {"condition": ["ctrl", "drug", "drug", "ctrl"]}
    check(msalign.quantify_proteins(study(SWAP), samples=sheet), {"drug vs ctrl": 2})


@pytest.mark.parametrize("labels", ["LH", "HL"])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_column_of_conditions_and_a_standard_in_either_channel(labels, numbered):
    table = study(spike_in(*labels))
    table["condition"] = table["replicate"].str[:-1]
    if numbered:
        table["replicate"] = table["replicate"].str[-1]
    result = msalign.quantify_proteins(table)
    check(result, {"drug vs ctrl": 2})
    assert any(f"{WORDS[labels[1]]} channel was taken as a standard" in n for n in result.notes)


def test_a_standard_that_the_data_cannot_confirm_draws_a_warning():
    table = study(spike_in())
    table = table.assign(
        condition=table["replicate"].str[:-1], ratio=table["heavy"] / table["light"]
    )
    table = table.drop(columns=["light", "heavy"])
    assert "--standard" in msalign.quantify_proteins(table).warnings[0]
    check(msalign.quantify_proteins(table, standard="L"), {"drug vs ctrl": -2})


def test_against_a_standard_proteins_need_no_common_peptide_or_signal():
    design = spike_in()
    table = study(design)
    is_drug = table["replicate"].str.startswith("drug")
    table = table[~((table["protein"] == "P000") & (is_drug == (table["peptide"] < 2)))]
    table.loc[(table["protein"] == "P001") & ~is_drug, "light"] = 0
    table.loc[(table["protein"] == "P050") & is_drug, "light"] = 0
    table["light"] = table["light"].where(table["light"] > 2**20.5, 0)
    found = msalign.quantify_proteins(table, samples=sheet_of(design)).differences
    found = found.set_index("protein").loc[["P000", "P001", "P050"]]
    assert found["status"].tolist() == ["ok", "drug only", "ctrl only"]
    assert found["lower"].iloc[0] < 2 < found["upper"].iloc[0]
    assert found["lower"].iloc[1] > 0 > found["upper"].iloc[2]


def test_repeats_of_one_culture_are_no_replicates():
    design = dict.fromkeys("ab", SWAP["a"])
    sheet = sheet_of(design).assign(culture="flask 1")
    result = msalign.quantify_proteins(study(design), samples=sheet)
    assert any("not for biological variation" in note for note in result.notes)


def test_two_conditions_given_as_replicates_draw_a_warning():
    table = study(spike_in())
    warnings = " ".join(msalign.quantify_proteins(table).warnings)
    assert "fall into groups ('ctrl1', 'ctrl2', 'ctrl3'; 'drug1', 'drug2', 'drug3')" in warnings
    alike = study(dict.fromkeys("abcdef", SWAP["a"]))
    assert not msalign.quantify_proteins(alike).warnings


def test_a_sheet_with_a_swap_missed_draws_a_warning():
    table = study(SWAP)
    result = msalign.quantify_proteins(table, samples=sheet_of({"a": SWAP["a"], "b": SWAP["a"]}))
    assert any("run against" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("sheet", "options", "message"),
    [
        (sheet_of({"a": SWAP["a"], "x": SWAP["b"]}), {}, "'x' is not in the data"),
        ({"experiment": ["a", "b"], "dose": [1, 2]}, {}, "names no conditions"),
        ({"experiment": ["a", "a"], "condition": ["x", "y"]}, {}, "more than one condition"),
        ({"experiment": ["a"], "channel": ["K8"], "condition": ["x"]}, {}, "none of light"),
        (sheet_of({"a": SWAP["a"], "b": {"L": "x", "H": "y"}}), {}, "cannot be compared"),
        (sheet_of(SWAP), {"swap": "b"}, "no effect with a sheet"),
        (sheet_of(SWAP), {"control": "mock"}, "control"),
        (None, {"control": "ctrl"}, "without conditions"),
    ],
)
def test_what_is_wrong_with_a_design_is_named(sheet, options, message):
    with pytest.raises(InputError, match=message):
        msalign.quantify_proteins(study(SWAP), samples=sheet, **options)


@pytest.mark.parametrize(
    ("options", "short", "sample"),
    [
        ({"channels": "L/H", "experiment": "a"}, "L/H", "the light sample"),
        ({"swap": "b"}, "H/L or L/H", "the sample that is heavy in a"),
        ({"samples": sheet_of(SWAP)}, "drug/ctrl", "drug against ctrl"),
    ],
)
def test_headings_axes_and_sentences_name_the_ratio(options, short, sample):
    result = msalign.quantify_proteins(study(SWAP), **options)
    page = result._repr_html_()
    assert re.findall(r"log2 [^<]*", page) == [f"log2 {short}"]
    assert f"down in {sample}," in page
    axes = [plots.volcano(result), plots.protein_peptides(result, "P000")]
    assert {ax.get_xlabel() for ax in axes} == {f"log2 {result.ratio.long}"}


def test_msstats_gets_the_conditions(tmp_path):
    design = {name: {"L": "ctrl", "M": "early", "H": "late"} for name in "ab"}
    table = study(design)
    result = msalign.quantify_proteins(table, samples=sheet_of(design))
    for source in (result, result.save(tmp_path) / "peptide_ratios.csv"):
        rows = msalign.to_msstats(source)
        assert len(rows) == 3 * len(table)
        own = rows.query("PeptideSequence == '0' and BioReplicate == 'a'").set_index("Condition")
        expected = table.loc[0, ["light", "medium", "heavy"]].tolist()
        assert own.loc[["ctrl", "early", "late"], "Intensity"].tolist() == pytest.approx(expected)


def test_the_viral_proteins_lead_at_18_hours(data, command, tmp_path):
    names = ["18_M_4", "4_18_M", "M_4_18"]
    rows = [f"{name},{name.replace('M', 'mock').replace('_', ',')}\n" for name in names]
    (tmp_path / "sheet.csv").write_text("experiment,L,M,H\n" + "".join(rows))
    table = data / "silac-sinv/WCL_peptides_clean.tsv.gz"
    command("silac", table, "--samples", tmp_path / "sheet.csv", "-o", tmp_path / "out")
    found = pd.read_csv(tmp_path / "out/differences.csv")
    raised = found.query("contrast == '18 vs mock' and q_value <= 0.05")
    assert raised.nlargest(6, "log2_fold_change")["protein"].str.startswith("pT7SVwt").all()
    assert found.nsmallest(4, "p_value")["protein"].str.startswith("pT7SVwt").all()


def test_spellings_placeholders_and_labels_in_headers():
    sheet = {
        "Experiment": ["a", "b"],
        "Light (K0R0)": ["ctrl", "Drug"],
        "Medium": ["n/a", "-"],
        "Heavy (K8R10)": ["Drug", "CTRL"],
    }
    check(msalign.quantify_proteins(study(SWAP), samples=sheet), {"Drug vs ctrl": 2})


def test_a_control_named_reference_keeps_its_replicates():
    sheet = sheet_of(SWAP)
    one, other = (
        msalign.quantify_proteins(study(SWAP), samples=sheet.replace("ctrl", name), control=name)
        for name in ("ctrl", "reference")
    )
    pd.testing.assert_frame_equal(one.proteins, other.proteins)


def test_a_shift_of_all_proteins_across_a_standard_draws_a_warning():
    table = study(spike_in())
    table.loc[table["replicate"].str.startswith("drug"), "light"] *= 8
    result = msalign.quantify_proteins(table, samples=sheet_of(spike_in()))
    assert "no unchanged majority" in result.warnings[0]


def test_a_contrast_without_replicates_borrows_their_variation():
    design = dict.fromkeys("abc", SWAP["a"]) | {"d": {"L": "ctrl", "H": "late"}}
    table = study(design)
    by_culture = table.groupby(["protein", "replicate"]).ngroup()
    table["heavy"] *= 2 ** np.random.default_rng(0).normal(0, 0.3, len(table))[by_culture]
    found = msalign.quantify_proteins(table, samples=sheet_of(design)).contrast("late vs ctrl")
    assert (found.proteins["p_value"][~IS_CHANGED] <= 0.05).mean() < 0.1


def test_every_shortest_path_counts_as_a_replicate():
    steps = [("ctrl", "early"), ("early", "drug"), ("ctrl", "late"), ("late", "drug")]
    design = {f"e{k}": dict(zip("LH", step, strict=True)) for k, step in enumerate(steps)}
    options = {"samples": sheet_of(design), "contrasts": "drug vs ctrl"}
    assert msalign.quantify_proteins(study(design), **options).contrasts["replicates"].item() == 4


def test_subjects_are_paired_across_a_standard():
    table, sheet = study(spike_in()), sheet_of(spike_in())
    by_subject = table.groupby(["protein", table["replicate"].str[-1]]).ngroup()
    table["light"] *= 2 ** np.random.default_rng(0).normal(0, 1.5, len(table))[by_subject]
    result = msalign.quantify_proteins(table, samples=sheet.assign(donor=list("123123")))
    check(result, {"drug vs ctrl": 2})
    assert set(msalign.to_msstats(result)["BioReplicate"]) == set("123")


def test_many_proteins_that_one_condition_lacks_are_called_across_a_standard(data):
    rows = pd.read_csv(data / "silac-dia-two-species/filtered_spike.csv.gz")
    rows = rows[rows["filter_passed_H"] & rows["Run"].str[0].isin(["1", "3"])]
    table = pd.DataFrame(
        {
            "protein": rows["protein_group"],
            "peptide": rows["precursor_id"],
            "replicate": rows["Run"],
            "condition": "mix " + rows["Run"].str[0],
            "light": rows["precursor_translated_M"].where(rows["filter_passed_M"]),
            "heavy": rows["precursor_translated_H"],
        }
    )
    called = msalign.quantify_proteins(table, standard="H").calls()
    assert called.filter(like="ECOLI").mean() > 0.6
    assert called.filter(like="HUMAN").mean() < 0.03
