"""The report of aligned TOF spectra."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from msalign import plots
from msalign._checks import listing
from msalign.comparison.results import Comparison
from msalign.report.blocks import (
    Picture,
    ReportBlock,
    ReportTable,
    Section,
    Text,
    counted,
    fdr_phrase,
)
from msalign.report.findings import amounts_table, differences_table
from msalign.spectra.isotopes import Isotopes
from msalign.spectra.results import AlignedSpectra
from msalign.spectra.verdicts import UNTIED

_MOST_BLANK_EXCESS = 2  # Blanks with so many times the expected small p-values draw a warning.
_CLEAR_EXCESS_P = 1e-4  # One range of many must be so unlikely as well.
_MOST_VOLCANOES = 4

_MOST_CLOSE_UPS = 2
_MOST_PLOTTED_FITS = 3  # Of peak templates, and of isotope series.
_MOST_LISTED_SERIES = 10

_STAGE_NAMES = {"none": "Unaligned", "peaks": "Quick warp", "ims": "Markov chain shifting"}
_LEFT_OUT = {"empty": "Empty, and left out", "unaligned": "Could not be aligned, and left out"}
_CALIBRANT_HEADINGS = {
    "spectrum": "Spectrum",
    "calibrant_mz": "Known m/z",
    "before_ppm": "Error before (ppm)",
    "error_ppm": "After",
    "held_out_ppm": "When held out",
    "used": "Used",
}
_SERIES_HEADINGS = {
    "mz": "Monoisotopic m/z",
    "intensity": "Intensity",
    "n_peaks": "Peaks",
    "r": "r",
}


def summary(result: AlignedSpectra) -> Section:
    """How many peaks differ, how far each stage of the alignment helped, and warnings."""
    n_used = int((result.spectra["status"] == "ok").sum())
    lead = (
        f"{counted(len(result.peaks), 'peak')} in {n_used:,} of {len(result.spectra):,} spectra. "
    )
    lead += _differences(result)
    stages = result.spread
    before_ppm, after_ppm = stages["sd_ppm"].iloc[0], stages.loc[stages["used"], "sd_ppm"].item()
    is_judged = not np.isnan(after_ppm)
    if is_judged:
        lead += (
            f"Peaks held out of the fit scatter by {after_ppm:,.1f} ppm, from {before_ppm:,.1f}."
        )
    else:
        lead += "The spectra share too few clear peaks to judge their alignment."
    blocks: list[ReportBlock] = [Text(lead, "lead")]
    blocks += [Text(warning, "warning") for warning in _warnings(result)]
    if is_judged:
        blocks.append(_stages_table(stages))
    if result.new_peaks is not None and len(result.new_peaks):
        text = (
            f"{counted(len(result.new_peaks), 'other peak')} were found, and are in new_peaks.csv."
        )
        blocks.append(Text(text, "aside"))
    if result.comparison is not None:
        blocks += [Text(note, "aside") for note in result.comparison.notes]
    return Section("Spectra report", blocks)


def details(result: AlignedSpectra) -> Iterator[Section]:
    """The alignment, the peaks, their isotopes if resolved, and a row for each spectrum."""
    clearest = clearest_peaks(result, _MOST_PLOTTED_FITS)
    if result.comparison is not None:
        yield _groups(result.comparison)
    yield _alignment(result, clearest)
    if result.calibrants is not None:
        yield Section(
            "Calibrants",
            [
                ReportTable(
                    result.calibrants.rename(columns={"calibrant": "calibrant_mz"}),
                    _CALIBRANT_HEADINGS,
                )
            ],
        )
    if len(result.regions.windows):
        yield _peaks(result, clearest)
    if result.isotopes is not None and len(result.isotopes.series):
        yield _isotopes(result.isotopes)
    yield Section("All peaks", [amounts_table(result.table, snr=result.peaks["snr"])])
    tables = [ReportTable(result.spectra)]
    if result.shifting is not None:
        tables.append(ReportTable(result.shifting.history))
    yield Section("Each spectrum", tables, folded=True)


def clearest_peaks(result: AlignedSpectra, count: int) -> pd.DataFrame:
    """By their signal-to-noise. Peak lists have none, and go by their summed heights."""
    heights = np.nansum(result.table.values, axis=1)
    ranked = result.peaks.assign(height=heights)[heights > 0]
    return ranked.sort_values(["snr", "height"], ascending=False).head(count)


def _differences(result: AlignedSpectra) -> str:
    n_differing, rate = (
        int((result.peaks["kind"] == "differs").sum()),
        fdr_phrase(result.regions.fdr),
    )
    if result.comparison is not None:
        return f"{n_differing:,} differ between the groups, at {rate}. "
    if not len(result.regions.windows):
        return ""
    return (
        f"{n_differing:,} vary between spectra more than noise explains, as spots of one sample do "
        "too: only a test between groups shows what differs. "
    )


def _groups(comparison: Comparison) -> Section:
    blocks: list[ReportBlock] = [
        Picture(name, [partial(plots.contrast_volcano, comparison, contrast=name)])
        for name in comparison.contrasts["contrast"][:_MOST_VOLCANOES]
    ]
    return Section("Between the groups", [*blocks, differences_table(comparison.differences)])


def _stages_table(stages: pd.DataFrame) -> ReportTable:
    in_words = stages.dropna(subset="sd_ppm").assign(
        stage=stages["stage"].map(_STAGE_NAMES), used=stages["used"].map({True: "yes", False: ""})
    )
    return ReportTable(in_words, {"stage": "Stage", "sd_ppm": "SD (ppm)", "used": "Used"})


def _warnings(result: AlignedSpectra) -> Iterator[str]:
    for reason in result.failed.values():
        yield f"Left out: {reason}"
    spectra = result.spectra
    for status, words in _LEFT_OUT.items():
        if names := list(spectra.loc[spectra["status"] == status, "spectrum"]):
            yield f"{words}: {listing(names)}."
    is_measured = spectra["status"] == "ok"
    if outliers := list(spectra.loc[spectra["outlier"] & is_measured, "spectrum"]):
        yield (
            f"Unlike the other spectra: {listing(outliers)}. They were measured, but count for "
            "neither the choice of peaks, the scales nor the tests."
        )
    if "verdict" in spectra:
        yield from _verdict_warnings(spectra[is_measured & ~spectra["outlier"]])
    yield from result.warnings
    clipped = list(spectra.loc[spectra["clipped"].fillna(0) > 0, "spectrum"])
    if clipped:
        yield f"Clipped peaks were measured from their flanks in {listing(clipped)}."
    blanks = result.blank_check
    if blanks is not None and (blanks["f_star"] > _MOST_BLANK_EXCESS * blanks["nominal"]).any():
        yield "The blanks give over twice the expected share of small p-values. Distrust the FDR."
    elif (ranges := result.blank_ranges) is not None:
        # Windows overlap by half, so half of them count.
        n_windows = ranges["windows"] // 2
        chance = bdtrc(np.ceil(ranges["f_star"] * n_windows) - 1, n_windows, ranges["nominal"])
        is_off = (ranges["f_star"] > _MOST_BLANK_EXCESS * ranges["nominal"]) & (
            chance < _CLEAR_EXCESS_P
        )
        if places := dict.fromkeys(
            f"{r.start:.0f} to {r.end:.0f}" for r in ranges[is_off].itertuples()
        ):
            yield f"The blanks give too many small p-values at m/z {listing(places)}."


def _verdict_warnings(spectra: pd.DataFrame) -> Iterator[str]:
    is_unsure = spectra["verdict"].isin(["doubtful", "poor"])
    if names := list(spectra.loc[is_unsure, "spectrum"]):
        yield f"Not well aligned, so their heights may be low: {listing(names)}."
    if names := list(spectra.loc[spectra["reason"].str.startswith(UNTIED), "spectrum"]):
        yield (
            f"These share too few peaks with the rest to be aligned to them: {listing(names)}. "
            "That is natural for another species. If they should be alike, check their calibration."
        )


def _alignment(result: AlignedSpectra, clearest: pd.DataFrame) -> Section:
    pictures = [
        Picture("The aligned spectra, without baselines.", [partial(plots.spectra_overlay, result)])
    ]
    for mz in clearest["mz"].head(_MOST_CLOSE_UPS):
        before = partial(plots.spectra_overlay, result, around_mz=mz, aligned=False)
        after = partial(plots.spectra_overlay, result, around_mz=mz)
        pictures.append(Picture(f"Around m/z {mz:.1f}.", [before, after], height=2.8))
    pictures.append(Picture("A lane for each spectrum.", [partial(plots.gel_view, result)]))
    pictures.append(Picture("What was added to each m/z.", [partial(plots.mz_shifts, result)]))
    return Section("Alignment", pictures)


def _peaks(result: AlignedSpectra, clearest: pd.DataFrame) -> Section:
    caption = "F* is near 1 where the spectra vary by noise alone."
    blocks: list[ReportBlock] = [Picture(caption, [partial(plots.significance_track, result)])]
    if result.blank_check is not None:
        headings = {"nominal": "p at most", "f_star": "Share of the blanks' windows"}
        blocks.append(ReportTable(result.blank_check, headings))
    if result.blank_ranges is not None:
        caption = "In the blanks, each line should stay near its nominal p all along the axis."
        blocks.append(Picture(caption, [partial(plots.blank_error_rates, result)], height=2.6))
    if len(clearest):
        fits = [partial(plots.template_fit, result, name) for name in clearest["feature"]]
        blocks.append(Picture("The clearest peaks (dots) and their templates.", fits, height=2.8))
    return Section("Peaks", blocks)


def _isotopes(isotopes: Isotopes) -> Section:
    strongest = isotopes.series.nlargest(_MOST_LISTED_SERIES, "intensity")
    plotted = strongest.index[:_MOST_PLOTTED_FITS]
    fits = [partial(plots.isotope_fit, isotopes, series=series) for series in plotted]
    picture = Picture("The strongest series (bars) and the Poisson pattern.", fits, height=2.6)
    return Section("Isotopes", [picture, ReportTable(strongest, _SERIES_HEADINGS)])
