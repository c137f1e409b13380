"""Plots of detected peaks, clusters of peaks, and feature tables."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from msalign._help import shared_parameters
from msalign.errors import InputError
from msalign.features.clustering import Clusters
from msalign.features.detection import SpectrumPeaks
from msalign.features.results import Features
from msalign.plots.feature_labels import mark_rows
from msalign.plots.style import (
    BLUE,
    FAINT,
    GREY,
    ORANGE,
    TINY,
    add_colour_bar,
    add_legend,
    explain_empty,
    safe_label,
    styled_axes,
)
from msalign.plots.thinning import stride, thin_rows, thin_trace

_MOST_SPECTRUM_POINTS = 6000
_MOST_MAPPED_FEATURES = 6000
_MOST_NAMED_RUNS = 24
_SD_AXIS_QUANTILE = 0.95  # This quantile of the SDs sets the axis, so that outliers do not.


@shared_parameters
def detected_peaks(result: SpectrumPeaks, *, ax: Axes | None = None) -> Axes:
    """A spectrum with its threshold, baseline and peaks.

    A black triangle marks each peak. A rise above the orange threshold that has none was a spike,
    or lay too near a higher point. Heights and areas are measured from the grey baseline.

    Parameters
    ----------
    result
        From `detect_peaks`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), section 3.1.3 and table 3.1. See also docs/features.md, "Peak detection along
    m/z".

    Examples
    --------
    >>> import msalign
    >>> (spectrum,), _ = msalign.simulate.tof_spectra(1, n_points=3000, n_peaks=8, resolution=200)
    >>> result = msalign.detect_peaks(spectrum.mz, spectrum.intensity, small_window_da=12)
    >>> *curves, peaks = msalign.plots.detected_peaks(result).lines
    >>> len(peaks.get_xdata())
    8
    """
    ax = styled_axes(ax, "m/z", "Intensity")
    lines = {}
    for name, curve, colour in (
        ("intensity", result.intensity, BLUE),
        ("threshold", result.threshold, ORANGE),
        ("baseline", result.baseline, GREY),
    ):
        points = thin_trace(result.mz, curve, _MOST_SPECTRUM_POINTS)
        (lines[name],) = ax.plot(*points, color=colour, linewidth=1)
    peak_mz = result.peaks["mz"]
    tops = result.peaks["height"] + np.interp(peak_mz, result.mz, result.baseline)
    (lines["peaks"],) = ax.plot(peak_mz, tops, "v", color="black", markersize=3)
    add_legend(ax, lines)
    return ax


@shared_parameters
def feature_map(result: Features, *, ax: Axes | None = None) -> Axes:
    """Where the features lie in aligned time and m/z, coloured by their mean size.

    The 6,000 largest are shown, the larger ones darker. A row of dots at one m/z suggests a
    background ion; a column at one time, many ions that elute together.

    Parameters
    ----------
    result
        From `find_features`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own plot. The method is in docs/features.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(40, duration_s=200, peak_width_s=6)
    >>> ax = msalign.plots.feature_map(msalign.find_features([mixture.inject()]))
    >>> len(ax.collections[0].get_offsets())  # Three isotopes of each compound.
    120
    """
    ax = styled_axes(ax, "Aligned retention time (s)", "m/z")
    features = result.table.info.assign(log_area=_log_mean_area(result))
    # The largest come last, so that they are drawn on top.
    shown = features.nlargest(_MOST_MAPPED_FEATURES, "log_area")[::-1]
    dots = ax.scatter(shown["rt"], shown["mz"], c=shown["log_area"], s=6, cmap="viridis_r", lw=0)
    mark_rows(ax, shown[::-1], "rt", "mz")
    add_colour_bar(ax, dots, "log10 area")
    return ax


@shared_parameters
def feature_quality(result: Features, *, ax: Axes | None = None) -> Axes:
    """Each feature's quality against its mean size.

    Quality runs from 0 to 1. It grows with the signal-to-noise ratio, and with the number of runs
    that confirm a peak. Features under `min_quality` were left out, so use ``min_quality=0`` in
    `find_features` to see what a limit would remove.

    Parameters
    ----------
    result
        From `find_features` on chromatographic peaks, that is, without `window_s`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own score. See docs/features.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(40, duration_s=200, peak_width_s=6)
    >>> ax = msalign.plots.feature_quality(msalign.find_features([mixture.inject()]))
    >>> bool(ax.lines[0].get_ydata().min() >= 0.5)  # The default min_quality.
    True
    """
    ax = styled_axes(ax, "log10 area", "Quality")
    features = result.details.assign(log_area=_log_mean_area(result))
    shown = thin_rows(features.dropna(subset=["log_area", "quality"]))
    ax.plot(shown["log_area"], shown["quality"], ".", color=BLUE, markersize=3, alpha=0.5)
    ax.set_ylim(0, 1.03)
    return ax


@shared_parameters
def run_completeness(result: Features, *, ax: Axes | None = None) -> Axes:
    """How many features each run has detected, filled from the raw signal, or missing.

    There is a stacked bar for each run. One with many filled or missing values differs from the
    rest, or is badly aligned.

    Parameters
    ----------
    result
        From `find_features`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own plot. See docs/features.md, "Filling gaps".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(40, duration_s=200, peak_width_s=6)
    >>> whole = mixture.inject("whole")
    >>> part = mixture.inject("part", amounts=[1] * 30 + [0] * 10, seed=1)
    >>> ax = msalign.plots.run_completeness(msalign.find_features([whole, part]))
    >>> detected, filled, missing = ax.containers
    >>> detected.datavalues.tolist()  # Three isotopes of each compound.
    [120, 90]
    """
    ax = styled_axes(ax, "", "Features")
    runs = result.runs
    bottom, bars = 0, {}
    for kind, colour in (("detected", BLUE), ("filled", ORANGE), ("missing", FAINT)):
        bars[kind] = ax.bar(runs.index, runs[kind], bottom=bottom, color=colour)[0]
        bottom = bottom + runs[kind]
    names = runs["run"][:: stride(len(runs), _MOST_NAMED_RUNS)]
    ax.set_xticks(names.index, [safe_label(name, 16) for name in names], rotation=60, ha="right")
    add_legend(ax, bars)
    return ax


@shared_parameters
def cluster_sizes(result: Features | Clusters, *, ax: Axes | None = None) -> Axes:
    """How many clusters hold a peak from one sample, from two, and so on.

    Real ions fill large clusters, and noise stays alone. Many clusters of middle size can mean
    that one ion was split, by too narrow a window or a poor alignment.

    Parameters
    ----------
    result
        From `cluster_peaks`, or from `find_features` without `match`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), section 4.2.2 and figure 4.4.

    Examples
    --------
    >>> import msalign
    >>> mz = [500.000, 500.001, 500.002, 650.000, 650.001, 650.001, 720.300]
    >>> clusters = msalign.cluster_peaks(mz, sample=list("abcabca"), intensity=[1e4] * 7)
    >>> ax = msalign.plots.cluster_sizes(clusters)
    >>> ax.containers[0].datavalues.tolist()  # One lone peak, and two ions in all three samples.
    [1, 0, 2]
    """
    counts = np.bincount(_clusters_of(result).table["size"])
    ax = styled_axes(ax, "Samples in the cluster", "Clusters")
    ax.bar(range(1, len(counts)), counts[1:], color=BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


@shared_parameters
def mz_spread(result: Features | Clusters, *, ax: Axes | None = None) -> Axes:
    """Each cluster's SD of m/z, and the fitted model.

    A dot is one ion's scatter between samples, in mDa. The orange curve should run through the
    middle of the dots; `cluster_peaks` sets its m/z window by it.

    Parameters
    ----------
    result
        From `cluster_peaks`, or from `find_features` without `match`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), section 4.2.1 and figure 4.1.

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> rng = np.random.default_rng(0)
    >>> mz = rng.normal(np.linspace(400, 1200, 100).repeat(6), 0.002)  # 100 ions in 6 samples.
    >>> clusters = msalign.cluster_peaks(mz, sample=list("abcdef") * 100, intensity=[1e4] * 600)
    >>> dots, model = msalign.plots.mz_spread(clusters).lines
    >>> round(model.get_ydata().mean())  # In mDa.
    2
    """
    clusters = _clusters_of(result)
    ax = styled_axes(ax, "m/z", "SD of m/z (mDa)")
    shown = thin_rows(clusters.table.query("mz_sd > 0"))
    if shown.empty:
        return explain_empty(ax, "m/z does not vary")
    ax.plot(shown["mz"], 1e3 * shown["mz_sd"], ".", color=BLUE, markersize=2, alpha=0.4)
    mz = np.linspace(shown["mz"].min(), shown["mz"].max(), 50)
    fitted_sd_da = clusters.mz_spread(mz)
    ax.plot(mz, 1e3 * fitted_sd_da, color=ORANGE)
    high_sd_da = max(shown["mz_sd"].quantile(_SD_AXIS_QUANTILE), fitted_sd_da.max())
    ax.set_ylim(0, 1.5e3 * high_sd_da)
    return ax


@shared_parameters
def intensity_spread(result: Features | Clusters, *, ax: Axes | None = None) -> Axes:
    """Each cluster's SD of intensity against its mean, with the fitted straight line.

    The model is SD = a + b * mean. Both axes are logarithmic, so it levels off where the constant
    noise a takes over. For strong peaks it has a slope of 1, and b is their CV.

    Parameters
    ----------
    result
        From `cluster_peaks`, or from `find_features` without `match`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), figures 4.3 and 4.6. See also docs/features.md, "Clustering peak lists".

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(400, 1200, 100).repeat(6)  # 100 ions in 6 samples, with a CV of 10 %.
    >>> intensity = np.geomspace(1e3, 1e6, 100).repeat(6)
    >>> intensity *= np.random.default_rng(0).normal(1, 0.1, 600)
    >>> clusters = msalign.cluster_peaks(mz, sample=list("abcdef") * 100, intensity=intensity)
    >>> dots, model = msalign.plots.intensity_spread(clusters).lines
    >>> model.get_xydata()[-1].round().tolist()  # A mean of 1e6 has an SD of 1e5.
    [6.0, 5.0]
    """
    clusters = _clusters_of(result)
    ax = styled_axes(ax, "log10 mean intensity", "log10 SD of intensity")
    shown = thin_rows(clusters.table.query("intensity_sd > 0"))
    if shown.empty:
        return explain_empty(ax, "Intensity does not vary")
    log_mean, log_sd = np.log10(shown[["intensity", "intensity_sd"]].to_numpy()).T
    ax.plot(log_mean, log_sd, ".", color=BLUE, markersize=2, alpha=0.4)
    x = np.linspace(log_mean.min(), log_mean.max(), 50)
    fitted_sd = np.maximum(clusters.intensity_spread(10**x), TINY)
    ax.plot(x, np.log10(fitted_sd), color=ORANGE, scaley=False)
    return ax


def _log_mean_area(result: Features) -> pd.Series:
    """log10 of each feature's mean over the runs in which it has a value."""
    return np.log10(pd.DataFrame(result.table.values).mean(axis=1))


def _clusters_of(result: Features | Clusters) -> Clusters:
    clusters = result.clusters if isinstance(result, Features) else result
    if clusters is None:
        raise InputError("These runs were matched to saved features, so nothing was clustered.")
    return clusters
