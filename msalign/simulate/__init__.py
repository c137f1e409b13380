"""Data with a known truth, for the demo, the tests and study planning."""

from msalign.simulate.lcms import Drift, Mixture

__all__ = ["Drift", "Mixture"]
