"""True masses for the common axis, from calibrants in the spectra or in plates' standard spots."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.data import Spectrum
from msalign.errors import FileError, InputError
from msalign.ions.tolerance import nearest
from msalign.spectra.calibrants import calibration_curve, match_calibrants, unused_sentence
from msalign.spectra.grid import MzGrid
from msalign.spectra.patterns import REACH
from msalign.spectra.peak_lists import is_peak_list
from msalign.spectra.preparation import USUAL_TOLERANCE_PPM, MzWarp, calibrant_candidates
from msalign.spectra.signals import curvature_peaks
from msalign.spectra.warps import Warps

_LEAST_FOR_WIDE_SEARCH = 4  # Matches. So far out, fewer could agree by chance.
_LEAST_SNR = 6  # Of a calibrant's peak.
_LEAST_CHECKED = 3  # Fewer calibrants always fit.
_MOST_HELD_OUT_WIDTHS = 0.25
_MOST_UNUSED_SHARE = 1 / 3


def calibration_of(spectrum: Spectrum, known: Floats, grid: MzGrid) -> MzWarp:
    """As `calibrate`, for a profile or a peak list. It looks further if that finds more."""
    known, is_list = np.unique(known), is_peak_list(spectrum)
    peaks = _listed(spectrum, grid) if is_list else _of_profile(spectrum, known, grid)
    attempts, problem = [], None
    for tolerance_ppm in (USUAL_TOLERANCE_PPM, 1e6 * REACH):
        try:
            attempts.append(match_calibrants(known, peaks, tolerance_ppm))
        except InputError as error:
            problem = problem or error
            continue
        if (
            tolerance_ppm > USUAL_TOLERANCE_PPM
            and attempts[-1]["used"].sum() < _LEAST_FOR_WIDE_SEARCH
        ):
            attempts.pop()
        elif attempts[-1]["used"].sum() >= len(known) - 1:
            break
    if problem and not attempts:
        raise problem
    matches = max(attempts, key=lambda table: table["used"].sum())
    if matches["used"].sum() < min(len(known), _LEAST_CHECKED):
        raise InputError(f"{unused_sentence(matches)} That leaves too few to check each other.")
    axis = grid.mz if is_list else spectrum.mz
    return MzWarp(*calibration_curve(matches, axis), name=spectrum.name, matches=matches)


def calibration_warnings(matches: pd.DataFrame, grid: MzGrid) -> list[str]:
    """On the calibrants that were left out, and on signs that the others matched by chance."""
    is_inside = matches["calibrant"].between(grid.mz[0], grid.mz[-1])
    used = matches[matches["used"]]
    widths_ppm = 1e6 * grid.relative_width(np.log(used["calibrant"].to_numpy()))
    held_out_ppm = used["held_out_ppm"].abs()
    doubt = ""
    if len(used) < _LEAST_CHECKED:
        doubt = "With fewer than three calibrants, a wrong match cannot show."
    elif (held_out_ppm / widths_ppm).median() > _MOST_HELD_OUT_WIDTHS:
        doubt = f"The calibrants predict each other only to {held_out_ppm.median():,.0f} ppm."
    elif (~matches["used"][is_inside]).mean() > _MOST_UNUSED_SHARE:
        doubt = "So many calibrants are missing that the others may have matched by chance."
    if doubt:
        moved_ppm = used["before_ppm"].abs().max()
        doubt += f" They move the masses by up to {moved_ppm:,.0f} ppm. Check calibrants.csv."
    return list(filter(None, [unused_sentence(matches), doubt]))


def matches_table(calibrations: Mapping[str, MzWarp]) -> pd.DataFrame:
    tables = {name: one.matches for name, one in calibrations.items()}
    return pd.concat(tables, names=["spectrum"]).reset_index(0).reset_index(drop=True)


def _of_profile(spectrum: Spectrum, known: Floats, grid: MzGrid) -> pd.DataFrame:
    """Each m/z is taken as in the peak table, since a tailing peak's centroid lies higher."""
    peaks = calibrant_candidates(spectrum, known, 1e6 * REACH)
    positions, snr = curvature_peaks(grid.resample(spectrum.mz, spectrum.intensity), grid.width)
    positions = positions[snr > _LEAST_SNR]
    if not len(positions):
        raise InputError("There is no clear peak to calibrate on.")
    bends = grid.at(positions)
    own = bends[nearest(bends, peaks["mz"].to_numpy())]
    distances = np.abs(own / peaks["mz"] - 1) / peaks["width"]
    is_beyond_grid = ~peaks["mz"].between(grid.mz[0], grid.mz[-1])
    return peaks.assign(mz=peaks["mz"].mask(distances < 0.5, own))[(distances < 1) | is_beyond_grid]


