"""How clearly each candidate peak stands out from noise and background.

1. Candidates that are clean on their own claim their points, so they are nobody's noise.
2. What is left on each side of a candidate gives the level and the noise of its background.
3. Its signal-to-noise ratio is its height over that level, in units of the worst noise.
4. Its quality follows from that, less if it is very narrow, or broad without being a bell.
"""

import numpy as np
from numpy.typing import NDArray

from msalign._arrays import Bools, Floats
from msalign.ions.peaks import snr_quality
from msalign.ions.point_index import PointIndex

Candidates = NDArray[np.void]
"""Records with the columns of the elution kernel."""

_THRESHOLD_NOISE = 0.25  # What is too weak to be recorded is noise of this share of the threshold.
_LEAST_NOISE = 1e-3  # As a share of the top.
_ROUGHEST = 2.0
_CLEAN_SNR = 6.0
_OVER_BASELINE, _OVER_THRESHOLD = 3.0, 4.0  # A clean peak's top is this many times those.
_FLANK_WIDTHS = 5  # The background is measured over this many widths on each side ...
_LEAST_FLANK_SCANS = 20  # ... and at least this many scans.
_TAIL = 0.25  # A neighbour's tail ends where it falls under this share of the candidate's height.

# Breadth is a peak's width over the usual one.
_BLIP, _NARROW, _BROAD, _VERY_BROAD = 0.5, 0.7, 3.0, 6.0
_FLAT = 0.85  # A bell's flatness is 0.72, and a box's 1.
_BROADEST_CLIPPED = 12.0
_LOW_EDGE, _HIGH_EDGE = 0.15, 0.35  # As shares of the top.
_LUMP = 0.15  # As a share of the height.
_TOWERING = 100
_LUMP_SDS = 2.0
_PLATEAU_QUALITY = 0.25


def snr_and_quality(
    found: Candidates, breadth: Floats, usual_scans: Floats, index: PointIndex
) -> tuple[Floats, Floats]:
    """`usual_scans` is how many scans the usual width spans at each candidate."""
    top, baseline = found["top"], found["baseline"]
    least_noise = np.maximum(_THRESHOLD_NOISE * found["threshold"], _LEAST_NOISE * top)
    is_plateau = _is_plateau(found, breadth)
    # However ragged a peak is, it is one if it towers over what it stands on.
    footing = np.maximum(np.maximum(found["threshold"], found["edge"]), least_noise)
    roughness = np.minimum(found["roughness"], _ROUGHEST * footing)
    is_clean = top - baseline > _CLEAN_SNR * np.maximum(roughness, least_noise)
    is_clean &= (top > _OVER_BASELINE * baseline) & (top > _OVER_THRESHOLD * found["threshold"])
    is_clean &= (breadth > _BLIP) & ~is_plateau
    boxes = index.boxes(found["mz"], found["start"], found["end"], found["stray"])
    index.claim(boxes, np.flatnonzero(is_clean))

    width_scans = np.maximum(breadth, 1) * usual_scans
    flank_scans = np.maximum(_FLANK_WIDTHS * width_scans, _LEAST_FLANK_SCANS)
    tail = baseline + _TAIL * (top - baseline)
    sides = index.background(boxes, flank_scans.astype(np.int64), tail)

    lower, higher = np.fmin(*sides.level.T), np.fmax(*sides.level.T)
    level = np.fmax((lower + np.minimum(higher, top)) / 2, baseline)
    # White noise averages out over a peak, the more the broader it is.
    white_noise = np.fmax(roughness, np.fmax(*sides.jitter.T))
    noise = np.maximum(white_noise / np.sqrt(np.clip(breadth, 1, _BROAD)), least_noise)
    # One side's swings may be a faint neighbour, so the quieter side has its say.
    quieter = np.fmax(np.fmin(*sides.swing.T), noise)
    louder = np.fmax(np.fmax(*sides.swing.T), noise)
    snr = (top - level) / np.sqrt(quieter * louder)

    # Noise makes many more narrow peaks than ones of the usual width.
    quality = snr_quality(snr * np.sqrt(np.minimum(breadth / _NARROW, 1)))
    return snr, np.where(is_plateau, _PLATEAU_QUALITY * quality, quality)


def _is_plateau(found: Candidates, breadth: Floats) -> Bools:
    """A broad peak must be one bell that comes down on both sides. Otherwise it is background."""
    # A saturated peak is flat too, but stands on nothing.
    could_be_clipped = (found["edge"] < _LOW_EDGE * found["top"]) & (breadth < _BROADEST_CLIPPED)
    is_flat = (breadth > _BROAD) & (found["flatness"] > _FLAT) & ~could_be_clipped
    stays_high = (breadth > _VERY_BROAD) & (found["edge"] > _HIGH_EDGE * found["top"])
    noise_lump = _LUMP_SDS * found["roughness"]
    is_lumpy = (breadth > _VERY_BROAD) & (
        found["lump"] > np.maximum(_LUMP * found["height"], noise_lump)
    )
    # Peaks that run into one another are lumpy too, but background does not tower like them.
    towers = (found["threshold"] > 0) & (found["top"] > _TOWERING * found["threshold"])
    is_plateau: Bools = is_flat | stays_high | (is_lumpy & ~towers)
    return is_plateau
