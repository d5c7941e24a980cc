"""Coupling 3: a finite-difference code with no FEniCSx uses an exported L and the facet update."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from fe_ibc.facet import FacetState, update_facet

CASE = Path(__file__).parents[2] / "fe_ibc/examples/bicrystal.toml"
FROZEN = ["--set", "phases.crystal.sources.rate=0", "phases.crystal.capture_radius=0",
          "phases.crystal.initial_density=1e5", "phases.crystal.glide.speed=2e-3"]  # fmt: skip

with tempfile.TemporaryDirectory() as folder:
    for command, out in (("export", f"{folder}/L.json"), ("run", folder)):
        words = [sys.executable, "-m", "fe_ibc", command, CASE, "--out", out, *FROZEN]
        subprocess.run(words, check=True, capture_output=True)
    (boundary,) = json.loads(Path(folder, "L.json").read_text())["boundaries"]
    (built_in,) = json.loads(Path(folder, "summary.json").read_text())["interfaces"]

# Half of each grain, from its middle to the interface: γ̇ = m (τ₀ − Hγ + A cos²θ γ″).
CELLS, MOBILITY, STRESS = 50, 0.2, 0.2
theta, reach, h = np.radians([[15.0], [40.0]]), np.array(boundary["incidence"]), 0.5 / CELLS
hardening, back_stress = np.pi * np.sin(2 * theta) ** 2, np.pi / 3 * 0.2**2 * np.cos(theta) ** 2
traction = np.array(boundary["interface_directions"])[:, 1] * STRESS
constants = {key: boundary[key] for key in ("burgers", "interface_burgers", "width", "glide")}


def unpack(state: np.ndarray) -> tuple[np.ndarray, np.ndarray, FacetState]:
    slip = state[:-4].reshape(2, CELLS + 1)
    pile_up = -reach * (slip[:, -3:] @ [0.5, -2, 1.5]) / (h * np.array(boundary["burgers"]))
    return slip, pile_up, FacetState(state[-4:], np.zeros(2))


def rates(_: float, state: np.ndarray) -> np.ndarray:
    slip, pile_up, facet = unpack(state)
    stress = STRESS * np.cos(2 * theta) - hardening * slip
    curvature = np.diff(np.pad(slip, ((0, 0), (1, 1)), mode="reflect"), 2) / h**2
    rate = MOBILITY * (stress + back_stress * curvature)
    flux = update_facet(
        boundary["L"], pile_up, stress[:, -1], traction, 0.0, facet, **constants
    ).flux
    rate[:, -1] = flux[:2] / reach
    return np.append(rate, -flux[2:] / (boundary["interface_burgers"][0] * boundary["width"]))


solved = solve_ivp(rates, (0, 2), np.zeros(2 * CELLS + 6), "BDF", rtol=1e-6, atol=1e-9)
_, pile_up, facet = unpack(solved.y[:, -1])
ours = np.append(pile_up, np.linalg.norm(facet.density))
theirs = np.append(built_in["pile_up"], built_in["density"])
print(f"Pile-ups and interface density {ours}; the built-in solver gives {theirs}")
print(f"MPI was loaded: {'mpi4py' in sys.modules}")
print(f"Difference: {np.abs(ours - theirs).max() / np.abs(theirs).max():.1e}")
