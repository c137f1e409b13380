import numpy as np
import pyopenms as oms
import pytest
from dtaidistance.dtw import warping_path_fast

import msalign

SETS = {"bsa": "lcms-bsa/*.mzML.gz", "rams": "lcms-rams/*.mzML.gz"}


@pytest.mark.benchmark(group="DTW with its path, 5,000 x 5,000")
@pytest.mark.parametrize("warp", [msalign.dtw, warping_path_fast], ids=["msalign", "dtaidistance"])
def test_dtw(benchmark, warp):
    x, y = np.random.default_rng(0).normal(size=(2, 5000)).cumsum(axis=1)
    found = benchmark(warp, x, y)
    assert tuple(getattr(found, "path", found)[-1]) == (4999, 4999)


def with_msalign(files):
    return len(msalign.align_runs(files, reference=files[0].name, threads=1).warps)


def mass_traces(file, split):
    """A feature for each mass trace, or for each of its elution peaks."""
    reader, run = oms.MzMLFile(), oms.MSExperiment()
    options = reader.getOptions()
    options.setMSLevels([1])
    reader.setOptions(options)
    reader.load(str(file), run)
    detector = oms.MassTraceDetection()
    detector.setLogType(oms.LogType.NONE)
    features = oms.FeatureMap()
    traces = detector.run(run, 0)
    for trace in oms.ElutionPeakDetection().detectPeaks(traces) if split else traces:
        feature = oms.Feature()
        feature.setMZ(trace.getCentroidMZ())
        feature.setRT(trace.getCentroidRT())
        feature.setIntensity(trace.computePeakArea())
        features.push_back(feature)
    features.setUniqueIds()
    features.updateRanges()
    return features


def with_pyopenms(files, split=False):
    reference, *others = (mass_traces(file, split) for file in files)
    aligner = oms.MapAlignmentAlgorithmPoseClustering()
    aligner.setReference(reference)
    for features in others:
        aligner.align(features)
    return 1 + len(others)


def with_pyopenms_peaks(files):
    return with_pyopenms(files, split=True)


@pytest.mark.parametrize("align", [with_msalign, with_pyopenms, with_pyopenms_peaks])
@pytest.mark.parametrize("name", SETS)
def test_read_and_align(benchmark, data, name, align):
    benchmark.group = f"read and align lcms-{name}"
    files = sorted(data.glob(SETS[name]))
    assert benchmark.pedantic(align, (files,), rounds=9, warmup_rounds=1) == len(files)
