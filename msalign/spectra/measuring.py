"""From an aligned plate to its peaks and their heights, for profiles and for peak lists."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from msalign._arrays import Bools, Floats, Ints, Singles
from msalign.data import FeatureTable
from msalign.ions.tolerance import nearest
from msalign.spectra.grid import MzGrid
from msalign.spectra.patterns import MATCH_WIDTHS
from msalign.spectra.peak_lists import cluster_lists
from msalign.spectra.peak_table import choose_peaks, describe_peaks, measure_peaks, peak_names
from msalign.spectra.plate import Plate
from msalign.spectra.reference import PeakReference
from msalign.spectra.regions import Regions
from msalign.spectra.scaling import (
    bin_starts,
    binned_areas,
    excess_over,
    measure_sizes,
    relative_scales,
    running_total,
)
from msalign.spectra.signals import blur
from msalign.spectra.templates import TemplateFits
from msalign.spectra.variation import find_variation
from msalign.spectra.warps import aligned_stack

_SAME_PEAK_WIDTHS = 0.75  # A peak that is found this near to a known mass is that one.
_BRIGHT_QUANTILE = 0.75
_MOST_TOTAL_CV = 0.2  # Unnormalised spectra whose total signals vary by more draw a warning.


@dataclass(frozen=True, eq=False)
class Measured:
    """The fields of these names in `AlignedSpectra`, in the stack's order.

    `running_total` is that of `PeakReference`.
    """

    peaks: pd.DataFrame
    fits: TemplateFits
    before: Singles
    after: Singles
    regions: Regions
    scales: Floats
    running_total: Floats
    new_peaks: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)


def measure_profiles(
    plate: Plate, reference: PeakReference | None, options: Mapping[str, Any]
) -> Measured:
    """It uses up the plate's stack, whose signals become `before`."""
    stack, grid, is_kept = plate.stack, plate.grid, plate.is_kept
    method, areas = options["normalize"], binned_areas(stack, plate.warps)
    sizes, totals = measure_sizes(areas, stack.grid, is_kept, method)
    scales = np.ones(len(sizes)) if method == "none" else relative_scales(sizes, is_kept)
    total = running_total(grid.mz[bin_starts(grid)], (areas / scales[:, None])[is_kept])
    del areas
    # A dim spot is mostly noise once it is scaled up, so it counts less in choosing the peaks.
    bright = np.quantile(scales[is_kept], _BRIGHT_QUANTILE)
    weights = np.where(is_kept, np.minimum(scales / bright, 1), 0.0)
    excess, warnings = _excess_over_reference(total, reference, method, are_lists=False)
    scales, total[1] = scales * excess, total[1] / excess
    settings = {name: options[name] for name in ("log", "smoother", "fdr")}
    regions = find_variation(
        stack, plate.warps, np.flatnonzero(is_kept), scales, grid.mz, **settings
    )

    # Only measuring may smooth: choosing needs the noise as recorded.
    np.divide(stack.signals, scales[:, None].astype(np.float32), out=stack.signals)
    aligned, clipped, spans = aligned_stack(stack, plate.warps)
    mean = _mean_of_recorded(aligned, spans, weights)
    is_flat = np.sum(clipped, axis=0, where=is_kept[:, None]) > is_kept.sum() / 2
    places, snr = choose_peaks(mean, is_flat, grid, regions, options["snr"])
    peaks = describe_peaks(peak_names(len(places)), grid.at(places), snr, regions)
    new_peaks, is_listed = None, np.ones(len(places), bool)
    if reference:
        places, peaks, new_peaks, is_listed = _at_known_masses(
            places, peaks, reference, grid, regions
        )

    smoothed = _smoothed(aligned, options["smoothing"], grid)
    fitted_places = np.clip(places, 0, len(mean) - 1)
    fits = measure_peaks(
        aligned,
        smoothed,
        clipped,
        is_kept,
        fitted_places,
        grid.width,
        options["template"],
        options["amplitude"],
    )
    is_outside = (places[:, None] < spans[:, 0]) | (places[:, None] > spans[:, 1])
    fits.amplitudes[is_outside | (plate.verdicts["status"] != "ok").to_numpy()] = np.nan
    fits = fits.of_peaks(np.flatnonzero(is_listed))
    del aligned, clipped
    before = _smoothed(_as_recorded(plate), options["smoothing"], grid)
    warnings += _total_warnings(totals[is_kept], options)
    return Measured(
        peaks.assign(misfit=fits.misfit),
        fits,
        before,
        smoothed,
        regions,
        scales,
        total,
        new_peaks,
        warnings,
    )


