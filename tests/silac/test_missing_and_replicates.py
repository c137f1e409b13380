import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import fftconvolve, lfilter

import msalign
from msalign.silac.replicates.convergence import diagnose
from msalign.silac.replicates.sampler import ReplicateSampler
from msalign.simulate import silac_peptides

LYSATE = {"18_M_4": "L/M", "4_18_M": "M/H", "M_4_18": "H/L"}  # 18 h over mock.


def proteins(*arguments, **options):
    return msalign.quantify_proteins(*arguments, **options).proteins.set_index("protein")


def rates(table, truth):
    truth = truth[table.index]
    called = table["q_value"] <= 0.05
    return (truth[called] == 0).mean(), truth.between(table["lower"], table["upper"]).mean()


def test_hidden_weak_signals_bias_the_censored_model_less(data):
    table = pd.read_csv(data / "silac-spiked/spiked.tsv.gz", sep="\t")
    truth = pd.read_csv(data / "silac-spiked/truth.tsv", sep="\t", index_col=0).iloc[:, 0]
    signals = table[["light", "heavy"]]
    table[["light", "heavy"]] = signals.mask(signals < np.quantile(signals, 0.3), 0)
    dropping, censored = (proteins(table, missing=m) for m in ("drop", "auto"))
    changed = truth[truth != 0].index.intersection(dropping.index)
    bias = [
        ((t["log2_ratio"] - truth) * np.sign(truth))[changed].mean() for t in (dropping, censored)
    ]
    false, covered = rates(censored, truth)
    print(
        "censored:",
        np.round(bias, 3),
        f"false {false:.3f}, covered {covered:.3f}",
        np.round(rates(dropping, truth), 3),
    )
    assert abs(bias[1]) < 0.85 * abs(bias[0])
    assert false < 0.08
    assert covered > 0.93
    assert set(censored.index) == set(table.query("light + heavy > 0")["protein"])


@pytest.mark.parametrize("method", ["robust", "asr"])
def test_viral_proteins_without_a_pair_are_raised(data, method):
    file = data / "silac-sinv/WCL_peptides_clean.tsv.gz"
    viral = proteins(file, experiment="M_4_18", method=method).filter(like="pT7SVwt", axis=0)
    print("viral:", viral["lower"].round(1).tolist(), viral["q_value"].max())
    assert (len(viral), (viral["status"] == "heavy only").sum()) == (6, 5)
    bounded = viral[viral["status"] == "heavy only"]
    assert (bounded["log2_ratio"] > 4).all()
    assert (bounded["lower"] > 0).all()
    assert (bounded["upper"] == np.inf).all()


def test_loss_by_chance_makes_no_calls():
    table, _ = silac_peptides(1000, changed=0)
    table.loc[np.random.default_rng(0).random(len(table)) < 0.25, "light"] = 0
    assert (proteins(table)["q_value"] <= 0.05).sum() <= 2


def test_repeated_cases_get_their_own_models(tmp_path):
    rng, parts = np.random.default_rng(0), []
    for k in range(150):
        for peptide in "ABC"[: 1 + k % 3]:
            light = rng.normal(20, 1, 20)
            heavy = light + (k % 10 == 0) + rng.normal(0, 0.15) + rng.normal(0, 0.5, 20)
            signals = {"light": 2**light, "heavy": 2**heavy * (light > 19.3)}
            parts.append(
                pd.DataFrame(
                    {"protein": f"P{k:03}", "peptide": peptide, "fraction": range(20), **signals}
                )
            )
    parts.append(parts[0].assign(protein="flat", light=5.0, heavy=5.0))
    result = msalign.quantify_proteins(pd.concat(parts), center=False)
    table = result.proteins.set_index("protein")
    assert table["model"].value_counts().to_dict() == {
        "multivariate t": 100,
        "bivariate": 50,
        "robust": 1,
    }
    assert table.loc["flat", "status"].startswith("fell back")
    assert (
        0.91
        < rates(table[:150], pd.Series(np.arange(150) % 10 == 0, table.index[:150]) * 1)[1]
        < 0.99
    )
    flagged = table.index[table["depends_on_assumption"]]
    own = result.sensitivity.set_index("protein").loc[flagged[0]]
    assert own["lambda"].tolist() == [0, 0.5, 1, np.inf]
    assert (own["lower"] * own["upper"] > 0).nunique() == 2
    assert (result.save(tmp_path) / "sensitivity.csv").exists()


@pytest.mark.parametrize("df", [5, 1000])
def test_the_sampler_recovers_simulated_truth(df):
    rng, n = np.random.default_rng(0), 8000
    truth = pd.Series((rng.random(n) < 0.2) * rng.choice([-1, 1], n) * rng.uniform(0.5, 2.5, n))
    se, rho = rng.uniform(0.1, 0.4, (n, 3)), 0.25 / np.sqrt(rng.gamma(2, size=(n, 1)))
    y = np.c_[truth] + rho * rng.standard_t(df, se.shape) + rng.normal(0, se)
    y[:, 1:][rng.random((n, 2)) < 0.25] = np.nan
    table = msalign.combine_replicates(y, se)
    false, covered = rates(table, truth)
    print(
        f"sampler: false {false:.3f}, covered {covered:.3f}",
        table["r_hat"].max(),
        table["ess"].min(),
    )
    assert false == pytest.approx(0.05, abs=0.02)
    changed = rates(table[truth != 0], truth)[1]
    print(f"sampler changed: {changed:.3f}")
    assert min(covered, changed) >= 0.93
    assert table["r_hat"].max() < 1.1