def _listed(peaks: Spectrum, grid: MzGrid) -> pd.DataFrame:
    widths = grid.relative_width(np.log(np.maximum(peaks.mz, grid.mz[0])))
    return pd.DataFrame({"mz": peaks.mz, "height": peaks.intensity, "width": widths})


@dataclass(frozen=True, eq=False)
class Standards:
    """The calibration of each standard spot that could be calibrated, and its plate."""

    calibrations: dict[str, MzWarp]
    plates: Mapping[str, str]
    failures: dict[str, str]

    @classmethod
    def of(
        cls,
        names: list[str],
        read: Callable[[str], Spectrum],
        plates: Mapping[str, str],
        known: Floats,
        grid: MzGrid,
    ) -> Standards:
        calibrations, failures = {}, {}
        for name in names:
            try:
                calibrations[name] = calibration_of(read(name), known, grid)
            except FileError as error:
                failures[name] = f"{name}: {error.problem}"
            except InputError as error:
                failures[name] = f"{name}: {error}"
        if not calibrations:
            raise InputError(f"No standard spot can be calibrated. {next(iter(failures.values()))}")
        return cls(calibrations, plates, failures)

    def corrections(self, names: list[str]) -> list[Callable[[Floats], Floats] | None]:
        """For each spectrum, from its log m/z to the true one. None if its plate has no standard.

        If no plate has its own, all standards serve for all.
        """
        by_plate: dict[str, list[MzWarp]] = {}
        for name, calibration in self.calibrations.items():
            by_plate.setdefault(self.plates[name], []).append(calibration)
        own = [by_plate.get(self.plates[name]) for name in names]
        if not any(own):
            own = [list(self.calibrations.values())] * len(names)
        return [partial(_mean_true_place, one) if one else None for one in own]

    def start(self, names: list[str], warps: Warps) -> Warps:
        """The errors that the plates have against each other."""
        corrections = self.corrections(names)
        errors = np.array(
            [warps.knots - one(warps.knots) if one else warps.knots * np.nan for one in corrections]
        )
        middle = np.nanquantile(errors, 0.5, axis=0, method="lower")
        return Warps(warps.knots, np.nan_to_num(errors - middle), warps.sd)

    def true_places(self, names: list[str], warps: Warps, places: Floats) -> Floats:
        """Of the common axis: the mean of where the calibrated spectra put them."""
        recorded = places + warps.at(places)
        each = [one(row) for one, row in zip(self.corrections(names), recorded, strict=True) if one]
        return np.asarray(np.mean(each, axis=0), float)

    def warnings(self, names: list[str], grid: MzGrid) -> list[str]:
        sentences = [
            f"{name}: {text}"
            for name, one in self.calibrations.items()
            if one.matches is not None
            for text in calibration_warnings(one.matches, grid)
        ]
        n_without = sum(one is None for one in self.corrections(names))
        if n_without:
            sentences.append(
                f"The plates of {n_without:,} spectra have no usable standard spot. Their masses "
                "come from the peaks that they share with the others."
            )
        return sentences


def _mean_true_place(calibrations: list[MzWarp], places: Floats) -> Floats:
    return np.asarray(np.log(np.mean([one(np.exp(places)) for one in calibrations], axis=0)), float)
