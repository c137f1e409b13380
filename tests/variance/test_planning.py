import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import msalign
from msalign import InputError, plan_study, variance_components
from msalign.simulate import day_vial_trial, random_effects
from msalign.workflows.examples import STUDY_MODEL, STUDY_VARIANCES


@pytest.mark.parametrize(("fold_change", "alpha"), [(1.2, 0.05), (2, 0.001), (0.25, 0.05)])
def test_matches_the_noncentral_t(fold_change, alpha):
    variances = {"subject": 0.2, "day": 9, "residual": 0.1}
    plan = plan_study(
        variances,
        fold_change=fold_change,
        alpha=alpha,
        biological_term="subject",
        blocked="day",
        replicates=2,
    )
    effect, row = abs(np.log2(fold_change)) / np.sqrt(0.25), plan.sizes.iloc[0]
    peer = TTestIndPower()
    assert row["power"] == pytest.approx(peer.power(effect, row["subjects"], alpha), abs=2e-3)
    assert peer.power(effect, row["subjects"] - 1, alpha) < 0.8 <= row["power"]


@pytest.mark.parametrize("spread", [0, 0.8])
def test_a_plan_from_a_pilot_has_its_stated_power(spread):
    rng, pilot, count = np.random.default_rng(0), day_vial_trial(), 3000
    scale = np.sqrt(rng.lognormal(0, spread, (count, 1)))
    table = pd.DataFrame(
        2 ** (20 + scale * random_effects(pilot, STUDY_VARIANCES, count)), columns=pilot["sample"]
    )
    options = {"fold_change": 1.3, "biological_variance": 0.05, "blocked": ["day", "day:trial"]}
    for row in variance_components(table, pilot, STUDY_MODEL, plan=options).plan.sizes.itertuples():
        shape = count, 2, row.subjects
        subjects = rng.normal(0, np.sqrt(0.05), shape)
        vials = rng.normal(0, np.sqrt(STUDY_VARIANCES["day:vial"]), shape)
        runs = rng.normal(0, np.sqrt(STUDY_VARIANCES["residual"]), (*shape, row.replicates))
        means = subjects + scale[..., None] * (vials + runs.mean(axis=3))
        found = stats.ttest_ind(means[:, 0] + np.log2(1.3), means[:, 1], axis=1).pvalue <= 0.05
        print("stated and simulated power:", row.power, found.mean())
        assert found.mean() == pytest.approx(row.power, abs=0.05)


def test_technical_replicates_alone_cannot_plan():
    with pytest.raises(InputError, match="variation between subjects"):
        plan_study({"residual": 0.1})


def test_replicates_do_not_shrink_a_biological_residual():
    sizes = msalign.plan_study({"residual": 0.5}, biological_term="residual").sizes
    assert sizes["subjects"].tolist() == [24, 24, 24]
