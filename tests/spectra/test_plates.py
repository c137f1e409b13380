"""Bad spots, stale calibrations, mixed species, later batches and groups."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msalign
from msalign.io.plates import spectrum_sources
from tests.spectra.test_known_heights import CENTRES, tof

SAMPLES = Path(__file__).parents[1] / "samples"
STALE_PPM = 100, 200, 400, 700, 1000, 2000, 5000, 10_000, 20_000, -20_000


@cache
def real(folder):
    sources = spectrum_sources(folder, None)
    return [msalign.read_spectrum(path, name=name) for name, path in sources.items()]


def moved(spectrum, ppm, tilt_ppm=0):
    """With `tilt_ppm` more at its first m/z, as from an error of the flight time's zero."""
    tilt = tilt_ppm * np.sqrt(max(spectrum.mz[0], 1) / np.maximum(spectrum.mz, 1))
    return replace(spectrum, mz=spectrum.mz * (1 + 1e-6 * (ppm + tilt)))


def heights_at(result, mz, spectrum=None):
    """At these m/z of one spectrum, or of the common axis."""
    mz = np.asarray(mz) if spectrum is None else result.warps[spectrum](mz)
    return result.table.values[np.abs(result.peaks["mz"].to_numpy() - np.c_[mz]).argmin(axis=1)]


def errors_of_moved_half(spectra, ppm, tilt_ppm=0, *, matched=False):
    """In the 30 strongest peaks: the worst spectrum's median error, and all cells' 95th centile."""
    plain = msalign.align_spectra(spectra)
    halves = [moved(one, ppm, tilt_ppm) if k % 2 else one for k, one in enumerate(spectra)]
    result = msalign.align_spectra(halves, match=plain if matched else None)
    assert (result.spectra["verdict"] == "good").all()
    first, strongest = spectra[0].name, np.argsort(-np.median(plain.table.values, axis=1))[:30]
    own = plain.warps[first]
    own_mz = np.interp(plain.peaks["mz"][strongest], own.mz_aligned, own.mz)
    expected = plain.table.values[strongest]
    errors = np.abs(heights_at(result, own_mz, first) - expected) / np.maximum(expected, 1e-9)
    typical, high = np.median(errors, axis=0).max(), np.quantile(errors, 0.95)
    print(f"moved: {ppm} {tilt_ppm} {typical:.3f} {high:.3f}")
    return typical, high


def check_moved_half(spectra, ppm, tilt_ppm=0):
    typical, high = errors_of_moved_half(spectra, ppm, tilt_ppm)
    assert typical < 0.03
    assert high < 0.1


def collagen_twice(data):
    spectra = real(data / "maldi-reflector-collagen")
    return [replace(one, name=f"{one.name} {copy}") for one in spectra for copy in "ab"]


@pytest.mark.parametrize(("ppm", "tilt_ppm"), [(3000, 0), (-20_000, 0), (1000, 4000)])
def test_a_stale_half_comes_back(data, ppm, tilt_ppm):
    check_moved_half(real(data / "maldi-fiedler"), ppm, tilt_ppm)


@pytest.mark.parametrize(("ppm", "tilt_ppm"), [(700, 0), (20_000, 1500)])
def test_a_stale_half_of_reflector_spectra_comes_back(data, ppm, tilt_ppm):
    check_moved_half(collagen_twice(data), ppm, tilt_ppm)


@pytest.mark.long
@pytest.mark.parametrize("name", ["maldi-fiedler", "maldi-species", "collagen"])
def test_any_stale_half_comes_back(data, name):
    spectra = collagen_twice(data) if name == "collagen" else real(data / name)
    for ppm in STALE_PPM:
        check_moved_half(spectra, ppm)


@pytest.mark.long
def test_any_stale_half_of_crowded_spectra_comes_back(data):
    """A shoulder may enter or leave this table, so single cells are compared at the same peaks."""
    spectra = real(data / "seldi-breast-qc")
    for ppm in STALE_PPM:
        assert errors_of_moved_half(spectra, ppm)[0] < 0.1
        assert errors_of_moved_half(spectra, ppm, matched=True)[1] < 0.1


def test_a_half_that_is_out_of_reach_is_named():
    heights = np.random.default_rng(0).uniform(100, 400, 24)
    centres = CENTRES + np.random.default_rng(1).uniform(-100, 100, 24)
    spectra = [tof(k, heights, centres=centres, ppm=70_000 * (k > 3)) for k in range(7)]
    result = msalign.align_spectra(spectra)
    assert result.spectra["verdict"].tolist() == ["good"] * 4 + ["unknown"] * 3
    assert "share too few peaks" in result._repr_html_()


