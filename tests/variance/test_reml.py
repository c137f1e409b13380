import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

from msalign import variance_components
from msalign.simulate import day_vial_trial, random_effects
from msalign.workflows.examples import STUDY_MODEL, STUDY_VARIANCES


def fit(values, sheet, model, **options):
    sheet = sheet.assign(sample=[f"s{k}" for k in range(len(sheet))])
    table = pd.DataFrame(np.atleast_2d(values), columns=sheet["sample"])
    return variance_components(table, sheet, model, transform="none", **options)


def indicators(sheet, term):
    return pd.get_dummies(sheet.groupby(term.split(":")).ngroup()).to_numpy(float)


def criterion(variances, y, x, zs):
    """-2 times the restricted log-likelihood, from the dense covariance matrix."""
    v = variances[-1] * np.eye(len(y)) + sum(
        s * z @ z.T for s, z in zip(variances, zs, strict=False)
    )
    w = np.linalg.inv(v)
    r = y - x @ np.linalg.solve(x.T @ w @ x, x.T @ w @ y)
    logdets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ w @ x)[1]
    return logdets + r @ w @ r + (len(y) - x.shape[1]) * np.log(2 * np.pi)


@pytest.mark.parametrize("name", ["Dyestuff", "Dyestuff2", "Pastes", "Penicillin", "Oxide"])
def test_matches_lme4(data, name):
    expected = pd.read_csv(data / "reference-reml/expected_lme4.csv")
    expected = expected[(expected["data"] == name) & (expected["method"] == "REML")]
    table = pd.read_csv(data / f"reference-reml/{name}.csv").rename(columns={"sample": "dish"})
    model = expected["formula"].iloc[0].replace("sample", "dish")
    result = fit(table[model.split()[0]], table, model)
    assert sorted(result.components["variance"]) == pytest.approx(
        sorted(expected["variance"]), rel=1e-4, abs=0
    )
    row = expected.iloc[0]
    assert result.fits["reml_criterion"][0] == pytest.approx(row["minus2loglik"], abs=1e-5)
    assert result.effects[["estimate", "se"]].iloc[0].tolist() == pytest.approx(
        [row["intercept"], row["intercept_se"]], rel=1e-5
    )


