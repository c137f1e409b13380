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


def mass_traces(file):
    """A feature for each mass trace. Splitting traces into peaks would cost pyOpenMS more."""
    reader, run = oms.MzMLFile(), oms.MSExperiment()
    options = reader.getOptions()
    options.setMSLevels([1])
    reader.setOptions(options)
    reader.load(str(file), run)
    detector = oms.MassTraceDetection()
    detector.setLogType(oms.LogType.NONE)
    features = oms.FeatureMap()
    for trace in detector.run(run, 0):
        feature = oms.Feature()
        feature.setMZ(trace.getCentroidMZ())
        feature.setRT(trace.getCentroidRT())
        feature.setIntensity(trace.getIntensity(False))
        features.push_back(feature)
    features.updateRanges()
    return features


def with_pyopenms(files):
    reference, *others = map(mass_traces, files)
    aligner = oms.MapAlignmentAlgorithmPoseClustering()
    aligner.setReference(reference)
    for features in others:
        aligner.align(features, oms.TransformationDescription())
    return 1 + len(others)


@pytest.mark.parametrize("align", [with_msalign, with_pyopenms])
@pytest.mark.parametrize("name", SETS)
def test_read_and_align(benchmark, data, name, align):
    benchmark.group = f"read and align lcms-{name}"
    files = sorted(data.glob(SETS[name]))
    assert benchmark.pedantic(align, (files,), rounds=5, warmup_rounds=1) == len(files)
