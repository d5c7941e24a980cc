"""Transients against an independent finite-difference solution."""

import csv

import numpy as np
import pytest
from support import SHARED, angles, assert_close, needs_shared

import fe_ibc

GLIDE = {"phases.crystal.glide.exponent": 3, "phases.crystal.glide.resistance": 0.2}
CASES = {
    "base": {},
    "blocked": {"interface.kappa": 0},
    "slow-reaction": {"interface.kappa": 0.05},
    "aligned": angles(0, 30),
    "same-orientation": angles(30, 30),
    "power-law": angles(10, -25) | GLIDE,
    "free-lateral": {"load.strain": {"zz": 0}},
}


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_transient_matches_the_reference(name):
    with (SHARED / "reference/bicrystal.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == name]
    compare(rows, CASES[name], name)


@needs_shared
@pytest.mark.parametrize(
    ("force", "exponent"), [("energetic", ""), ("energetic", "5.0"), ("paper", "5.0")]
)
def test_other_forces_and_kinetics_match_the_reference(force, exponent):
    with (SHARED / "reference/kinetics.csv").open() as file:
        rows = [
            r
            for r in csv.DictReader(file)
            if (r["force"], r["reaction_exponent"]) == (force, exponent)
        ]
    changes = {"interface.force": force}
    if exponent:
        reaction = {k: float(rows[0][f"reaction_{k}"]) for k in ("rate", "resistance", "exponent")}
        changes |= {"interface.kappa": None, "interface.reaction": reaction}
    compare(rows, changes, force)


def compare(rows, changes, name):
    times, columns = [float(row["time"]) for row in rows], list(rows[0])
    changes = changes | {"mesh.cells": 200, "time.end": times[-1], "output.times": times}
    history = fe_ibc.run(SHARED / "cases/bicrystal.toml", changes=changes).history
    for column in columns[columns.index("time") + 1 :]:
        expected = np.array([float(row[column]) for row in rows])
        got = history[column][np.isin(history["time"], times)]
        if not expected.any():
            assert np.abs(got).max() < 1e-9
        else:
            # The reference's own grid error is 3 % for this one value.
            loose = (name, column) == ("free-lateral", "pile_up_2")
            assert_close(got, expected, 0.03 if loose else 0.01, column)
