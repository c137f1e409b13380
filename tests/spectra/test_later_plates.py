"""Scales, ranges, calibrants and mass lists that do not fit what came before."""

from dataclasses import replace

import numpy as np
import pytest

import msalign
from msalign.io.mass_lists import read_masses
from tests.spectra.test_known_heights import CENTRES, tof
from tests.spectra.test_plates import real


def test_a_match_over_a_shorter_range_keeps_the_scale():
    spectra = [tof(k, 200) for k in range(3)]
    earlier, part = msalign.align_spectra(spectra, normalize="total"), slice(5000, 13_000)
    later = [replace(one, mz=one.mz[part], intensity=3 * one.intensity[part]) for one in spectra]
    result = msalign.align_spectra(later, normalize="total", match=earlier)
    assert np.nanmedian(result.table.values) == pytest.approx(200, rel=0.05)
    other = msalign.align_spectra(later, normalize="pqn", match=earlier)
    assert "made with --normalize total" in " ".join(other.warnings)


@pytest.mark.parametrize("count", [6, 20])
def test_spots_of_matrix_alone_are_empty(data, count):
    spectra, rng = real(data / "maldi-fiedler"), np.random.default_rng(0)
    mz = spectra[0].mz
    ions = 3000 * np.exp(-0.5 * ((mz - np.c_[[1060, 1082, 1249, 1271]]) / 1.5) ** 2).sum(axis=0)
    noise = rng.poisson(100 + 2000 * np.exp(-mz / 1000), (count, len(mz)))
    matrix = [msalign.Spectrum(mz, ions + row, name=f"m{k}") for k, row in enumerate(noise)]
    result = msalign.align_spectra([*spectra, *matrix], normalize="total")
    assert result.spectra["status"].tolist() == ["ok"] * 16 + ["empty"] * count
    assert len(result.peaks) > 280


@pytest.mark.parametrize("seed", range(4))
def test_an_empty_standard_calibrates_nothing(seed):
    spectra = [tof(10 + seed, 0), *(tof(k, 200) for k in range(3))]
    with pytest.raises(msalign.InputError, match="No standard spot"):
        msalign.align_spectra(spectra, standards=spectra[0].name, calibrants=CENTRES[::4])


def test_calibrants_that_match_by_chance_draw_a_warning(data):
    result = msalign.align_spectra(real(data / "maldi-fiedler"), calibrants=[1300.8, 2422, 4221.1])
    assert "predict each other only" in " ".join(result.warnings)


def test_a_constant_error_that_stays_is_flagged_against_the_reference(data):
    spectra = real(data / "maldi-fiedler")
    shifted = [replace(one, mz=one.mz + 25) for one in spectra]
    result = msalign.align_spectra(shifted, match=msalign.align_spectra(spectra))
    assert not (result.spectra["verdict"] == "good").any()


def test_a_range_that_is_cut_off_is_named():
    spectra = [tof(k, 200, span=(2000, 6000 if k else 10_000)) for k in range(3)]
    assert "1 reach further" in " ".join(msalign.align_spectra(spectra).warnings)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1020.5, 2660.25", None),
        ("1020,5\n2660,25\n", ["", ""]),
        ("a\t1020.5\nb\t2660.25\n", ["a", "b"]),
        ("# mine\n1020.5,a\n2660.25,b\n", ["a", "b"]),
        ("Protein,[M+H]+\na,1020.5\nb,2660.25\n", ["a", "b"]),
        ("Name;Mass (Da)\na;1020,5\nb;2660,25\n", ["a", "b"]),
    ],
)
def test_mass_lists_as_people_write_them(tmp_path, text, names):
    (tmp_path / "masses.txt").write_text(text)
    masses, found = read_masses(tmp_path / "masses.txt")
    assert (masses.tolist(), found) == ([1020.5, 2660.25], names)
