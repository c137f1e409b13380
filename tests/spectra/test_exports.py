"""Spectra as instruments and other programs export them."""

import base64

import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks

import msalign
from msalign._kernels import rebin, two_columns
from msalign.spectra.templates import fit_templates
from tests.spectra import numpy_templates
from tests.spectra.test_known_heights import CENTRES, tof

SPECTRA = [tof(k, 100 * (k + 1)) for k in range(4)]


def check_heights(result, names):
    assert list(result.table.samples) == names
    assert np.median(result.table.values, axis=0) == pytest.approx([100, 200, 300, 400], rel=0.05)


def encoded(values, dtype):
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def plate_mzml(path, spots, source=""):
    def term(accession):
        return f'<cvParam cvRef="MS" accession="MS:{accession}" name="" value=""/>'

    def array(values, kind):
        terms = term(1000523) + term(1000576) + term(kind)
        return (
            f"<binaryDataArray>{terms}<binary>{encoded(values, '<f8')}</binary></binaryDataArray>"
        )

    spectra = "".join(
        f'<spectrum index="{k}" id="scan={k}" spotID="{spot}" defaultArrayLength="{len(one)}">'
        f"<binaryDataArrayList>{array(one.mz, 1000514)}{array(one.intensity, 1000515)}"
        "</binaryDataArrayList></spectrum>"
        for k, (spot, one) in enumerate(zip(spots, SPECTRA, strict=True))
    )
    path.write_text(
        f'<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">{source}<run>'
        f'<spectrumList count="4">{spectra}</spectrumList></run></mzML>'
    )
    return path


def write_flex(folder, spectrum, n_missing=0, **entries):
    folder.mkdir(parents=True)
    times = 1000 * np.sqrt(spectrum.mz)
    acqu = {
        "TD": len(times),
        "DELAY": times[0],
        "DW": times[1] - times[0],
        "ML1": 1e6,
        "ML2": 0,
        "ML3": 0,
    }
    (folder / "acqu").write_text(
        "".join(f"##${key}= {value}\n" for key, value in (acqu | entries).items())
    )
    spectrum.intensity[: len(times) - n_missing].round().astype("<i4").tofile(folder / "fid")
    return folder


@pytest.mark.parametrize(
    ("spots", "names"),
    [
        (["A1", "A2", "B1", "B2"], ["A1", "A2", "B1", "B2"]),
        (["A1", "A1", "B1", "B2"], ["A1_1", "A1_2", "B1", "B2"]),
        ([""] * 4, ["p_1", "p_2", "p_3", "p_4"]),
    ],
)
def test_a_plate_in_one_mzml(tmp_path, spots, names):
    file = plate_mzml(tmp_path / "p.mzML", spots)
    check_heights(msalign.align_spectra(file), names)
    sheet = {"sample": names, "group": list("aabb")}
    assert msalign.align_spectra(file, samples=sheet, group="group").comparison is not None


def test_a_sheet_may_pick_the_spots_of_a_plate(tmp_path):
    file = plate_mzml(tmp_path / "p.mzML", ["A1", "A2", "B1", "B2"])
    sheet = {"file": [str(file)] * 4, "spot": ["A1", "A2", "B1", "B2"], "sample": list("wxyz")}
    check_heights(msalign.align_spectra(samples=sheet), list("wxyz"))


def test_a_plate_in_one_mzxml(tmp_path):
    scans = "".join(
        f'<scan num="{k}" msLevel="1" peaksCount="{len(one)}"><maldi plateID="1" spotID="C{k}"/>'
        f'<peaks precision="64" byteOrder="network">{encoded(np.c_[one.mz, one.intensity], ">f8")}'
        "</peaks></scan>"
        for k, one in enumerate(SPECTRA)
    )
    (tmp_path / "p.mzXML").write_text(f'<mzXML><msRun scanCount="4">{scans}</msRun></mzXML>')
    check_heights(msalign.align_spectra(tmp_path), ["C0", "C1", "C2", "C3"])


@pytest.mark.parametrize(
    ("term", "message"), [("MS:1000073", "LC-MS run"), ("IMS:1000030", "imzML")]
)
def test_runs_and_images_are_named(tmp_path, term, message):
    file = plate_mzml(tmp_path / "p.imzML", [""] * 4, f'<cvParam accession="{term}"/>')
    with pytest.raises(msalign.MsalignError, match=message):
        msalign.align_spectra(file)
    with pytest.raises(msalign.FileError, match="imzML, whose"):
        msalign.align_spectra(tmp_path)


def test_text_files_in_subfolders(tmp_path):
    for path, one in zip(["a/1", "a/2", "b/deep/1", "b/deep/3"], SPECTRA, strict=True):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        one.to_frame().round(4).to_csv(tmp_path / f"{path}.txt", sep=" ", header=False, index=False)
    msalign.align_spectra(tmp_path).save(tmp_path / "results")
    check_heights(msalign.align_spectra(tmp_path), ["a_1", "2", "deep_1", "3"])


def test_a_bruker_tree_with_repeated_spots_and_fragments(tmp_path):
    spots = [f"{day}/QC/{spot}" for day in ("mon", "tue") for spot in ("0_A1", "0_A2")]
    for spot, one in zip(spots, SPECTRA, strict=True):
        write_flex(tmp_path / spot / "1/1SLin", one, n_missing=2, HPClUse="yes", HPCStr="<>")
    lift = write_flex(tmp_path / spots[0] / "1/900.LIFT/1SRef", SPECTRA[0], SPType=2)
    names = [spot.replace("/", "_") for spot in spots]
    check_heights(msalign.align_spectra(tmp_path), names)
    fids = [str(tmp_path / spot / "1/1SLin/fid") for spot in spots]
    check_heights(msalign.align_spectra(samples={"file": fids}), names)
    check_heights(msalign.align_spectra(tmp_path, samples={"file": fids}), names)
    with pytest.raises(msalign.FileError, match="LIFT"):
        msalign.read_spectrum(lift / "fid")
    with pytest.raises(msalign.FileError, match="truncated"):
        msalign.read_spectrum(write_flex(tmp_path / "cut", SPECTRA[0], n_missing=4000))


