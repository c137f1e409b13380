"""Accuracy on public runs, against landmarks that were matched by m/z alone."""

import numpy as np
import pandas as pd
import pytest

from msalign import align_runs

TARGETS = {
    "lcms-bsa": ("BSA1", 24, 65),
    "lcms-faahko": ("ko15", 2.2, 12),
    "lcms-rams": ("LB12HL_AB", 1.7, 8),
}


@pytest.mark.parametrize("name", TARGETS)
def test_meets_its_target_and_knows_its_error(data, name):
    reference, median, p90 = TARGETS[name]
    result = align_runs(data / name, reference=reference)
    marks = result.apply(pd.read_csv(data / name / "landmarks.tsv", sep="\t"))
    errors = (marks["rt_aligned"] - marks["rt_reference"]).abs()
    assert errors.median() <= median
    assert errors.quantile(0.9) <= p90
    for run, scored in errors.groupby(marks["run"]).median().items():
        assert 0.5 < result.runs[run].error.residual_s / scored < 2
    for warp in result.warps.values():
        assert np.abs(np.diff(warp.rt_aligned) / np.diff(warp.rt) - 1).max() < 0.5


def test_sparse_runs_improve(data):
    quality = align_runs(data / "lcms-ncgtw", reference="example01").quality[1:]
    assert (quality["status"] == "ok").all()
    assert quality["residual_s"].median() < 0.4 * quality["unaligned_s"].median()
    assert quality["residual_widths"].max() < 0.5


def test_identified_peptides_give_a_second_verdict(data):
    folder = data / "lcms-bsa"
    quality = align_runs(folder, reference="BSA1", landmarks=folder / "ids.tsv").quality[1:]
    assert quality["landmark_n_ions"].tolist() == [12, 12]
    assert quality["landmark_verdict"].tolist() == ["poor", "poor"]


def test_unrelated_real_runs_are_not_good_and_not_moved(data):
    files = [data / "lcms-bsa/BSA1.mzML.gz", data / "lcms-faahko/ko15.CDF.gz"]
    quality = align_runs([*files, data / "lcms-rams/LB12HL_AB.mzML.gz"], reference="BSA1").quality
    assert "good" not in set(quality["verdict"][1:])
    assert set(quality["method"]) == {"none"}
