"""Time and peak memory of `msalign spectra` on a plate of 384 spectra of 100,000 points."""

import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import Process
from pathlib import Path

from msalign.simulate import tof_spectra

SPOTS, POINTS = 384, 100_000
RESOLUTIONS = 1000, 20_000  # At the second, the grid keeps every point.


def write_plate(folder, resolution):
    for spectrum in tof_spectra(SPOTS, n_points=POINTS, resolution=resolution, shift_ppm=50)[0]:
        spectrum.to_frame().round(4).to_csv(Path(folder) / f"{spectrum.name}.csv", index=False)


if __name__ == "__main__":
    for resolution in RESOLUTIONS:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, or its memory would count for the command's.
            writer = Process(target=write_plate, args=(folder, resolution))
            writer.start()
            writer.join()
            words = ["spectra", folder, "-o", f"{folder}/peaks", *sys.argv[1:]]
            start = time.time()
            job = subprocess.Popen(
                [sys.executable, "-m", "msalign", *words], stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(job.pid, 0)
            assert status == 0
            seconds, megabytes = time.time() - start, usage.ru_maxrss >> 10
            print(f"resolution {resolution}: {seconds:.1f} s, {megabytes} MB")
