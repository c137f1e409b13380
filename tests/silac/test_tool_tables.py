"""Each tool's peptide tables, as the input of `silac` and as peptide lists."""

import re

import numpy as np
import pandas as pd
import pytest

from msalign import MsalignError, Run, plots, quantify_proteins
from msalign.io.tools import peptides, recognition
from msalign.silac.input.one_table import TableOptions
from msalign.silac.input.peptide_list import read_targets
from msalign.silac.input.peptides import Labelling
from msalign.silac.input.tables import read_peptides
from tests.silac import tool_tables as study
from tests.silac.tool_tables import LISTS, LYS8, N_PEPTIDES, PEPTIDES, SILAC

LABELS = {"K": LYS8, "R": 10.008269}


def each(writers):
    return [
        pytest.param(name, writer, replicates, id=writer.__name__)
        for name, entries in writers.items()
        for writer, replicates in entries
    ]


def written(columns, path):
    pd.DataFrame(columns).sample(frac=1, axis=1, random_state=0).to_csv(path, sep="\t", index=False)
    return path


def read(table, channels="H/L"):
    options = TableOptions(columns=None, shared="razor", keep_contaminants=False, covariates=None)
    return read_peptides([table], Labelling(channels, (), ()), options)


def as_in_r(header):
    name = re.sub(r"[^\w.]", ".", header)
    return name if name[0].isalpha() else f"X{name}"


def test_every_format_has_a_test():
    declared = {one.name for one in peptides.FORMATS if one.container is None}
    assert declared == {*SILAC, *LISTS, "FragPipe peptide.tsv"}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("name", "writer", "replicates"), each(SILAC))
def test_ratios(name, writer, replicates, is_large, tmp_path, monkeypatch):
    if is_large:
        monkeypatch.setattr(recognition, "_LARGE_BYTES", 0)
    result = read(written(writer(), tmp_path / "table.txt"))
    assert f"read as {name} (" in result.notes[0]
    expected = {name: k + 1 for k, name in enumerate(replicates or ["table"])}
    assert sorted(result.replicates) == sorted(expected)
    frame = result.frame
    assert frame["ratio"].tolist() == pytest.approx(frame["replicate"].map(expected).tolist())
    wanted = PEPTIDES[:N_PEPTIDES]
    for _, rows in frame.groupby("replicate"):
        assert sorted(rows["protein"] + rows["peptide"]) == sorted(wanted.protein + wanted.sequence)
    assert result.dropped["decoy"] == result.dropped["contaminant"] > 0
    assert "Sage" in name or result.annotation["gene"]["P2"] == "GP2"


@pytest.mark.parametrize(("name", "writer", "replicates"), each(SILAC))
def test_headers_that_r_respelled(name, writer, replicates):
    frame = read(pd.DataFrame(writer()).rename(columns=as_in_r)).frame
    ratios = frame.groupby("replicate")["ratio"].agg(["min", "max", "size"]).round(6)
    n_replicates = len(replicates or [""])
    expected = [[k + 1, k + 1, N_PEPTIDES] for k in range(n_replicates)]
    assert sorted(ratios.to_numpy().tolist()) == expected


@pytest.mark.parametrize(("name", "writer", "replicates"), each(LISTS))
def test_lists(name, writer, replicates, tmp_path):
    targets = read_targets(written(writer(), tmp_path / "list.txt"), LABELS)
    assert f"read as {name} (" in targets.notes[0]
    frame = targets.frame.assign(rt=targets.listed.times(3600)[targets.frame.index])
    assert set(frame["peptide"]) == set(PEPTIDES["sequence"][:N_PEPTIDES])
    truth = PEPTIDES.set_index("sequence").loc[frame["peptide"]]
    assert frame["mz"].tolist() == pytest.approx(truth["mz"].tolist(), abs=1e-4)
    assert frame["rt"].tolist() == pytest.approx((truth["minutes"] * 60).tolist())
    assert frame["shift"].tolist() == pytest.approx([LYS8] * len(frame))
    if "run" in frame:
        assert {run.partition(".")[0] for run in frame["run"]} <= set(study.EXPERIMENTS)


def test_a_parquet_report(tmp_path):
    pd.DataFrame(study.diann_2()).to_parquet(tmp_path / "report.parquet")
    expected = read(pd.DataFrame(study.diann_2())).frame
    pd.testing.assert_frame_equal(read(tmp_path / "report.parquet").frame, expected)


