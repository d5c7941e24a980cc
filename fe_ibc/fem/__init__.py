"""Finite-element spaces, forms and operators on DOLFINx."""

from fe_ibc.base.installation import load_dolfinx

load_dolfinx()
