"""What follows from stored results, with no MPI."""
