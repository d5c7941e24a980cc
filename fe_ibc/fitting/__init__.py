"""Fitting a case's keys to measurements."""

from fe_ibc.base.installation import load_dolfinx

load_dolfinx()
