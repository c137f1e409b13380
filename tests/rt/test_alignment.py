import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import msalign
from msalign import Cancelled, InputError, Run, align_runs
from msalign.simulate import Drift, Mixture


def true_errors(warp, mixture, drift):
    rt = mixture.compounds["rt"].to_numpy()
    rt = rt[(rt + drift(rt) > 0) & (rt + drift(rt) < mixture.duration_s)]
    return np.abs(warp(rt + drift(rt)) - rt)


def test_recovers_time_and_mz_drift(alignment, mixture, drifts):
    for name, drift in drifts.items():
        assert np.quantile(true_errors(alignment.warps[name], mixture, drift), 0.9) < 0.5
    assert alignment.quality["mz_shift_ppm"].tolist() == pytest.approx([0, 4, 8], abs=0.15)
    assert alignment.quality["verdict"].tolist() == ["good"] * 3


@pytest.mark.parametrize("instrument", ["orbitrap", "tof", "unit"])
def test_defaults_suit_each_instrument_despite_a_large_mz_drift(mixture, drifts, instrument):
    first = mixture.inject("a", instrument=instrument)
    second = mixture.inject("b", instrument=instrument, drift=drifts["b"], mz_shift_ppm=60, seed=1)
    result = align_runs([first, second], reference="a")
    assert np.median(true_errors(result.warps["b"], mixture, drifts["b"])) < 0.3
    se = result.runs["b"].mz_shift_se_ppm
    assert se < {"orbitrap": 0.1, "tof": 0.5, "unit": 5}[instrument]
    assert result.warps["b"].mz_shift_ppm == pytest.approx(60, abs=3 * se)


@pytest.mark.parametrize("compounds", [400, 3000])
def test_200_s_of_drift_through_100_coarse_channels(compounds):
    mixture = Mixture.random(compounds, duration_s=3600, peak_width_s=20)

    def drift(rt):
        return 200 * np.sin(3 * np.pi * rt / 3600)

    options = {"instrument": "coarse", "scan_s": 3}
    runs = [mixture.inject("a", **options), mixture.inject("b", drift=drift, seed=1, **options)]
    result = align_runs(runs, reference="a")
    assert np.quantile(true_errors(result.warps["b"], mixture, drift), 0.9) < 1
    assert result.runs["b"].error.verdict == "good"


def test_gaps_empty_scans_and_another_scan_rate(mixture, runs, drifts):
    fast = mixture.inject("b", drift=drifts["b"], scan_s=0.4, seed=1)
    rng = np.random.default_rng(0)
    fast = fast.select((rng.random(len(fast)) < 0.7) & (np.abs(fast.times - 200) > 10))
    scans = [([], []) if k % 17 == 0 else fast.scan(k) for k in range(len(fast))]
    result = align_runs([runs[0], Run.from_scans(fast.times, scans, name="b")], reference="a")
    assert np.median(true_errors(result.warps["b"], mixture, drifts["b"])) < 0.3


def test_switching_polarity_fits_on_one(mixture, runs, drifts):
    other = Mixture.random(120, duration_s=400, seed=99).inject()

    def switching(run):
        scans = [each.scan(k) for each in (run, other) for k in range(len(run))]
        times, signs = np.append(run.times, other.times + 0.5), np.repeat([1, -1], len(run))
        return Run.from_scans(times, scans, name=run.name, polarity=signs)

    pair = [switching(run) for run in runs[:2]]
    positive = align_runs(pair, reference="a").warps["b"]
    assert np.median(true_errors(positive, mixture, drifts["b"])) < 0.3
    negative = align_runs(pair, reference="a", polarity="negative").warps["b"]
    assert np.array_equal(negative.rt, negative.rt_aligned)


def test_automatic_reference_is_central_and_never_a_blank(mixture):
    runs = [mixture.inject("blank", amounts=0.01)]
    runs += [mixture.inject(f"s{s}", drift=lambda rt, s=s: s, seed=s) for s in (0, 8, 16)]
    assert align_runs(runs).reference == "s8"
    assert align_runs(runs[:2]).reference == "s0"


def test_qc_warps_are_carried_to_the_runs_between(mixture):
    runs = [
        mixture.inject(name, drift=lambda rt, k=k: 4.0 * k, amounts=amount, seed=k)
        for k, (name, amount) in enumerate(
            [("QC1", 1), ("x", 1), ("blank", 0), ("QC2", 1), ("y", 1)]
        )
    ]
    result = align_runs(runs, qc="qc*", reference="QC1")
    shifts = [warp(200) - 200 for warp in result.warps.values()]
    assert shifts == pytest.approx([0, -4, -8, -12, -12], abs=0.3)
    assert result.quality["method"].eq("carried").tolist() == [False, True, True, False, True]
    assert result.quality["verdict"].tolist() == ["good", "good", "unknown", "good", "doubtful"]