@pytest.mark.long
def test_replicates_from_peptides_hold_their_error_rates():
    table, truth = silac_peptides(2500, n_replicates=3, replicate_sd=0.2, missing=0.2, changed=0.2)
    found = proteins(table, threads=1)
    false, covered = rates(found, truth)
    print(
        f"replicates: false {false:.3f}, covered {covered:.3f}",
        found["status"].value_counts().to_dict(),
    )
    assert false <= 0.07
    assert covered >= 0.93


@pytest.mark.parametrize("combine", ["hierarchical", "gibbs"])
def test_replicates_from_peptides_whatever_the_threads_and_vector_path(monkeypatch, combine):
    table, _ = silac_peptides(400, n_replicates=3, replicate_sd=0.2, missing=0.2, changed=0.2)
    found = proteins(table, combine=combine, threads=1)
    monkeypatch.setenv("MSALIGN_PORTABLE", "1")
    pd.testing.assert_frame_equal(
        found, proteins(table, combine=combine, threads=2), check_exact=True
    )


def test_chain_diagnostics():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 4000, 30)), axis=1)
    r_hat, ess = diagnose(draws)
    assert r_hat.max() < 1.01
    assert ess.mean() == pytest.approx(16_000 * 0.2 / 1.8, rel=0.1)
    assert diagnose(draws + np.arange(4)[:, None, None])[0].min() > 1.1


def test_a_label_swap_is_noticed_and_resolved(data):
    files = sorted((data / "silac-oops").glob("OOPS*"))
    assert any("OOPS_3" in w for w in msalign.quantify_proteins(files, combine="pool").warnings)
    result = msalign.quantify_proteins(files, center=False, swap="auto")
    table = result.proteins
    called = table[table["q_value"] <= 0.05]
    print(
        "oops:",
        len(table),
        len(called),
        (called["log2_ratio"] > 0).mean(),
        table["log2_ratio"].median(),
        table["status"].value_counts().to_dict(),
    )
    assert (result.replicates["median"] > 1).all()
    assert len(called) > 500
    assert (called["log2_ratio"] > 0).mean() > 0.85
    assert set(table["n_replicates"]) >= {1, 2, 3, 4}


def test_rotated_labels(data):
    table = proteins(data / "silac-sinv/WCL_peptides_clean.tsv.gz", channels=LYSATE)
    viral = table.filter(like="pT7SVwt", axis=0)
    print(
        "lysate:",
        len(table),
        (table["q_value"] <= 0.05).sum(),
        viral["lower"].round(1).tolist(),
        table["status"].value_counts().to_dict(),
    )
    assert len(viral) == 6
    assert (viral["lower"] > 2).all()
    assert (viral["q_value"] < 0.05).all()
    assert (table["status"] == "not converged").mean() < 0.01


def test_combined_ratios_are_the_flat_posterior_whatever_the_other_proteins_do():
    rng = np.random.default_rng(0)
    y = np.vstack([[0.1, 1.0, 1.1], [0.0, 0.8, np.nan], rng.normal(0, 0.2, (300, 3))])
    se = np.full(y.shape, 0.1)
    table = msalign.combine_replicates(y, se, sweeps=1000)
    grid, beta = np.arange(-2000, 2001) / 100, ReplicateSampler.of(y, se, np.zeros(y.shape)).beta
    own = stats.t.pdf(grid, 5, scale=0.196 / stats.t.ppf(0.975, 5))
    spreads = np.sqrt(stats.invgamma.ppf((np.arange(100) + 0.5) / 100, 2, scale=beta))
    errors = [fftconvolve(stats.t.pdf(grid, 5, scale=rho), own, "same") for rho in spreads]
    for row in (0, 1):
        seen = y[row][np.isfinite(y[row])]
        density = sum(np.interp(seen[:, None] - grid, grid, e).prod(axis=0) for e in errors)
        exact = np.interp(
            [0.5, 0.025, 0.975], (density.cumsum() - density / 2) / density.sum(), grid
        )
        found = table.loc[row, ["log2_ratio", "lower", "upper"]].tolist()
        assert found == pytest.approx(exact, abs=0.07)


def test_errors_are_matched_to_ratios_by_label():
    rng = np.random.default_rng(0)
    names = {"index": [f"P{k}" for k in range(30)], "columns": list("abc")}
    y, se = (pd.DataFrame(rng.uniform(0.1, 1, (30, 3)), **names) for _ in range(2))
    expected = msalign.combine_replicates(y, se, sweeps=20)
    assert msalign.combine_replicates(y, se.iloc[::-1, ::-1], sweeps=20).equals(expected)
    with pytest.raises(msalign.InputError, match="same proteins"):
        msalign.combine_replicates(y, se.rename({"P0": "Q"}))
