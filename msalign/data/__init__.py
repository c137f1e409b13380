"""Frozen containers, checked once when built."""

from msalign.data.run import Run
from msalign.data.samples import SampleSheet

__all__ = ["Run", "SampleSheet"]
