"""State and solve the periodic bicrystal from Python."""

import fe_ibc

crystal = {
    "lattice": "single-slip", "shear_modulus": 4.398, "poisson_ratio": 0.3, "burgers": 1e-3,
    "plane_spacing": 0.2, "initial_density": 200.0, "capture_radius": 6e-3,
    "glide": {"speed": 1.0, "resistance": 1.0}, "sources": {"rate": 500.0},
}  # fmt: skip
sliding = {"speed": 0.1, "resistance": 1.0}
result = fe_ibc.run(
    {
        "mesh": {"kind": "bicrystal", "widths": [1.0, 1.0], "cells": 100},
        "phases": {"crystal": crystal},
        "grains": [{"angle_deg": 15.0}, {"angle_deg": 40.0}],
        "interface": {"kappa": 1.0, "width": 0.01, "burgers": 1e-3, "glide": sliding},
        "load": {"stress": {"xy": 0.2}, "strain": {"yy": 0.0, "zz": 0.0}},
        "time": {"end": 2.0},
    }
)
x, slip = result.fields["position"][:, 0], result.fields["slip"][:, 0]
print(f"The slip peaks at {slip.max():.4f}, at x = {x[slip.argmax()]:.2f}")
print("Pile-ups:", result.summary["interfaces"][0]["pile_up"])
