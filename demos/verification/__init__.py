"""Convergence and conservation."""