def test_a_cubic_calibration(tmp_path):
    constants = "<V1.0CTOF2CalibrationConstants 48 0.25 3884.9 1164157 6.168 -0.0631 -34.36 2 >"
    folder = write_flex(tmp_path / "a", SPECTRA[0], NTBCal=constants, DELAY=20_000, DW=1)
    root = np.sqrt(msalign.read_spectrum(folder).mz - 34.36)
    times = 3884.9 + np.sqrt(1e12 / 1164157) * root + 6.168 * root**2 - 0.0631 * root**3
    assert times == pytest.approx(20_000 + np.arange(len(root)), abs=1e-4)


def test_high_precision_calibration_agrees_with_the_export_beyond_its_range(data):
    own, export = (
        msalign.read_spectrum(data / f"formats/bruker_reflector_hpc{e}") for e in ("", ".mzXML")
    )
    errors = np.abs(own.mz[own.intensity > 0] / export.mz[export.intensity > 0] - 1)
    assert np.quantile(errors, 0.999) < 1e-7


def test_peak_lists_are_aligned_and_clustered(tmp_path):
    rng = np.random.default_rng(0)
    centres, heights = np.sort(rng.uniform(2000, 9000, 30)), rng.uniform(10, 99, (30, 6)).round(2)
    heights[rng.random(heights.shape) < 0.15] = np.nan
    for k, ppm in enumerate([0, 300, -200, 8000, 100, 50]):
        mz = centres * (1 + 1e-6 * (ppm + rng.normal(0, 20, 30)))
        listed = pd.DataFrame({"mass": mz, "intensity": heights[:, k], "snr": 9}).dropna()
        listed.to_csv(tmp_path / f"{k}.csv", index=False)
    result = msalign.align_spectra(tmp_path)
    assert result.table.values == pytest.approx(heights, nan_ok=True)
    matched = msalign.align_spectra(tmp_path / "3.csv", match=result.save(tmp_path / "out"))
    assert matched.table.values[:, 0] == pytest.approx(heights[:, 3], nan_ok=True)


def test_a_peak_list_among_profiles_fails_alone():
    tops, _ = find_peaks(SPECTRA[0].intensity, height=80, distance=40)
    listed = msalign.Spectrum(SPECTRA[0].mz[tops[[0, 1, 5, 6, 20]]], np.ones(5), name="list")
    assert "it is a peak list" in msalign.align_spectra([*SPECTRA, listed]).failed["list"]
    assert len(tops) == len(CENTRES)


@pytest.mark.parametrize("seed", range(5))
def test_the_number_kernel_reads_as_python_does_or_gives_up(seed):
    rng = np.random.default_rng(seed)
    texts = [f"{value:.{rng.integers(0, 8)}f}" for value in rng.normal(0, 1e5, 400)]
    content = "\r\n".join(map(",".join, zip(texts[::2], texts[1::2], strict=True))).encode()
    out = np.empty((2, 200))
    assert two_columns.parse(content, ord(","), *out) == 200
    assert out.T.ravel().tolist() == list(map(float, texts))
    for odd in (b",3", b"e3", b"\n\n1,2", b"\n1,2", b"1" * 16, b" "):
        assert two_columns.parse(content + odd, ord(","), *out) == -1


@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize("centres", [[10.2], [10.2, 17.9, 29.0]])
def test_the_template_kernel_matches_numpy(centres, mixture):
    rng, centres = np.random.default_rng(0), np.array(centres)
    n_points = int(centres[-1] + 1.3 * 8) + 2
    y = rng.uniform(50, 200, (9, len(centres))) @ numpy_templates.bells(n_points, centres, 7)
    y += rng.normal(0, 2, y.shape)
    clipped = y > np.quantile(y.max(axis=1), 0.7)
    fit = fit_templates(y, clipped, np.ones(9, bool), centres, 8, lognormal=False, mixture=mixture)
    templates, amplitudes, shifts = numpy_templates.fit_cluster(y, clipped, centres, 8, mixture)
    assert np.array(fit.templates) == pytest.approx(templates, abs=1e-5)
    assert fit.amplitudes == pytest.approx(amplitudes, rel=1e-5)
    assert fit.shifts[0] == pytest.approx(shifts, abs=1e-4)


@pytest.mark.parametrize("n_bins", [20, 900])
def test_the_rebinning_kernel_matches_a_running_sum(n_bins):
    rng = np.random.default_rng(n_bins)
    mz, y = np.sort(rng.uniform(100, 200, 300)), rng.normal(size=300)
    edges, means = np.sort(rng.uniform(80, 220, n_bins + 1)), np.empty(n_bins)
    rebin.bin_means(mz, y, edges, means)
    padded = np.concatenate([[2 * mz[0] - mz[1]], mz, [2 * mz[-1] - mz[-2]]])
    own_edges = (padded[1:] + padded[:-1]) / 2
    areas = np.diff(np.interp(edges, own_edges, np.append(0, np.cumsum(y * np.diff(own_edges)))))
    covered = np.diff(edges.clip(own_edges[0], own_edges[-1]))
    beyond = np.interp(edges[1:], mz, y)
    assert means == pytest.approx(np.divide(areas, covered, out=beyond, where=covered > 0))
