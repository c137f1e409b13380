"""The peaks of an earlier result, or a list of masses, to be measured in new spectra.

1. Each family of the new spectra is sought among the reference's families, or else among all its
   peaks.
2. A smooth curve through the matched peaks takes that family onto the reference's axis.
3. The largest family that was found gives the common axis its masses. The others are moved to fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msalign._arrays import Floats, frozen
from msalign.errors import FileError, InputError
from msalign.io.documents import read_document, write_document
from msalign.io.files import as_path
from msalign.io.mass_lists import read_masses
from msalign.io.table import unique_names
from msalign.spectra.coarse import LEAST_EVIDENCE, relative_match
from msalign.spectra.patterns import ALIKE, Axis, Pattern

FILE_NAME = "peak_reference.json"

_KIND, _VERSION = "peak-reference", 1
_CURVE_WIDTHS = np.array([1, 0.5, 0.3, 0.2])  # The prior SD of each degree of a family's curve.
_LEAST_FOR_SLOPES = 6


@dataclass(frozen=True, eq=False)
class PeakReference:
    """Named masses.

    Attributes
    ----------
    families
        For each kind of spectrum, the m/z of its clearest peaks. Empty for a list of masses.
    resolution, normalize, of_lists
        Of the earlier spectra, and whether those were peak lists. None for a list of masses.
    running_total
        Two rows: some m/z, and the signal that a typical normalised spectrum has up to each.
    """

    names: tuple[str, ...]
    mz: Floats
    families: tuple[Floats, ...] = ()
    resolution: float | None = None
    normalize: str | None = None
    of_lists: bool = False
    running_total: Floats | None = None

    def save(self, folder: Path) -> None:
        write_document(folder / FILE_NAME, _KIND, _VERSION, vars(self))

    def curve_for(self, places: Floats, at: Floats, axis: Axis) -> Floats | None:
        """The error of a family's log m/z against the reference's, `at` some places of its own."""
        slopes = len(places) >= _LEAST_FOR_SLOPES
        patterns = [Pattern(np.log(mz), axis) for mz in self.families]
        matches = [pattern.find(places, ALIKE, slopes=slopes) for pattern in patterns]
        best = int(np.argmax([match.evidence for match in matches] or [0]))
        priors = _CURVE_WIDTHS
        if matches and matches[best].evidence >= LEAST_EVIDENCE:
            pattern, match = patterns[best], matches[best]
        else:
            pattern = Pattern(np.log(np.concatenate(self.families or [self.mz])), axis)
            if not (related := relative_match(pattern, places, 0.0, axis, slopes)):
                return None
            match, priors = related, _CURVE_WIDTHS[:2]

        def coarse(where: Floats) -> Floats:
            return np.asarray(match.offset + match.slope * axis.tilt(where), float)

        def basis(where: Floats) -> np.ndarray:
            ends = np.exp(places[[0, -1]] / 2) + np.array([0, 1e-9])
            return np.polynomial.legendre.legvander(
                np.interp(np.exp(where / 2), ends, [-1, 1]), len(priors) - 1
            )

        coefficients = pattern.fit(places, coarse(places), basis(places), priors)
        return np.asarray(coarse(at) + basis(at) @ coefficients, float)


def load_reference(source: Any) -> PeakReference:
    """From a result, its folder or its reference file; or from a table or list of masses."""
    if isinstance(reference := getattr(source, "reference", source), PeakReference):
        return reference
    if isinstance(getattr(source, "peaks", None), pd.DataFrame):
        source = source.peaks
    if not isinstance(source, str | OsPathLike | pd.DataFrame):
        return _of_masses(frozen(np.atleast_1d(source), "f8", "match"), None)
    if isinstance(source, pd.DataFrame):
        return _of_masses(*read_masses(source))
    path = reference_file(as_path(source))
    if path.suffix.lower() == ".json":
        return _of_document(path)
    listed = _of_masses(*read_masses(path))
    return replace(listed, normalize="unknown") if path.name == "peaks.csv" else listed


def reference_file(path: Path) -> Path:
    """For a folder of results, the file that holds its peaks. Before 0.3.0 that is peaks.csv."""
    if not path.is_dir():
        return path
    for name in (FILE_NAME, "peaks.csv"):
        if (path / name).exists():
            return path / name
    raise FileError(path, f"this folder has no {FILE_NAME}. Give one that `msalign spectra` wrote.")


def _of_document(path: Path) -> PeakReference:
    document = read_document(path, _KIND, _VERSION)
    try:
        reference = _of_masses(np.array(document["mz"], float), list(map(str, document["names"])))
        families = tuple(np.array(mz, float) for mz in document["families"])
        if not all((mz > 0).all() and mz.ndim == 1 for mz in families):
            raise ValueError("families")
        return replace(
            reference,
            families=families,
            resolution=float(document["resolution"]),
            normalize=str(document["normalize"]),
            of_lists=bool(document["of_lists"]),
            running_total=np.array(document["running_total"], float).reshape(2, -1),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(path, f"this peak reference is damaged ({error}). Save it again.") from None


def _of_masses(mz: Floats, names: list[str] | None) -> PeakReference:
    if not len(mz) or not (np.isfinite(mz) & (mz > 0)).all() or len(np.unique(mz)) < len(mz):
        raise InputError("The masses to match must be one or more different numbers above zero.")
    given = zip(names or [""] * len(mz), mz, strict=True)
    filled = unique_names(name or f"m/z {mass:.10g}" for name, mass in given)
    order = np.argsort(mz)
    return PeakReference(tuple(filled[k] for k in order), mz[order])
