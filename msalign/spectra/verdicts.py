"""Judge each spectrum: is it empty, how well is it aligned, and is it like the rest?"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from msalign._arrays import MAD_TO_SD, Bools, Floats
from msalign.spectra.alignment import MzAlignment
from msalign.spectra.coarse import Coarse, consensus
from msalign.spectra.patterns import Axis, Pattern
from msalign.spectra.stack import Stack
from msalign.spectra.tops import Tops
from msalign.spectra.warps import aligned_rows

_EMPTY_SHARE = 0.05  # Of the usual number of landmarks.
_SPARSE_SHARE = 0.15  # Of the most landmarks ...
_DIM_SHARE = 0.1  # ... and of the signal of the spectra that have more.
_LEAST_LONE_LANDMARKS = 10  # Where only one spectrum has any.
_LEAST_USUAL_LANDMARKS = 2  # With fewer, peaks may show only in the mean, so none is called empty.

# The SD of held-out peaks, in peak widths. Tops that are paired by chance have 0.5.
_DOUBTFUL_WIDTHS, _POOR_WIDTHS = 0.25, 0.35
_LEAST_HELD_OUT = 3

_LEAST_GROUP = 3  # In a smaller group, a spectrum would mostly be compared with itself.
_MOST_BINS = 30_000  # In which spectra are compared.
_OUTLIER_SDS = 3.5
_Z_SD_LIMITS = 0.15, 0.3  # The SD of Fisher's z is held between these, as few spectra show it.
_MOST_CORRELATION = 0.999999
_MOST_STRAY_SHARE = 0.25  # Where more spectra are each of a kind of their own, that is no fault.

UNTIED = "it shares too few peaks with most other spectra to check its masses against theirs"


def empty_spectra(tops: Mapping[str, Tops]) -> list[str]:
    """Those with next to no clear peak, or with a few and little signal, as from matrix alone."""
    counts = pd.Series({name: len(own.landmarks) for name, own in tops.items()})
    totals = pd.Series({name: own.heights.sum() for name, own in tops.items()})
    usual = counts[counts > 0].median()
    is_lone = (counts > 0).sum() < 2
    if not usual >= (_LEAST_LONE_LANDMARKS if is_lone else _LEAST_USUAL_LANDMARKS):
        return []
    is_rich = counts > _SPARSE_SHARE * counts.max()
    is_dim = totals < _DIM_SHARE * totals[is_rich].median()
    return list(counts.index[(counts <= _EMPTY_SHARE * usual) | (~is_rich & is_dim)])


def judge(
    stack: Stack, coarse: Coarse, alignment: MzAlignment, axis: Axis, groups: Sequence[str]
) -> pd.DataFrame:
    """By name: verdict, error_ppm, held_out, similarity, outlier, family and reason."""
    misses = pd.DataFrame(np.abs(alignment.misses))
    n_held_out = misses.count(axis=1).to_numpy()
    is_judged = n_held_out >= _LEAST_HELD_OUT
    error_widths = np.where(is_judged, MAD_TO_SD * misses.median(axis=1), np.nan)
    error_ppm = np.where(
        is_judged, 1e6 * MAD_TO_SD * (misses * alignment.widths).median(axis=1), np.nan
    )
    is_partly_off = _is_partly_off(stack, coarse, alignment, axis)
    is_untied = (coarse.island > 0) & (len(coarse.island) > 1)

    is_poor = (error_widths > _POOR_WIDTHS) & ~is_untied
    kinds = [is_partly_off, is_poor, is_untied, ~is_judged, error_widths > _DOUBTFUL_WIDTHS]
    verdict = np.select(kinds, ["poor", "poor", "unknown", "unknown", "doubtful"], "good")
    reasons = [
        "in a part of the range, its peaks lie beside those of the others",
        "its peaks scatter as if they were matched by chance",
        UNTIED,
    ]
    similarity, is_outlier = _outliers(stack, coarse, alignment, groups)
    columns = {
        "outlier": is_outlier,
        "similarity": similarity,
        "verdict": verdict,
        "error_ppm": error_ppm,
        "held_out": n_held_out,
        "family": coarse.family + 1,
        "reason": np.select(kinds[:3], reasons, ""),
    }
    return pd.DataFrame(columns, stack.names)


def _is_partly_off(stack: Stack, coarse: Coarse, alignment: MzAlignment, axis: Axis) -> Bools:
    """Peaks that are too far off to be matched leave no residual, so they are counted."""
    landmarks = [alignment.warps.undone(k, own.landmarks) for k, own in enumerate(stack.tops)]
    is_off = np.zeros(len(landmarks), bool)
    for family in np.flatnonzero(np.bincount(coarse.family) >= _LEAST_GROUP):
        rows = np.flatnonzero(coarse.family == family)
        pattern = Pattern(consensus([landmarks[row] for row in rows], axis), axis)
        for row in rows:
            is_off[row] = pattern.is_partly_beside(landmarks[row])
    return is_off


def _outliers(
    stack: Stack, coarse: Coarse, alignment: MzAlignment, groups: Sequence[str]
) -> tuple[Floats, Bools]:
    """An outlier resembles the median of its kind far less than the others do theirs."""
    step = max(int(stack.grid.width / 2), len(stack.grid.mz) // _MOST_BINS + 1)
    roots = np.empty((len(groups), len(stack.grid.mz) // step), np.float32)
    for root, signal in zip(
        roots, aligned_rows(stack, alignment.warps, range(len(groups))), strict=True
    ):
        binned = signal[: len(root) * step].reshape(-1, step).sum(axis=1)
        root[:] = np.sqrt(np.maximum(binned, 0))
    kinds: Sequence[Hashable] = list(zip(groups, coarse.family.tolist(), strict=True))
    similarity = _similarity(roots.copy() if any(groups) else roots, kinds)
    if any(groups):  # One that is merely like the other group must stay in the test.
        similarity = np.maximum(similarity, _similarity(roots, coarse.family.tolist()))
    z = np.arctanh(similarity.clip(-_MOST_CORRELATION, _MOST_CORRELATION))
    sd = np.clip(MAD_TO_SD * np.median(np.abs(z - np.median(z))), *_Z_SD_LIMITS)

    # Where rare kinds are common, or one is a group of its own, being rare is no fault.
    is_rare = np.bincount(coarse.family)[coarse.family] < _LEAST_GROUP
    is_own_group = np.array([bool(group) and list(groups).count(group) == 1 for group in groups])
    may_stray = ~is_own_group & (~is_rare | (is_rare.mean() <= _MOST_STRAY_SHARE))
    return similarity, (z < np.median(z) - _OUTLIER_SDS * sd) & may_stray


def _similarity(roots: np.ndarray, kinds: Sequence[Hashable]) -> Floats:
    """The correlation of each row with the median of its kind, or that of all if it has none."""
    sizes, is_recorded = Counter(kinds), ~np.isnan(roots)
    # Each is judged on its own range. Its gaps must not move the medians.
    if not is_recorded.all():
        means = np.nansum(roots, axis=0) / np.maximum(is_recorded.sum(axis=0), 1)
        np.copyto(roots, means, where=~is_recorded, casting="same_kind")
    medians = {}
    for kind, size in sizes.items():
        if size >= min(_LEAST_GROUP, len(kinds)) or (size > 1 and len(sizes) > _LEAST_GROUP):
            medians[kind] = _median_row(roots[[one == kind for one in kinds]])
    of_all = _median_row(roots) if len(medians) < len(sizes) else roots[0]
    correlations = np.zeros(len(roots))
    for row, (root, own) in enumerate(zip(roots, is_recorded, strict=True)):
        if own.any():
            one, other = root[own] - root[own].mean(), medians.get(kinds[row], of_all)[own]
            other = other - other.mean()
            correlations[row] = (
                one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-30)
            )
    return correlations


def _median_row(rows: np.ndarray) -> np.ndarray:
    """Sorting is several times as quick as np.median."""
    ordered = np.sort(np.ascontiguousarray(rows.T), axis=1)
    return np.asarray(ordered[:, (len(rows) - 1) // 2] + ordered[:, len(rows) // 2]) / 2
