import numpy as np
import pandas as pd
import pytest

import msalign
from msalign.peptides.sequences import parse_sequence
from msalign.simulate import silac_peptides


def plain_table(n_proteins=150, **options):
    table, _ = silac_peptides(n_proteins, n_peptides=6, scale=0.08, df=20, changed=0, **options)
    is_arginine = np.arange(len(table)) % 2 == 1
    table["peptide"] = "AS" + table["peptide"].str[:-1] + np.where(is_arginine, "R", "K")
    return table.drop(columns="charge")


def with_sites(table, written):
    """Proteins 0 and 1 get a site. The first rises alone, and the second with its protein."""
    table = table.copy()
    table.loc[table["protein"] == "P00001", "heavy"] *= 4
    sites = table[table["protein"] < "P00002"].groupby("protein").head(1).copy()
    sites["peptide"] = [written.format(rest=name[2:]) for name in sites["peptide"]]
    sites["heavy"] *= [4, 1.01]
    return pd.concat([table, sites])


@pytest.mark.parametrize(
    "written", ["AS[Phospho]{rest}", "_AS(ph){rest}_", "AS(UniMod:21){rest}", "AS[+79.9663]{rest}"]
)
def test_a_site_is_quantified_against_its_protein(written):
    result = msalign.quantify_proteins(with_sites(plain_table(), written))
    assert result.proteins["log2_ratio"][:2].tolist() == pytest.approx([0, 2], abs=0.15)
    sites = result.sites
    assert sites["site"].str.startswith("AS[Phospho]").all()
    assert sites["log2_ratio"].tolist() == pytest.approx([2, 2], abs=0.25)
    assert sites["relative_log2_ratio"].tolist() == pytest.approx([2, 0], abs=0.25)
    assert (sites["relative_q_value"] <= 0.05).tolist() == [True, False]
    assert (
        len(msalign.to_msstats(pd.concat([result.peptides.assign(replicate=k) for k in "ab"])))
        == 3600
    )


@pytest.mark.parametrize(
    "written", ["[Acetyl]-AS{rest}", "AM[Oxidation]{rest}", "AN[Deamidated]{rest}"]
)
def test_artefacts_count_for_their_protein(written):
    result = msalign.quantify_proteins(with_sites(plain_table(), written))
    assert result.sites is None
    assert result.proteins["n_peptides"][0] == 7


def test_a_missed_cleavage_shows_the_same_site_and_sites_can_be_kept():
    table = with_sites(plain_table(), "AS[Phospho]{rest}")
    longer = table.tail(1).assign(
        peptide=lambda rows: "GGK" + rows["peptide"], light=1e7, heavy=4e7
    )
    table = pd.concat([table, longer])
    assert msalign.quantify_proteins(table).sites["n_peptides"].tolist() == [1, 2]
    kept = msalign.quantify_proteins(table, modified="keep")
    assert (kept.sites, kept.proteins["n_peptides"][1]) == (None, 8)


def test_the_only_site_may_lie_on_a_protein_without_other_peptides():
    table = plain_table()
    site = table.head(1).assign(protein="alone", peptide="AS[Phospho]GGLK")
    sites = msalign.quantify_proteins(pd.concat([table, site])).sites
    assert sites["log2_ratio"].tolist() == pytest.approx([0], abs=0.4)
    assert sites["relative_log2_ratio"].isna().all()


def test_raw_runs_tell_artefacts_from_sites_by_a_column_of_modifications():
    sequences = [f"AGM{a}{b}SLK" for a in "AGVEDF" for b in "AVEDF"]
    listed = pd.DataFrame(
        {
            "Master Protein Accessions": [f"P{k // 2:02}" for k in range(30)],
            "Annotated Sequence": sequences,
            "Modifications": ["M3(Oxidation)", "", "S6(Phospho)"] + [""] * 27,
            "Charge": 2,
            "RT [min]": 1 + np.arange(30),
        }
    )
    times = np.arange(0, 1900, 2.0)
    forms = zip(sequences, listed["Modifications"], strict=True)
    masses = np.array([parse_sequence(one, modifications=its).light_mass for one, its in forms])
    light_mz = masses / 2 + 1.007276
    scans = []
    for time in times:
        nearest = int(np.clip(round(time / 60) - 1, 0, 29))
        height = 1e6 * np.exp(-0.5 * ((time - 60 * (nearest + 1)) / 6) ** 2)
        heavy = 2 * height * (1 + 0.05 * np.sin(nearest + time))
        scans.append((light_mz[nearest] + np.array([0, 8.014199 / 2]), np.array([height, heavy])))
    run = msalign.Run.from_scans(times, scans, name="run", centroided=True)

    result = msalign.quantify_proteins([run], peptides=listed, tolerance_ppm=10)
    assert result.sites["site"].tolist() == ["AGMAES[Phospho]LK"]
    assert result.proteins["n_peptides"][:2].tolist() == [2, 1]


def test_a_table_of_modified_peptides_alone_still_gives_proteins():
    table = plain_table()
    result = msalign.quantify_proteins(table.assign(peptide="S[Phospho]" + table["peptide"]))
    assert len(result.proteins) == 150
    assert "Nearly all peptides are modified" in result.warnings[0]