def label_free_maxquant():
    amounts = {f"Intensity {name}": 5.0 for name in ("H_1", "L_1", "H-2", "L-2")}
    return {"Sequence": ["AK"], "Leading razor protein": "P"} | amounts


def label_free_diann():
    return study.diann_2() | {"Channel": ""}


@pytest.mark.parametrize(
    ("writer", "advice"),
    [
        (study.maxquant_msms, "Give evidence.txt"),
        (study.sage_results, "Give lfq.tsv"),
        (study.fragpipe_peptides, "FragPipe peptide.tsv.*Give ion_label_quant"),
        (label_free_maxquant, "no light and heavy"),
        (label_free_diann, "without labels"),
    ],
)
def test_a_table_without_channels_says_what_to_use(writer, advice):
    with pytest.raises(MsalignError, match=advice):
        read(pd.DataFrame(writer()))


def sage(amounts):
    table = pd.DataFrame({"peptide": list(amounts), "a.mzML": list(amounts.values())})
    return table.assign(proteins="P", q_value=0.0, spectral_angle=1.0)


def test_pairs_join_only_like_forms():
    amounts = {"AMK": 1, "AMK[+8.0142]": 2, "AM[+15.9949]K": 4, "AM[+15.9949]K[+8.0142]": 64}
    amounts |= {"AS[+79.9663]K[+8.0142]": 9, "ASK": 9, "AKK[+8.0142]": 5, "AAA": 5, "A[Foo]K": 5}
    result = read(sage(amounts))
    assert result.frame["ratio"].dropna().tolist() == [1, 4]
    assert +result.dropped == {
        "light and heavy labels in one sequence": 1,
        "no labelled residue": 1,
        "unknown modification 'Foo'": 1,
        "merged with another match of its precursor": 2,
    }


@pytest.mark.parametrize(
    "forms",
    [
        ["AKR", "AK[+4.0251]R[+6.0201]", "AK[+8.0142]R[+10.0083]"],
        [f"[+{mass}]-AK[+{mass}]" for mass in (28.0313, 32.0564, 36.0757)],
    ],
)
def test_three_channels_from_labels(forms):
    table = sage(dict(zip(forms, [1, 2, 8], strict=True)))
    assert [read(table, pair).frame["ratio"][0] for pair in ("M/L", "H/L")] == [1, 3]


def test_the_partners_of_one_peak_come_first():
    table = pd.DataFrame(
        {"Quan Channel": ["Light", "Heavy", "Heavy"], "Precursor Abundance": [10, 20, 900]}
    ).assign(**{"Precursor Quan Result ID": [1, 1, 2], "Master Protein Accessions": "P"})
    assert read(table.assign(Sequence=["AK", "Ak", "Ak"])).frame["ratio"].tolist() == [1]


def test_a_false_channel_is_no_partner():
    table = pd.DataFrame(study.diann_1_8())
    table.loc[len(study.RUNS), "Channel.Q.Value"] = 0.3
    result = read(table)
    assert result.frame["heavy"].isna().sum() == result.dropped["channel above 1 % FDR"] == 1


def test_a_truncated_peak_takes_its_partner_along():
    result = read(
        pd.DataFrame(study.skyline_precursors() | {"Truncated": study.CHANNELS.index == 0})
    )
    assert result.frame["ratio"].notna().all()
    assert result.dropped["truncated peak"] == 2


def test_a_replicate_may_be_named_like_a_statistic():
    table = pd.DataFrame({"protein": ["P"], "H/L SD": 2, "H/L SE 1": 4, "H/L A": 8, "H/L A CV": 9})
    assert read(table).replicates == ["SD", "SE 1", "A"]


def listed(sequence, **columns):
    table = pd.DataFrame({"sequence": [sequence], "charge": 2, "rt": 100, **columns})
    return read_targets(table, LABELS)


def test_a_list_never_takes_a_heavy_mz_for_the_light_one():
    light = PEPTIDES["mz"][0]
    for spelling in ("ALADMLEK", "K.ALADMLEK.A", "ALADMLEK[+8.0142]", "ALADMLEK(UniMod:259)"):
        assert listed(spelling, mz=light + LYS8 / 2).frame["mz"][0] == pytest.approx(light)
    unknown = listed("ALADM[Foo]LEK", mz=500)
    assert unknown.frame.empty
    assert unknown.dropped == {"unknown modification 'Foo'": 1}
    assert listed("pair 3", mz=500).frame["mz"][0] == 500
    with pytest.raises(MsalignError, match=r"row 1: .*unknown modification 'Foo'"):
        listed("ALADM[Foo]LEK")