def test_empty_bent_and_foreign_spectra_are_named_and_change_nothing():
    centres = CENTRES + np.random.default_rng(1).uniform(-100, 100, 24)
    good = [tof(k, 200 + 20 * k, centres=centres) for k in range(8)]
    bent = tof(9, 200, centres=centres * (1 + 0.003 * (centres > 7000)))
    foreign = tof(10, 5000, centres=centres[:-1] + 150)
    clean, result = (
        msalign.align_spectra(spectra, normalize="total", resolution=600)  # So on the same grid.
        for spectra in (good, [*good, tof(8, 0), bent, foreign])
    )
    odd = result.spectra[8:]
    assert odd["status"].tolist() == ["empty", "unaligned", "ok"]
    assert odd["outlier"].iloc[2]
    assert heights_at(result, centres)[:, :8] == pytest.approx(heights_at(clean, centres), rel=1e-3)
    assert np.isnan(result.table.values[:, 8:10]).all()
    assert all(f"s{k}" in result._repr_html_() for k in (8, 9, 10))


@pytest.mark.parametrize("normalize", ["total", "pqn", "median"])
def test_normalising_uses_the_range_that_all_share(normalize):
    spectra = [tof(k, 200, span=(2000, 10_000 if k else 7000)) for k in range(5)]
    scales = msalign.align_spectra(spectra, normalize=normalize).spectra["scale"]
    assert scales.to_numpy() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("n_peaks", [2, 3])
def test_spectra_with_few_peaks(n_peaks):
    centres = np.array([3100.0, 8200.0, 5300.0])[:n_peaks]
    spectra = [
        tof(k, 300, centres=centres, ppm=ppm) for k, ppm in enumerate([0, 400, -300, 9000, 100])
    ]
    result = msalign.align_spectra(spectra)
    assert result.table.values == pytest.approx(np.full((n_peaks, 5), 300), rel=0.05)


