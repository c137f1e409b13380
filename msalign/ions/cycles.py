"""Find interleaved scan types that a file does not label, such as two collision energies."""

import numpy as np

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
    # Without cycles, scans only grow less alike with the lag. With them, that dips.
    dips = (unlike[:-2] + unlike[2:]) / 2 - unlike[1:-1]
    dip, standard_error = dips.mean(axis=1), dips.std(axis=1) / np.sqrt(dips.shape[1])
    means = unlike.mean(axis=1)
    is_clear = dip > np.maximum(_LEAST_DIP * means[1:-1], _LEAST_SES * standard_error)
    is_clear &= means[1:-1] < _MOST_RISE * means[:-2]
    for length in range(2, longest + 1):  # Entry k of those arrays is about lag k + 1.
        recurs = 2 * length > longest or dip[2 * length - 1] > 0
        if is_clear[length - 1] and recurs:
            return length
    return 1
