import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msalign
from msalign.silac.estimate.likelihood import Likelihoods, grids_around
from msalign.silac.estimate.spread import Spread


def table_of(truth, seed=0, n_peptides=4):
    rng = np.random.default_rng(seed)
    protein = np.repeat(np.arange(len(truth)), n_peptides)
    ratios = truth[protein] + 0.25 * rng.standard_t(4, len(protein))
    return pd.DataFrame({"protein": protein, "peptide": range(len(protein)), "log2_ratio": ratios})


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("change", [0.8, 1.5, -3])
def test_one_sided_changes_leave_the_centre_alone(change):
    result = msalign.quantify_proteins(table_of(0.4 + change * (np.arange(900) < 270)))
    assert result.replicates["offset"].item() == pytest.approx(0.4, abs=0.025)
    assert result.measured["majority"] == pytest.approx(0.7, abs=0.06)
    assert not result.warnings


def test_the_stated_error_of_the_centre_is_its_scatter():
    results = [msalign.quantify_proteins(table_of(np.zeros(40), seed)) for seed in range(25)]
    z = [one.replicates["offset"].item() / one.measured["centre_se"] for one in results]
    assert 0.5 < np.sqrt(np.mean(np.square(z))) < 1.4


def test_a_doubtful_centre_widens_every_interval():
    table = table_of(np.random.default_rng(0).normal(0, 0.5, 12), n_peptides=60)
    centred, plain = (msalign.quantify_proteins(table, center=on) for on in (True, False))
    widths = [one.proteins["upper"] - one.proteins["lower"] for one in (centred, plain)]
    added = np.sqrt(widths[0] ** 2 - widths[1] ** 2) / (2 * 1.96)
    assert added.median() == pytest.approx(centred.measured["centre_se"], rel=0.1)


@pytest.mark.parametrize(
    "truth",
    [
        np.random.default_rng(0).normal(0, 1.5, 500),
        np.where(np.arange(500) < 450, 3.0, 0),
        np.where(np.arange(500) < 350, 0.9, 0),
    ],
)
def test_the_lack_of_an_unchanged_majority_is_named(truth):
    assert warned(msalign.quantify_proteins(table_of(truth)), "no unchanged majority")


def test_an_empirical_null_on_the_changed_majority_warns():
    rng = np.random.default_rng(0)
    z = rng.normal(size=600)
    assert not msalign.local_fdr(z + 5 * (np.arange(600) < 60), density="t-mixture").warnings
    enriched = z + 5 * (np.arange(600) < 500)
    with pytest.warns(UserWarning, match="unchanged majority"):
        msalign.local_fdr(enriched, density="normal-mixture")
    assert not msalign.local_fdr(enriched, null="theoretical", density="normal-mixture").warnings
    table = table_of(np.where(np.arange(300) < 270, 3.0, 0))
    result = msalign.quantify_proteins(table, center=False, density="normal-mixture")
    assert warned(result, "empirical null")


def test_one_sample_says_what_its_calls_allow_for():
    quiet, scattered = (
        msalign.quantify_proteins(table_of(np.random.default_rng(1).normal(0, sd, 600)))
        for sd in (0, 0.25)
    )
    assert "not for biological variation" in quiet._repr_html_()
    assert not quiet.warnings
    assert warned(scattered, "biological variation")


@pytest.mark.parametrize("n_peptides", [2, 5])
@pytest.mark.parametrize("repeats", [1, 3])
def test_the_bootstrap_mirrors_under_a_label_swap(n_peptides, repeats):
    tables = [table_of(np.zeros(60), seed, n_peptides) for seed in range(repeats)]
    table = pd.concat(tables, keys=range(repeats), names=["fraction"]).reset_index(0)
    forward, reverse = (
        msalign.quantify_proteins(table, method="bootstrap", channels=channels).proteins
        for channels in ("H/L", "L/H")
    )
    assert forward["log2_ratio"].to_numpy() == pytest.approx(-reverse["log2_ratio"], abs=0.003)


@pytest.mark.parametrize("added_sd", [0.05, 0.3, 5])
def test_a_normal_spread_adds_its_variance_to_a_normal_likelihood(added_sd):
    names, sd = pd.Index(["P"]), np.hypot(0.2, added_sd)
    grids = grids_around(np.array([1.0]), np.array([0.2]), np.array([60.0]), 128, zero=True)
    likelihoods = Likelihoods(names, grids, -0.5 * ((grids - 1) / 0.2) ** 2)
    found = Spread.none(names).plus(added_sd**2).added_to(likelihoods).summary().iloc[0]
    assert found["upper"] - 1 == pytest.approx(1.96 * sd, rel=0.015)
    assert stats.norm.isf(found["p_value"] / 2) == pytest.approx(1 / sd, rel=0.03)
