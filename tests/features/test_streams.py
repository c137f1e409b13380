"""However a method divides its scans, the table is that of full scans."""

from itertools import pairwise

import numpy as np
import pytest

import msalign
from msalign import find_features
from msalign.report.page import summary
from msalign.report.terminal import plain_text
from tests.features.drawn import MZ, RT, drawn, recovered, scan_at, spectrum, written

FULL = {"window": (250, 1300)}


def ranges(count, overlap=0.0):
    edges = np.linspace(250, 1300, count + 1)
    return [{"window": (a - overlap, b + overlap)} for a, b in pairwise(edges)]


def voltages(*volts):
    """Each ion passes the voltages in shares of its own."""
    shares = np.random.default_rng(0).dirichlet(np.full(len(volts), 0.7), len(MZ))
    return [{"volts": v, "amounts": shares[:, k]} for k, v in enumerate(volts)]


def method_files(folder, cycle_at, *, stated=True, irregular=False):
    paths = []
    for seed in range(2):
        rng, spectra, t = np.random.default_rng(seed), [], 0.0
        while t < 300:
            cycle = cycle_at(t)
            for settings in cycle:
                t += (rng.uniform(0.4, 1.6) if irregular else 1) / len(cycle)
                settings = dict(settings)
                mz, y = scan_at(t, rng, amounts=settings.pop("amounts", 1))
                low, high = settings.get("window", (0, np.inf))
                inside = (mz >= low) & (mz < high)
                spectra.append(spectrum(t, mz[inside], y[inside], **(settings if stated else {})))
        paths.append(written(folder / f"r{seed}.mzML", spectra))
    return paths


def words(result):
    return " ".join(plain_text(summary(result).blocks).split())


METHODS = {
    "two ranges": lambda t: ranges(2),
    "twelve ranges": lambda t: ranges(12),
    "overlapping ranges": lambda t: ranges(5, overlap=45),
    "one range twice a cycle": lambda t: [ranges(3)[k] for k in (0, 1, 0, 2)],
    "ranges that change": lambda t: ranges(3) if t < 150 else ranges(7),
    "full scans, then ranges": lambda t: [FULL] if t < 120 else ranges(4),
    "three voltages": lambda t: voltages(-40, -55, -70),
    "six voltages": lambda t: voltages(-30, -40, -50, -60, -70, -80),
    "voltages that change": lambda t: voltages(-40, -60) if t < 150 else voltages(-50, -70, -80),
    "voltages and ranges": lambda t: [v | r for v in voltages(-45, -65) for r in ranges(3)],
}


@pytest.mark.parametrize("irregular", [False, True], ids=["even", "data-dependent"])
@pytest.mark.parametrize("method", METHODS)
def test_any_method_gives_the_areas_of_full_scans(tmp_path, method, irregular):
    result = find_features(method_files(tmp_path, METHODS[method], irregular=irregular))
    away_from_changes = np.abs(RT - 150) > 5  # There, one cycle has voltages of both halves.
    assert recovered(result) == pytest.approx(1, abs=0.2)
    assert recovered(result)[away_from_changes] == pytest.approx(1, abs=0.12)
    assert set(result.runs["verdict"]) == {"good"}
    assert "Left out of" not in words(result)


@pytest.mark.parametrize("method", ["two ranges", "twelve ranges", "six voltages"])
def test_streams_that_the_file_does_not_state(tmp_path, method):
    result = find_features(method_files(tmp_path, METHODS[method], stated=False))
    assert recovered(result) == pytest.approx(1, abs=0.1)


def test_a_stream_that_repeats_another_is_left_out_and_named(tmp_path):
    result = find_features(method_files(tmp_path, lambda t: [FULL, {"window": (500, 700)}]))
    assert recovered(result) == pytest.approx(1, abs=0.1)
    assert "Left out of 'r0', 'r1': m/z 500 to 700" in words(result)


def test_the_other_polarity_is_left_out_and_named(tmp_path):
    files = method_files(tmp_path, lambda t: [{}, {"sign": -1, "amounts": 3}])
    result = find_features(files)
    assert recovered(result) == pytest.approx(1, abs=0.1)
    assert "the negative scans" in words(result)
    assert recovered(find_features(files, polarity="negative")) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("digits", [4, 0])
def test_ranges_that_are_only_each_scan_s_extremes(tmp_path, digits):
    run = drawn(0)
    scans = [(t, *run.scan(k)) for k, t in enumerate(run.times)]
    spectra = (
        spectrum(t, mz, y, window=mz[[0, -1]].round(digits) if len(mz) else None)
        for t, mz, y in scans
    )
    result = find_features([written(tmp_path / "r.mzML", spectra)])
    assert recovered(result) == pytest.approx(1, abs=0.1)


def test_streams_survive_writing(tmp_path):
    run = msalign.read_run(method_files(tmp_path, METHODS["voltages and ranges"])[0])
    msalign.write_mzml(run, tmp_path / "again.mzML")
    assert np.array_equal(msalign.read_run(tmp_path / "again.mzML").settings, run.settings)


