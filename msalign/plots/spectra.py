"""Plots of TOF spectra, their alignment and their peaks."""

from __future__ import annotations

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.errors import InputError
from msalign.plots.overlay import overlay
from msalign.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    TINY,
    add_legend,
    colours_for,
    explain_empty,
    styled_axes,
)
from msalign.plots.thinning import stride, thin_trace
from msalign.spectra.isotopes import Isotopes
from msalign.spectra.preparation import MzWarp
from msalign.spectra.regions import Regions
from msalign.spectra.results import AlignedSpectra
from msalign.spectra.shifting import Shifting

_CLOSE_UP_WIDTHS = 4  # A close-up reaches this many peak widths to either side.
_MOST_GEL_COLUMNS = 1500
_GEL_BLACK_QUANTILE = 0.995  # Each lane is black from this quantile of its own intensities.
_MOST_BANDED_SPECTRA = 8
_MOST_TRACK_POINTS = 3000
_MOST_FITTED_SPECTRA = 8
_LEAST_TEMPLATE_HEIGHT = 0.01  # A template's flanks are drawn down to this share of its top.


@shared_parameters
def spectra_overlay(
    result: AlignedSpectra,
    *,
    aligned: bool = True,
    around_mz: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """All spectra without their baselines, whole or for a few peak widths `around_mz`.

    Shifts are too small to see in whole spectra. To check an alignment, look at one peak before
    and after it: the tops should move to one m/z.

    Parameters
    ----------
    result
        From `align_spectra`.
    aligned
        False shows the spectra before their m/z was corrected.
    around_mz
        Show four peak widths on either side of this m/z. By default, the whole range.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, figure 4.1, illustrates the misalignment. The method is in docs/spectra.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> spectra, _ = msalign.simulate.tof_spectra(4, n_points=3000, n_peaks=20, resolution=200)
    >>> result = msalign.align_spectra(spectra, method="peaks")
    >>> ax = msalign.plots.spectra_overlay(result, around_mz=result.peaks["mz"][0])
    >>> ax.get_title("left"), len(ax.lines)
    ('After alignment', 4)
    """
    ax = styled_axes(ax, "m/z", "Intensity", _stage_title(aligned))
    shown = slice(None)
    if around_mz is not None:
        shown = _points_around(result, around_mz)
        _plain_mz_ticks(ax, 4)
    spectra = result.after if aligned else result.before
    traces = {
        name: (result.mz[shown], intensities[shown])
        for name, intensities in zip(result.warps, spectra, strict=True)
    }
    overlay(traces, ax)
    if around_mz is not None and not aligned:
        # This close-up is meant to stand beside the aligned one, whose legend serves both.
        ax.legend([], [], frameon=False)
    return ax


@shared_parameters
def gel_view(result: AlignedSpectra, *, aligned: bool = True, ax: Axes | None = None) -> Axes:
    """A lane for each spectrum, dark where it is high. Aligned peaks are straight bands.

    The first spectrum is on top. Each lane is scaled to its own tall peaks, so compare the places
    of bands between lanes, not their darkness.

    Parameters
    ----------
    result
        From `align_spectra`.
    aligned
        False shows the spectra before their m/z was corrected.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The usual gel view of TOF spectra. The alignment is in docs/spectra.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> spectra, _ = msalign.simulate.tof_spectra(4, n_points=3000, n_peaks=20, resolution=200)
    >>> result = msalign.align_spectra(spectra, method="peaks")
    >>> ax = msalign.plots.gel_view(result, aligned=False)
    >>> ax.get_title("left"), len(ax.images[0].get_array())  # Four lanes.
    ('Before alignment', 4)
    """
    ax = styled_axes(ax, "m/z", "Spectrum", _stage_title(aligned))
    spectra = result.after if aligned else result.before
    n_points = len(result.mz)
    column_starts = np.arange(0, n_points, stride(n_points, _MOST_GEL_COLUMNS))
    highest_in_column = np.maximum.reduceat(spectra, column_starts, axis=1)
    lanes = np.maximum(highest_in_column, 0)
    lanes /= np.quantile(lanes, _GEL_BLACK_QUANTILE, axis=1, keepdims=True) + TINY
    mz_edges = np.append(result.mz[column_starts], result.mz[-1])
    lane_edges = np.arange(len(spectra) + 1) + 0.5
    ax.pcolorfast(mz_edges, lane_edges, lanes, cmap="Greys", norm=PowerNorm(0.6, 0, 1))
    ax.invert_yaxis()
    ax.locator_params("y", integer=True)
    return ax


@shared_parameters
def mz_shifts(result: AlignedSpectra | MzWarp, *, ax: Axes | None = None) -> Axes:
    """Each spectrum's correction along m/z, with a band of two SD for up to eight spectra.

    The correction is what was added to each m/z, in ppm. A spectrum that read too high lies below
    zero. A wide band means that few peaks hold the correction in place there.

    Parameters
    ----------
    result
        From `align_spectra`, for a curve a spectrum; or one `MzWarp`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own plot. The warps are described in docs/spectra.md, "Method".

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> mz = np.array([2000.0, 5000.0, 10000.0])
    >>> warp = msalign.MzWarp(mz, mz + [1, 1, -1], sd_ppm=np.array([40, 20, 60]))
    >>> msalign.plots.mz_shifts(warp).lines[0].get_ydata().round().tolist()
    [500.0, 200.0, -100.0]
    """
    ax = styled_axes(ax, "m/z", "Correction (ppm)")
    warps = {result.name: result} if isinstance(result, MzWarp) else result.warps
    colours = colours_for(warps)
    traces = {}
    for name, warp in warps.items():
        shift_ppm = 1e6 * (warp.mz_aligned / warp.mz - 1)
        traces[name] = (warp.mz, shift_ppm)
        if warp.sd_ppm is not None and len(warps) <= _MOST_BANDED_SPECTRA:
            lower, upper = shift_ppm - 2 * warp.sd_ppm, shift_ppm + 2 * warp.sd_ppm
            ax.fill_between(warp.mz, lower, upper, color=colours[name], alpha=0.2, linewidth=0)
    return overlay(traces, ax)


@shared_parameters
def group_shapes(result: Shifting, *, ax: Axes | None = None) -> Axes:
    """Each group's fitted curve on the common axis.

    This is the shape that a group's spectra share once their shifts, offsets and scales are taken
    out. A peak in one curve only sets that group apart.

    Parameters
    ----------
    result
        From `markov_shifting`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Feng et al. (2009), supplementary notes, section I and figures 1 and 2.

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(5500, 5550, 100)
    >>> tops = np.array([[5524.5], [5525.5], [5525.0], [5524.0]])
    >>> heights = np.array([[1], [1], [2], [2]])
    >>> curves = np.random.default_rng(0).normal(heights * np.exp(-((mz - tops) ** 2) / 18), 0.02)
    >>> fit = msalign.markov_shifting(mz, curves, groups=["low", "low", "high", "high"])
    >>> sorted(round(line.get_ydata().max()) for line in msalign.plots.group_shapes(fit).lines)
    [1, 2]
    """
    traces = {name or "all": (result.mz, shape) for name, shape in result.shapes.items()}
    return overlay(traces, styled_axes(ax, "m/z", "Fitted curve"))


@shared_parameters
def significance_track(result: AlignedSpectra | Regions, *, ax: Axes | None = None) -> Axes:
    """F* along m/z, with the level at which the false discovery rate is met.

    F* is near 1 where the spectra differ by noise alone. An orange dot marks each region in which
    they differ by more. A peak that is alike in all spectra does not show, however tall it is.

    Parameters
    ----------
    result
        From `align_spectra` or `significant_regions`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.1.1 (regions of significance).

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> mz = np.linspace(2000, 4000, 4000)
    >>> spectra = np.random.default_rng(0).normal(size=(6, 4000))
    >>> spectra[:3] += 10 * np.exp(-((mz - 3000) ** 2) / 18)  # A peak in half of the spectra.
    >>> regions = msalign.significant_regions(mz, spectra, window=10, fdr=0.01)
    >>> dots = msalign.plots.significance_track(regions).collections[0]
    >>> dots.get_offsets()[:, 0].round(-1).tolist()
    [3000.0]
    """
    test = result if isinstance(result, Regions) else result.regions
    windows, regions = test.windows, test.regions
    ax = styled_axes(ax, "m/z", "F*")
    if windows.empty:
        return explain_empty(ax, "This takes two or more profile spectra")
    track = thin_trace(windows["mz"].to_numpy(), windows["f_star"].to_numpy(), _MOST_TRACK_POINTS)
    ax.plot(*track, color=GREY, linewidth=0.6)
    ax.set_yscale("log")
    ax.set_ylim(bottom=0.1)
    ax.margins(x=0)
    if len(regions):
        threshold = windows.loc[windows["q_value"] <= test.fdr, "f_star"].min()
        line = ax.axhline(threshold, color=INK, linewidth=0.8, linestyle="--")
        dots = ax.scatter(regions["mz"], regions["f_star"], s=12, c=ORANGE)
        add_legend(ax, {f"FDR {test.fdr:g}": line, "Region": dots})
    return ax


@shared_parameters
def blank_error_rates(result: AlignedSpectra, *, ax: Axes | None = None) -> Axes:
    """The share of the blanks' windows that are called at each nominal p, along the m/z axis.

    Each line should stay near the dashed one of its colour. Where it lies well above, the blanks
    hold peaks or uneven noise, and regions are called too readily.

    Parameters
    ----------
    result
        From `align_spectra`, with two or more `blanks`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan's thesis, section 5.2.1 and figure 5.3.

    Examples
    --------
    >>> import numpy as np
    >>> import msalign
    >>> spectra, _ = msalign.simulate.tof_spectra(3, n_points=3000)
    >>> noise = np.random.default_rng(0).normal(99, 9, (3, 3000))
    >>> blanks = [msalign.Spectrum(spectra[0].mz, y, name=f"b{k}") for k, y in enumerate(noise)]
    >>> result = msalign.align_spectra(spectra + blanks, blanks="b*")
    >>> ax = msalign.plots.blank_error_rates(result)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['p ≤ 0.1', 'p ≤ 0.05', 'p ≤ 0.01']
    """
    ax = styled_axes(ax, "m/z", "Share of windows called")
    if result.blank_ranges is None:
        return explain_empty(ax, "This takes two or more blanks")
    lines = {}
    for nominal, ranges in result.blank_ranges.groupby("nominal", sort=False):
        (line,) = ax.plot(
            (ranges["start"] + ranges["end"]) / 2, ranges["f_star"], ".-", linewidth=1
        )
        ax.axhline(nominal, color=line.get_color(), linewidth=0.8, linestyle="--")
        lines[f"p ≤ {nominal:g}"] = line
    add_legend(ax, lines)
    return ax


@shared_parameters
def template_fit(result: AlignedSpectra, feature: str, *, ax: Axes | None = None) -> Axes:
    """One peak in up to eight spectra (dots), with its template at each amplitude (lines).

    The template is the shape that the peak has in all spectra. Those shown run from the weakest
    to the strongest. Where dots leave the line of their colour, that height is less certain.

    Parameters
    ----------
    result
        From `align_spectra`.
    feature
        The peak's name in the `feature` column of ``result.peaks``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, sections 4.1.2 and 4.1.3.

    Examples
    --------
    >>> import msalign
    >>> spectra, _ = msalign.simulate.tof_spectra(4, n_points=3000, n_peaks=20, resolution=200)
    >>> result = msalign.align_spectra(spectra, method="peaks")
    >>> lines = msalign.plots.template_fit(result, "P0001").lines
    >>> len(lines)  # Dots and a line for each of the four spectra.
    8
    """
    features = list(result.peaks["feature"])
    check_choice(feature, features, "feature")
    peak = features.index(feature)
    ax = styled_axes(ax, "m/z", "Intensity", f"{feature} at m/z {result.peaks['mz'][peak]:.2f}")
    fits = result.templates
    template, amplitudes, shifts = fits.templates[peak], fits.amplitudes[peak], fits.shifts[peak]

    high_points = np.flatnonzero(template > _LEAST_TEMPLATE_HEIGHT)
    template_points = np.arange(high_points.min(), high_points.max() + 1)
    spectrum_points = fits.starts[peak] + template_points
    mz = result.mz[spectrum_points]

    ranks = np.unique(np.linspace(0, len(amplitudes) - 1, _MOST_FITTED_SPECTRA).astype(int))
    rows = np.argsort(amplitudes)[ranks]
    rows = rows[~np.isnan(amplitudes[rows])]
    colours = colours_for(map(str, rows)).values()
    for row, colour in zip(rows, colours, strict=True):
        ax.plot(mz, result.after[row, spectrum_points], ".", color=colour, markersize=2.5)
        shifted = np.interp(template_points - shifts[row], np.arange(len(template)), template)
        ax.plot(mz, amplitudes[row] * shifted, color=colour, linewidth=1)
    _plain_mz_ticks(ax, 3)
    return ax


@shared_parameters
def isotope_fit(
    result: AlignedSpectra | Isotopes, *, series: int | None = None, ax: Axes | None = None
) -> Axes:
    """The peaks of a series (bars) and the Poisson pattern (dots); by default the strongest.

    The dots of a peptide sit on the tops of its bars. The title has the monoisotopic m/z and r,
    the squared residuals of the pattern over those of a constant: near 0 is a good fit.

    Parameters
    ----------
    result
        From `find_isotopes`, or from `align_spectra` on spectra that resolve isotopes.
    series
        A row number of the isotopes' `series` table. By default, that of the highest intensity.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.2 and figure 4.3, with the pattern of Breen et al. (2000).

    Examples
    --------
    >>> import msalign
    >>> isotopes = msalign.find_isotopes([1500.7, 1501.7, 1502.7, 1503.7], [100, 80, 42, 10])
    >>> msalign.plots.isotope_fit(isotopes).get_title("left")
    'm/z 1500.700, r = 0.012'
    """
    isotopes = result if isinstance(result, Isotopes) else result.isotopes
    ax = styled_axes(ax, "m/z", "Intensity")
    if isotopes is None or not len(isotopes.series):
        return explain_empty(ax, "No isotope series are resolved")
    if series is None:
        series = int(isotopes.series["intensity"].idxmax())
    if series not in isotopes.series.index:
        raise InputError(f"series must be a row number below {len(isotopes.series)}.")
    peaks = isotopes.members[isotopes.members["series"] == series]
    ax.bar(peaks["mz"], peaks["observed"], width=0.3, color=BLUE)
    ax.scatter(peaks["mz"], peaks["fitted"], s=25, c=ORANGE, zorder=3)
    _plain_mz_ticks(ax, 4)
    fit = isotopes.series.loc[series]
    return styled_axes(ax, "m/z", "Intensity", f"m/z {fit['mz']:.3f}, r = {fit['r']:.2g}")


def _stage_title(aligned: bool) -> str:
    return "After alignment" if aligned else "Before alignment"


def _points_around(result: AlignedSpectra, mz: float) -> slice:
    resolution = float(cast(float, result.measured["resolution"]))
    relative_reach = _CLOSE_UP_WIDTHS / resolution
    start, stop = np.searchsorted(result.mz, [mz * (1 - relative_reach), mz * (1 + relative_reach)])
    return slice(start, stop)


def _plain_mz_ticks(ax: Axes, most_intervals: int) -> None:
    """A few ticks that show m/z in full; in a close-up matplotlib would subtract an offset."""
    ax.locator_params("x", nbins=most_intervals)
    ax.ticklabel_format(axis="x", useOffset=False)