def test_a_list_s_labels_must_be_those_given():
    with pytest.raises(MsalignError, match=r"\+6.020 Da on K.*--label"):
        listed("ALADMLEK[+6.0201]")
    dimethyl = listed("[+36.0757]-ALADMLEK[+36.0757]").frame
    assert dimethyl["shift"][0] == pytest.approx(2 * 8.04437, abs=1e-4)
    assert dimethyl["mz"][0] == pytest.approx(PEPTIDES["mz"][0] + 28.0313, abs=1e-4)


def test_an_unknown_modification_keeps_every_labelled_site():
    unknown = {"Sequence": "AKMLER", "Modified sequence": "_AKM(Probe)LER_", "m/z": 500.0}
    frame = read_targets(pd.DataFrame(study.maxquant_evidence() | unknown), LABELS).frame
    assert frame["mz"][0] == 500
    assert frame["shift"][0] == pytest.approx(sum(LABELS.values()))


@pytest.mark.parametrize(
    ("writer", "of_one_sample"),
    [
        (study.skyline_precursors, {"Replicate Name": "A", "File Name": study.CHANNELS["run"]}),
        (study.diann_2, {"Run": "A", "File.Name": study.CHANNELS["run"] + "/A.raw"}),
        (study.spectronaut_labelled_rows, {"Replicate": "A"}),
        (study.sage_lfq_long, {"Replicate": "A"}),
    ],
)
def test_partners_come_from_one_file(writer, of_one_sample):
    ratios = read(pd.DataFrame(writer() | of_one_sample)).frame["ratio"]
    assert ratios.round(6).value_counts().to_dict() == dict.fromkeys([1, 2, 3, 4], N_PEPTIDES)


@pytest.mark.parametrize("statistic", ["Confidence", "SD", "CV (%)", "p value", "(log2)"])
def test_a_statistic_of_a_plain_ratio_is_no_replicate(statistic):
    table = pd.DataFrame({"protein": ["P"], "Heavy/Light": 4, f"Heavy/Light {statistic}": 2})
    assert read(table).frame["ratio"].tolist() == [2]


def test_a_matrix_s_other_columns_are_no_channels():
    names = dict(zip(study.EXPERIMENTS, ["day_0", "day_4", "day_8", "day_12"], strict=True))
    table = pd.DataFrame(
        study.diann_matrix() | {"All Mapped Proteins": "P", "All Mapped Genes": "G"}
    )
    table = table.rename(columns={f"{old}.raw": new for old, new in names.items()})
    ratios = read(table).frame.groupby("replicate")["ratio"].median()
    assert ratios[list(names.values())].tolist() == pytest.approx([1, 2, 3, 4])


def test_a_table_with_a_column_of_runs_is_no_matrix():
    amounts = {f"{kind}_{channel}": 1.0 for kind in ("ms1", "ms2") for channel in "LH"}
    table = pd.DataFrame({"Run": ["a", "b"], "protein_group": "P", "precursor_id": "AK2"} | amounts)
    with pytest.raises(MsalignError, match="DIA-NN report, with no light and heavy"):
        read(table)


@pytest.mark.parametrize("names", [("A", "A (2)", "B", "C"), ("type", "count", "type 2", "A")])
def test_no_maxquant_experiment_is_lost_to_its_name(names):
    table = pd.DataFrame(study.maxquant_peptides())
    new_names = dict(zip(study.EXPERIMENTS, names, strict=True))
    table.columns = [
        re.sub(r"\S+$", lambda word: new_names.get(word[0], word[0]), x) for x in table
    ]
    counts = read(table).frame.groupby("replicate")["light"].count()
    assert counts.to_dict() == dict.fromkeys(names, N_PEPTIDES)


def test_a_tool_s_row_without_a_charge_is_left_out():
    table = pd.DataFrame(study.discoverer_psms()).astype({"Charge": str})
    table.loc[:1, "Charge"] = ["", "0"]
    assert read_targets(table, LABELS).dropped["no charge"] == 2
    with pytest.raises(MsalignError, match="charge must be a whole number"):
        read_targets(table.assign(Charge=""), LABELS)


