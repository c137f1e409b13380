"""Spectra drawn by hand, so that every height is known."""

import numpy as np
import pytest

import msalign
from msalign.spectra.isotopes import poisson_pattern

CENTRES = np.linspace(2300, 9600, 24)


def tof(k, heights, *, centres=CENTRES, span=(2000, 10_000), resolution=600, ppm=0, ceiling=np.inf):
    mz = np.linspace(*np.sqrt(span), 16_000 if resolution < 1000 else 60_000) ** 2
    y = 50 * np.exp(-mz / 5000) + np.random.default_rng(k).normal(size=len(mz))
    for centre, height in np.broadcast(centres * (1 + 1e-6 * ppm), heights):
        y += height * np.exp(-0.5 * ((mz / centre - 1) * resolution * 2.3548) ** 2)
    return msalign.Spectrum(mz, np.minimum(y, ceiling), name=f"s{k}")


def aligned(spectra, **options):
    result = msalign.align_spectra(spectra, method="peaks", **options)
    rows = np.abs(result.peaks["mz"].to_numpy() - CENTRES[:, None]).argmin(axis=1)
    return result, result.table.values[rows]


@pytest.mark.parametrize("log", [False, True])
def test_peaks_that_are_only_shifted_do_not_differ(log):
    result, _ = aligned([tof(k, 200, ppm=200 * (k - 4.5)) for k in range(10)], log=log)
    assert result.peaks["kind"].tolist() == ["common"] * 24


@pytest.mark.parametrize(
    ("truth", "smoothing", "error"),
    [([600, 800, 900, 4000], 1, 0.03), ([1500, 2500, 4000], 0, 0.17)],
)
def test_clipped_peaks_are_measured_from_their_flanks(truth, smoothing, error):
    spectra = [
        tof(k, np.where(np.arange(24) == 10, height, 200), ceiling=1000)
        for k, height in enumerate(truth)
    ]
    result, heights = aligned(spectra, smoothing=smoothing)
    assert ((result.peaks["mz"] - CENTRES[10]).abs() < 20).sum() == 1
    assert heights[10] == pytest.approx(truth, rel=error)


def test_peaks_beyond_a_spectrum_have_no_height(tmp_path):
    result, heights = aligned([tof(k, 200, span=(2000, 10_000 if k else 8000)) for k in range(5)])
    assert np.isnan(heights[:, 0]).tolist() == (CENTRES > 8000).tolist()
    assert not np.isnan(heights[:, 1:]).any()
    assert (result.save(tmp_path) / "report.html").exists()


def test_blanks_play_no_part_in_normalising():
    spectra = [tof(k, 200 * (k < 3)) for k in range(8)]
    _, heights = aligned(spectra, blanks="s[3-7]", normalize="total")
    assert heights[:, :3] == pytest.approx(200, rel=0.06)


def test_calibrants_take_the_first_isotope_where_a_later_one_is_taller():
    first = np.array([1046.542, 1619.822, 2465.198, 3147.471])
    centres = (first[:, None] + 1.00235 * np.arange(7)).ravel()
    heights = 2000 * np.concatenate([poisson_pattern(mass, 7) for mass in first])
    options = {"centres": centres, "span": (1000, 3300), "resolution": 12_000, "ppm": 100}
    result, _ = aligned([tof(k, heights, **options) for k in range(3)], calibrants=first[:3])
    assert result.isotope_table.info["mz"].tolist() == pytest.approx(first, abs=0.01)
