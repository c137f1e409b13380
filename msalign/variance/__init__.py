"""Variance components, tests of fixed effects, and study planning."""
