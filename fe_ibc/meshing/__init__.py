"""Serial meshes with grain tags: generators, readers and checks. Needs no MPI."""
