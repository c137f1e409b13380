"""A saved set of features that later samples are matched to."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from msalign._arrays import Ints
from msalign._tasks import chunks
from msalign.data import Run
from msalign.errors import FileError
from msalign.io.documents import read_document, write_document
from msalign.io.files import PathLike, as_path
from msalign.ions.peaks import FWHM_PER_SD, Peaks
from msalign.ions.survey import Survey
from msalign.ions.tolerance import Tolerance, pairs_within

FILE_NAME = "feature_reference.json"

_VERSION = 1
_MOST_ANCHORS = 10_000
_FEATURE_COLUMNS = ["feature", "mz", "rt", "start", "end"]
_ANCHOR_COLUMNS = ["mz", "rt", "height", "width"]


@dataclass(frozen=True, eq=False)
class FeatureReference:
    """Features, and enough of the reference run to align new runs without its raw file.

    Attributes
    ----------
    features
        feature, mz, rt, and the bounds start and end, in order of m/z.
    anchors
        The reference run's strongest peaks: mz, rt, height, width.
    """

    features: pd.DataFrame = field(repr=False)
    anchors: pd.DataFrame = field(repr=False)
    span_s: tuple[float, float]
    polarity: str | None
    tolerance: Tolerance
    rt_window_s: float
    window_s: float | None

    @classmethod
    def of(
        cls, features: pd.DataFrame, found: Survey, rt_window_s: float, window_s: float | None
    ) -> "FeatureReference":
        anchors = pd.DataFrame({name: getattr(found.peaks, name) for name in _ANCHOR_COLUMNS})
        return cls(
            features[_FEATURE_COLUMNS],
            anchors.nlargest(_MOST_ANCHORS, "height").sort_index(),
            (float(found.run.times[0]), float(found.run.times[-1])),
            found.polarity,
            found.tolerance,
            rt_window_s,
            window_s,
        )

    def save(self, path: PathLike) -> Path:
        """Write it as JSON."""
        content = {
            **vars(self),
            "features": self.features.to_dict("list"),
            "anchors": self.anchors.to_dict("list"),
            "tolerance": asdict(self.tolerance),
        }
        write_document(path, "features", _VERSION, content)
        return as_path(path)

    @classmethod
    def load(cls, path: PathLike) -> "FeatureReference":
        """Read it from its file, or from the folder of saved features."""
        path = as_path(path)
        path = path / FILE_NAME if path.is_dir() else path
        saved = read_document(path, "features", _VERSION)
        try:
            features = pd.DataFrame(saved["features"])[_FEATURE_COLUMNS]
            start, end = map(float, saved["span_s"])
            return cls(
                features.astype(dict.fromkeys(_FEATURE_COLUMNS[1:], float)),
                pd.DataFrame(saved["anchors"], dtype=float)[_ANCHOR_COLUMNS],
                (start, end),
                saved["polarity"],
                Tolerance(**saved["tolerance"]),
                float(saved["rt_window_s"]),
                saved["window_s"],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise FileError(path, f"its features are damaged ({error}). Save them again.") from None

    def stand_in(self, name: str) -> Run:
        """A run drawn from the anchors, to align new runs to."""
        mz, rt, height, width = self.anchors.to_numpy().T
        step = max(np.median(width) / 6 if len(width) else 0, np.ptp(self.span_s) / 20_000)
        times, scans = np.arange(*self.span_s, step), []
        for part in chunks(len(times), 32):
            near = (rt + 2 * width > times[part][0]) & (rt - 2 * width < times[part][-1])
            sds = (times[part, None] - rt[near]) / width[near] * FWHM_PER_SD
            signal = height[near] * np.exp(-0.5 * sds**2)
            scans += [
                (mz[near][seen], row[seen])
                for row, seen in zip(signal, np.abs(sds) < 4, strict=True)
            ]
        sign = {"positive": 1, "negative": -1, None: 0}[self.polarity]
        return Run.from_scans(times, scans, name=name, polarity=sign, centroided=True)

    def match(self, peaks: Peaks) -> tuple[Ints, Ints]:
        """Features and the peaks that they get: nearest pairs first, each used once."""
        mz, rt = self.features["mz"].to_numpy(), self.features["rt"].to_numpy()
        reach = self.tolerance.at(mz)
        i, j = pairs_within(mz, peaks.mz, reach)
        late = np.abs(rt[i] - peaks.rt[j]) / self.rt_window_s
        order = np.argsort(np.hypot((mz[i] - peaks.mz[j]) / reach[i], late), kind="stable")
        order = order[late[order] <= 1]
        partner: dict[int, int] = {}
        used = set()
        for feature, peak in zip(i[order].tolist(), j[order].tolist(), strict=True):
            if feature not in partner and peak not in used:
                partner[feature] = peak
                used.add(peak)
        return np.array(list(partner), np.int64), np.array(list(partner.values()), np.int64)
