"""Thermo .raw files, held to the same files as Thermo's own library converts them."""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import opentfraw
import pytest
from lxml import etree

import msalign
from msalign.errors import FileError
from msalign.io.files import THERMO_SIGNATURE
from msalign.io.ms.formats import iter_scans
from msalign.io.ms.mzml.rewrite import rewrite_mzml
from msalign.io.ms.scan import ReadPass
from msalign.io.ms.thermo import STORED_CENTROIDS
from msalign.io.plates import spectrum_sources
from msalign.io.sources import named_sources

FUSION = "thermo-raw/fusion.raw"
FUSION_CONVERTED = "formats/thermorawfileparser_really_small.mzml.gz"
MATRIX = "time,100,101\n1,2,3\n2,4,5\n"


@pytest.fixture
def without_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "opentfraw", None)


@pytest.fixture
def stub(tmp_path):
    path = tmp_path / "a.raw"
    path.write_bytes(THERMO_SIGNATURE + bytes(100))
    return path


@pytest.mark.parametrize("level", [1, 2])
def test_scans_are_those_of_thermos_library(data, level):
    raw = msalign.read_run(data / FUSION, ms_level=level)
    converted = msalign.read_run(data / FUSION_CONVERTED, ms_level=level)
    assert (raw.name, raw.centroided, raw.repairs) == ("fusion", True, {})
    for field in ("times", "offsets", "mz", "intensity", "polarity"):
        np.testing.assert_allclose(getattr(raw, field), getattr(converted, field), rtol=1e-6)
    ranges = [
        [scan.mz_range for scan in iter_scans(ReadPass(data / name, ms_level=level))]
        for name in (FUSION, FUSION_CONVERTED)
    ]
    np.testing.assert_allclose(*ranges)


def test_file_info_counts_a_gzipped_file(data, tmp_path):
    path = tmp_path / "fusion.RAW.gz"
    path.write_bytes(gzip.compress((data / FUSION).read_bytes(), 1))
    info = msalign.file_info(path)
    assert (info.format, info.levels, info.polarity) == ("Thermo raw", {1: 67, 2: 34}, "positive")
    assert info.points == msalign.file_info(data / FUSION_CONVERTED).points


def test_ion_trap_scans_give_their_profile(data):
    path = data / "thermo-raw/ltq_ft.RAW"
    assert msalign.read_run(path).centroided is False
    run = msalign.read_run(path, centroid=True)
    assert run.repairs == {STORED_CENTROIDS: 7, "profile scans centroided": 7}
    converted = msalign.read_run(data / "formats/msconvert_small-numpressL.mzML.gz")
    np.testing.assert_allclose(run.times, converted.times, atol=1e-3)
    base_peaks = [
        [mz[intensity.argmax()] for mz, intensity in (each.scan(0), each.scan(1))]
        for each in (run, converted)
    ]
    assert (np.abs(np.subtract(*base_peaks)) < [0.001, 0.5]).all()


def precursors(content):
    """For each precursor: its spectrum, its parent, and its terms."""
    return [
        (
            ion.getparent().getparent().get("id"),
            ion.get("spectrumRef"),
            {
                term.get("accession"): float(term.get("value") or 0)
                for term in ion.iter("{*}cvParam")
            },
        )
        for ion in etree.fromstring(content).iter("{*}precursor")
    ]


def test_an_aligned_copy_keeps_the_precursors(data, tmp_path):
    rewrite_mzml(data / FUSION, tmp_path / "copy.mzML", time_map=lambda times: times + 5)
    expected = precursors(gzip.decompress((data / FUSION_CONVERTED).read_bytes()))
    assert len(expected) == 34
    expected = [(scan, parent, pytest.approx(terms, abs=1e-4)) for scan, parent, terms in expected]
    assert precursors((tmp_path / "copy.mzML").read_bytes()) == expected


def test_polarity_and_faims_voltage_reach_the_run(data, monkeypatch):
    raw = opentfraw.RawFile(str(data / FUSION))
    switched_on = {"opentfraw.faims_voltage_on": "true"}
    changes = {
        1: {"polarity": "-", "faims_cv": -45.0, "extra": switched_on},
        2: {"faims_cv": -45.0},
    }
    changed = SimpleNamespace(first_scan=1, num_scans=2, scan=lambda n: raw.scan(n) | changes[n])
    monkeypatch.setattr(opentfraw, "RawFile", lambda path: changed)
    run = msalign.read_run(data / FUSION)
    assert run.polarity.tolist() == [-1, 1]
    np.testing.assert_array_equal(run.settings[:, 2], [-45, np.nan])


@pytest.mark.parametrize("share", [0.001, 0.3, 0.9])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_truncated_file_is_named(data, tmp_path, share, pack):
    content = pack((data / FUSION).read_bytes())
    (tmp_path / "cut.raw").write_bytes(content[: int(share * len(content))])
    with pytest.raises(FileError, match=r"cut\.raw.*truncated"):
        msalign.read_run(tmp_path / "cut.raw")


def test_a_rust_panic_is_a_file_error(stub, monkeypatch):
    def panic(path):
        raise type("PanicException", (BaseException,), {})("index out of bounds")

    monkeypatch.setattr(opentfraw, "RawFile", panic)
    with pytest.raises(FileError, match=r"damaged.*index out of bounds"):
        msalign.read_run(stub)


def test_without_the_extra_the_message_has_both_remedies(stub, without_extra):
    with pytest.raises(FileError, match=r"pip install opentfraw.*convert it to mzML"):
        msalign.read_run(stub)


def test_a_waters_folder_is_to_be_converted(tmp_path):
    (tmp_path / "a.raw").mkdir()
    with pytest.raises(FileError, match=r"folder of vendor raw data.*Convert"):
        msalign.read_run(named_sources(tmp_path / "a.raw")["a"])
    with pytest.raises(FileError, match=r"vendor raw data.*Convert"):
        named_sources(tmp_path)


@pytest.mark.parametrize(
    ("files", "with_extra", "without"),
    [
        ("a.raw a.mzML b.RAW b.mzXML.gz", "a.mzML b.mzXML.gz", "a.mzML b.mzXML.gz"),
        ("a.raw a.raw.mzML B.raw b.mzML", "a.raw.mzML b.mzML", "a.raw.mzML b.mzML"),
        ("a.mzML b.raw sheet.csv", "a.mzML b.raw", "a.mzML"),
        ("a.raw b.raw sheet.csv", "a.raw b.raw", "a.raw b.raw"),
        ("a.raw a.csv b.csv c.raw", "a.csv b.csv c.raw", "a.csv b.csv"),
    ],
)
def test_a_folder_gives_each_run_once(tmp_path, request, files, with_extra, without):
    for name in files.split():
        (tmp_path / name).write_text("file,type\na,QC\n" if name == "sheet.csv" else MATRIX)
    assert [path.name for path in named_sources(tmp_path).values()] == with_extra.split()
    request.getfixturevalue("without_extra")
    assert [path.name for path in named_sources(tmp_path).values()] == without.split()


def test_a_pattern_finds_raw_files(stub):
    assert named_sources(stub.parent / "*.raw") == {"a": stub}


def test_a_raw_file_among_spectra_is_passed_over(stub):
    (stub.parent / "b.txt").write_text("1 2\n3 4\n")
    assert list(spectrum_sources(stub.parent, None)) == ["b"]
