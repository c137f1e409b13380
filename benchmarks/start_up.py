"""A small job beside the imports that it cannot do without:  start_up.py DATA_FOLDER"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROUNDS = 15


def seconds(words):
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        align = ["-m", "msalign", "align", Path(sys.argv[1]) / "lcms-rams", "-o", f"{folder}/out"]
        commands = {
            "imports": ["-c", "import numpy, pandas, scipy.special, matplotlib.figure"],
            "align": align,
            "align --no-report": [*align, "--no-report"],
        }
        rounds = [list(map(seconds, commands.values())) for _ in range(ROUNDS)]
    for column, name in enumerate(commands):
        typical = median(times[column] for times in rounds)
        ratio = median(times[column] / times[0] for times in rounds)
        print(f"{name}: {typical:.2f} s, {ratio:.2f} times the imports")