def test_protein_groups_get_their_errors_from_the_replicates():
    rng = np.random.default_rng(0)
    truth = np.where(np.arange(500) < 100, 1.0, 0)
    sds = 0.15 / np.sqrt(rng.chisquare(6, 500) / 6)
    table = pd.DataFrame(
        {"Majority protein IDs": [f"P{k:03};Q{k}" for k in range(500)], "Reverse": ""}
    )
    for name in "ABC":
        table[f"Ratio H/L {name}"] = 2 ** (truth + rng.normal(0, sds))
        table[f"Ratio H/L count {name}"] = 7
    found = msalign.quantify_proteins(table).proteins
    called = (found["q_value"] <= 0.05).to_numpy()
    assert called[:100].sum() >= 95
    assert called[100:].sum() <= 10
    assert 0.93 <= ((found["lower"] <= truth) & (truth <= found["upper"])).mean() <= 0.98


def test_real_protein_groups_agree_with_their_peptides(data):
    groups, peptides = (
        msalign.quantify_proteins(
            data / f"silac-sinv/RIC_{name}.gz", experiment=["A", "C"]
        ).proteins
        for name in ("proteinGroups.txt", "peptides.tsv")
    )
    groups["protein"] = groups["protein"].str.split(";").str[0]
    both = groups.merge(peptides, on="protein").query("status_x == status_y == 'ok'")
    assert len(both) > 400
    assert both["log2_ratio_x"].corr(both["log2_ratio_y"], "spearman") > 0.85


@pytest.mark.parametrize("channels", ["H/L", "L/H"])
def test_proline_conversion_and_a_gap_between_the_labels_are_measured(channels):
    table = plain_table()
    assert not msalign.quantify_proteins(table, channels=channels).warnings
    table["heavy"] *= 0.85 ** table["peptide"].str.count("P")
    table["heavy"] *= np.where(table["peptide"].str.endswith("R"), 0.5, 1)
    result = msalign.quantify_proteins(table, channels=channels)
    found = result.labelling.iloc[0]
    assert [found["proline_conversion"], found["lysine_gap"]] == pytest.approx([0.15, 1], abs=0.02)
    assert "with lysine is" in result.warnings[0]
    assert "proline" in result.warnings[1]


def test_the_twelvefold_gap_in_e_coli_is_named(data):
    result = msalign.quantify_proteins(data / "silac-ecoli/ecoli_mq_124_evidence.txt.gz")
    assert "with lysine is 12 times that of peptides with arginine" in result.warnings[0]


def test_incorporation_is_measured_in_labelled_cells_alone():
    table = plain_table()
    table["light"] *= 0.08 / 0.92
    result = msalign.quantify_proteins(table, check="incorporation")
    assert result.labelling["heavy_share"].item() == pytest.approx(0.92, abs=0.003)
    assert "The incorporation is 92.0 %" in result._repr_html_()


@pytest.mark.parametrize(("channels", "sign"), [("H/L", 1), ("L/H", -1), ("M/L", 0), ("H/M", 1)])
def test_a_known_incorporation_is_corrected_for(channels, sign):
    table = plain_table(60)
    table.loc[::3, "peptide"] += "AK"
    n_labels = table["peptide"].str.count("[KR]")
    truth = np.linspace(-3, 3, 60)
    light, heavy = table["light"], table["light"] * 2 ** np.repeat(truth, 6)
    table = table.assign(
        light=light + (light + heavy) * 0.1**n_labels,
        medium=light * 0.9**n_labels,
        heavy=heavy * 0.9**n_labels,
    )
    result = msalign.quantify_proteins(table, channels=channels, incorporation=0.9, center=False)
    assert result.peptides["ratio"].to_numpy() == pytest.approx(
        sign * np.repeat(truth, 6), abs=1e-6
    )


def test_error_rates_in_a_one_to_one_control():
    table = plain_table()
    is_keratin = table["protein"] < "P00005"
    table.loc[is_keratin, "protein"] = "CON__" + table["protein"]
    table.loc[table["protein"].isin([f"CON__P0000{k}" for k in range(4)]), "heavy"] /= 30
    table.loc[table["protein"] == "P00100", "heavy"] *= 4
    result = msalign.quantify_proteins(table, check="one-to-one")
    strict = result.control_errors.set_index("q_value").loc[0.01]
    assert strict[["false_positives", "false_negatives", "contaminants"]].tolist() == [1, 1, 5]
    assert "In this 1:1 control" in result._repr_html_()


def test_replicates_are_held_against_each_other():
    table, _ = silac_peptides(200, n_replicates=3, changed=0.2)
    result = msalign.quantify_proteins(table)
    calls = (
        result.by_replicate.pivot(index="protein", columns="replicate", values="q_value") <= 0.05
    )
    first = result.agreement.iloc[0]
    assert (len(result.agreement), first["first"], first["second"]) == (3, "R1", "R2")
    assert first["both"] == (calls["R1"] & calls["R2"]).sum() > 20


def test_one_proteins_slopes_are_tested_against_the_pooled_ones():
    table, _ = silac_peptides(60, n_peptides=25, scale=0.1, df=20)
    slopes = np.where(table["protein"] == "P00007", 0.5, 0.1)
    table["heavy"] *= 2 ** (slopes * table["charge"])
    result = msalign.quantify_proteins(table, method="model-bootstrap", draws=20)
    odd = result.protein_slopes.query("q_value <= 0.05")
    assert odd[["protein", "covariate"]].to_numpy().tolist() == [["P00007", "charge"]]
    assert [odd["slope"].item(), odd["pooled_slope"].item()] == pytest.approx([0.5, 0.1], abs=0.07)
    (cell,) = msalign.plots.coefficient_ellipses(result, protein="P00007").child_axes
    assert len(cell.containers) == 1
