"""Estimates and tests for any table with missing values."""
