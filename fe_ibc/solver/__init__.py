"""The time-dependent solve."""

from fe_ibc.base.installation import load_dolfinx

load_dolfinx()
