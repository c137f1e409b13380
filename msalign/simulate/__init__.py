"""Data with a known truth, for the demo, the tests and study planning."""

from msalign.simulate.lcms import Drift, Mixture
from msalign.simulate.omics import paired_omics
from msalign.simulate.silac import silac_peptides
from msalign.simulate.study import day_vial_trial, random_effects
from msalign.simulate.tof import tof_spectra

__all__ = [
    "Drift",
    "Mixture",
    "day_vial_trial",
    "paired_omics",
    "random_effects",
    "silac_peptides",
    "tof_spectra",
]
