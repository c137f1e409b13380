"""`AlignedSpectra`, the result of `align_spectra`, and the tables that it saves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from msalign._arrays import Floats, Singles
from msalign.comparison.results import Comparison
from msalign.data import FeatureTable, SampleSheet
from msalign.data.result import Analysis
from msalign.spectra.isotopes import Isotopes
from msalign.spectra.preparation import MzWarp
from msalign.spectra.reference import PeakReference
from msalign.spectra.regions import Regions
from msalign.spectra.shifting import Shifting
from msalign.spectra.templates import TemplateFits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlignedSpectra(Analysis):
    """Aligned spectra and their peaks, as `align_spectra` returns them.

    Attributes
    ----------
    table
        Each peak's height in each spectrum, not logged. Empty unless the spectrum's status is "ok".
    peaks
        feature, mz, snr, kind, q_value and misfit. With groups, a peak's kind is "differs" if it
        does so between them, and variation_q_value is the test between spectra. Without groups,
        "differs" only means that it varies between spectra. Any other peak is "common".
    warps
        For each aligned spectrum by name, the `MzWarp` from its m/z to the common axis.
    spectra
        A row a spectrum: spectrum, status ("ok", "empty", "unaligned", "blank", "standard" or
        "failed"), outlier, similarity to its kind, scale, shift_ppm, clipped (points), reason, and
        its alignment's verdict, error_ppm and number of held_out peaks. Spectra of one family have
        most of their peaks in common.
    spread
        The median SD in ppm of peaks that the fit did not see, before and after each stage.
    mz, before, after
        The common axis, and the baseline-free spectra on it (rows), unaligned and aligned.
    regions
        The tests of where the spectra differ, as from `significant_regions`.
    templates
        Each peak's fitted shape, and its height and shift in each spectrum.
    shifting
        The fit of `markov_shifting`, in points of the common axis; None if it was not used.
    blank_check, blank_ranges
        The share of windows called in the blanks, in all and by range; None without two blanks.
    calibrants
        For each spectrum that was calibrated, as `MzWarp.matches`; None without calibrants.
    comparison
        The `Comparison` of the groups; None without groups.
    reference, new_peaks
        What `match` takes from this result; and after a match, the peaks that its reference lacks.
    warnings
        What may make the result wrong, beyond what `spectra` says.
    isotopes, isotope_table
        The series and their summed intensities; None unless isotopes are resolved.
    samples
        The sample sheet, if one was given.
    measured
        The mz_range and the resolution that were used, and whether the input was peak_lists.
    origin
        The options and input files, for the provenance record.

    References
    ----------
    The alignment is msalign's own, refined as in Feng et al. (2009). Regions, templates and
    isotopes follow Tan's thesis, sections 4.1 and 4.2. See docs/spectra.md.

    Examples
    --------
    >>> import msalign
    >>> spectra, _ = msalign.simulate.tof_spectra(4, n_points=4000, n_peaks=10, seed=1)
    >>> aligned = msalign.align_spectra(spectra, method="peaks", resolution=500)
    >>> aligned
    <AlignedSpectra: 10 peaks in 4 spectra>
    >>> list(aligned.to_frame().columns)
    ['feature', 'mz', 'control_1', 'case_1', 'control_2', 'case_2']
    >>> before_ppm, after_ppm = aligned.spread["sd_ppm"]
    >>> after_ppm < before_ppm / 2
    True
    """

    table: FeatureTable
    peaks: pd.DataFrame
    warps: Mapping[str, MzWarp]
    spectra: pd.DataFrame
    spread: pd.DataFrame
    mz: Floats
    before: Singles
    after: Singles
    regions: Regions
    templates: TemplateFits
    shifting: Shifting | None
    blank_check: pd.DataFrame | None
    isotopes: Isotopes | None
    isotope_table: FeatureTable | None
    samples: SampleSheet | None
    blank_ranges: pd.DataFrame | None = None
    calibrants: pd.DataFrame | None = None
    comparison: Comparison | None = None
    reference: PeakReference | None = None
    new_peaks: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    _COMMAND = _REPORT = "spectra"
    _PLOT = "spectra_overlay"

    def __repr__(self) -> str:
        return f"<AlignedSpectra: {len(self.table):,} peaks in {len(self.warps):,} spectra>"

    @property
    def failed(self) -> dict[str, str]:
        """The spectra that could not be used, each with its reason."""
        rows = self.spectra[self.spectra["status"] == "failed"]
        return dict(zip(rows["spectrum"], rows["reason"], strict=True))

    def to_frame(self) -> pd.DataFrame:
        """feature, mz, and a column for each spectrum."""
        return self.table.to_frame()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by file name less ``.csv``."""
        warps = [warp.to_frame() for warp in self.warps.values()]
        tables = {
            "features": self.to_frame(),
            "warps": pd.concat(warps, ignore_index=True),
            "peaks": self.peaks,
            "spectra": self.spectra,
            "spread": self.spread,
            "regions": self.regions.regions,
        }
        if self.shifting is not None:
            tables["convergence"] = self.shifting.history
        for name in ("blank_check", "blank_ranges", "calibrants", "new_peaks"):
            if getattr(self, name) is not None:
                tables[name] = getattr(self, name)
        if self.comparison is not None:
            tables |= self.comparison.tables()
        if self.isotope_table is not None:
            tables["isotopes"] = self.isotope_table.to_frame()
        if self.samples is not None:
            tables["sample_factors"] = self.samples.factors_of(self.table.samples)
        return tables

    def _write_files(self, folder: Path) -> None:
        if self.reference is not None and self.reference.names:
            self.reference.save(folder)
