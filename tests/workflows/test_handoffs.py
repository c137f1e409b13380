"""Files for other tools (MSstats and mzQC), and the saved times of `msalign bench`."""

import json
from pathlib import Path

import obonet
import pandas as pd
import pyopenms
import pytest
from mzqc.MZQCFile import JsonSerialisable
from mzqc.SemanticCheck import SemanticCheck

import msalign
from msalign.simulate import silac_peptides


def test_features_for_msstats(tmp_path, command):
    (tmp_path / "f.csv").write_text("feature,001,NA\nMARCH1,5,0\nF2,7,8\n")
    (tmp_path / "s.csv").write_text("sample,Group,mouse\nNA,ko,m2\n001,wt,m1\n")
    options = "--samples", tmp_path / "s.csv", "--subject", "mouse", "-o", tmp_path / "out.csv"
    assert command("msstats", tmp_path / "f.csv", *options).exit_code == 0
    assert (tmp_path / "out.csv").read_text("utf-8-sig").replace(".0", "").splitlines()[1:3] == [
        "MARCH1,MARCH1,0,NA,NA,L,ko,m2,NA,",
        "MARCH1,MARCH1,0,NA,NA,L,wt,m1,001,5",
    ]


def test_silac_for_msstats():
    peptides, _ = silac_peptides(40, n_replicates=2)
    long = msalign.to_msstats(msalign.quantify_proteins(peptides, combine="pool"))
    totals = long.groupby("Run")["Intensity"].sum()
    assert totals["R2_heavy"] == pytest.approx(peptides.query("replicate == 'R2'")["heavy"].sum())
    assert len(long) == 2 * len(peptides)


def test_mzqc_holds_the_verdicts_in_defined_terms(alignment, tmp_path):
    folder = alignment.save(tmp_path)
    runs = json.loads((folder / "quality.mzQC").read_text())["mzQC"]["runQualities"]
    terms = obonet.read_obo(folder / "msalign-qc.obo").nodes
    rows = []
    for run in runs:
        metrics = run["qualityMetrics"]
        rows.append({terms[metric["accession"]]["name"]: metric["value"] for metric in metrics})
    table = pd.DataFrame(rows)
    assert table["alignment verdict"].tolist() == alignment.quality["verdict"].tolist()
    assert table["residual time error"].equals(alignment.quality["residual_s"])


def test_the_mzqc_validator_finds_no_error(alignment, tmp_path):
    folder = alignment.save(tmp_path)
    document = JsonSerialisable.from_json((folder / "quality.mzQC").read_text())
    copies = (
        Path(pyopenms.__file__).parent / "share/OpenMS/CV/psi-ms.obo",
        folder / "msalign-qc.obo",
    )
    for vocabulary, path in zip(document.controlledVocabularies, copies, strict=True):
        vocabulary.uri = str(path)
    check = SemanticCheck(document)
    check.validate(load_local=True)
    issues = {issue for group in check.string_export().values() for issue in group}
    assert [issue for issue in issues if "INFO" not in issue and "MS:1000799" not in issue] == []


def test_bench_compares_with_a_saved_file(tmp_path, command, monkeypatch):
    monkeypatch.setattr("msalign.workflows.bench._FULL_SIZE_COMPOUNDS", 100)
    monkeypatch.setattr("msalign.workflows.bench._FULL_SIZE_NOISE_POINTS", 5)
    sample = Path(__file__).parents[1] / "samples/bench-1.json"
    outcome = command("bench", "--seconds", 0, "--compare", sample, "-o", tmp_path / "b.json")
    results = json.loads((tmp_path / "b.json").read_text())["results"]
    assert "speed over earlier" in outcome.output
    earlier_results = json.loads(sample.read_text())["results"]
    assert {row["task"] for row in results} >= {row["task"] for row in earlier_results}
    assert results[0]["peer_seconds"] > 0
