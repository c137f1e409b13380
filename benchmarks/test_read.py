"""Reading the MS1 scans of the three BSA runs, beside pyOpenMS, on one thread."""

import gzip

import pyopenms
import pytest
from threadpoolctl import threadpool_limits

from msalign.io import read_run

MS1_SCANS = [564, 524, 588]


def scans_by_msalign(path):
    return len(read_run(path))


def scans_by_pyopenms(path):
    reader, experiment = pyopenms.MzMLFile(), pyopenms.MSExperiment()
    options = reader.getOptions()
    options.setMSLevels([1])
    reader.setOptions(options)
    reader.load(str(path), experiment)
    return experiment.size()


@pytest.mark.parametrize("read", [scans_by_msalign, scans_by_pyopenms], ids=["msalign", "pyopenms"])
@pytest.mark.parametrize("form", ["gzip", "plain"])
def test_read_ms1(benchmark, data, tmp_path, form, read):
    paths = sorted((data / "lcms-bsa").glob("*.mzML.gz"))
    if form == "plain":
        for path in paths:
            (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        paths = [tmp_path / path.stem for path in paths]
    benchmark.group = f"read MS1, lcms-bsa, {form}"
    with threadpool_limits(1):
        scans = benchmark.pedantic(lambda: list(map(read, paths)), rounds=9, warmup_rounds=1)
    assert scans == MS1_SCANS
