"""From named spectra to an aligned and judged plate, on an axis with its final masses.

1. Put the spectra on one grid, and set aside the blank, standard and empty spots.
2. Align them coarsely. A spectrum that lies far off is put on the grid again where it belongs.
3. Align them finely, and judge each.
4. Give the axis its masses: from standard spots, from calibrants, or from an earlier result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats
from msalign._checks import listing
from msalign.data import Spectrum
from msalign.errors import InputError
from msalign.execution.threads import run_task
from msalign.io.sources import natural_key
from msalign.spectra.alignment import MzAlignment, find_warps
from msalign.spectra.coarse import Coarse, align_coarsely, consensus
from msalign.spectra.grid import MzGrid
from msalign.spectra.mass_scale import (
    Standards,
    calibration_of,
    calibration_warnings,
    matches_table,
)
from msalign.spectra.patterns import REACH, Axis, Pattern
from msalign.spectra.reference import PeakReference
from msalign.spectra.stack import Reader, Stack
from msalign.spectra.verdicts import empty_spectra, judge
from msalign.spectra.warps import Warps, aligned_mean, usual_knots

_FAR_WIDTHS = 2  # Further off than this, a row would lose one end of its range.
_NOTABLE_RANGE_RATIO = 1.1
_BESIDE_REFERENCE = "in a part of the range, its peaks lie beside those of the reference"
_NOT_IN_REFERENCE = "it shares too few peaks with the reference to check its masses against those"


@dataclass(frozen=True)
class Roles:
    """Names of spectra. `groups` and `plates` are by name."""

    blanks: list[str]
    standards: list[str]
    groups: Mapping[str, str]
    plates: Mapping[str, str]


@dataclass(eq=False)
class Plate:
    """The spectra with signal, in the stack's order.

    Attributes
    ----------
    grid
        The stack's, with its final masses. Warps still refer to the stack's own.
    verdicts
        As from `judge`, with the column status.
    """

    stack: Stack
    blanks: Stack | None
    coarse: Coarse
    alignment: MzAlignment
    axis: Axis
    grid: MzGrid
    verdicts: pd.DataFrame
    empty: list[str]
    repairs: dict[str, dict[str, int]]
    calibrants: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def warps(self) -> Warps:
        return self.alignment.warps

    @property
    def is_kept(self) -> Bools:
        """Whether a spectrum counts for the mean, the scales and the tests."""
        is_sound = (self.verdicts["status"] == "ok") & ~self.verdicts["outlier"]
        return is_sound.to_numpy(bool)

    def final(self, places: Floats) -> Floats:
        """The final log m/z of places on the stack's axis."""
        return places + np.interp(
            places, self.stack.grid.logs, self.grid.logs - self.stack.grid.logs
        )

    def family_landmarks(self) -> list[Floats]:
        """On the stack's axis, those that each family's members agree on."""
        landmarks = [self.warps.undone(k, own.landmarks) for k, own in enumerate(self.stack.tops)]
        families = self.coarse.family
        return [
            consensus([landmarks[row] for row in np.flatnonzero(families == family)], self.axis)
            for family in range(families.max() + 1)
        ]


