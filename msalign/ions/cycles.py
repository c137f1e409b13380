"""Merge interleaved scan types (two collision energies, FAIMS voltages, m/z segments)."""

import numpy as np

from msalign.data import Run
from msalign.ions.maps import nominal_edges, spectra_at
from msalign.ions.tolerance import sample_scans

_LONGEST_CYCLE = 4
_STRETCH = 29  # Consecutive scans that are compared, in each of a dozen places.


def merge_cycles(run: Run) -> Run:
    """Sum each cycle of scans into one, if scans resemble a later one more than the next."""
    if len(run) < 20 * _LONGEST_CYCLE:
        return run
    lags = np.arange(_LONGEST_CYCLE + 2)
    scans = sample_scans(len(run) - _STRETCH, 12)[:, None] + np.arange(_STRETCH)
    spectra = spectra_at(run, run.times[scans.ravel()], nominal_edges(run))
    spectra = np.sqrt(spectra).reshape(*scans.shape, -1)
    count = _STRETCH - lags[-1]
    steps = (spectra[:, lag : lag + count] - spectra[:, :count] for lag in lags)
    distances = np.array([np.einsum("ijk,ijk->ij", step, step) for step in steps])
    # Capped, so that one spike cannot decide.
    unlike = np.minimum(distances, np.quantile(distances, 0.97)).sum(axis=(1, 2))
    for length in range(2, _LONGEST_CYCLE + 1):
        # Without cycles this only grows with the lag. With them it dips at their length.
        before, here, after = unlike[length - 1 : length + 2]
        if here < 0.8 * (before + after) / 2 and here < 1.2 * before:
            return _merged(run, length)
    return run


def _merged(run: Run, length: int) -> Run:
    count = len(run) // length
    cuts = run.offsets[length : count * length + 1 : length]
    scans = zip(np.split(run.mz, cuts)[:-1], np.split(run.intensity, cuts)[:-1], strict=True)
    return Run.from_scans(
        run.times[: count * length].reshape(count, length).mean(axis=1),
        ((np.sort(mz), intensity[np.argsort(mz, kind="stable")]) for mz, intensity in scans),
        name=run.name,
        polarity=run.polarity[: count * length : length],
        centroided=True,
        source=run.source,
        repairs={**run.repairs, f"interleaved scans summed in cycles of {length}": len(run)},
    )
