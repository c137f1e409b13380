from functools import partial

import numpy as np
import pandas as pd
import pytest

import msalign
import msalign.report.page
from msalign import MsalignError, Run, quantify_proteins
from msalign.peptides.masses import PROTON
from msalign.peptides.sequences import parse_sequence
from msalign.silac.input.scans import reliable
from msalign.simulate import silac_peptides

TABLE = silac_peptides(60)[0].drop(columns="charge")


def ratios(table, **options):
    return quantify_proteins(table, **options).proteins["log2_ratio"].to_numpy()


@pytest.mark.parametrize(
    "names",
    [
        ("Protein", "Sequence", "L", "H"),
        ("Leading.razor.protein", "Sequence", "Intensity.L.A", "Intensity.H.A"),
        (
            "Master Protein Accessions",
            "Annotated Sequence",
            "Abundance: F1: Light, Sample",
            "Abundance: F1: Heavy, Sample",
        ),
        ("PROTEIN", "Peptide", "light_intensity", "heavy_intensity"),
    ],
)
def test_spellings_of_the_columns(names):
    assert ratios(TABLE.set_axis(names, axis=1)) == pytest.approx(ratios(TABLE))


def test_a_mapping_a_swap_and_ratio_columns():
    read = partial(ratios, method="asr", center=False)
    expected = read(TABLE)
    mapping = {"protein": "w", "peptide": "x", "light": "y", "heavy": "z"}
    assert read(TABLE.set_axis(list("wxyz"), axis=1), columns=mapping) == pytest.approx(expected)
    assert read(TABLE, swap="table 1") == pytest.approx(-expected)
    ratio = TABLE["heavy"] / TABLE["light"]
    columns = {"Ratio H/L": ratio, "L/H": 1 / ratio, "log2 ratio": np.log2(ratio)}
    for name, values in columns.items():
        assert read(TABLE.iloc[:, :2].assign(**{name: values})) == pytest.approx(expected)


def test_proteome_discoverer_psms_with_a_row_for_each_channel():
    long = TABLE.melt(
        ["protein", "peptide"], var_name="Quan Channel", value_name="Precursor Abundance"
    )
    long = long.rename(
        columns={"protein": "Master Protein Accessions", "peptide": "Annotated Sequence"}
    )
    long["Annotated Sequence"] = "[R]." + long["Annotated Sequence"].str.replace("K", "k") + ".[A]"
    assert ratios(long) == pytest.approx(ratios(TABLE), abs=1e-6)