def unbalanced(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(16, 40)
    sheet = pd.DataFrame(
        {
            "a": rng.integers(4, size=n),
            "b": rng.integers(5, size=n),
            "x": rng.normal(size=n).round(3),
        }
    )
    terms = ["a", "b"] if seed % 2 else ["a", "a:b"]
    variances = dict(
        zip(
            [*terms, "residual"],
            rng.lognormal(0, 2, 3) * [*rng.integers(2, size=2), 1],
            strict=True,
        )
    )
    return sheet, terms, random_effects(sheet, variances, 1, seed=seed)[0] + sheet["x"].to_numpy()


@pytest.mark.parametrize("seed", range(60))
def test_never_worse_than_statsmodels_or_a_general_optimiser(seed):
    sheet, terms, y = unbalanced(seed)
    result = fit(y, sheet, "~ x + " + " + ".join(f"(1|{term})" for term in terms))
    problem = (
        y,
        np.column_stack([np.ones(len(y)), sheet["x"]]),
        [indicators(sheet, t) for t in terms],
    )
    ours = criterion(result.components["variance"].to_numpy(), *problem)
    assert result.fits["reml_criterion"][0] == pytest.approx(ours, abs=1e-7)
    frame = sheet.assign(y=y, t0=sheet["a"], t1=sheet.groupby(terms[1].split(":")).ngroup(), one=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        vc = {"t0": "0 + C(t0)", "t1": "0 + C(t1)"}
        peer = smf.mixedlm("y ~ x", frame, groups="one", re_formula="0", vc_formula=vc).fit()
    assert ours <= criterion([*peer.vcomp, peer.scale], *problem) + 1e-7
    search = optimize.minimize(
        lambda s: criterion(s**2 + 1e-9, *problem), np.ones(3), method="Powell"
    )
    assert ours <= search.fun + 1e-7


def test_missing_values_equal_dropped_rows():
    sheet, _, y = unbalanced(1)
    kept = np.arange(len(y)) % 5 > 0
    model = "~ x + (1|a) + (1|b)"
    gappy, short = fit(np.where(kept, y, np.nan), sheet, model), fit(y[kept], sheet[kept], model)
    pd.testing.assert_frame_equal(gappy.components, short.components, rtol=1e-5)
    pd.testing.assert_frame_equal(gappy.effects, short.effects, rtol=1e-5)


def test_tests_match_lmertest():
    """Reference values from lmerTest 3.1-3: lmer(y ~ g + x + (1|a) + (1|b)) on these numbers."""
    k = np.arange(31)
    sheet = pd.DataFrame(
        {"g": np.array(list("pqr"))[k * k // 7 % 3], "x": k % 7, "a": k % 4, "b": k // 6}
    )
    y = np.sin(k * k) + np.cos(2 * sheet["a"]) + np.sin(3 * sheet["b"] + 1) + (sheet["g"] == "q")
    result = fit(y, sheet, "~ g + x + (1|a) + (1|b)", adjust_se=False)
    assert result.effects["term"].tolist() == ["intercept", "g[q]", "g[r]", "x"]
    assert result.effects["df"].tolist() == pytest.approx(
        [6.980335, 20.99096, 23.23782, 20.58575], rel=1e-4
    )
    assert result.effects["p_value"].tolist() == pytest.approx(
        [0.4288158, 0.04889775, 0.8979696, 0.2823791], rel=1e-3
    )
    assert result.tests[["f", "df2"]].iloc[0].tolist() == pytest.approx(
        [2.388977, 22.207], rel=1e-4
    )


def test_without_random_terms_it_is_the_t_test():
    y = np.random.default_rng(0).normal(size=9)
    result = fit(y, pd.DataFrame({"group": ["KO"] * 4 + ["WT"] * 5}), "~ group")
    effect, peer = result.effects.iloc[1], stats.ttest_ind(y[:4], y[4:])
    assert effect["term"] == "group[KO]"
    assert [effect["estimate"] / effect["se"], effect["df"], effect["p_value"]] == pytest.approx(
        [peer.statistic, 7, peer.pvalue]
    )


def test_error_rates_and_standard_errors():
    cases = pd.DataFrame({"group": np.repeat(["a", "b"], 8), "subject": np.arange(16) // 2})
    values = random_effects(cases, {"subject": 2, "residual": 1}, 8000)
    result = fit(values, cases, "~ group + (1|subject)")
    study = day_vial_trial()
    blank = fit(random_effects(study, STUDY_VARIANCES, 8000), study, STUDY_MODEL).tests
    rates = [(tests["p_value"] <= 0.05).mean() for tests in (result.tests, blank)]
    print("false positive rates:", rates)
    assert rates == pytest.approx([0.05, 0.05], abs=0.01)
    subject = result.components.query("term == 'subject'")
    assert subject["se"].mean() == pytest.approx(subject["variance"].std(), rel=0.1)


def test_each_feature_gets_a_status():
    sheet = day_vial_trial()
    values = random_effects(sheet, STUDY_VARIANCES, 5)
    values[1], values[2, 4:], values[3, 10:] = 7.1, np.nan, np.nan
    values[4] = 1e6 + sheet.groupby(["day", "vial"]).ngroup()
    result = fit(values, sheet, STUDY_MODEL)
    assert result.fits["status"][:4].tolist() == [
        "ok",
        "constant",
        "too few values",
        "confounded by gaps",
    ]
    shares = result.components["share"].to_numpy().reshape(5, 4)
    assert np.isnan(shares[1:4]).all()
    assert shares[4, 3] < 1e-6


def test_same_for_any_thread_count_scale_and_sample_order():
    sheet = day_vial_trial()
    values = random_effects(sheet, STUDY_VARIANCES, 2500)
    one = fit(values, sheet, STUDY_MODEL, threads=1).components
    pd.testing.assert_frame_equal(
        one, fit(values, sheet, STUDY_MODEL, threads=3).components, check_exact=True
    )
    turned = fit(1e5 * values[:, ::-1] + 3e8, sheet[::-1], STUDY_MODEL).components
    assert turned["share"].to_numpy() == pytest.approx(one["share"].to_numpy(), abs=1e-4)
