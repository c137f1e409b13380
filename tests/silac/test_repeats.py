"""Error rates on tables of scans and fractions in which no protein changes."""

import numpy as np
import pandas as pd
import pytest

import msalign


def null_table(column, *, proteins, peptides, repeats, loss=0.0, peptide_sd=0.1, seed=0):
    rng, shape = np.random.default_rng(seed), (proteins, peptides, repeats)
    protein, peptide, repeat = np.indices(shape)
    light = 2 ** rng.normal(20, 1, (*shape[:2], 1)) * np.exp(-2 * (2 * repeat / repeats - 1) ** 2)
    heavy = light * 2 ** (rng.normal(0, peptide_sd, (*shape[:2], 1)) + rng.normal(0, 0.1, shape))
    heavy[rng.random(shape) < loss] = np.nan
    columns = {"protein": protein, "peptide": protein * peptides + peptide, column: repeat + 1}
    columns |= {"light": light, "heavy": heavy}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize("options", [{}, {"missing": "drop", "center": False}])
def test_gaps_in_one_channel_shift_no_ratio(options):
    table = null_table("scan", proteins=60, peptides=3, repeats=20, loss=0.3)
    result = msalign.quantify_proteins(table, **options)
    assert abs(result.replicates["offset"].item()) < 0.03
    assert abs(result.proteins["log2_ratio"].median()) < 0.03
    assert result.calls().sum() <= 1
    counted = result.dropped["reason"].str.startswith("scan with one channel").any()
    assert counted == bool(options)


@pytest.mark.parametrize("family", ["normal", "t"])
def test_the_reliability_filter_keeps_the_error_rate(family):
    table = null_table("scan", proteins=300, peptides=3, repeats=20)
    result = msalign.quantify_proteins(table, reliability=family)
    assert not result.scans["reliable"].all()
    assert result.errors.scale == pytest.approx(0.1, abs=0.015)
    assert (result.proteins["p_value"] <= 0.05).mean() < 0.08


def test_the_filter_on_a_peptide_table_draws_a_warning():
    table = msalign.simulate.silac_peptides(100)[0]
    assert "too small" in msalign.quantify_proteins(table, reliability="t").warnings[0]


def test_repeats_of_single_peptides_allow_for_the_peptides_own_error():
    table = null_table("fraction", proteins=100, peptides=1, repeats=8, loss=0.1, peptide_sd=0.2)
    result = msalign.quantify_proteins(table)
    assert (result.proteins["model"] == "bivariate").mean() > 0.9
    assert (result.proteins["p_value"] <= 0.05).mean() < 0.08


def test_a_table_given_twice_draws_a_warning():
    table = msalign.simulate.silac_peptides(40)[0]
    assert "same ratios" in msalign.quantify_proteins([table, table]).warnings[0]
