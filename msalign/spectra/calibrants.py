"""Match known masses to a spectrum's peaks, and fit its calibration.

1. Each known mass has a few candidates: the tallest peaks within the tolerance.
2. Any two candidates fix a line between the roots of observed and true m/z. The line that brings
   the most, and the tallest, of the others onto their masses chooses the matches.
3. Fit a quadratic to those. Drop the match that the others predict worst while it is far off, and
   take in any mass that the curve now reaches.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats
from msalign._checks import listing
from msalign.errors import InputError

_CANDIDATES = 3
_MOST_TRIED = 12  # Known masses, for the lines.
_MATCH_WIDTHS = 0.5
_LEAST_REACH = 2.5e-4  # A calibration may bend this far from a line.
_HEIGHT_WEIGHT = 0.3  # Beside the 1 that a match counts for anyway.
_MOST_DEGREE = 2
_LEAST_TO_PRUNE = 5  # With fewer, a quadratic through the others cannot tell which one is wrong.
_KNOTS = 600
_LOWEST_KNOT_SHARE = 1e-4  # Of the highest m/z. An axis may start at or below zero.


def match_calibrants(known: Floats, peaks: pd.DataFrame, tolerance_ppm: float) -> pd.DataFrame:
    """A row for each known mass. `peaks` has mz, height and width, the last relative to the m/z.

    The columns are calibrant, observed, before_ppm, error_ppm, held_out_ppm and used. A mass that
    is not used still shows its tallest candidate, if it has one.
    """
    near = [
        peaks[np.abs(peaks["mz"] / mass - 1) <= 1e-6 * tolerance_ppm].nlargest(
            _CANDIDATES, "height"
        )
        for mass in known
    ]
    candidates, heights, widths = (
        _padded([one[name] for one in near]) for name in ("mz", "height", "width")
    )
    reach = np.maximum(_MATCH_WIDTHS * widths[:, 0], _LEAST_REACH)
    observed, is_used = _by_best_line(known, candidates, heights, reach)
    if is_used.any():
        observed, is_used = _pruned(known, candidates, observed, is_used, reach)
    if (
        is_used.sum() < max(min(len(known), 2), len(known) / 2)
        or (np.diff(observed[is_used]) <= 0).any()
    ):
        lost = [f"{mass:g}" for mass in known[~is_used]] or [f"{mass:g}" for mass in known]
        raise InputError(
            f"There is no peak within {tolerance_ppm:g} ppm that fits the calibrants "
            f"{listing(lost)}, which leaves too few. Check their masses, and the spectrum."
        )
    columns = {
        "calibrant": known,
        "observed": observed,
        "before_ppm": 1e6 * (observed / known - 1),
        "error_ppm": 1e6 * (_calibrated(observed[is_used], known[is_used], observed) / known - 1),
        "held_out_ppm": 1e6 * _held_out_errors(known, observed, is_used),
        "used": is_used,
    }
    return pd.DataFrame(columns)


def calibration_curve(matches: pd.DataFrame, mz: Floats) -> tuple[Floats, Floats]:
    """Knots all along the axis `mz`, and their true m/z."""
    used = matches[matches["used"]]
    lowest_mz = max(mz[0], _LOWEST_KNOT_SHARE * mz[-1])
    knots = np.linspace(np.sqrt(lowest_mz), np.sqrt(mz[-1]), _KNOTS) ** 2
    true_mz = _calibrated(used["observed"].to_numpy(), used["calibrant"].to_numpy(), knots)
    if (np.diff(true_mz) <= 0).any():
        raise InputError("The calibrants give a curve that turns back. One of them is mismatched.")
    return knots, true_mz


def unused_sentence(matches: pd.DataFrame) -> str:
    """Empty if all were used."""
    unused = dict.fromkeys(f"{mass:g}" for mass in matches.loc[~matches["used"], "calibrant"])
    return (
        f"No peak fits the calibrants {listing(unused)}, so they were left out." if unused else ""
    )


def _padded(columns: list[pd.Series]) -> Floats:
    padded = np.full((len(columns), _CANDIDATES), np.nan)
    for row, column in zip(padded, columns, strict=True):
        row[: len(column)] = column
    return padded


def _by_best_line(
    known: Floats, candidates: Floats, heights: Floats, reach: Floats
) -> tuple[Floats, Bools]:
    has_candidate = ~np.isnan(candidates[:, 0])
    best, best_score = (candidates[:, 0], has_candidate), 0.0
    rows = np.flatnonzero(has_candidate)
    tried = rows[np.argsort(-heights[rows, 0], kind="stable")][:_MOST_TRIED]
    worths = 1 + _HEIGHT_WEIGHT * np.nan_to_num(heights / heights[:, :1])
    for pair, choice in product(
        combinations(np.sort(tried), 2), product(range(_CANDIDATES), repeat=2)
    ):
        ends, masses = candidates[pair, choice], known[list(pair)]
        if not ends[0] < ends[1]:
            continue
        misses = np.abs(_calibrated(ends, masses, candidates) / known[:, None] - 1) / reach[:, None]
        gains = np.where(misses < 1, worths - _HEIGHT_WEIGHT * misses**2, 0)
        # Of two lines that explain as much, the one that moves the spectrum less is the likelier.
        score = gains.max(axis=1).sum() - np.abs(ends / masses - 1).max()
        if score > best_score:
            observed = candidates[np.arange(len(known)), gains.argmax(axis=1)]
            best, best_score = (observed, gains.max(axis=1) > 0), score
    return best


def _pruned(
    known: Floats, candidates: Floats, observed: Floats, is_used: Bools, reach: Floats
) -> tuple[Floats, Bools]:
    observed, is_used = observed.copy(), is_used.copy()
    misses = np.abs(_calibrated(observed[is_used], known[is_used], candidates) / known[:, None] - 1)
    misses = np.nan_to_num(misses, nan=np.inf)
    is_reached = ~is_used & (misses.min(axis=1) < reach)
    observed[is_reached] = candidates[is_reached, misses[is_reached].argmin(axis=1)]
    is_used |= is_reached
    while is_used.sum() >= _LEAST_TO_PRUNE:
        # The outer two are extrapolated when they are left out, so their own residuals count too.
        fitted = _calibrated(observed[is_used], known[is_used], observed) / known - 1
        excess = np.sqrt(np.abs(fitted * _held_out_errors(known, observed, is_used))) / reach
        if not np.nanmax(excess) > 1:
            break
        is_used[np.nanargmax(excess)] = False
    return observed, is_used


def _held_out_errors(known: Floats, observed: Floats, is_used: Bools) -> Floats:
    """The relative error of each match under the curve of the others, if those are two or more."""
    errors = np.full(len(known), np.nan)
    for row in np.flatnonzero(is_used & (is_used.sum() > 2)):
        others = is_used & (np.arange(len(known)) != row)
        errors[row] = _calibrated(observed[others], known[others], observed[row]) / known[row] - 1
    return errors


def _calibrated(observed: Floats, known: Floats, mz: Floats) -> Floats:
    """The true m/z, by a polynomial in the root of m/z through the matches."""
    if len(known) > 1:
        polynomial = np.polyfit(
            np.sqrt(observed), np.sqrt(known), min(len(known) - 1, _MOST_DEGREE)
        )
    else:
        polynomial = np.append(np.sqrt(known / observed), 0)
    roots = np.polyval(polynomial, np.sqrt(mz))
    true_mz: Floats = roots * np.abs(roots)  # A square that keeps rising below zero.
    return true_mz