def measure_lists(
    plate: Plate, reference: PeakReference | None, options: Mapping[str, Any]
) -> Measured:
    """A peak's height is the listed one, and NaN where a list lacks it."""
    stack, grid, is_kept = plate.stack, plate.grid, plate.is_kept
    mz = [
        np.exp(plate.final(plate.warps.undone(k, own.places))) for k, own in enumerate(stack.tops)
    ]
    centres, heights = cluster_lists(mz, [own.heights for own in stack.tops], grid)
    is_in_kept = ~np.isnan(heights[:, is_kept]).all(axis=1)
    centres, heights = centres[is_in_kept], heights[is_in_kept]
    table = FeatureTable(
        pd.DataFrame({"feature": peak_names(len(centres))}), heights, tuple(stack.names)
    )
    method = options["normalize"]
    scales = relative_scales(table.scales(method), is_kept)
    total = running_total(centres, np.nan_to_num(heights / scales).T[is_kept])
    excess, warnings = _excess_over_reference(total, reference, method, are_lists=True)
    scales, total[1] = scales * excess, total[1] / excess
    heights = np.where((plate.verdicts["status"] == "ok").to_numpy(), heights / scales, np.nan)

    regions = Regions.none(options["fdr"])
    peaks = describe_peaks(
        peak_names(len(centres)), centres, np.full(len(centres), np.nan), regions
    )
    new_peaks = None
    if reference:
        heights, is_new = _listed_at(reference.mz, centres, heights, grid)
        new_peaks = peaks.loc[is_new, ["mz", "snr"]].reset_index(drop=True)
        peaks = describe_peaks(
            list(reference.names), reference.mz, np.full(len(heights), np.nan), regions
        )
    peaks = peaks.assign(misfit=np.nan, n_spectra=(~np.isnan(heights)).sum(axis=1))
    fits = TemplateFits.of_heights(grid.position(np.log(peaks["mz"].to_numpy())), heights, grid)
    np.divide(stack.signals, scales[:, None].astype(np.float32), out=stack.signals)
    after = aligned_stack(stack, plate.warps)[0]
    return Measured(peaks, fits, stack.signals, after, regions, scales, total, new_peaks, warnings)


def _excess_over_reference(
    total: Floats, reference: PeakReference | None, method: str, *, are_lists: bool
) -> tuple[float, list[str]]:
    """What takes normalised heights to the reference's scale; or 1, and why that cannot be."""
    if reference is None or reference.normalize is None:
        return 1, []
    if reference.running_total is None:
        why = "that result does not record its scale" if method != "none" else ""
    elif reference.of_lists != are_lists:
        why = "one is of peak lists and the other of profiles"
    elif reference.normalize != method:
        why = f"that was made with --normalize {reference.normalize}"
    elif method == "none":
        why = ""
    elif np.isfinite(excess := excess_over(total, reference.running_total)):
        return excess, []
    else:
        why = "they share no range with signal"
    return 1, [f"The heights are not on the scale of the matched result: {why}."] if why else []


def _total_warnings(totals: Floats, options: Mapping[str, Any]) -> list[str]:
    """A comparison of groups evens out the spectra itself."""
    variation = totals.std() / max(abs(totals.mean()), 1e-300)
    if options["normalize"] != "none" or options["group"] or variation <= _MOST_TOTAL_CV:
        return []
    return [
        f"The total signal varies by {100 * variation:.0f} % between spectra, which makes most "
        "peaks vary. Unless that is real, normalise to the total."
    ]


def _mean_of_recorded(aligned: Singles, spans: Ints, weights: Floats) -> Floats:
    total, total_weight = np.zeros((2, aligned.shape[1]))
    for signal, (first, last), weight in zip(aligned, spans, weights, strict=True):
        total += weight * signal
        total_weight[first : last + 1] += weight
    return total / np.where(total_weight > 0, total_weight, 1)


def _at_known_masses(
    places: Floats, found: pd.DataFrame, reference: PeakReference, grid: MzGrid, regions: Regions
) -> tuple[Floats, pd.DataFrame, pd.DataFrame, Bools]:
    """All the places to fit, the reference's peaks, the others, and which places are the former.

    The peaks that the reference lacks are fitted too, or they would be taken for its neighbours.
    """
    logs = np.log(reference.mz)
    known = grid.position(logs) + (logs > grid.logs[-1]) - (logs < grid.logs[0])
    snr = np.full(len(known), np.nan)
    is_new = np.abs(known[nearest(known, places)] - places) > _SAME_PEAK_WIDTHS * grid.width
    if len(places):
        own = nearest(places, known)
        is_found = np.abs(places[own] - known) <= _SAME_PEAK_WIDTHS * grid.width
        snr[is_found] = found["snr"].to_numpy()[own[is_found]]
        # A listed mass may be a little off, while a result's peaks are where they were measured.
        is_only_one = is_found & (nearest(known, places[own]) == np.arange(len(known)))
        if not reference.families:
            known = np.where(is_only_one, places[own], known)
    peaks = describe_peaks(list(reference.names), reference.mz, snr, regions)
    every = np.append(known, places[is_new])
    order = np.argsort(every, kind="stable")
    return (
        every[order],
        peaks,
        found.loc[is_new, ["mz", "snr"]].reset_index(drop=True),
        order < len(known),
    )


def _listed_at(
    masses: Floats, centres: Floats, heights: Floats, grid: MzGrid
) -> tuple[Floats, Bools]:
    """The heights of the clusters at these masses, and which clusters are at none."""
    own = nearest(masses, centres)
    distances = np.abs(np.log(masses[own] / centres)) / grid.relative_width(np.log(centres))
    table = np.full((len(masses), heights.shape[1]), np.nan)
    for cluster in np.argsort(distances)[: (distances <= MATCH_WIDTHS).sum()]:
        row = table[own[cluster]]
        np.copyto(row, heights[cluster], where=np.isnan(row))
    return table, distances > MATCH_WIDTHS


def _smoothed(signals: Singles, peak_widths: float, grid: MzGrid) -> Any:
    return blur(signals, peak_widths * grid.width) if peak_widths else signals


def _as_recorded(plate: Plate) -> Singles:
    """The stack's signals, with the rows that were put on the grid anew back where they were."""
    stack = plate.stack
    logs = stack.grid.logs
    for row in np.flatnonzero(stack.offsets):
        stack.signals[row] = np.interp(logs, logs + stack.offsets[row], stack.signals[row], 0, 0)
    return stack.signals
