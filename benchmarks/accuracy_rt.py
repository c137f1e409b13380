"""Print the alignment error on the public runs: python benchmarks/accuracy_rt.py DATA_FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import msalign


def errors(folder, reference, marks, exclude_mz=()):
    result = msalign.align_runs(folder, reference=reference, exclude_mz=exclude_mz)
    return result.apply(marks)["rt_aligned"] - marks["rt_reference"]


def main(data):
    for name, reference in {"bsa": "BSA1", "faahko": "ko15", "rams": "LB12HL_AB"}.items():
        folder = data / f"lcms-{name}"
        marks = pd.read_csv(folder / "landmarks.tsv", sep="\t")
        fifths = [part for _, part in marks.groupby(marks["mz"] // 7 % 5)]
        columns = {
            "unaligned": marks["rt"] - marks["rt_reference"],
            "default": errors(folder, reference, marks),
            "a fifth left out": pd.concat(errors(folder, reference, p, p["mz"]) for p in fifths),
            "all left out": errors(folder, reference, marks, marks["mz"]),
        }
        for label, values in columns.items():
            print(name, label, *np.quantile(values.abs(), [0.5, 0.9]).round(2), sep="\t")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