def test_every_row_is_used_or_counted():
    extra = pd.DataFrame(
        [
            ("REV__P1", "DECOYPEPK", 1, 2), ("CON__P2", "KERATINK", 1, 2), ("", "ORPHANK", 1, 2),
            ("A", "SHAREDK", 3, 4), ("B", "SHAREDK", 3, 4), ("C", "EMPTYK", 0, 0),
            TABLE.iloc[0].tolist(),
        ],
        columns=TABLE.columns,
    )  # fmt: skip
    result = quantify_proteins(pd.concat([TABLE, extra]))
    assert dict(result.dropped.to_numpy()) == {
        "decoy": 1, "contaminant": 1, "no protein": 1, "redundant": 1, "shared by proteins": 2,
        "no signal in either channel": 1,
    }  # fmt: skip
    assert len(result.peptides) == len(TABLE)
    assert "no decoy column" in result.notes[0]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.drop(columns="heavy"), {}, "no light and heavy intensities"),
        (TABLE.drop(columns="protein"), {}, "no protein column"),
        (TABLE.assign(heavy=0), {}, "No peptide has both channels"),
        (TABLE, {"channels": "M/L"}, "no channels M/L"),
        (TABLE, {"experiment": "B"}, "must be one of 'table 1'"),
        (TABLE.iloc[:, :2].assign(ratio=-1), {}, "holds logs"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(MsalignError, match=message):
        quantify_proteins(table, **options)


@pytest.mark.parametrize("family", ["normal", "t"])
def test_the_reliability_filter_is_blind_to_fold_change(family):
    rng = np.random.default_rng(0)
    protein = np.repeat(range(40), [200] * 10 + [8] * 30)
    wild = rng.random(len(protein)) < 0.1
    light = rng.lognormal(12 - 2 * wild, 0.5)
    heavy = light * 2 ** rng.normal(0, np.where(wild, 2, 0.1))
    scans = pd.DataFrame({"replicate": "", "protein": protein, "light": light, "heavy": heavy})
    kept = reliable(scans, family)
    assert np.array_equal(kept, reliable(scans.assign(heavy=heavy * 4.0 ** (protein % 3)), family))
    assert kept[wild].mean() < 0.1 < 0.8 < kept[~wild].mean()


def test_a_table_of_scans_is_summarised_by_area_or_apex():
    shape = np.exp(-0.5 * np.arange(-10, 11) ** 2 / 9)
    heavy = 2 * shape + 0.5 * (shape == 1)
    table = pd.DataFrame(
        {"protein": "P", "peptide": "a", "scan": range(21), "light": shape, "heavy": heavy}
    )
    assert 2 ** ratios(table, center=False, summary="apex") == pytest.approx(2.5, rel=1e-3)
    assert 2 ** ratios(table, center=False) == pytest.approx(heavy.sum() / shape.sum(), rel=1e-3)


def test_peptide_masses_match_pyopenms():
    from pyopenms import AASequence

    peer = AASequence.fromString("AC(Carbamidomethyl)DEFGHIKLM(Oxidation)NPQRSTVWY").getMonoWeight()
    for spelling in (
        "ACDEFGHIKLM(ox)NPQRSTVWY",
        "_AC[+57.02146]DEFGHIKLM(Oxidation (M))NPQRSTVWY_",
    ):
        assert parse_sequence(spelling).light_mass == pytest.approx(peer, abs=1e-4)


def test_raw_pairs_over_a_background_and_beside_a_neighbour():
    times, mz = np.arange(200.0), parse_sequence("PEPTIDEK").light_mass / 2 + PROTON
    peak = 1e5 * np.exp(-0.5 * ((times - 100) / 4) ** 2)
    light = peak + 2e3 + 3e5 * np.exp(-0.5 * ((times - 150) / 4) ** 2)
    run = Run.from_matrix(times, [mz, mz + 8.0142 / 2], np.column_stack([light, peak / 4 + 2e3]))
    wanted = pd.DataFrame({"sequence": ["PEPTIDEK", "PEPTIDE", "ELVISK"], "charge": 2, "rt": 95})
    result = quantify_proteins(run, peptides=wanted, center=False)
    assert result.proteins["log2_ratio"].tolist() == pytest.approx([-2], abs=0.01)
    assert dict(result.dropped.to_numpy()) == {
        "no labelled residue": 1,
        "no peak near the given time": 1,
    }
    assert "data:image" in msalign.report.page.report_html(result)


def test_ecoli_mixing_ratios(data):
    rows = quantify_proteins(
        data / "silac-ecoli/ecoli_mq_124_evidence.txt.gz", center=False
    ).peptides
    lysine, arginine = (rows["peptide"].str.contains(residue) for residue in "KR")
    medians = [rows["ratio"][only].median() for only in (lysine & ~arginine, arginine & ~lysine)]
    print("ecoli:", medians)
    assert medians == pytest.approx([2, -2], abs=0.35)


def test_agrees_with_maxquant_s_protein_table(data):
    ours = quantify_proteins(
        data / "silac-sinv/RIC_peptides.tsv.gz", experiment="A"
    ).proteins.set_index("protein")
    peer = pd.read_csv(data / "silac-sinv/RIC_proteinGroups.txt.gz", sep="\t")
    theirs = np.log2(peer["Ratio H/L A"]).set_axis(peer["Protein IDs"].str.split(";").str[0])
    r = ours.query("n_peptides > 0")["log2_ratio"].corr(theirs, min_periods=400)
    print("sinv:", r)
    assert r >= 0.9


def test_raw_ratios_agree_with_openms(data):
    peer = pd.read_csv(data / "silac-raw/peer_pairs.csv").query(
        "file == 'SILACAnalyzer_double.mzML.gz'"
    )
    wanted = peer[["rt_s", "charge", "mz_light"]].assign(protein=list("abcd"))
    found = 2 ** ratios(
        data / "silac-raw/SILACAnalyzer_double.mzML.gz",
        peptides=wanted,
        labels=["Lys6", "Arg6"],
        center=False,
    )
    print("raw:", found / peer["openms_ratio"].to_numpy())
    assert found == pytest.approx(peer["openms_ratio"], rel=0.1)


def test_centring_an_enrichment_draws_a_warning(data, command, tmp_path):
    table = data / "silac-oops/OOPS_1_PeptideGroups.txt.gz"
    assert "centring erases that" in " ".join(
        command("silac", table, "-o", tmp_path).stdout.split()
    )
    assert "erases" not in command("silac", table, "--no-center", "-o", tmp_path).stdout
    proteins = pd.read_csv(tmp_path / "proteins.csv")
    assert list(proteins)[:8] == [
        "protein",
        "log2_ratio",
        "lower",
        "upper",
        "p_value",
        "q_value",
        "lfdr",
        "n_peptides",
    ]
    assert proteins["log2_ratio"].median() > 1


@pytest.mark.parametrize("partner", [{"mz_partner": 500.0}, {"mass_shift": -8.0142}])
def test_a_lighter_partner_is_the_light_one(partner):
    times = np.arange(200.0)
    peak = 1e5 * np.exp(-0.5 * ((times - 100) / 4) ** 2)
    run = Run.from_matrix(times, [500, 504.0071], np.column_stack([peak, 4 * peak]))
    wanted = pd.DataFrame({"mz": [504.0071], "charge": 2, "rt": 95, **partner})
    assert ratios(run, peptides=wanted, center=False) == pytest.approx([2], abs=0.01)
