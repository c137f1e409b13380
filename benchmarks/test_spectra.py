import shutil
import subprocess

import pytest

import msalign
from msalign.simulate import tof_spectra

GROUP = "maldi-fiedler, from files to a peak table"
# R stays open and runs the workflow for each line it is sent, so its start-up is not timed.
MALDIQUANT = """
suppressMessages(library(MALDIquant))
input <- file("stdin", "r")
while (length(folder <- readLines(input, 1))) {
  spectra <- lapply(list.files(folder, "gz$", full.names = TRUE), function(file) {
    points <- read.csv(file, colClasses = "numeric")
    createMassSpectrum(points[[1]], points[[2]])
  })
  spectra <- smoothIntensity(transformIntensity(spectra, "sqrt"), halfWindowSize = 10)
  spectra <- calibrateIntensity(removeBaseline(spectra, "SNIP", iterations = 100), "TIC")
  spectra <- alignSpectra(spectra, halfWindowSize = 20, SNR = 2, tolerance = 0.002)
  peaks <- binPeaks(detectPeaks(spectra, halfWindowSize = 20, SNR = 2), tolerance = 0.002)
  cat(ncol(intensityMatrix(filterPeaks(peaks, minFrequency = 0.25), spectra)), "\\n")
}
"""


@pytest.mark.benchmark(group=GROUP)
def test_spectra_msalign(benchmark, data):
    assert len(benchmark(msalign.align_spectra, data / "maldi-fiedler", threads=1).peaks) > 50


@pytest.mark.benchmark(group=GROUP)
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with MALDIquant")
def test_spectra_maldiquant(benchmark, data, tmp_path):
    (tmp_path / "peer.R").write_text(MALDIQUANT)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["Rscript", tmp_path / "peer.R"], **pipes) as r:

        def run():
            print(data / "maldi-fiedler", file=r.stdin, flush=True)
            return int(r.stdout.readline())

        assert benchmark(run) > 50


@pytest.mark.benchmark(group="spectra, by size")
@pytest.mark.parametrize(("count", "points"), [(16, 40_000), (160, 40_000), (16, 400_000)])
def test_spectra_by_size(benchmark, count, points):
    spectra, _ = tof_spectra(count, n_points=points, resolution=points / 25, shift_ppm=50)
    result = benchmark.pedantic(msalign.align_spectra, [spectra], {"threads": 1}, rounds=2)
    assert len(result.peaks) >= 55
