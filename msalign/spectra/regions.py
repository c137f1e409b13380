"""Regions of significance (Tan, 4.1.1): where spectra differ more than their noise explains.

1. In half-overlapping windows, compare the variance between spectra with that within them: F.
2. Replace the variance within by its local level, which is far less noisy: F'.
3. Divide F' by its own local level, which takes out the inflation by correlated noise: F*.
4. On a peak, noise may be larger than around it. There it is measured anew, from the finest ripple.
5. Turn F* into p-values and q-values, and join neighbouring significant windows into regions.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage, special

from msalign._arrays import Floats, check_finite, evenly_spaced, frozen
from msalign._checks import check_choice, check_count, check_share
from msalign.data.result import Result
from msalign.errors import InputError
from msalign.execution.threads import chunks
from msalign.fdr.qvalues import q_values
from msalign.features.detection import typical_width

_LEAST_DEFAULT_WINDOW = 4  # In points.
_LEAST_WINDOWS = 5  # On the axis, and in the span.
_USUAL_SPAN = 301
_CELLS_AT_ONCE = 2_000_000  # It limits memory.
_SAMPLED_WINDOWS = 1500  # These show how noisy each spectrum is.
# The ripple is the fourth difference, in which a smooth peak hardly shows.
_RIPPLE_ORDER = 4
_RIPPLE_DF_SHARE = 0.4  # Neighbouring differences overlap, so each is worth this much.
_GROWTH_SDS = 1.5  # A smaller growth of the ripple is taken for chance.
_PEAK_SDS = 2.0  # Noise is measured anew where the mean spectrum is this far over its surroundings.
_NOMINAL_LEVELS = 0.1, 0.05, 0.01  # The p-values at which the null is checked.
_MEDIAN_EFFICIENCY = 2 / np.pi  # Of normal values, a median is worth this share of a mean.


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Result):
    """Tests in half-overlapping windows along m/z.

    Attributes
    ----------
    windows
        mz, start, end; f, f_prime and f_star; their p-values p_f, p_prime and p_value; q_value.
    regions
        Runs of windows that meet `fdr`: mz (of the clearest), start, end, f_star, q_value.
    fdr
        The false discovery rate, over windows, at which regions were called.
    """

    windows: pd.DataFrame
    regions: pd.DataFrame
    fdr: float

    _PLOT = "significance_track"

    def __repr__(self) -> str:
        return f"<Regions: {len(self.regions):,} at an FDR of {self.fdr:g}>"

    @classmethod
    def none(cls, fdr: float) -> Regions:
        """No tests, as for peak lists or a single spectrum."""
        regions = pd.DataFrame(columns=["mz", "start", "end", "f_star", "q_value"], dtype=float)
        others = dict.fromkeys(["f", "f_prime", "p_f", "p_prime", "p_value"], np.nan)
        return cls(regions.assign(**others), regions, fdr)

    def null_check(self, *, ranges: int | None = None) -> pd.DataFrame:
        """The share of windows under each nominal p. On blanks, that of F* should match it.

        With `ranges`, it is given in so many equal parts of the m/z range, from start to end.
        """
        if ranges is None:
            return _shares_called(self.windows)
        edges = np.linspace(self.windows["start"].min(), self.windows["end"].max(), ranges + 1)
        parts = self.windows.groupby(np.searchsorted(edges, self.windows["mz"]) - 1)
        tables = [
            _shares_called(own).assign(start=edges[k], end=edges[k + 1], windows=len(own))
            for k, own in parts
        ]
        table = pd.concat(tables, ignore_index=True)
        return table[["start", "end", "windows", "nominal", "f", "f_prime", "f_star"]]

    def to_frame(self) -> pd.DataFrame:
        """The same as `regions`."""
        return self.regions.copy()


def significant_regions(
    mz: ArrayLike,
    intensities: ArrayLike,
    *,
    window: int | None = None,
    span: int = _USUAL_SPAN,
    smoother: Literal["median", "mean"] = "median",
    log: bool = False,
    signal_noise: bool = True,
    fdr: float = 0.05,
) -> Regions:
    """Find where aligned, baseline-free spectra (rows) differ. A peak common to all is no region.

    F is a one-way analysis of variance between spectra in each window. F' smooths its error
    variance. F* divides F' by its local level, which takes out the inflation by correlated noise.

    Parameters
    ----------
    mz
        The common axis, rising.
    intensities
        Two or more spectra as rows, with a value at each m/z.
    window
        Points in a window; by default a peak's width at half height, and at least 4.
    span
        Windows in the running median or mean. Most of them must hold only noise.
    smoother
        How local levels are taken. A mean is raised by strong peaks, which hides their
        neighbours.
    log
        Test log intensities, for noise that grows with the signal. They must be above zero.
    signal_noise
        Allow for noise that grows with the signal, as that of counting does, by measuring it on
        each peak. Without it, such peaks all seem to differ. It is idle with `log`.
    fdr
        The false discovery rate (Benjamini-Hochberg) among the windows that are called.

    Returns
    -------
    Regions
        `regions` has a row for each run of significant windows: mz (of the clearest window),
        start, end, f_star and q_value. `windows` has every window's mz, start and end, the
        statistics f, f_prime and f_star, their p-values p_f, p_prime and p_value, and q_value.

    References
    ----------
    Tan's thesis, section 4.1.1. It gives no window or span, so those are msalign's own: see
    docs/spectra.md.

    Examples
    --------
    All six spectra have a peak at m/z 1,100, but only three have one at 1,300:

    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(1000, 1400, 2001)
    >>> common, varying = 20 * np.exp(-0.5 * (mz - [[1100], [1300]]) ** 2)
    >>> spectra = np.random.default_rng(0).normal(size=(6, 2001)) + common
    >>> spectra[:3] += varying
    >>> msalign.significant_regions(mz, spectra, fdr=0.01).regions["mz"].round().tolist()
    [1300.0]
    """
    x, y = frozen(mz, "f8", "mz"), np.array(intensities, np.float64, ndmin=2)
    check_finite(y, "intensities")
    check_choice(smoother, ("median", "mean"), "smoother")
    check_count(span, "span", least=_LEAST_WINDOWS)
    check_share(fdr, "fdr", whole=True)
    if y.ndim != 2 or len(y) < 2 or y.shape[1] != len(x) or not (np.diff(x) > 0).all():
        raise InputError("Give two or more spectra as rows, each with a value at every rising m/z.")
    if window is None:
        width_points = typical_width(x, y.mean(axis=0)) / np.median(np.diff(x))
        window = max(round(width_points), _LEAST_DEFAULT_WINDOW)
    check_count(window, "window", least=2)
    if len(x) < _LEAST_WINDOWS * window:
        raise InputError(f"{len(x)} points are too few for windows of {window}.")
    if log:
        if y.min() <= 0:
            raise InputError("log needs intensities above zero. Give them before baseline removal.")
        y = np.log(y)
    return regions_of(x, y, window, span, smoother, fdr, signal_noise=signal_noise and not log)


def regions_of(
    mz: Floats,
    y: np.ndarray,
    window: int,
    span: int = _USUAL_SPAN,
    smoother: str = "median",
    fdr: float = 0.05,
    *,
    signal_noise: bool,
) -> Regions:
    """`significant_regions` without its checks, and without a copy of `y`."""
    windows = _test_windows(mz, y, window, span, smoother, signal_noise)
    return Regions(windows, _join_significant(windows, fdr), fdr)


def _shares_called(windows: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"nominal": _NOMINAL_LEVELS})
    for statistic, column in (("f", "p_f"), ("f_prime", "p_prime"), ("f_star", "p_value")):
        table[statistic] = [(windows[column] <= level).mean() for level in _NOMINAL_LEVELS]
    return table


def _window_sums(y: np.ndarray, window: int, stride: int, n_windows: int) -> tuple[Floats, Floats]:
    """For each window: the variance between spectra and within them, the ripple, and the level.

    And for each spectrum, its usual share of the variance within.
    """
    sums = np.empty((4, n_windows))
    sampled, shares = evenly_spaced(n_windows, _SAMPLED_WINDOWS), []
    df_between, margin = len(y) - 1, _RIPPLE_ORDER // 2
    for part in chunks(n_windows, max(_CELLS_AT_ONCE // (len(y) * window), 1)):
        points = np.arange(part.start * stride - margin, (part.stop - 1) * stride + window + margin)
        values = y.take(points, axis=1, mode="clip").astype(float)
        # What all spectra have in common at a point is neither a difference nor noise.
        mean = values.mean(axis=0)
        deviations = values - mean
        inner = deviations[:, margin:-margin]

        def mean_by_window(along: Floats, part: slice = part) -> Floats:
            stop = (part.stop - part.start - 1) * stride + 1
            shifted = (along[..., k : k + stop : stride] for k in range(window))
            return np.asarray(sum(shifted), float) / window

        means = mean_by_window(inner)
        variances = np.maximum(mean_by_window(inner**2) - means**2, 0) * window / (window - 1)
        sums[0, part] = window * (means**2).sum(axis=0) / df_between
        sums[1, part] = variances.sum(axis=0) / df_between
        sums[2, part] = mean_by_window((np.diff(deviations, _RIPPLE_ORDER) ** 2).sum(axis=0))
        sums[3, part] = mean_by_window(mean[margin:-margin])
        own = sampled[(sampled >= part.start) & (sampled < part.stop)]
        shares.append(variances[:, own - part.start] / np.maximum(sums[1, own], 1e-300))
    return sums, np.median(np.hstack(shares), axis=1)


def _test_windows(
    mz: Floats, y: np.ndarray, window: int, span: int, smoother: str, signal_noise: bool
) -> pd.DataFrame:
    """The table `Regions.windows`."""
    stride = window // 2
    starts = np.arange(0, len(mz) - window + 1, stride)
    (between, within, ripples, levels), relative_noise = _window_sums(
        y, window, stride, len(starts)
    )
    df_between = len(y) - 1
    df_within = df_between * (window - 1)
    f = between / _above_zero(within, within.max())

    span = min(span, len(starts)) | 1  # Odd, so that it has a middle.
    independent_windows = span / 2  # They overlap by half.
    if smoother == "median":
        independent_windows *= _MEDIAN_EFFICIENCY
    f_prime = between / _local_mean(within, df_within, span, smoother)

    df_effective = _effective_df(relative_noise)
    f_star = f_prime / _local_mean(f_prime, df_effective, span, smoother)
    p_values = special.fdtrc(df_effective, df_effective * independent_windows, f_star)
    if signal_noise:
        usual_noise_sd = np.sqrt(_local_mean(within, df_within, span, smoother) / len(y))
        is_peak = levels - ndimage.percentile_filter(levels, 25, span) > _PEAK_SDS * usual_noise_sd
        df_ripple = _RIPPLE_DF_SHARE * window * df_effective
        growth = ripples / _local_mean(ripples, df_ripple, span, "median")
        on_peak = is_peak & (growth > 1 + _GROWTH_SDS * np.sqrt(2 / df_ripple))
        f_star[on_peak] /= growth[on_peak]
        p_values[on_peak] = special.fdtrc(df_effective, df_ripple, f_star[on_peak])

    first_mz, last_mz = mz[starts], mz[starts + window - 1]
    return pd.DataFrame(
        {
            "mz": (first_mz + last_mz) / 2,
            "start": first_mz,
            "end": last_mz,
            "f": f,
            "f_prime": f_prime,
            "f_star": f_star,
            "p_f": special.fdtrc(df_between, df_within, f),
            "p_prime": special.fdtrc(df_between, df_within * independent_windows, f_prime),
            "p_value": p_values,
            "q_value": q_values(p_values, method="bh"),
        }
    )


def _local_mean(statistic: Floats, df: float, span: int, smoother: str) -> Floats:
    """The local mean of a statistic that is a multiple of a chi-square over its `df`."""
    if smoother == "mean":
        level = ndimage.uniform_filter1d(statistic, span, mode="reflect")
    else:
        median_per_mean = special.chdtri(df, 0.5) / df
        level = ndimage.median_filter(statistic, span, mode="reflect") / median_per_mean
    return _above_zero(level, statistic.max())


def _above_zero(divisor: Floats, largest: float) -> Floats:
    """Safe to divide by, also where spectra have no noise."""
    return np.maximum(divisor, 1e-12 * largest + 1e-300)


def _effective_df(noise: Floats) -> float:
    """Satterthwaite's df of the variance between spectra whose noise variances are unequal.

    `noise` is measured on deviations from the mean spectrum, which mixes the spectra a little.
    """
    n = len(noise)
    variances = np.ones(n)  # Two spectra deviate alike, so their noise cannot be told apart.
    if n > 2:
        variances = np.maximum(noise - noise.sum() / (n * (n - 1)), 1e-12)
    squares = (1 - 2 / n) * np.sum(variances**2) + variances.sum() ** 2 / n**2
    return float((variances.sum() * (n - 1) / n) ** 2 / squares)


def _join_significant(windows: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """The table `Regions.regions`: a row for each run of significant windows that overlap."""
    is_significant = windows["q_value"].to_numpy() <= fdr
    mz, start, end, f_star, q_value = (
        windows[name].to_numpy(float)[is_significant]
        for name in ("mz", "start", "end", "f_star", "q_value")
    )
    starts_region = start > np.append(-np.inf, end[:-1])
    firsts = np.flatnonzero(starts_region)
    lasts = np.flatnonzero(np.roll(starts_region, -1))
    clearest = np.lexsort((-f_star, np.cumsum(starts_region)))[firsts]
    columns = {"mz": mz[clearest], "start": start[firsts], "end": end[lasts]}
    return pd.DataFrame(columns | {"f_star": f_star[clearest], "q_value": q_value[clearest]})