@pytest.mark.parametrize(("n_shared", "third_plate_ppm"), [(0, 0), (4, 0), (14, 6000)])
def test_species_with_few_shared_peaks(n_shared, third_plate_ppm):
    rng = np.random.default_rng(3)
    places = rng.permutation(np.geomspace(2100, 9800, 120) * rng.uniform(0.998, 1.002, 120))
    species = [np.append(places[:n_shared], places[20 + 25 * k :][:25]) for k in range(3)]
    plate_ppm = [0, 0, third_plate_ppm]
    spectra = [
        tof(k, 200, centres=species[k // 4], ppm=plate_ppm[k // 4] + rng.normal(0, 300))
        for k in range(12)
    ]
    result = msalign.align_spectra(spectra)
    assert not result.spectra["outlier"].any()
    assert len(result.peaks) == 75 + n_shared
    for k, own in enumerate(species):
        assert heights_at(result, own)[:, 4 * k : 4 * k + 4] == pytest.approx(200, rel=0.06)


def test_each_plate_is_calibrated_on_its_own_standard():
    """The two plates hold different species, so only their standards can tie them."""
    rng = np.random.default_rng(0)
    known, peaks = (
        np.array([2465.2, 3660.2, 5734.5, 8565.8]),
        np.sort(rng.uniform(2200, 9700, (2, 12))),
    )
    spectra = [
        tof(4 * plate + k, 300, centres=peaks[plate] if k else known, ppm=ppm + rng.normal(0, 20))
        for plate, ppm in enumerate([-1500, 2500])
        for k in range(4)
    ]
    sheet = {
        "sample": [one.name for one in spectra],
        "plate": list("aaaabbbb"),
        "type": ["standard", "cells", "cells", "cells"] * 2,
    }
    result = msalign.align_spectra(spectra, samples=sheet, calibrants=known, standards="standard")
    errors = np.abs(result.peaks["mz"].to_numpy() / np.c_[peaks.ravel()] - 1).min(axis=1)
    assert np.median(errors) < 50e-6
    assert result.spectra["status"].tolist() == ["standard", "ok", "ok", "ok"] * 2
    before = result.calibrants.groupby("spectrum")["before_ppm"].median()
    assert before.tolist() == pytest.approx([-1500, 2500], abs=80)


@pytest.mark.parametrize("ppm", [800, 15_000])
def test_an_absent_calibrant_is_left_out(ppm):
    centres = CENTRES + np.random.default_rng(1).uniform(-100, 100, 24)
    known = [*centres[[1, 6, 15, 22]], centres[11] * 1.003]
    spectra = [tof(k, 200, centres=centres, ppm=ppm) for k in range(3)]
    result = msalign.align_spectra(spectra, calibrants=known)
    assert result.calibrants["used"].tolist() == [True, True, False, True, True]
    assert result.peaks["mz"].to_numpy() == pytest.approx(centres, rel=3e-5)
    assert f"{known[-1]:g}" in result.warnings[0]
    with pytest.warns(UserWarning, match="left out"):
        msalign.calibrate(spectra[0], known, tolerance_ppm=20_000)


def test_later_spots_are_measured_under_the_same_names(data, tmp_path):
    spectra = real(data / "maldi-species")
    design = pd.read_csv(data / "maldi-species/design.tsv", sep="\t")
    spots = [Path(one.source).parts[-5:-3] for one in spectra]
    is_first = pd.factorize(pd.Series(spots))[0] % 2 == 0
    first = [one for one, chosen in zip(spectra, is_first, strict=True) if chosen]
    later = [moved(one, 4000) for one, chosen in zip(spectra, is_first, strict=True) if not chosen]
    earlier = msalign.align_spectra(first, normalize="total")
    result = msalign.align_spectra(later, normalize="total", match=earlier.save(tmp_path))
    assert result.peaks[["feature", "mz"]].equals(earlier.peaks[["feature", "mz"]])

    known, new = (np.sqrt(one.to_frame().iloc[:, 2:].fillna(0)) for one in (earlier, result))
    nearest = new.apply(lambda column: known.corrwith(column).idxmax())
    assert nearest.str[:8].tolist() == [name[:8] for name in new]
    assert len(new.columns) == len(design) / 2
    is_strong = earlier.peaks["snr"] >= 20
    found = result.peaks["snr"].notna()[is_strong]
    ratios = (new**2).mean(axis=1)[is_strong] / (known**2).mean(axis=1)[is_strong]
    print(f"match: {found.sum()} of {len(found)} strong peaks, {ratios.median():.2f} as high")
    assert found.mean() >= 0.95
    assert ratios.median() == pytest.approx(1, abs=0.1)


def test_a_list_of_masses_and_a_single_new_spectrum(tmp_path):
    (tmp_path / "masses.csv").write_text(
        f"name,mass\nb,{CENTRES[7] + 1}\na,{CENTRES[2]}\nnone,2450\nfar,50000\n"
    )
    (tmp_path / "bare.txt").write_text(f"{CENTRES[2]}\n{CENTRES[7]}\n")
    heights = 100 + 10 * np.arange(24)
    found = msalign.align_spectra([tof(0, heights)], match=tmp_path / "masses.csv")
    assert found.peaks["feature"].tolist() == ["none", "a", "b", "far"]
    assert found.table.values[:, 0] == pytest.approx([0, 120, 170, np.nan], abs=6, nan_ok=True)
    assert len(found.new_peaks) == 22
    assert (found.save(tmp_path / "out") / "report.html").exists()
    for masses in (tmp_path / "bare.txt", CENTRES[[2, 7]]):
        found = msalign.align_spectra([tof(k, heights) for k in range(2)], match=masses)
        assert found.table.values[:, 0] == pytest.approx([120, 170], abs=6)


def test_a_saved_reference_of_version_1_still_opens():
    spectra, _ = msalign.simulate.tof_spectra(3, n_points=4000, n_peaks=12, seed=1)
    result = msalign.align_spectra(
        [moved(one, 9000) for one in spectra], match=SAMPLES / "peak_reference-1.json"
    )
    stored = json.loads((SAMPLES / "peak_reference-1.json").read_text())
    assert result.peaks["feature"].tolist() == stored["names"]
    assert (result.peaks["snr"] > 10).sum() == 12


def split_of(spectra, seed):
    groups = np.random.default_rng(seed).permutation(np.arange(len(spectra)) % 2)
    return {
        "sample": [one.name for one in spectra],
        "group": np.array(["control", "case"])[groups].tolist(),
    }


@pytest.mark.long
@pytest.mark.parametrize("size", [6, 12, 24, 96])
def test_splits_of_one_sample_give_no_calls(data, size):
    spectra, has_calls = real(data / "seldi-breast-qc"), []
    for seed in range(50):
        chosen = [
            spectra[k] for k in np.random.default_rng([seed, 1]).choice(96, size, replace=False)
        ]
        result = msalign.align_spectra(chosen, samples=split_of(chosen, seed), group="group")
        has_calls.append((result.peaks["kind"] == "differs").any())
    print(f"splits: {size} spectra, a call in {sum(has_calls)} of 50")
    assert np.mean(has_calls) <= 0.1


def test_planted_twofold_peaks_differ_between_groups(data):
    spectra = real(data / "seldi-breast-qc")[:48]
    sheet, centres = split_of(spectra, 0), np.array([5100, 7100, 9900, 12_300])
    planted = []
    for one, group in zip(spectra, sheet["group"], strict=True):
        bumps = np.exp(-0.5 * ((one.mz / centres[:, None] - 1) / 0.002) ** 2).sum(axis=0)
        planted.append(
            replace(one, intensity=one.intensity + 800 * (1 + (group == "case")) * bumps)
        )
    result = msalign.align_spectra(planted, samples=sheet, group="group")
    called = result.peaks.loc[result.peaks["kind"] == "differs", "mz"].to_numpy()
    distances = np.abs(called / centres[:, None] - 1)
    print(f"planted: {len(called)} calls, {(distances.min(axis=0) > 0.01).sum()} of them elsewhere")
    assert (distances.min(axis=1) < 0.002).all()
    assert (distances.min(axis=0) > 0.01).sum() <= 1
    assert "differ between the groups" in result._repr_html_()


def test_spots_of_one_sample_are_repeats():
    heights = 200 * np.random.default_rng(0).lognormal(0, 0.3, (6, 24))
    spectra = [tof(k, heights[k // 4]) for k in range(24)]
    sheet = {
        "sample": [one.name for one in spectra],
        "mouse": np.arange(24) // 4,
        "group": np.arange(24) // 12,
    }
    sheet = pd.DataFrame(sheet)
    naive, nested = (
        msalign.align_spectra(spectra, samples=sheet, group="group", subject=subject)
        for subject in (None, "mouse")
    )
    assert (naive.peaks["kind"] == "differs").sum() > 3
    assert any("mouse" in warning for warning in naive.warnings)
    assert (nested.peaks["kind"] == "differs").sum() == 0


def test_counting_noise_is_no_variation_but_a_real_one_is():
    rng, mz = np.random.default_rng(0), np.linspace(2000**0.5, 10_000**0.5, 12_000) ** 2
    shapes = 3000 * np.exp(-0.5 * ((mz[:, None] - CENTRES) / (CENTRES / 1500)) ** 2)
    amounts = np.where(np.arange(24) < 4, rng.lognormal(0, 0.1, (12, 24)), 1)
    counts = rng.poisson(100 + amounts @ shapes.T).astype(float)
    result = msalign.align_spectra({str(k): msalign.Spectrum(mz, y) for k, y in enumerate(counts)})
    assert result.peaks["kind"].tolist() == ["differs"] * 4 + ["common"] * 20
    assert "vary between spectra" in result._repr_html_()


def test_blanks_are_checked_range_by_range():
    blanks = [
        tof(k, 40.0 * (k % 2) * np.ones(30), centres=np.linspace(6000, 6250, 30))
        for k in range(4, 10)
    ]
    result = msalign.align_spectra([tof(k, 200) for k in range(4)] + blanks, blanks="s[4-9]")
    worst = result.blank_ranges.query("nominal == 0.01").nlargest(1, "f_star").iloc[0]
    assert worst["start"] < 6125 < worst["end"]
    assert len(result.blank_ranges) == 90
    assert "blanks give" in result._repr_html_()


def test_spectra_resume_from_the_cache(tmp_path, monkeypatch):
    for k in range(8):
        tof(k, 200).to_frame().to_csv(tmp_path / f"s{k}.csv", index=False)
    with msalign.computing(cache=tmp_path / ".cache"):
        first = msalign.align_spectra(tmp_path)
        tof(1, 400).to_frame().to_csv(tmp_path / "s2.csv", index=False)
        second = msalign.align_spectra(tmp_path)
    assert len(list((tmp_path / ".cache").glob("*.npz"))) == 9
    before, after = (heights_at(one, CENTRES)[:, 2] for one in (first, second))
    assert after == pytest.approx(2 * before, rel=0.06)
    monkeypatch.chdir(tmp_path)
    assert second.to_frame().equals(msalign.align_spectra(".").to_frame())


def test_any_kind_of_match_works_with_a_cache(tmp_path):
    spectra = [tof(k, 200) for k in range(3)]
    earlier = msalign.align_spectra(spectra)
    for number, match in enumerate([earlier, earlier.peaks, CENTRES, earlier.save(tmp_path / "a")]):
        with msalign.computing(cache=tmp_path / "cache"):
            result = msalign.align_spectra(spectra, match=match)
        assert result.table.values == pytest.approx(earlier.table.values, rel=0.02)
        assert (result.save(tmp_path / str(number)) / "provenance.json").exists()


def test_a_slope_is_found_where_only_part_of_the_axis_matches(data):
    spectra = [moved(one, 0, 1500 * (k % 2)) for k, one in enumerate(collagen_twice(data))]
    assert (msalign.align_spectra(spectra).spectra["similarity"] > 0.8).all()
