"""Cases with a forest, similitude, aligned reactions, a residual and debris."""

FOREST = {"total_density": "1e12 m^-2", "storage": 0.025, "recovery": 3.5, "coefficient": 0.3}
COPPER = {
    "lattice": "fcc",
    "stiffness": {"c11": "168.4 GPa", "c12": "121.4 GPa", "c44": "75.4 GPa"},
    "burgers": "0.256 nm",
    "plane_spacing": "8 um",
    "similitude": True,
    "power_law": {"rate": "1e-3 / s", "resistance": "7.4 MPa", "exponent": 50},
    "forest": FOREST,
}
GRAINS = {
    "mesh": {"kind": "voronoi", "dim": 2, "grains": 3, "grain_size": "15 um", "cell_size": "6 um"}
    | {"periodic": True, "seed": 1},
    "phases": {"copper": COPPER},
    "interface": {
        "force": "energetic",
        "reaction": {"rate": "1e-3 / s", "resistance": "1.1e9 Pa/m", "exponent": 50},
        "alignment_deg": 15.0,
        "residual_cost": 1.0,
        "debris": 0.4,
    },
    "load": {"tension": {"axis": "x", "rate": "1e-3 / s"}},
    "time": {"end": "10 s"},
    "output": {"pictures": False},
}
LAYERS = GRAINS | {
    "mesh": {"kind": "bicrystal", "widths": ["25 um"] * 2, "cells": 16, "grading": 4},
    "grains": [{"euler_deg": [10, 20, 30]}, {"euler_deg": [55, 20, 30]}],
    "load": {"tension": {"axis": "y", "rate": "1e-3 / s"}},
    "time": {"end": "10 s", "tolerance": 1e-3},
}

_ISOTROPIC = {"stiffness": None, "shear_modulus": "45 GPa", "poisson_ratio": 0.3}
_GLIDE = {
    "power_law": None,
    "initial_density": "4e11 m^-2",
    "glide": {"speed": "10 um/s", "resistance": "7.4 MPa", "exponent": 50},
    "multiplication": {"storage": 0.005, "recovery": 30},
}
_SLIDING = {"width": "50 nm", "burgers": "0.1 nm", "initial_density": "1e15 m^-2"}
_SLIDING |= {"glide": {"speed": "1 um/s", "resistance": "30 MPa"}}
_VOCE = {"law": "voce", "initial": "7 MPa", "saturation": "30 MPa", "modulus": "200 MPa"}


def phase(**values):
    return {"phases.copper": COPPER | values}


def interface(**values):
    return {f"interface.{key}": value for key, value in values.items()}


COMBINATIONS = {
    "plain": {},
    "glide": phase(**_GLIDE),
    "bcc": phase(lattice="bcc", families=["110", "112"]),
    "hcp": phase(lattice="hcp", **_ISOTROPIC),
    "latent": phase(forest=FOREST | {"latent": 1.6}),
    "voce": phase(hardening=_VOCE, power_law={"rate": "1e-3 / s", "exponent": 20}),
    "two phases": {
        "phases.other": COPPER
        | _GLIDE
        | {"lattice": "hcp", "forest": None, "similitude": False}
        | _ISOTROPIC,
        "grains": [{"phase": name} for name in ("copper", "other", "copper")],
    },
    "sliding": interface(**_SLIDING),
    "conserving": interface(residual_cost=None, **_SLIDING),
    "not aligned": interface(alignment_deg=None),
    "similitude alone": interface(alignment_deg=None, residual_cost=None, systems="bonded"),
    "viscous": interface(reaction=None, kappa="1e-14 m/(Pa*s)"),
    "rules": interface(
        rules=[
            {"grains": [1, 2], "kappa": 0},
            {"grains": [2, 3], "alignment_deg": 5, "residual_cost": 3, "debris": 0},
        ]
    ),
    "finite": {"kinematics": "finite", "time.end": "100 s"},
    "reversed": {
        "load.history": [
            {"until": "4 s", "factor": 1},
            {"until": "8 s", "factor": -1},
            {"until": "10 s", "factor": 0},
        ]
    },
    "solid": {"mesh.dim": 3, "mesh.periodic": False, "mesh.cell_size": "9 um"},
}
