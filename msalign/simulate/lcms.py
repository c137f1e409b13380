"""Simulated LC-MS runs whose ions, drift and m/z error are known."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msalign._arrays import Floats
from msalign._checks import check_choice, check_positive
from msalign._help import shared_parameters
from msalign.data import Run
from msalign.execution.threads import chunks
from msalign.ions.peaks import FWHM_PER_SD

_DRIFT_CYCLES = np.array([0.0, 0.5, 1.0, 1.5])  # A drift sums waves of so many cycles a run.

# Random compounds. Widths and heights are log-normal.
_COMPOUND_MZ_RANGE = (400, 1195)
_CHARGES, _CHARGE_SHARES = [1, 2, 3], [0.25, 0.55, 0.2]
_ELUTION_RANGE = (0.06, 0.94)  # As shares of the run, which keeps peaks clear of its ends.
_WIDTH_LOG_SD = 0.15
_MEDIAN_HEIGHT, _HEIGHT_LOG_SD = 1e5, 1.1

# Isotopes follow a Poisson pattern whose mean is a line in mass (Breen et al. 2000).
_N_ISOTOPES = 3
_ISOTOPE_DA = 1.00335
_POISSON_MEAN_PER_DA, _POISSON_MEAN_AT_ZERO = 0.000594, -0.03091

# The detector.
_SCAN_MZ_RANGE = (400, 1200)
_DETECTION_LIMIT = 300.0  # Weaker points are not recorded.
_PEAK_REACH_SDS = 4  # A peak is left out of the chunks of scans that are further from its apex.
_RELATIVE_NOISE = 0.05  # The SD of a point's log intensity.
_ADDED_NOISE_SD = _DETECTION_LIMIT / 3
_NOISE_POINT_EXCESS = 0.7  # On average, a noise point exceeds the limit by this share of it.
_SCANS_IN_CHUNK = 32  # This sets the order of the random draws, so a change alters every run.

# The instruments.
_MZ_SD_PPM = {"orbitrap": 1.0, "tof": 6.0, "unit": 50.0, "coarse": 0.0}
_UNIT_MERGE_DA = 0.6  # At unit resolution, neighbours up to this far apart become one point.
_COARSE_CHANNELS = np.linspace(404, 1196, 100)
_COARSE_HALF_WIDTH_DA = 4


@dataclass(frozen=True)
class Drift:
    """A smooth, random delay of up to `size_s` seconds, as a function of the true time.

    It is the sum of a constant and three slow sine waves. Give it to `Mixture.inject`.

    Attributes
    ----------
    size_s
        The largest delay within the run, early or late, in seconds.
    duration_s
        The length of the run in seconds. The fastest wave has 1.5 cycles in it.
    seed
        Chooses the shape. Give each run another.

    References
    ----------
    msalign's own model, for the tests of docs/figures.md, "Verdicts".

    Examples
    --------
    >>> import numpy as np
    >>> from msalign.simulate import Drift
    >>> delays_s = Drift(20, duration_s=600, seed=1)(np.arange(600))
    >>> round(abs(delays_s).max())
    20
    """

    size_s: float
    duration_s: float
    seed: int = 0

    def __call__(self, times: ArrayLike) -> Floats:
        """The delay of compounds that would elute at these times.

        Parameters
        ----------
        times
            True retention times, in seconds.

        Returns
        -------
        array
            The seconds to add to each time. A negative delay is early.
        """
        rng = np.random.default_rng(self.seed)
        amplitudes = rng.normal(size=len(_DRIFT_CYCLES)) / (1 + _DRIFT_CYCLES**2)
        phases = rng.uniform(0, 2 * np.pi, len(_DRIFT_CYCLES))

        def waves(share_of_run: Floats) -> Floats:
            angles = 2 * np.pi * share_of_run[..., None] * _DRIFT_CYCLES + phases
            return np.sin(angles) @ amplitudes

        largest = np.abs(waves(np.linspace(0, 1, 200))).max()
        delays_s: Floats = waves(np.asarray(times, float) / self.duration_s) * self.size_s / largest
        return delays_s


@dataclass(frozen=True, eq=False)
class Mixture:
    """A sample of peptide-like compounds that can be injected again and again.

    Make one with `Mixture.random`, or from a table of your own compounds.

    Attributes
    ----------
    compounds
        A row each: mz (monoisotopic), charge, rt (s), width_s (at half height), and the height of
        the monoisotopic peak.
    duration_s
        The length of each run, in seconds.

    References
    ----------
    msalign's own simulator. Its isotope pattern is the Poisson model of Breen et al. (2000), as in
    docs/spectra.md, "Method".

    Examples
    --------
    >>> from msalign.simulate import Drift, Mixture
    >>> mixture = Mixture.random(50, duration_s=200)
    >>> run = mixture.inject("late", drift=Drift(10, 200), scan_s=2)
    >>> run.name, len(run.times), len(mixture.ions())
    ('late', 100, 150)
    """

    compounds: pd.DataFrame = field(repr=False)
    duration_s: float

    @classmethod
    @shared_parameters
    def random(
        cls,
        n_compounds: int = 400,
        *,
        duration_s: float = 1200.0,
        peak_width_s: float = 10.0,
        seed: int = 0,
    ) -> Mixture:
        """Draw compounds of charge 1 to 3, from m/z 400 to 1,195, with heights around 100,000.

        Parameters
        ----------
        n_compounds
            How many. Each gives three ions.
        duration_s
            The length of a run. Compounds elute at random times, but not in its first or last 6 %.
        peak_width_s
            The median width of a peak at half height. Widths vary by about 15 %.

        Returns
        -------
        Mixture
            The sample, whose `compounds` are the truth to check results against.
        """
        check_positive(n_compounds, "n_compounds", zero=True)
        check_positive(duration_s, "duration_s")
        check_positive(peak_width_s, "peak_width_s")
        rng = np.random.default_rng([seed, 1])
        compounds = {
            "mz": rng.uniform(*_COMPOUND_MZ_RANGE, n_compounds),
            "charge": rng.choice(_CHARGES, n_compounds, p=_CHARGE_SHARES),
            "rt": duration_s * rng.uniform(*_ELUTION_RANGE, n_compounds),
            "width_s": peak_width_s * rng.lognormal(0, _WIDTH_LOG_SD, n_compounds),
            "height": _MEDIAN_HEIGHT * rng.lognormal(0, _HEIGHT_LOG_SD, n_compounds),
        }
        return cls(pd.DataFrame(compounds), duration_s)

    def ions(self) -> pd.DataFrame:
        """A row for each compound's first three isotopes, with their own mz and height.

        Returns
        -------
        DataFrame
            compound (its row in `compounds`), that table's columns, and isotope (0, 1 or 2).
        """
        rows = self.compounds.index.repeat(_N_ISOTOPES)
        ions = self.compounds.loc[rows].reset_index(names="compound")
        isotope = np.tile(np.arange(_N_ISOTOPES), len(self.compounds))
        ions["isotope"] = isotope
        poisson_mean = _POISSON_MEAN_PER_DA * ions["mz"] * ions["charge"] + _POISSON_MEAN_AT_ZERO
        factorial = np.where(isotope == 2, 2, 1)
        ions["height"] *= poisson_mean**isotope / factorial
        ions["mz"] += isotope * _ISOTOPE_DA / ions["charge"]
        return ions

    def inject(
        self,
        name: str = "run",
        *,
        drift: Callable[[Floats], ArrayLike] | None = None,
        amounts: ArrayLike = 1.0,
        amount_cv: float = 0.15,
        jitter_s: float = 0.3,
        mz_shift_ppm: float = 0.0,
        instrument: str = "orbitrap",
        scan_s: float = 1.0,
        noise_points: int = 40,
        seed: int = 0,
    ) -> Run:
        """Simulate one centroided run.

        1. Each compound gets its apex and its amount in this run, which its isotopes share.
        2. Each ion's Gaussian peak is read at the scan times, with errors in intensity and m/z.
        3. Noise points are added, and points under the detection limit of 300 are dropped.
        4. Points that the instrument cannot tell apart are merged.

        Parameters
        ----------
        name
            The run's name.
        drift
            Gives the delay in seconds for true times; for example a `Drift`. By default, none.
        amounts
            A factor on the heights, for all compounds or for each. 0 gives a blank.
        amount_cv
            The random variation of each compound's amount, as the SD of its natural log.
        jitter_s
            The SD of each compound's own time error, which no warp can remove.
        mz_shift_ppm
            How much too high every ion's m/z is read.
        instrument
            "orbitrap" (an m/z SD of 1 ppm), "tof" (6 ppm), "unit" (m/z to 0.1, close ions merged)
            or "coarse" (100 channels).
        scan_s
            The seconds from one scan to the next.
        noise_points
            Weak points at random m/z in each scan.
        seed
            Starts the random draws. Give each run another, or they will share their noise.

        Returns
        -------
        Run
            MS1 scans of positive polarity. `write_mzml` saves it.
        """
        check_choice(instrument, _MZ_SD_PPM, "instrument")
        check_positive(scan_s, "scan_s")
        rng = np.random.default_rng([seed, 2])
        ions, n_compounds = self.ions(), len(self.compounds)
        true_s = self.compounds["rt"].to_numpy()
        delay_s = drift(true_s) if drift else 0
        apex_s = true_s + delay_s + rng.normal(0, jitter_s, n_compounds)
        factors = np.asarray(amounts) * rng.lognormal(0, amount_cv, n_compounds)
        peaks = _GaussianPeaks(
            mz=ions["mz"].to_numpy() * (1 + 1e-6 * mz_shift_ppm),
            apex_s=np.repeat(apex_s, _N_ISOTOPES),
            sd_s=ions["width_s"].to_numpy() / FWHM_PER_SD,
            height=ions["height"].to_numpy() * np.repeat(factors, _N_ISOTOPES),
        )
        times = np.arange(scan_s / 2, self.duration_s, scan_s)
        scans = []
        for chunk in chunks(len(times), _SCANS_IN_CHUNK):
            mz, intensity = _read_peaks(peaks, times[chunk], _MZ_SD_PPM[instrument], rng)
            for points in _detected_points(mz, intensity, noise_points, rng):
                scans.append(_merge_unresolved(*points, instrument))
        return Run.from_scans(times, scans, name=name, polarity=1, centroided=True)


@dataclass(frozen=True, eq=False)
class _GaussianPeaks:
    """The elution peak of each ion in one run."""

    mz: Floats
    apex_s: Floats
    sd_s: Floats
    height: Floats


def _read_peaks(
    peaks: _GaussianPeaks, times: Floats, mz_sd_ppm: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The m/z and intensity (scans by ions) of the ions that elute around these scan times."""
    reach_s = _PEAK_REACH_SDS * peaks.sd_s
    is_eluting = (peaks.apex_s + reach_s > times[0]) & (peaks.apex_s - reach_s < times[-1])
    eluting = np.flatnonzero(is_eluting)
    sds_from_apex = (times[:, None] - peaks.apex_s[eluting]) / peaks.sd_s[eluting]
    intensity = peaks.height[eluting] * np.exp(-0.5 * sds_from_apex**2)
    intensity *= rng.lognormal(0, _RELATIVE_NOISE, intensity.shape)
    is_present = intensity > 1  # Noise alone must not raise an absent ion over the limit.
    intensity += rng.normal(0, _ADDED_NOISE_SD, intensity.shape) * is_present
    mz = peaks.mz[eluting] * (1 + 1e-6 * rng.normal(0, mz_sd_ppm, intensity.shape))
    return mz, intensity