def test_a_label_quant_list_has_the_modifications_of_its_light_form():
    table = pd.DataFrame(study.fragpipe_label_quant())
    table["Light Modified Peptide"] = table.pop("Modified Peptide").str.replace("M", "M[15.9949]")
    oxidised = PEPTIDES["mz"][0] + 15.9949 / 2
    assert read_targets(table, LABELS).frame["mz"][0] == pytest.approx(oxidised, abs=1e-4)


@pytest.mark.parametrize("large_bytes", [0, 1 << 30])
@pytest.mark.parametrize("word", ["n. def.", "非数字"])
def test_nan_in_the_language_of_windows(word, large_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(recognition, "_LARGE_BYTES", large_bytes)
    table = written(study.maxquant_evidence() | {"Ratio H/L": word}, tmp_path / "evidence.txt")
    assert read(table).frame["ratio"][0] == pytest.approx(np.log2(3))


def test_the_rev_protein_of_a_virus_is_no_decoy():
    proteins = ["REV_HV1H2", "REV__P1", "rev_P123", "REV_P12345"]
    table = pd.DataFrame({"protein": proteins, "ratio": [1, 2, 3, 4]})
    assert read(table).frame["protein"].tolist() == ["REV_HV1H2"]


def test_an_empty_third_channel_is_none():
    table = pd.DataFrame(study.spectronaut_channels())
    with_third = table.assign(**{"EG.Channel3Quantity": np.nan})
    pd.testing.assert_frame_equal(read(with_third).frame, read(table).frame)


def run_with(chosen, name):
    times = np.arange(0, 1500, 2.0)
    peaks = np.exp(-0.5 * ((times[:, None] - chosen["minutes"].to_numpy() * 60) / 5) ** 2) * 1e5
    mz = np.r_[chosen["mz"], chosen["mz"] + LYS8 / 2]
    order = np.argsort(mz)
    return Run.from_matrix(times, mz[order], np.c_[peaks, 4 * peaks][:, order], name=name)


def test_a_run_that_the_list_lacks_is_named():
    runs = [run_with(PEPTIDES[:10], name) for name in ("Count", "other")]
    result = quantify_proteins(runs, peptides=pd.DataFrame(study.maxquant_evidence()), method="asr")
    assert "no usable peptide for the run 'other'" in result.failed["other"]


def test_evidence_as_the_list_of_one_of_its_runs():
    chosen = PEPTIDES.iloc[[0, 5, 20, 21]]
    run = run_with(chosen, "Count")
    evidence = pd.DataFrame(study.maxquant_evidence())
    evidence = evidence[evidence["Sequence"].isin(chosen["sequence"])]
    result = quantify_proteins(run, peptides=evidence, center=False, method="asr")
    assert result.labels().tolist() == ["GP0 (P0)", "GP1 (P1)"]
    assert plots.lambda_sensitivity(result, "P0").get_title("left") == "GP0 (P0)"
    assert result.proteins["log2_ratio"].tolist() == pytest.approx([2, 2], abs=0.01)
    dropped = {"decoy": 4, "contaminant": 4, "from a run that was not given": 6}
    assert dict(result.dropped.to_numpy()) == dropped


@pytest.mark.parametrize(
    ("file", "n_replicates"),
    [
        ("diann_channel_matrix.tsv", 24),
        ("maxquant-1.5_evidence.txt", 3),
        ("maxquant-1.5_modificationSpecificPeptides.txt", 3),
        ("maxquant-1.5_peptides.txt", 3),
        ("maxquant-old_27-experiments_evidence.txt", 27),
        ("maxquant_time-course_intensities.tsv", 16),
        ("spectronaut_pivot.tsv", 24),
    ],
)
def test_real_tables(data, file, n_replicates):
    frame = read(data / "search-engines" / f"{file}.gz").frame
    assert frame.dropna(subset="ratio")["replicate"].nunique() == n_replicates


@pytest.mark.parametrize(
    "file",
    [
        "maxquant-1.5_GlyGlySites",
        "maxquant-3plex_phosphosites",
    ],
)
def test_real_tables_of_sites_say_what_to_use(data, file):
    with pytest.raises(MsalignError, match=r"MaxQuant.*evidence\.txt"):
        read(data / "search-engines" / f"{file}.txt.gz")


def test_real_psms_of_an_even_mix(data):
    ratios = read(data / "silac-molm13/psm_silac_p4.tsv.gz").frame["ratio"]
    assert ratios.count() >= 130
    assert abs(ratios.median()) < 0.3
