"""The coarse alignment: an offset and a slope for each spectrum, however stale its calibration.

1. Gather the spectra into families, whose members have most of their landmarks in common.
2. Place the largest family. Place each other one where its peaks meet those of the placed ones.
3. A family that meets none stays with the other spectra of its plate, and is called untied.
4. Put the axis where most spectra have it.

Places and errors are in log m/z.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from msalign._arrays import Bools, Floats, Ints
from msalign.execution.threads import checkpoint
from msalign.spectra.patterns import ALIKE, MATCH_WIDTHS, RELATED, Axis, Match, Pattern

LEAST_EVIDENCE = 3.0
"""The log Bayes factor that makes a match."""

_EVIDENCE_TO_MOVE = 8.0  # Relatives have much that does not match, so a far match needs more.
_NEAR_WIDTHS = 1.5
_TRIED_FAMILIES = 8  # A spectrum is tried against so many of the largest, and of the newest.
_MOST_WITH_SLOPES = 40  # Slopes take long, so only this many families are tried with them.
_LEAST_FOR_SLOPES = 6  # Landmarks.
_CONSENSUS_SHARE = 1 / 3
_MOST_POOLED = 400  # Of the placed families' peaks.
_NOTABLE_SLOPE_WIDTHS = 0.3  # A smaller slope is better left to the quick warp.
_FRAME_WIDTHS = 4  # Spectra within this distance of the commonest offset define the axis.


@dataclass(frozen=True, eq=False)
class Coarse:
    """For each spectrum: its error as an offset and a slope, and the numbers of its groups.

    Attributes
    ----------
    family
        Spectra of one kind. Family 0 is the largest.
    island
        Families that are tied to each other by their peaks. Island 0 holds family 0.
    in_frame
        Whether it is one of those that define the common axis.
    """

    offsets: Floats
    slopes: Floats
    family: Ints
    island: Ints
    in_frame: Bools


@dataclass(eq=False)
class _SpectrumFamily:
    """Each member has its offset and slope against `pattern`."""

    pattern: Pattern
    members: dict[int, Floats] = field(default_factory=dict)
    island: int = 0


def align_coarsely(landmarks: list[Floats], plates: list[str], axis: Axis) -> Coarse:
    families = _families(landmarks, axis)
    families.sort(key=lambda family: -len(family.members))
    placed: list[_SpectrumFamily] = []
    for number, family in enumerate(families):
        checkpoint()
        places = consensus(_aligned(family, landmarks, axis), axis)
        usual = _usual_offset(family, placed, plates, axis)
        slopes = number < _MOST_WITH_SLOPES and len(places) >= _LEAST_FOR_SLOPES
        twin, match = _best_twin(places, placed[:_TRIED_FAMILIES], usual, slopes)
        island = twin.island if twin else 0
        if placed and not twin:
            island, match = _tie(places, placed, usual, axis, slopes)
        for member, errors in family.members.items():
            family.members[member] = errors + np.array([match.offset, match.slope])
        if twin:
            twin.members |= family.members
        else:
            pattern = Pattern(places - match.offset - match.slope * axis.tilt(places), axis)
            placed.append(_SpectrumFamily(pattern, family.members, island))

    placed.sort(key=lambda family: -len(family.members))
    errors = np.zeros((len(landmarks), 2))
    family_of, island_of = np.zeros((2, len(landmarks)), np.int64)
    islands = list(dict.fromkeys(family.island for family in placed))
    for number, family in enumerate(placed):
        rows = list(family.members)
        errors[rows] = list(family.members.values())
        family_of[rows], island_of[rows] = number, islands.index(family.island)
    in_frame = _commonest(errors[:, 0], _FRAME_WIDTHS * axis.width)
    offsets, slopes_of = (errors - np.median(errors[in_frame], axis=0)).T
    slopes_of = np.where(np.abs(slopes_of) > _NOTABLE_SLOPE_WIDTHS * axis.width, slopes_of, 0)
    return Coarse(offsets, slopes_of, family_of, island_of, in_frame)


def consensus(lists: list[Floats], axis: Axis) -> Floats:
    """The mean places of the peaks that a fair share of these aligned lists have."""
    places = np.sort(np.concatenate(lists))
    if len(lists) == 1 or not len(places):
        return places
    is_apart = np.diff(places) > MATCH_WIDTHS / 2 * axis.grid.relative_width(places[1:])
    peak_of = np.append(0, np.cumsum(is_apart))
    counts = np.bincount(peak_of)
    means: Floats = np.bincount(peak_of, places) / counts
    return means[counts >= _CONSENSUS_SHARE * len(lists)]


def _families(landmarks: list[Floats], axis: Axis) -> list[_SpectrumFamily]:
    """A family's pattern is its first member's, so the poor spectra come last."""
    usual_count = np.median([len(places) for places in landmarks])
    families: list[_SpectrumFamily] = []
    for row in sorted(range(len(landmarks)), key=lambda k: len(landmarks[k]) < usual_count / 2):
        checkpoint()
        largest = sorted(families, key=lambda family: -len(family.members))[:_TRIED_FAMILIES]
        tried = list(dict.fromkeys([*largest, *families[-_TRIED_FAMILIES:]]))
        family, match = _best_twin(landmarks[row], tried, 0.0, slopes=False)
        if family is None:
            family = _SpectrumFamily(Pattern(landmarks[row], axis))
            families.append(family)
        family.members[row] = np.array([match.offset, match.slope])
    return families


def _best_twin(
    places: Floats, families: list[_SpectrumFamily], usual: float, slopes: bool
) -> tuple[_SpectrumFamily | None, Match]:
    """The family that has most of these peaks, if any does."""
    matches = [family.pattern.find(places, ALIKE, usual, slopes=slopes) for family in families]
    best = int(np.argmax([match.evidence for match in matches] or [0]))
    if not matches or matches[best].evidence < LEAST_EVIDENCE:
        return None, Match(0, usual)
    return families[best], families[best].pattern.refined(places, matches[best], ALIKE)


def _tie(
    places: Floats, placed: list[_SpectrumFamily], usual: float, axis: Axis, slopes: bool
) -> tuple[int, Match]:
    """The island whose peaks these meet, or else a new one."""
    islands = list(dict.fromkeys(family.island for family in placed))
    for island in islands[:_TRIED_FAMILIES]:
        pooled = np.concatenate([one.pattern.places for one in placed if one.island == island])
        if match := relative_match(
            Pattern(pooled[:_MOST_POOLED], axis), places, usual, axis, slopes
        ):
            return island, match
    return len(islands), Match(0, usual)


def relative_match(
    pattern: Pattern, places: Floats, usual: float, axis: Axis, slopes: bool
) -> Match | None:
    """The match of a list that has only some of its peaks in common with the pattern."""
    for with_slopes in (False, True)[: 1 + slopes]:
        match = pattern.find(places, RELATED, usual, slopes=with_slopes)
        is_near = abs(match.offset - usual) + abs(match.slope) < _NEAR_WIDTHS * axis.width
        if match.evidence >= (LEAST_EVIDENCE if is_near else _EVIDENCE_TO_MOVE):
            return pattern.refined(places, match, RELATED)
    return None


def _aligned(family: _SpectrumFamily, landmarks: list[Floats], axis: Axis) -> list[Floats]:
    return [
        landmarks[row] - offset - slope * axis.tilt(landmarks[row])
        for row, (offset, slope) in family.members.items()
    ]


def _usual_offset(
    family: _SpectrumFamily, placed: list[_SpectrumFamily], plates: list[str], axis: Axis
) -> float:
    """That which gives its members the errors of their plates' other spectra, or else none."""
    known: dict[str, list[float]] = {}
    for other in placed:
        for row, errors in other.members.items():
            known.setdefault(plates[row], []).append(errors[0])
    of_plate = {}
    for plate, listed in known.items():
        offsets = np.array(listed)
        of_plate[plate] = np.median(offsets[_commonest(offsets, _FRAME_WIDTHS * axis.width)])
    rows = [row for row in family.members if plates[row] in of_plate] or list(family.members)
    wanted = np.array([of_plate.get(plates[row], 0) - family.members[row][0] for row in rows])
    return float(np.quantile(wanted, 0.5, method="higher"))


def _commonest(offsets: Floats, reach: float) -> Bools:
    """The largest cluster. Of two that are equal, the lower, which the grid was chosen for."""
    ordered = np.sort(offsets)
    counts = np.searchsorted(ordered, ordered + 2 * reach, "right") - np.arange(len(ordered))
    lowest = ordered[np.argmax(counts)]
    return (offsets >= lowest) & (offsets <= lowest + 2 * reach)
