"""Frozen containers, checked once when built."""

from msalign.data.run import Run

__all__ = ["Run"]
