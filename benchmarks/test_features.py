import warnings

import numpy as np
import pandas as pd
import pyopenms as oms
import pytest
import statsmodels.formula.api as smf

import msalign
from msalign.simulate import day_vial_trial, random_effects
from msalign.workflows.examples import STUDY_MODEL, STUDY_VARIANCES

SHEET = day_vial_trial()
VALUES = random_effects(SHEET, STUDY_VARIANCES, 7665)


@pytest.mark.benchmark(group="REML on 20 runs")
def test_reml_msalign_7665_features(benchmark):
    table = pd.DataFrame(VALUES, columns=SHEET["sample"])
    result = benchmark(
        msalign.variance_components, table, SHEET, STUDY_MODEL, transform="none", threads=1
    )
    assert (result.fits["status"] == "ok").all()


@pytest.mark.benchmark(group="REML on 20 runs")
def test_reml_statsmodels_20_features(benchmark):
    vc = {"vial": "0 + C(vial)", "trial": "0 + C(trial)"}

    def fit(y):
        frame = SHEET.assign(y=y)
        return smf.mixedlm("y ~ blank", frame, groups="day", re_formula="1", vc_formula=vc).fit()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert len(benchmark.pedantic(lambda: [fit(y) for y in VALUES[:20]], rounds=3)) == 20


def peaks(count):
    rng = np.random.default_rng(0)
    mz, rt = np.tile(rng.uniform(400, 2500, count), 20), np.tile(rng.uniform(0, 3600, count), 20)
    sample = np.repeat(range(20), count)
    return rng.normal(mz, 2e-6 * mz), sample, rng.lognormal(9, 1, len(mz)), rng.normal(rt, 2)


@pytest.mark.benchmark(group="clustering 20 samples")
@pytest.mark.parametrize("count", [5000, 57_500])
def test_cluster_msalign(benchmark, count):
    mz, sample, intensity, rt = peaks(count)
    found = benchmark(msalign.cluster_peaks, mz, sample, intensity, rt=rt, rt_window_s=10)
    assert len(found.table) == pytest.approx(count, rel=0.02)


@pytest.mark.benchmark(group="clustering 20 samples")
@pytest.mark.parametrize("count", [5000])
def test_cluster_pyopenms_kd(benchmark, count):
    maps = [oms.FeatureMap() for _ in range(20)]
    for mz, sample, intensity, rt in zip(*peaks(count), strict=True):
        feature = oms.Feature()
        feature.setMZ(mz)
        feature.setRT(rt)
        feature.setIntensity(intensity)
        maps[sample].push_back(feature)
    for features in maps:
        features.setUniqueIds()
        features.updateRanges()
    linker = oms.FeatureGroupingAlgorithmKD()
    options = linker.getParameters()
    options.setValue("warp:enabled", "false")
    options.setValue("link:rt_tol", 10.0)
    linker.setParameters(options)

    def link():
        linked = oms.ConsensusMap()
        linker.group(maps, linked)
        return linked.size()

    assert benchmark.pedantic(link, rounds=3) == pytest.approx(count, rel=0.05)


@pytest.mark.benchmark(group="peak detection")
@pytest.mark.parametrize("points", [10**5, 10**6, 10**7])
def test_detect(benchmark, points):
    mz = 500 + 0.01 * np.arange(points)
    y = np.random.default_rng(0).normal(50, 2, points) + 100 * np.exp(
        -((mz % 5 - 2.5) ** 2) / 0.004
    )
    found = benchmark(msalign.detect_peaks, mz, y, small_window_da=0.12, tolerance=6)
    assert len(found.peaks) == pytest.approx(points / 500, rel=0.01)