def align_plate(
    reader: Reader, roles: Roles, reference: PeakReference | None, options: Mapping[str, Any]
) -> Plate:
    """`options` are those of `align_spectra`."""
    # 1. In order of their names, so that the order of the files does not matter.
    names = sorted(
        set(reader.sources) - {*roles.blanks, *roles.standards},
        key=lambda name: (natural_key(Path(name)), name),
    )
    least = 1 if reference else 2
    if len(names) < least:
        for name in names:
            reader.spectrum(name)  # If a lone file cannot be read, that is the thing to say.
        raise InputError("Two or more spectra are needed, besides blanks and standards.")
    grid = reader.choose_grid(names, options["mz_range"], options["resolution"])
    rows = reader.rows(grid, dict.fromkeys([*names, *roles.blanks], 0.0))
    repairs = {name: row.repairs for name, row in rows.items()}
    blank_rows = {name: rows.pop(name) for name in roles.blanks if name in rows}
    empty = empty_spectra({name: row.tops for name, row in rows.items()}) if rows else []
    rows = {name: row for name, row in rows.items() if name not in empty}
    if len(rows) < least:
        reader.failures |= {name: f"{name} has next to no clear peak." for name in empty}
        raise reader.too_few()
    extents = {name: row.extent for name, row in rows.items()}
    stack, axis = Stack.of(grid, rows), Axis(grid)
    known = np.array(options["calibrants"], float)
    standards = None
    if roles.standards:
        standards = Standards.of(roles.standards, reader.spectrum, roles.plates, known, grid)
        reader.failures |= standards.failures

    # 2.
    method = options["method"]
    coarse, start = run_task(
        partial(_coarse, stack, axis, roles, standards), "Searching", reader.progress
    )
    if method != "none" and not reader.are_lists:
        _put_back_far_rows(reader, stack, start, axis)
    reader.sources.clear()  # A plate that came in one file is held there.

    # 3.
    groups = [roles.groups.get(name, "") for name in stack.names]
    if reader.are_lists and method == "auto":
        method = "peaks"
    alignment = find_warps(stack, coarse, start, groups, method, reader.threads, reader.progress)
    verdicts = run_task(
        partial(judge, stack, coarse, alignment, axis, groups), "Judging", reader.progress
    )
    blanks = Stack.of(grid, blank_rows) if blank_rows else None
    plate = Plate(
        stack,
        blanks,
        coarse,
        alignment,
        axis,
        grid,
        _with_statuses(verdicts, method),
        empty,
        repairs,
    )

    if options["mz_range"] is None and not reader.are_lists:
        plate.warnings += _cut_off_warnings(extents, grid)

    # 4.
    if standards:
        plate.calibrants = matches_table(standards.calibrations)
        plate.warnings += standards.warnings(stack.names, grid)
        knots = grid.logs[usual_knots(grid)]
        _relabel(plate, standards.true_places(stack.names, plate.warps, knots), knots)
    elif len(known):
        _calibrate(plate, known)
    if reference and method != "none" and (reference.families or not len(known)):
        _move_onto(plate, reference)
    return plate


def _coarse(
    stack: Stack, axis: Axis, roles: Roles, standards: Standards | None
) -> tuple[Coarse, Warps]:
    start = Warps.none(stack.grid, len(stack.names))
    if standards:
        start = standards.start(stack.names, start)
    landmarks = [start.undone(row, own.landmarks) for row, own in enumerate(stack.tops)]
    coarse = align_coarsely(landmarks, [roles.plates[name] for name in stack.names], axis)
    errors = coarse.offsets[:, None] + np.outer(coarse.slopes, axis.tilt(start.knots))
    errors += start.errors
    if standards:  # Each plate may lie anywhere, so those nearest to the grid hold the axis.
        distances = np.abs(np.median(errors, axis=1))
        coarse = replace(coarse, in_frame=distances <= distances.min() + axis.width)
    return coarse, replace(start, errors=errors)


def _put_back_far_rows(reader: Reader, stack: Stack, start: Warps, axis: Axis) -> None:
    offsets = dict(zip(stack.names, np.median(start.errors, axis=1).tolist(), strict=True))
    far = {
        name: offset for name, offset in offsets.items() if abs(offset) > _FAR_WIDTHS * axis.width
    }
    if far:
        for name, row in reader.rows(stack.grid, far).items():
            stack.put(name, row, far[name])


def _with_statuses(verdicts: pd.DataFrame, method: str) -> pd.DataFrame:
    """If too few spectra would be left to compare, all are kept, with their verdicts."""
    is_unaligned = (verdicts["verdict"] == "poor") & (method != "none")
    if (~is_unaligned & ~verdicts["outlier"]).sum() < 2:
        return verdicts.assign(status="ok", outlier=False)
    return verdicts.assign(status=np.where(is_unaligned, "unaligned", "ok"))