def _detected_points(
    mz: Floats, intensity: Floats, noise_points: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """For each scan (row), its ions and noise points that are above the detection limit."""
    shape = len(mz), noise_points
    noise = _DETECTION_LIMIT * (1 + rng.exponential(_NOISE_POINT_EXCESS, shape))
    intensity = np.hstack([intensity, noise])
    mz = np.hstack([mz, rng.uniform(*_SCAN_MZ_RANGE, shape)])
    for scan, is_detected in enumerate(intensity > _DETECTION_LIMIT):
        yield mz[scan, is_detected], intensity[scan, is_detected]


def _merge_unresolved(mz: Floats, intensity: Floats, instrument: str) -> tuple[Floats, Floats]:
    """Sort one scan, and merge what the instrument cannot tell apart."""
    if instrument == "coarse":
        channels = np.searchsorted(_COARSE_CHANNELS[1:] - _COARSE_HALF_WIDTH_DA, mz)
        sums = np.bincount(channels, intensity, len(_COARSE_CHANNELS))
        return _COARSE_CHANNELS[sums > 0], sums[sums > 0].astype(np.float32)
    order = np.argsort(mz)
    mz, intensity = mz[order], intensity[order]
    if instrument == "unit" and len(mz):
        starts = np.flatnonzero(np.diff(mz, prepend=0) > _UNIT_MERGE_DA)
        weighted_mz = np.add.reduceat(mz * intensity, starts)
        intensity = np.add.reduceat(intensity, starts)
        mz = np.round(weighted_mz / intensity, 1)
    return mz, intensity.astype(np.float32)