def test_a_run_cut_short_is_no_reference_and_carries_nothing(mixture):
    runs = {
        name: mixture.inject(drift=lambda rt, k=k: 0.02 * k * rt, seed=k)
        for k, name in enumerate(["QC1", "x", "QC2", "y", "QC3"])
    }
    runs["QC2"] = runs["QC2"].select(runs["QC2"].times < 220)
    result = align_runs(runs, qc="QC*")
    assert result.reference != "QC2"
    assert result.quality["verdict"].tolist() == ["good", "good", "doubtful", "good", "good"]
    assert "longer reference" in align_runs(runs, reference="QC2").runs["x"].error.reason


def test_two_scans_a_peak_width_are_enough(mixture, drifts):
    runs = [mixture.inject(n, drift=drifts[n], scan_s=3.5, seed=k) for k, n in enumerate("ab")]
    result = align_runs(runs, reference="a")
    assert result.measured["peak_width_s"] == pytest.approx(6, rel=0.2)
    assert result.runs["b"].error.verdict == "good"


def test_a_sheet_gives_names_order_and_qc(files):
    sheet = pd.DataFrame(
        {
            "File": files,
            "Sample": ["001", "NA", "3"],
            "Order": [3, 1, 2],
            "type": ["Pool", "pool", ""],
        }
    )
    result = align_runs(samples=sheet, qc="pool", reference="a.mzML")
    assert list(result.runs) == ["NA", "3", "001"]
    assert (result.reference, result.runs["3"].method) == ("001", "carried")


def test_max_shift_is_kept(runs):
    warp = align_runs(runs[:2], reference="a", max_shift_s=15).warps["b"]
    assert 10 < np.abs(warp.rt_aligned - warp.rt).max() <= 15 + 1e-9


def test_excluded_ions_do_not_steer_the_fit(mixture, runs):
    late = mixture.compounds.index < 80
    moved = mixture.inject("b", drift=lambda rt: np.where(late, 15.0, 5.0), seed=1)
    hidden = mixture.compounds["mz"][late]
    shifts = [
        align_runs([runs[0], moved], reference="a", exclude_mz=mz).warps["b"](200) - 200
        for mz in ([], hidden)
    ]
    assert shifts == pytest.approx([-15, -5], abs=1.5)


def test_same_tables_for_any_thread_count(files, alignment):
    for name, table in align_runs(files, reference="a", threads=1).tables().items():
        pd.testing.assert_frame_equal(table, alignment.tables()[name], check_exact=True)


def test_bad_runs_are_reported_and_the_rest_finish(files, runs, tmp_path):
    (tmp_path / "cut.mzML").write_bytes(files[0].read_bytes()[:50_000])
    short = replace(runs[0].select(runs[0].times < 4), name="short")
    empty = Run.from_scans(range(50), [([], [])] * 50, name="empty")
    result = align_runs([tmp_path / "cut.mzML", short, empty, *files[:2]])
    assert list(result.warps) == ["a", "b"]
    reasons = zip(result.failed.values(), ["truncated", "4 MS1 scans", "empty"], strict=True)
    assert all(word in reason for reason, word in reasons)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "z"}, "reference must be one of 'a', 'b', 'c'"),
        ({"qc": "pool"}, "No run matches the QC entry 'pool'"),
        ({"max_shift_s": -1}, "max_shift_s"),
        ({"tolerance_ppm": float("nan")}, "tolerance_ppm"),
        ({"polarity": "negative"}, "no negative scans"),
        ({"samples": pd.DataFrame({"sample": ["a", "b"]})}, "no row for 'c'"),
        ({"samples": pd.DataFrame({"sample": ["a", "a"]})}, "'a' more than once"),
    ],
)
def test_bad_options_are_named(runs, options, message):
    with pytest.raises(InputError, match=message):
        align_runs(runs, **options)


def test_needs_two_distinct_runs(runs):
    with pytest.raises(InputError, match="Two or more"):
        align_runs(runs[:1])
    with pytest.raises(InputError, match="Two runs are named 'a'"):
        align_runs([runs[0], runs[0]])


def test_cancelling_leaves_no_threads(files):
    def cancel(stage, done, total):
        if stage == "Aligning runs":
            raise Cancelled

    before = threading.active_count()
    with pytest.raises(msalign.Cancelled):
        align_runs(files, progress=cancel)
    assert threading.active_count() == before


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_two_runs_of_20000_scans_fit_in_a_gigabyte(tmp_path):
    mixture = Mixture.random(8000, duration_s=5000)
    for seed in (0, 1):
        drift = Drift(100 * seed, 5000)
        run = mixture.inject(drift=drift, scan_s=0.25, noise_points=300, seed=seed)
        assert (len(run), len(run.mz) > 8e6) == (20_000, True)
        msalign.write_mzml(run, tmp_path / f"{seed}.mzML")
    script = (
        "import msalign, sys; print(*msalign.align_runs(sys.argv[1]).quality.verdict);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    *verdicts, peak_kb = subprocess.check_output([sys.executable, "-c", script, tmp_path]).split()
    print("peak memory, MB:", int(peak_kb) // 1000)
    assert verdicts == [b"good", b"good"]
    assert int(peak_kb) < 1e6
