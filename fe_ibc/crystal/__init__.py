"""Crystallography and elasticity on plain arrays. Needs no MPI."""
