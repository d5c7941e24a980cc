"""Twinning beside DAMASK's, and what it costs. Needs the data in ../shared."""

import time
import tomllib

import numpy as np
from timing import SHARED

import fe_ibc

DATA, CASE = SHARED / "data/damask/twinning", SHARED / "cases/magnesium-twins.toml"
CRYSTALS = {"crystal_20_12_7_compression": [20, 12, 7], "crystal_90_90_0_tension": [90, 90, 0]}


def crystal(angles, rate):
    case = tomllib.loads(CASE.read_text())
    del case["orientations"]
    case["load"]["strain_rate"]["xx"] = rate
    mesh = {"kind": "bicrystal", "widths": [1.0], "cells": 3}
    return case | {"mesh": mesh, "grains": [{"euler_deg": angles}]}


def misses(name):
    """The largest, of the stress and of the twin fraction, with DAMASK's own increments."""
    times, strain, stress, fraction = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1).T
    case = CASE
    if name in CRYSTALS:
        case = crystal(CRYSTALS[name], 1e-3 * np.sign(strain[-1]))
    result = fe_ibc.run(case, changes={"time": {"steps": times[1:].tolist()}})
    ours = {key: np.interp(times, result.history["time"], x) for key, x in result.history.items()}
    missed = np.abs(ours["stress_xx"] - stress)[1:] / np.abs(stress[1:])
    return missed.max(), np.abs(ours["twin_fraction"] - fraction).max()


if __name__ == "__main__":
    for name in (*CRYSTALS, "compression"):
        print(
            "{}: stress within {:.2%}, twin fraction within {:.4f}".format(name, *misses(name)),
            flush=True,
        )
    for label, changes in (("With", {}), ("Without", {"phases.Mg.families.twin_extension": None})):
        began = time.process_time()
        solver = fe_ibc.run(CASE, changes=changes).summary["solver"]
        counts = f"{solver['steps']} steps and {solver['newton_iterations']} iterations"
        print(f"{label} twins: {time.process_time() - began:.0f} s of CPU, {counts}", flush=True)
