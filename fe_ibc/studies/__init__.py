"""What a user asks for: a run, a sweep, or a look at a case."""

from fe_ibc.base.installation import load_dolfinx

load_dolfinx()
