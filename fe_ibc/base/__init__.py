"""Helpers with no physics: arrays, files, MPI and signals."""
