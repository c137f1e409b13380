"""Retention time: DTW, warps, multi-run alignment and its quality."""