def _relabel(plate: Plate, true_places: Floats, places: Floats) -> None:
    logs = plate.stack.grid.logs
    plate.grid = MzGrid(
        np.exp(logs + np.interp(logs, places, true_places - places)), plate.grid.width
    )


def _calibrate(plate: Plate, known: Floats) -> None:
    grid, rows = plate.stack.grid, np.flatnonzero(plate.is_kept)
    mean = aligned_mean(plate.stack, plate.warps, rows, np.ones(len(plate.stack.names)))
    calibration = calibration_of(Spectrum(grid.mz, mean, name="mean"), known, grid)
    plate.grid = MzGrid(calibration(grid.mz), grid.width)
    plate.calibrants = matches_table({"mean": calibration})
    plate.warnings += calibration_warnings(plate.calibrants, grid)


def _move_onto(plate: Plate, reference: PeakReference) -> None:
    knots, families = plate.warps.knots, plate.coarse.family
    curves = [
        reference.curve_for(plate.final(places), plate.final(knots), plate.axis)
        if len(places)
        else None
        for places in plate.family_landmarks()
    ]
    found = [curve for curve in curves if curve is not None]
    if not found:
        plate.warnings.append(
            "The spectra share too few peaks with what is to be matched to be aligned to it. Their "
            "masses were taken as they are, so check them, or give calibrants."
        )
        return
    errors = plate.warps.errors.copy()
    islands_found = {
        plate.coarse.island[families == k][0] for k, curve in enumerate(curves) if curve is not None
    }
    for family, curve in enumerate(curves):
        if curve is not None and reference.families:
            errors[families == family] += curve - found[0]
    _relabel(plate, plate.final(knots) - found[0], knots)
    plate.alignment = replace(plate.alignment, warps=replace(plate.warps, errors=errors))
    if reference.families:
        _judge_by_reference(plate, np.isin(plate.coarse.island, list(islands_found)))
        _flag_partly_off(plate, reference)


def _judge_by_reference(plate: Plate, is_found: Bools) -> None:
    """The reference, and no longer the other spectra, is what a spectrum must be tied to."""
    verdicts = plate.verdicts
    verdicts.loc[~is_found, ["verdict", "reason"]] = "unknown", _NOT_IN_REFERENCE
    if (~is_found).any():
        plate.warnings.append(f"Not found in the reference: {listing(verdicts.index[~is_found])}.")


def _flag_partly_off(plate: Plate, reference: PeakReference) -> None:
    pattern = Pattern(np.log(np.concatenate(reference.families)), plate.axis)
    verdicts = plate.verdicts
    for family, places in enumerate(plate.family_landmarks()):
        is_member = (plate.coarse.family == family) & (verdicts["reason"] != _NOT_IN_REFERENCE)
        if is_member.any() and pattern.is_partly_beside(plate.final(places)):
            verdicts.loc[is_member, ["verdict", "reason"]] = "poor", _BESIDE_REFERENCE
            plate.warnings.append(
                f"In a part of the range, the peaks of {listing(verdicts.index[is_member])} lie "
                "beside the reference's, so their heights there are wrong. Calibrate them first."
            )


def _cut_off_warnings(extents: Mapping[str, tuple[float, float]], grid: MzGrid) -> list[str]:
    lows, highs = np.array(list(extents.values())).T
    is_wider = highs > _NOTABLE_RANGE_RATIO * grid.mz[-1]
    if (1 + REACH) * lows.max() >= grid.mz[0]:  # Else the grid starts late to skip the matrix.
        is_wider |= _NOTABLE_RANGE_RATIO * lows < grid.mz[0]
    n_wider = is_wider.sum()
    if not n_wider:
        return []
    return [
        f"The table covers m/z {grid.mz[0]:,.0f} to {grid.mz[-1]:,.0f}, as most spectra do. "
        f"{n_wider:,} reach further, and their peaks beyond that range are left out."
    ]
