"""The paper's own 1D scheme, as a check that shares no code with the finite-element solver."""
