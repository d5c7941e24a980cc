"""One material point, as a periodic crystal of three cells."""

import numpy as np

import fe_ibc

SHEAR_MODULUS = 40e3
ELASTIC = {"shear_modulus": SHEAR_MODULUS, "poisson_ratio": 0.3}
ONE_SYSTEM = {"lattice": "single-slip", **ELASTIC}
STEEP = {"power_law": {"rate": 1e-3, "resistance": 50.0, "exponent": 100}}
VOCE = {
    "power_law": {"rate": 1e-3, "exponent": 20},
    "hardening": {"law": "voce", "initial": 40.0, "saturation": 90.0, "modulus": 800.0},
}


def point(phase, load, **tables):
    """In MPa and seconds. One system slips along x on the plane y."""
    return {
        "mesh": {"kind": "bicrystal", "widths": [1.0], "cells": 3},
        "phases": {"metal": phase},
        "grains": [{"euler_deg": [0, 0, 0] if phase["lattice"] == "single-slip" else [20, 35, 50]}],
        "load": load,
        "time": {"end": "load", "tolerance": 1e-4},
        "output": {"pictures": False},
    } | tables


def history_of(phase, *stages, **tables):
    return fe_ibc.run(point(phase, {"stages": list(stages)}, **tables)).history


def at(times, history, name):
    return np.interp(times, history["time"], history[name])


def stage_ends(history, name):
    last_rows = np.flatnonzero(np.diff(history["stage"], append=np.inf))
    return history[name][last_rows]


def sheared(rate, **more):
    """At a rate of the engineering shear."""
    return {"strain_rate": {"xy": rate / 2}, **more}
