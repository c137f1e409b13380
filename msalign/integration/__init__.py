"""Patterns that genes and proteins share across samples."""
