"""Time and peak memory of each command, at one and at ten times the data."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import msalign
from msalign.simulate import Drift, Mixture, paired_omics, silac_peptides, tof_spectra


def commands(folder, factor):
    mixture, count = Mixture.random(200, duration_s=400, peak_width_s=7, seed=2), 20 * factor
    for k in range(count):
        msalign.write_mzml(mixture.inject(drift=Drift(12, 400, k), seed=k), folder / f"{k}.mzML")
    sheet = pd.DataFrame({"file": [f"{k}.mzML" for k in range(count)], "day": range(count)})
    sheet.assign(day=sheet["day"] // 5).to_csv(folder / "sheet.csv", index=False)
    yield "align", "--samples", "sheet.csv"
    yield "features", "--samples", "sheet.csv"
    yield "variance", "features/features.csv", "--samples", "sheet.csv", "--model", "~ (1|day)"
    (folder / "tof").mkdir()
    for spectrum in tof_spectra(12 * factor)[0]:
        spectrum.to_frame().to_csv(folder / f"tof/{spectrum.name}.csv", index=False)
    yield "spectra", "tof"
    silac_peptides(1000 * factor, n_replicates=3, missing=0.2)[0].to_csv(
        folder / "p.csv", index=False
    )
    yield "silac", "p.csv"
    genes, proteins, _ = paired_omics(60, n_genes=2000 * factor, n_proteins=800 * factor)
    genes.to_csv(folder / "genes.csv")
    proteins.to_csv(folder / "proteins.csv")
    yield "integrate", "genes.csv", "proteins.csv"


if __name__ == "__main__":
    for factor in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            for words in commands(Path(folder), factor):
                line, start = [sys.executable, "-m", "msalign", *words, "-o", words[0]], time.time()
                job = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL)
                _, status, usage = os.wait4(job.pid, 0)
                assert status == 0, words
                print(
                    f"{words[0]} {factor}x: {time.time() - start:.1f} s, {usage.ru_maxrss >> 10} MB"
                )
