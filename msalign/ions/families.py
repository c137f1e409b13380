"""Group the isotopes of one ion, which are not independent evidence."""

import numpy as np

from msalign._arrays import Ints
from msalign.ions.peaks import Peaks
from msalign.ions.tolerance import pairs_within

_REACH_DA = 2.1  # Bridges one missing isotope of a singly charged ion.


def isotope_families(peaks: Peaks, width_s: float) -> Ints:
    """Number the chains of peaks that elute together and are close in m/z."""
    i, j = pairs_within(peaks.mz, peaks.mz, _REACH_DA)
    together = np.abs(peaks.rt[i] - peaks.rt[j]) < 0.3 * np.maximum(peaks.width[i], width_s)
    i, j = np.concatenate([i[together], j[together]]), np.concatenate([j[together], i[together]])
    label = np.arange(len(peaks))
    while (label[i] != label[j]).any():
        np.minimum.at(label, i, label[j])
        label = label[label]
    return np.unique(label, return_inverse=True)[1]
