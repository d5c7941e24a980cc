"""Results and what follows from them, with no MPI."""
