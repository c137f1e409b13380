"""One table made ready for the analysis, in a way that can be repeated for new samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign.errors import InputError


@dataclass(frozen=True, eq=False)
class Block:
    """The features that are kept. `offset` is added before a logarithm; None means no logarithm.

    Each sample is shifted by its median difference from `levels`, unless that is None.
    """

    features: pd.Index
    zeros_missing: bool
    offset: float | None
    levels: Floats | None
    means: Floats
    scales: Floats

    def standardised(self, frame: pd.DataFrame) -> Floats:
        """Samples by features. A missing value takes its feature's mean."""
        values = _converted(frame.reindex(self.features), self.zeros_missing, self.offset)
        if self.levels is not None:
            values = values - _loads(values, self.levels)
        return np.nan_to_num((values.T - self.means) / self.scales)


def _converted(frame: pd.DataFrame, zeros_missing: bool, offset: float | None) -> Floats:
    values = frame.to_numpy(float, copy=True)
    values[np.isinf(values) | ((values == 0) & zeros_missing)] = np.nan
    if offset is None:
        return values
    return np.log2(np.where(values + offset > 0, values + offset, np.nan))


def _loads(values: Floats, levels: Floats) -> Floats:
    loads: Floats = pd.DataFrame(values - levels[:, None]).median().fillna(0).to_numpy()
    return loads


def fit_block(
    frame: pd.DataFrame,
    kind: str,
    *,
    zeros: str,
    transform: str,
    normalize: str,
    max_missing: float,
    low_variance: float,
    scale: bool,
) -> tuple[Block, list[str]]:
    """The block, and notes on what was done to it."""
    known = frame.to_numpy()[np.isfinite(frame.to_numpy())]
    positive, notes = known[known > 0], []
    amounts = bool(len(positive) and known.min() >= 0)
    low, middle, high = np.quantile(positive, [0.01, 0.5, 0.999]) if amounts else (0, 0, 0)
    logged = transform == "log2" or (transform == "auto" and high > max(100, 5 * middle))
    counts = amounts and positive.min() == 1 and not (positive % 1).any()
    # Zeros that stand far below all other values were not measured as zero. Amounts that run down
    # to about 1, as transcripts per million do, keep theirs through log2(value + 1).
    apart = amounts and not counts and (low > 5 if logged else low > 0.15 * middle)
    zeros_missing = zeros == "missing" or (zeros == "auto" and bool(apart))
    offset = float(not zeros_missing and (known == 0).any()) if logged else None
    if zeros_missing and (count := int((known == 0).sum())):
        notes.append(f"Zeros among the {kind} ({count:,}) were taken as missing.")
    if logged:
        notes.append(f"The {kind} were taken as log2{' of the value plus 1' * bool(offset)}.")

    values = pd.DataFrame(_converted(frame, zeros_missing, offset).T)
    levels = values.mean().to_numpy()
    raw = logged or (zeros_missing and (known == 0).mean() > 0.01)
    shifted = normalize == "median" or (normalize == "auto" and raw)
    if shifted:
        common = (values.isna().mean() <= max_missing).to_numpy()
        values = values.sub(_loads(values.to_numpy().T[common], levels[common]), axis=0)
        notes.append(f"Each sample's {kind} were shifted to a common median.")
    gaps, means, sds = (
        values.isna().mean().to_numpy(),
        values.mean().to_numpy(),
        values.std().to_numpy(),
    )
    full = gaps <= max_missing
    keep = full & (sds > 1e-12 * np.abs(means))
    if not keep.any():
        raise InputError(f"None of the {kind} varies and has enough values.")
    keep &= sds >= np.quantile(sds[keep], low_variance)
    if not keep.all():
        notes.append(
            f"Of {len(keep):,} {kind}, {(~full).sum():,} were left out for their gaps, and "
            f"{(full & ~keep).sum():,} for varying too little."
        )
    if share := gaps[keep].mean():
        notes.append(f"Gaps ({100 * share:.2g} %) among the {kind} took their feature's mean.")
    scales = sds[keep] if scale else np.ones(keep.sum())
    return Block(
        frame.index[keep],
        zeros_missing,
        offset,
        levels[keep] if shifted else None,
        means[keep],
        scales,
    ), notes
