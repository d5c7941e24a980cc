"""Comparisons with measurements."""
