"""Group the isotopes of one ion, which are not independent evidence."""

import numpy as np

from msalign._arrays import Floats, Ints
from msalign.ions.tolerance import pairs_within

_REACH_DA = 2.1  # Bridges one missing isotope of a singly charged ion.


def isotope_families(mz: Floats, rt: Floats, width_s: Floats | float) -> Ints:
    """Number the chains of peaks that elute together and are close in m/z, which is sorted."""
    i, j = pairs_within(mz, mz, _REACH_DA)
    together = np.abs(rt[i] - rt[j]) < 0.3 * np.broadcast_to(width_s, mz.shape)[i]
    i, j = np.concatenate([i[together], j[together]]), np.concatenate([j[together], i[together]])
    label = np.arange(len(mz))
    while (label[i] != label[j]).any():
        np.minimum.at(label, i, label[j])
        label = label[label]
    return np.unique(label, return_inverse=True)[1]
