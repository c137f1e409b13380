"""Compiled loops. They check nothing: callers pass valid, contiguous arrays."""
