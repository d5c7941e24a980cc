"""The whole model as UFL terms, for DOLFINx's NonlinearProblem."""
