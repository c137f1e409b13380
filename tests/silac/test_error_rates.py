"""Error rates with replicates, on real peptide errors that are dealt to proteins of known ratio."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msalign
from tests.silac.dealt import N_REPLICATES, deal, found_at_true_false_share, protein_medians, scores

CHANGES = [(0, False), (0.1, False), (0.1, True), (0.3, False), (0.3, True)]
DEALS = {"sinv": 10, "oops": 30, "dia": 30}
LIMMA = """
    suppressMessages(library(limma))
    for (file in commandArgs(TRUE)) {
        medians <- as.matrix(read.csv(file, row.names = 1))
        fit <- eBayes(lmFit(sweep(medians, 2, apply(medians, 2, median, na.rm = TRUE))))
        writeLines(rownames(medians)[order(fit$p.value)], paste0(file, ".ranked"))
    }
"""


def quantified(table, swapped):
    return msalign.quantify_proteins(table, swap=swapped, threads=1).proteins


@pytest.mark.parametrize(("name", "n_replicates"), [("oops", 4), ("dia", 9), ("sinv", 2)])
def test_a_recurring_error_makes_no_false_calls(data, name, n_replicates):
    table, swapped, truth = deal(data, name, n_replicates, 0.3, True, seed=0)
    false, covered, recall = scores(quantified(table, swapped), truth)
    assert false <= 0.1
    assert 0.92 <= covered <= 0.98
    assert recall > 0.5


@pytest.mark.long
@pytest.mark.parametrize("name", DEALS)
@pytest.mark.parametrize("n_replicates", [1, 2, 3, 4, 6, 9])
def test_false_calls_and_coverage(data, name, n_replicates):
    if n_replicates > N_REPLICATES[name]:
        pytest.skip("The set has fewer replicates.")
    means = []
    for changed, one_sided in CHANGES:
        deals = [deal(data, name, n_replicates, changed, one_sided, k) for k in range(DEALS[name])]
        each = [scores(quantified(table, swapped), truth) for table, swapped, truth in deals]
        means.append(np.mean(each, axis=0))
    false, covered, recall = np.transpose(means)
    print(f"dealt: {name} {n_replicates}", false.round(3), covered.round(3), recall.round(2))
    assert false.max() <= 0.07
    assert covered.min() >= 0.93
    assert covered.max() <= 0.97


@pytest.mark.long
@pytest.mark.parametrize("sd", [0.15, 0.4])
def test_with_biological_variation_too(data, sd):
    deals = [deal(data, "oops", 4, 0.2, False, seed, biological_sd=sd) for seed in range(20)]
    each = [scores(quantified(table, swapped), truth) for table, swapped, truth in deals]
    false, covered, recall = np.mean(each, axis=0)
    print(f"biological: {sd} {false:.3f} {covered:.3f} {recall:.2f}")
    assert false <= 0.07
    assert 0.93 <= covered <= 0.97


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("Rscript"), reason="It needs R and limma.")
@pytest.mark.parametrize(
    ("name", "n_replicates"), [("sinv", 3), ("oops", 3), ("oops", 4), ("dia", 3), ("dia", 9)]
)
def test_the_ranking_finds_as_many_as_limma(data, name, n_replicates, tmp_path):
    for changed, one_sided in CHANGES[1:]:
        deals = [deal(data, name, n_replicates, changed, one_sided, seed) for seed in range(8)]
        files = [tmp_path / f"{k}.csv" for k in range(len(deals))]
        for file, (table, swapped, _) in zip(files, deals, strict=True):
            protein_medians(table, swapped).to_csv(file)
        subprocess.run(["Rscript", "-e", LIMMA, *files], check=True)
        ours = theirs = 0
        for file, (table, swapped, truth) in zip(files, deals, strict=True):
            ranked = quantified(table, swapped).sort_values(["q_value", "p_value"])["protein"]
            ours += found_at_true_false_share(ranked, truth)
            limmas = file.with_suffix(".csv.ranked").read_text().split()
            theirs += found_at_true_false_share(limmas, truth)
        print(f"limma: {name} {n_replicates} {changed} {one_sided}: {ours} against {theirs}")
        assert ours >= theirs


def test_normal_errors_give_the_intervals_of_the_known_model():
    """With all variances known, the mean of 4 peptides in 4 replicates has a known error."""
    rng, shape = np.random.default_rng(0), (1000, 4, 4)
    own, noise, culture = 0.2, 0.2, 0.15
    ratios = rng.normal(0, own, (1000, 4, 1)) + rng.normal(0, culture, (1000, 1, 4))
    protein, peptide, replicate = np.indices(shape).reshape(3, -1)
    table = pd.DataFrame({"protein": protein, "peptide": peptide, "replicate": replicate})
    result = msalign.quantify_proteins(
        table.assign(log2_ratio=(ratios + rng.normal(0, noise, shape)).ravel())
    )
    exact = stats.norm.ppf(0.975) * np.sqrt(own**2 / 4 + culture**2 / 4 + noise**2 / 16)
    half_widths = (result.proteins["upper"] - result.proteins["lower"]) / 2
    assert half_widths.median() == pytest.approx(exact, rel=0.1)
    assert result.measured["recurring_share"] == pytest.approx(0.5, abs=0.04)
    assert result.measured["replicate_sd"] == pytest.approx(culture, rel=0.25)
    assert any("% of the variance" in note for note in result.notes)


def test_a_label_swap_cancels_the_error_that_follows_the_labels():
    rng = np.random.default_rng(0)
    own = rng.normal(0, 0.4, 1200)
    names = {"protein": np.arange(1200) // 4, "peptide": np.arange(1200)}
    table = pd.concat(
        pd.DataFrame(names).assign(replicate=name, log2_ratio=own + rng.normal(0, 0.1, 1200))
        for name in "ab"
    )
    same, swapped = (msalign.quantify_proteins(table, swap=swap) for swap in ((), "b"))
    widths = [(one.proteins["upper"] - one.proteins["lower"]).median() for one in (same, swapped)]
    assert widths[1] < widths[0] / 2
    assert swapped.measured["label_share"] > 0.9
    assert same.calls().sum() + swapped.calls().sum() <= 1


def test_the_sampler_warns_that_it_ignores_recurring_errors(data):
    table, _, _ = deal(data, "dia", 3, 0, False, seed=0)
    result = msalign.quantify_proteins(table, combine="gibbs", sweeps=40, chains=2)
    assert any("taken as independent" in warning for warning in result.warnings)
    assert np.isfinite(result.proteins["ess"]).all()
