"""Steady states of the paper's bicrystal over both slip angles, by finite elements and exactly."""

import itertools
from dataclasses import dataclass

import numpy as np
from demos.common import EXAMPLES

import fe_ibc

STRESS, WIDTH, BURGERS, SLIDING_SPEED = 0.2, 0.01, 1e-3, 0.1
CRYSTAL = {
    "shear_modulus": 1.4 * np.pi,
    "poisson_ratio": 0.3,
    "burgers": BURGERS,
    "plane_spacing": 0.05,
}
LOAD_ANGLES = (0.0, 22.5, 45.0)
# The steady state does not depend on the path to it, so the steps can be long.
SETTINGS = {
    "phases.crystal.plane_spacing": CRYSTAL["plane_spacing"],
    "mesh.cells": 128,
    "mesh.grading": 40,
    "time": {"end": "steady", "tolerance": 0.5, "steady_tolerance": 1e-4, "max_steps": 2000},
}


@dataclass(frozen=True)
class Maps:
    """Arrays over (ψ, θα, θβ). Angles run from −90° up to, but without, 90°."""

    angles: np.ndarray
    blocked: np.ndarray
    reacting: np.ndarray
    """p in grain α, the paper's ρ^α(0)."""
    resolved_stress: np.ndarray
    sliding_rate: np.ndarray
    """The paper's ρ^I b^I v^I."""

    def at(self, angle: float) -> int:
        return int(np.abs((self.angles - angle + 90) % 180 - 90).argmin())


def point(psi: float, first: float, second: float, kappa: float) -> dict:
    sin, cos = np.sin(np.radians(2 * psi)), np.cos(np.radians(2 * psi))
    # A single crystal at θ = 0 flows for ever, so it is stopped once its pile-up has settled.
    endless = {"time": {"end": 30.0, "tolerance": 3e-3}} if kappa and first == second == 0 else {}
    return endless | {
        "grains.1.angle_deg": first,
        "grains.2.angle_deg": second,
        "interface.kappa": kappa,
        "load.stress": {"xx": -STRESS * sin, "xy": STRESS * cos},
        "load.strain.yy": STRESS * sin / (2 * CRYSTAL["shear_modulus"]),
    }


def solve(angles: np.ndarray) -> Maps:
    """Each solve also gives the swapped pair. Blocked grains do not feel each other's angle."""
    count, loads = len(angles), range(len(LOAD_ANGLES))
    pairs = itertools.combinations_with_replacement(range(count), 2)
    places = [(k, i, j, 1.0) for i, j in pairs for k in loads]
    places += [(k, i, i, 0.0) for k in loads for i in range(count)]
    points = [point(LOAD_ANGLES[k], angles[i], angles[j], kappa) for k, i, j, kappa in places]
    summaries = fe_ibc.sweep(EXAMPLES / "bicrystal.toml", points, changes=SETTINGS, progress=True)

    maps = Maps(angles, *np.zeros((4, len(LOAD_ANGLES), count, count)))
    for (k, i, j, kappa), summary in zip(places, summaries, strict=True):
        if summary["status"] != "done":
            raise SystemExit(f"{summary['point']}: {summary['error']}")
        boundary = summary["interfaces"][0]
        if not kappa:
            maps.blocked[k, i] = boundary["pile_up"][0][0]
            continue
        for side, place in enumerate([(k, i, j), (k, j, i)]):
            maps.reacting[place] = boundary["pile_up"][side][0]
            maps.resolved_stress[place] = summary["grains"][side]["resolved_stress"][0]
            maps.sliding_rate[place] = boundary["sliding_rate"] / WIDTH
    return maps


def exact(angles: np.ndarray) -> Maps:
    maps = Maps(angles, *np.zeros((4, len(LOAD_ANGLES), len(angles), len(angles))))
    for k, i, j in np.ndindex(maps.blocked.shape):
        options = {"stress": STRESS, "load_angle_deg": LOAD_ANGLES[k], "interface_width": WIDTH}
        state, blocked = (
            fe_ibc.steady_bicrystal(angles[[i, j]], reacting=reacting, **options, **CRYSTAL)
            for reacting in (bool(angles[[i, j]].any()), False)
        )
        velocity = SLIDING_SPEED * STRESS * np.cos(np.radians(2 * LOAD_ANGLES[k]))
        maps.blocked[k, i, j], maps.reacting[k, i, j] = blocked.pile_up[0], state.pile_up[0]
        maps.resolved_stress[k, i, j] = state.resolved_stress[0]
        maps.sliding_rate[k, i, j] = BURGERS * state.interface_density * velocity
    for values in (maps.reacting, maps.resolved_stress):
        values[:, angles == 0, angles == 0] = np.nan  # the exact solution is for states at rest
    return maps


def worst_errors(solved: Maps, expected: Maps) -> dict[str, float]:
    """Each point's error relative to its own exact value, or to a floor where that is near zero.

    The floor is 1 % of the largest value for that θα and ψ, or 0.1 % of the largest of all.
    """
    errors = {}
    for name in ("blocked", "reacting", "resolved_stress", "sliding_rate"):
        got, size = getattr(solved, name), np.abs(wanted := getattr(expected, name))
        floor = np.maximum(0.01 * np.nanmax(size, axis=2, keepdims=True), 1e-3 * np.nanmax(size))
        errors[name] = float(np.nanmax(np.abs(got - wanted) / np.maximum(size, floor)))
    return errors