def as_profile(mz, y, step=3e-6):
    centres = np.log(mz)[:, None] / step
    bins = np.round(centres) + np.arange(-7, 8)
    shape = np.exp(-0.5 * ((bins - centres) / 1.7) ** 2)
    return np.exp(bins * step).ravel(), (y[:, None] * shape / shape.sum(axis=1)[:, None]).ravel()


def test_profile_scans_are_centroided_as_they_are_read(tmp_path):
    run = drawn(0)
    spectra = (
        spectrum(t, *as_profile(*run.scan(k)), profile=True) for k, t in enumerate(run.times)
    )
    path = written(tmp_path / "profile.mzML", spectra)
    centroids = msalign.read_run(path, centroid=True)
    assert centroids.mz == pytest.approx(run.mz, rel=1e-7)
    assert centroids.intensity == pytest.approx(run.intensity, rel=1e-5)
    assert len(msalign.read_run(path).mz) == 15 * len(run.mz)
    assert "'profile' came in profile mode" in words(
        find_features({"profile": path, "b": drawn(1)})
    )
    assert "profile mode" not in words(find_features([path]))


@pytest.mark.parametrize("form", ["array", "steps", "unmarked", "steps in memory"])
@pytest.mark.parametrize("ppm", [5, 12])
def test_mobility_is_summed(tmp_path, form, ppm):
    run, rng, spectra = drawn(0), np.random.default_rng(0), []
    shares = np.exp(-0.5 * np.linspace(-2, 2, 12) ** 2)[:, None]
    for k, t in enumerate(run.times):
        mz, y = run.scan(k)
        mz, y = mz * (1 + 1e-6 * rng.normal(0, ppm, (12, len(mz)))), y * shares / shares.sum()
        if "steps" in form:
            spectra += [spectrum(t, mz[step], y[step], mobility=step) for step in range(12)]
        else:
            mobility = np.ones(mz.size) if form == "array" else None
            spectra.append(spectrum(t, mz.ravel(), y.ravel(), mobility=mobility))
    path = written(tmp_path / "r.mzML", spectra)
    result = find_features([msalign.read_run(path) if "memory" in form else path])
    assert recovered(result) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("form", ["missing", "empty"])
def test_a_gap_over_an_apex_is_flagged(form, tmp_path):
    is_lost = (np.arange(300) >= 147) & (np.arange(300) <= 153)
    steady = [(mz, lambda t: 5e3) for mz in np.arange(1300.0, 1320)]
    if form == "missing":
        broken = drawn(1, times=np.arange(300.0)[~is_lost])
    else:
        broken = drawn(
            1,
            extra=steady,
            stored=lambda t, mz, y, _: (
                mz[: 0 if is_lost[int(t)] else None],
                y[: 0 if is_lost[int(t)] else None],
            ),
        )
    result = find_features([drawn(0), broken, drawn(2)], reference="r0")
    shares, flagged = recovered(result), result.scan_gaps
    assert flagged[np.abs(RT - 150) < 6, 1].all()
    assert not flagged[np.abs(RT - 150) > 10].any()
    assert not flagged[:, [0, 2]].any()
    assert shares[~flagged] == pytest.approx(1, abs=0.1)
    assert "A gap in the scans of 'r1'" in words(result)
    assert (result.save(tmp_path) / "scan_gaps.csv").exists()


def test_a_failing_spray_is_a_gap():
    def stored(t, mz, y, rng):
        y = y * (0.01 if 148 <= t <= 151 else 1)
        return mz[y > 500], y[y > 500]

    steady = [(mz, lambda t: 5e3) for mz in np.arange(1300.0, 1320)]
    result = find_features([drawn(0, extra=steady, stored=stored)])
    assert recovered(result) == pytest.approx(1, abs=0.2)
    assert result.scan_gaps[np.abs(RT - 150) < 4].all()


def test_runs_of_different_methods_draw_a_warning(tmp_path):
    for name, method in (("a", "three voltages"), ("b", "six voltages")):
        method_files(tmp_path, METHODS[method])[0].rename(tmp_path / f"{name}.mzML")
    result = find_features([tmp_path / "a.mzML", tmp_path / "b.mzML"])
    assert "'b' had other m/z ranges or FAIMS voltages than 'a'" in words(result)


@pytest.mark.parametrize("floor", [0, 300])
def test_the_floor_of_a_profile_scan_is_no_ion(tmp_path, floor):
    axis, rng = np.geomspace(499, 501, 1500), np.random.default_rng(0)
    shape = np.exp(-0.5 * ((axis - 500) / 0.002) ** 2)
    signal = (floor + 1e5 * shape / shape.sum() + rng.normal(0, 30, (20, 1500))).clip(0)
    spectra = (spectrum(t, axis, y, profile=True) for t, y in enumerate(signal))
    run = msalign.read_run(written(tmp_path / "r.mzML", spectra), centroid=True)
    assert run.bpc() == pytest.approx(1e5, rel=0.01)
    assert len(run.mz) < (5 if floor else 100) * len(run)
