"""A module for each guide."""
