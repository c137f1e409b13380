"""Find interleaved scan types that a file does not label, such as two collision energies."""

import numpy as np

from msalign._arrays import Floats
from msalign.data import Run
from msalign.ions.maps import nominal_edges, scan_spectra
from msalign.ions.tolerance import sample_scans

_LONGEST_CYCLE = 32
_LEAST_CYCLES = 20  # In the whole run.
_COMPARED_SCANS = 24  # In each place, this many scans are compared with those after them.
_PLACES = 12
_LEAST_DIP = 0.25
_MOST_RISE = 1.2
_LEAST_SES = 4  # A false cycle would multiply every area of the run.


def cycle_length(run: Run) -> int:
    """The lag at which scans resemble a later one more than its neighbours; 1 if there is none."""
    longest = min(len(run) // _LEAST_CYCLES, _LONGEST_CYCLE)
    if longest < 2 or not len(run.mz):
        return 1
    stretch = _COMPARED_SCANS + longest + 1
    first, lags = np.arange(_COMPARED_SCANS), np.arange(longest + 2)[:, None]
    edges, distances = nominal_edges(run), []
    for start in sample_scans(len(run) - stretch, min(_PLACES, len(run) // _COMPARED_SCANS)):
        spectra = np.sqrt(scan_spectra(run, start + np.arange(stretch), edges))
        products = spectra @ spectra.T
        squares = products.diagonal()
        distances.append(squares[first] + squares[first + lags] - 2 * products[first, first + lags])
    # Capped, so that one spike cannot decide.
    unlike = np.clip(np.hstack(distances), 0, np.quantile(distances, 0.97))
    for length in range(2, longest + 1):
        before, here, _ = unlike[length - 1 : length + 2].mean(axis=1)
        dip, standard_error = _dip(unlike, length)
        is_clear = dip > max(_LEAST_DIP * here, _LEAST_SES * standard_error)
        recurs = 2 * length > longest or _dip(unlike, 2 * length)[0] > 0
        if is_clear and recurs and here < _MOST_RISE * before:
            return length
    return 1


def _dip(unlike: Floats, lag: int) -> tuple[float, float]:
    """How much more alike scans are at this lag than at those beside it, and the standard error.

    Without cycles they only grow less alike with the lag.
    """
    before, here, after = unlike[lag - 1 : lag + 2]
    dips = (before + after) / 2 - here
    return float(dips.mean()), float(dips.std() / np.sqrt(len(dips)))
