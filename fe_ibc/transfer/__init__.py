"""Slip transfer across boundaries, with no mesh. Needs no MPI."""
