"""The forest, similitude, aligned reactions and debris, against solutions that are found apart."""

import csv

import meshio
import numpy as np
import pytest
from aligned import COMBINATIONS, FOREST, GRAINS, LAYERS, interface, phase
from scipy.integrate import solve_ivp
from support import (
    SHARED,
    assert_close,
    assert_same_summary,
    fe_ibc_command,
    needs_shared,
)

import fe_ibc
from fe_ibc import interface_law
from fe_ibc.case.reading import parse_value, with_changes
from fe_ibc.case.writing import toml_text
from fe_ibc.crystal.orientation import random_orientation, symmetries
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.solver.variables.evolution import Variables


@pytest.mark.parametrize("spacing", ["8 um", 0])
def test_one_crystal_follows_kocks_and_meckings_closed_form(spacing):
    """With all a_ij = 1, √ρ relaxes to k₁/(b k₂) as exp(−k₂ Γ/2), for the summed slip Γ."""
    changes = phase(
        plane_spacing=spacing, stiffness=None, shear_modulus="45 GPa", poisson_ratio=0.3
    )
    changes |= {"mesh": {"kind": "bicrystal", "widths": ["1 um"], "cells": 3}}
    changes |= {"grains": [{"euler_deg": [0, 0, 0]}], "time": {"end": "200 s", "tolerance": 1e-6}}
    result = fe_ibc.run(LAYERS, changes=changes)
    history, (grain,) = result.history, result.summary["grains"]
    saturated = 0.025 / (0.256e-9 * 3.5)
    root = saturated + (1e6 - saturated) * np.exp(-3.5 * history["slip"] / 2)
    assert np.sqrt(history["forest_density"]) == pytest.approx(root, rel=3e-4)
    assert grain["resistance"] == pytest.approx(
        [7.4e6 + 0.3 * 45e9 * 0.256e-9 * root[-1]] * 12, rel=3e-4
    )
    assert grain["plane_spacing"] == pytest.approx(8 / root[-1] if spacing else 0, rel=3e-4)


def single_slip_layers(angles, end, cells=60):
    """Finite differences on half of each layer, of width 1, under a held shear stress of 0.2."""
    mu, nu, b, spacing, first = 4.4, 0.3, 1e-3, 0.3, 100.0
    theta, h = np.radians(angles)[:, None], 0.5 / cells
    cos, applied = np.cos(theta), 0.2 * np.cos(2 * theta)
    relief = mu * np.sin(2 * theta) ** 2 / (2 * (1 - nu))
    spread = 2 * np.cosh(2 * h * (np.arange(cells) + 0.5)) / np.sinh(1)
    m, sharp = -np.cos(theta[0, 0] - theta[1, 0]), np.radians(30) ** -2
    between = (1 - 1e-4) * np.sinh(sharp * m) / np.sinh(sharp) + 0.7**2 * m
    cost = np.array([[1 + 0.7**2, between], [between, 1 + 0.7**2]])

    def unpacked(state):
        return *state[:-2].reshape(2, 2, cells), state[-2:, None]

    def rates(_, state):
        slip, forest, passed = unpacked(state)
        softening = first / forest.mean(axis=1, keepdims=True)
        inner = np.diff(slip, prepend=slip[:, :1]) / h
        slopes = np.hstack([inner, (passed - slip[:, -1:]) / (h / 2)])
        modulus = softening * mu * spacing**2 / (6 * (1 - nu))
        stress = applied - relief * slip + modulus * cos**2 * np.diff(slopes) / h
        density = forest + cos * np.abs(slopes[:, 1:] + slopes[:, :-1]) / (2 * b)
        rate = 0.05 * (stress / (0.05 + 0.5 * mu * b * np.sqrt(density))) ** 3
        level = np.sqrt(np.sum(cos * (applied - relief * passed) ** 2) / cos.sum())
        force = (-level * softening * cos * slopes[:, -1:])[:, 0]
        size = np.sqrt(force @ np.linalg.solve(cost, force))
        flux = 0.02 * size**2 / 0.01**3 * np.linalg.solve(cost, force)
        debris = 2.0 * np.sqrt(flux @ cost @ flux) / (2 * b) * spread
        growth = (0.3 * np.sqrt(density) / b - 2 * forest) * np.abs(rate) + debris
        return np.concatenate([rate.ravel(), growth.ravel(), flux / cos[:, 0]])

    start = np.concatenate([np.zeros(2 * cells), np.full(2 * cells, first), [0, 0]])
    solved = solve_ivp(rates, (0, end), start, "BDF", rtol=1e-7, atol=1e-9 * (1 + start))
    slip, forest, passed = unpacked(solved.y[:, -1])
    extents = (cos * passed)[:, 0]
    return {
        "slip": slip.mean(axis=1),
        "forest_density": forest.mean(axis=1),
        "plane_spacing": spacing * np.sqrt(first / forest.mean(axis=1)),
    }, np.sqrt(extents @ np.array([[1, m], [m, 1]]) @ extents)


def test_a_single_slip_bicrystal_against_finite_differences():
    crystal = {"lattice": "single-slip", "shear_modulus": 4.4, "poisson_ratio": 0.3}
    crystal |= {"burgers": 1e-3, "plane_spacing": 0.3, "similitude": True}
    crystal["power_law"] = {"rate": 0.05, "resistance": 0.05, "exponent": 3}
    crystal["forest"] = {"total_density": 100, "storage": 0.3, "recovery": 2, "coefficient": 0.5}
    law = {"force": "energetic", "reaction": {"rate": 0.02, "resistance": 0.01, "exponent": 3}}
    case = {
        "mesh": {"kind": "bicrystal", "widths": [1, 1], "cells": 100},
        "phases": {"crystal": crystal},
        "grains": [{"angle_deg": 5}, {"angle_deg": 22}],
        "interface": law | {"alignment_deg": 30, "residual_cost": 0.7, "debris": 2.0},
        "load": {"stress": {"xy": 0.2}, "strain": {"yy": 0, "zz": 0}},
        "time": {"end": 3, "tolerance": 1e-5},
    }
    summary, (expected, residual) = fe_ibc.run(case).summary, single_slip_layers([5, 22], 3)
    assert expected["plane_spacing"].max() < 0.2
    for name, values in expected.items():
        assert np.ravel([grain[name] for grain in summary["grains"]]) == pytest.approx(
            values, rel=2e-3
        )
    assert summary["interfaces"][0]["residual"] == pytest.approx(residual, rel=2e-3)


def reference_rows():
    path = SHARED / "reference/aligned.csv"
    return list(csv.reader(path.read_text().splitlines()[1:])) if path.exists() else []


@needs_shared
@pytest.mark.parametrize("row", reference_rows(), ids=lambda row: row[0])
def test_the_reference_curves(row):
    change, local, _ = row[0].partition(" with the local model")
    key, _, value = change.partition("=")
    changes = {key: parse_value(value)} if value else {}
    changes |= {"phases.copper.plane_spacing": 0} if local else {}
    result = fe_ibc.run(SHARED / "cases/aligned-bicrystal.toml", changes=changes)
    stress = np.interp([2.5, 10, 20], result.history["time"], result.history["stress_yy"])
    spacing = np.mean([grain["plane_spacing"] for grain in result.summary["grains"]])
    assert [*stress / 1e6, 1e6 * spacing] == pytest.approx(
        [float(x or 0) for x in row[1:]], rel=0.01
    )


def test_the_residual_is_the_jump_of_the_plastic_distortion():
    """Frank and Bilby's content, from the slips beside the boundary, with no use of the fluxes."""
    result = fe_ibc.run(LAYERS, changes={"mesh.cells": 96})
    systems, fields, jump = fe_ibc.slip_systems("fcc"), result.fields, 0
    for sign, grain in zip((1, -1), result.summary["grains"], strict=True):
        g = fe_ibc.orientation_matrix("euler_deg", grain["euler_deg"])
        slip = result.sample("slip", [25e-6], grain=grain["id"])[0]
        jump += sign * (systems.directions @ g).T * slip @ (systems.normals @ g)
    (boundary,) = result.summary["interfaces"]
    assert boundary["residual"] == pytest.approx(
        np.linalg.norm(np.cross(jump, [1, 0, 0])), rel=2e-3
    )
    assert boundary["residual"] == pytest.approx(boundary["absorbed"])
    assert result.interface_fields["residual"] == pytest.approx(boundary["residual"])
    assert fields["forest_density"].min() > 1e12
    assert [*map(result.unit, ("residual", "forest_density", "plane_spacing"))] == ["", "m^-2", "m"]


def test_the_grains_gain_the_line_length_that_reactions_leave():
    """With M = I and a steady direction of the fluxes, ∫|q| dt is the size of their extents."""
    changes = phase(lattice="single-slip", forest=FOREST | {"storage": 0, "recovery": 0})
    changes |= interface(alignment_deg=None, residual_cost=None, systems="bonded")
    changes |= {"grains": [{"angle_deg": 10}] * 2, "load": {"strain_rate": {"xy": "1e-3 / s"}}}
    summary = fe_ibc.run(LAYERS, changes=changes).summary
    extent = np.linalg.norm(summary["interfaces"][0]["slip"]) * np.cos(np.radians(10))
    gained = [grain["forest_density"] - 1e12 for grain in summary["grains"]]
    assert gained == pytest.approx([0.4 * extent / 0.256e-9 / 25e-6] * 2, rel=1e-6)


@pytest.mark.parametrize("name", COMBINATIONS)
def test_each_combination_balances_its_energy_and_content(name):
    result = fe_ibc.run(GRAINS, changes=COMBINATIONS[name])
    history, summary = result.history, result.summary
    assert np.abs(history["energy_residual"]).max() < 5e-3
    assert summary["burgers_residual"] < 1e-10
    assert np.all(np.diff(history["plane_spacing"]) <= 0)
    assert history["plane_spacing"][-1] < 0.8 * history["plane_spacing"][0]
    assert history["reaction_dissipation"][-1] > 0
    assert summary["solver"]["steps"] < 150
    assert (summary["energy"]["sliding_dissipation"] > 0) == (name in ("sliding", "conserving"))
    kept = [boundary["residual"] > 0 for boundary in summary["interfaces"]]
    assert sum(kept) == {"conserving": 0, "similitude alone": 0, "rules": 2}.get(name, 3)


def test_cutting_grains_by_false_boundaries_hardly_changes_the_stress(tmp_path):
    x, y = np.mgrid[:13, :13].reshape(2, -1)
    points, corners = np.column_stack([x, y, 0 * x]), np.flatnonzero((x < 12) & (y < 12))
    cells = np.vstack([corners[:, None] + [0, 13, 14], corners[:, None] + [0, 14, 1]])
    x, y, _ = points[cells].mean(axis=1).T
    quarters, upper_halves = (x > 6) + 2 * (y > 6), y % 6 > x % 6

    def stress(grains, changes):
        path = tmp_path / "grains.vtu"
        meshio.write_points_cells(
            path, 1.0 * points, [("triangle", cells)], cell_data={"grain": [grains + 1]}
        )
        turns = [{"matrix": random_orientation(1, g % 4).tolist()} for g in np.unique(grains)]
        changes |= {"mesh": {"file": str(path), "scale": "3 um"}, "grains": turns}
        history = fe_ibc.run(GRAINS, changes=changes | {"time.end": "30 s"}).history
        return np.interp([2.5, 30], history["time"], history["stress_xx"])

    whole, cut = stress(quarters, {}), quarters + 4 * upper_halves
    assert stress(cut, {}) == pytest.approx(whole, rel=0.02)
    assert np.all(stress(cut, interface(alignment_deg=None)) > 1.05 * whole)


def test_a_falling_spacing_assembles_nothing_again(monkeypatch):
    assemble, calls = Discretisation.back_stress_matrix, []
    monkeypatch.setattr(
        Discretisation, "back_stress_matrix", lambda *given: calls.append(1) or assemble(*given)
    )
    summary = fe_ibc.run(LAYERS).summary
    assert summary["grains"][0]["plane_spacing"] < 4e-6
    assert len(calls) == 2  # the back stress, and the debris's Laplacian


def test_a_guess_without_a_finite_spacing_only_cuts_the_step(monkeypatch):
    expected, predict, calls = fe_ibc.run(LAYERS).summary, Variables.predict, []

    def spoilt_once(self, guess):
        calls.append(1)
        values = predict(self, guess)
        return {**values, "plane_spacing": np.full(2, np.inf)} if len(calls) == 20 else values

    monkeypatch.setattr(Variables, "predict", spoilt_once)
    assert_same_summary(fe_ibc.run(LAYERS).summary, expected, 5e-3)
    assert len(calls) > 20


def test_no_load_changes_nothing():
    summary = fe_ibc.run(GRAINS, changes={"load": {}}).summary
    for grain in summary["grains"]:
        assert (grain["forest_density"], grain["plane_spacing"]) == pytest.approx((1e12, 8e-6))


STEPS = {"time": {"steps": [f"{time} s" for time in (0.3, 0.6, 1, 2, 4)]}}


def outcome(case, changes, order=slice(None), laws=None):
    summary = fe_ibc.run(case, changes=changes | STEPS, laws=laws).summary
    grains = summary["grains"][order]
    return [
        [grain["stress"] for grain in grains],
        [grain["forest_density"] for grain in grains],
        sorted(boundary["residual"] for boundary in summary["interfaces"]),
    ]


def assert_same_outcome(found, expected, tolerance=1e-6):
    for one, other in zip(found, expected, strict=True):
        assert_close(one, other, tolerance)


def test_signs_symmetry_and_the_grains_order_change_nothing():
    systems, random = fe_ibc.slip_systems("fcc"), np.random.default_rng(0)
    signs = random.choice([-1, 1], (2, 12, 1))
    pairs = zip(signs[0] * systems.directions, signs[1] * systems.normals, strict=True)
    listed = [{"direction": s.tolist(), "normal": n.tolist()} for s, n in pairs]
    matrices = [random_orientation(1, grain) for grain in (1, 2, 3)]
    turned = [
        {"matrix": (turn @ g).tolist()}
        for turn, g in zip(symmetries("fcc")[[3, 11, 19]], matrices, strict=True)
    ]
    expected = outcome(GRAINS, {})
    assert_same_outcome(outcome(GRAINS, phase(systems=listed)), expected)
    assert_same_outcome(outcome(GRAINS, {"grains": turned}), expected)
    swapped = outcome(LAYERS, {"grains": LAYERS["grains"][::-1]}, slice(None, None, -1))
    assert_same_outcome(swapped, outcome(LAYERS, {}))


def test_custom_laws_can_restate_the_built_in_ones():
    costs = {"alignment_deg": 15, "residual_cost": 1, "debris": 0.4}
    laws = fe_ibc.Laws(
        interface=lambda pair: costs,
        mobility=lambda at: 1e-3 * np.sign(at.stress) * np.abs(at.stress / at.resistance) ** 50,
    )
    found = outcome(LAYERS, interface(**dict.fromkeys(costs)), laws=laws)
    assert_same_outcome(found, outcome(LAYERS, {}))

    def mobility(columns):  # det(Σ s⊗s) is 8³ for two FCC grains
        return 1e-14 * 8**3 * interface_law.aligned_mobility(columns, 15, 1)

    own = outcome(LAYERS, {}, laws=fe_ibc.Laws(interface=lambda pair: {"mobility": mobility}))
    assert_same_outcome(own, outcome(LAYERS, COMBINATIONS["viscous"]))


@pytest.mark.parametrize(("force", "kappa"), [("paper", 1e-19), ("energetic", 1e-14)])
def test_the_linear_solvers_agree(force, kappa):
    """The paper's force needs slow reactions to be stable."""
    law = interface(force=force, reaction=None, kappa=f"{kappa} m/(Pa*s)")
    direct, *others = (
        outcome(GRAINS, law | {"solver": solver})
        for solver in ({"linear": "direct"}, {}, {"petsc": {"slip_pc_type": "bjacobi"}})
    )
    for other in others:
        assert_same_outcome(other, direct)


@pytest.mark.parametrize("name", ["two phases", "finite"])
def test_a_run_goes_on_with_two_ranks(name, tmp_path):
    changes = COMBINATIONS[name] | {"time": {"end": "5 s", "tolerance": 0.01}}
    path = tmp_path / "case.toml"
    path.write_text(toml_text(with_changes(GRAINS, changes)))
    expected = fe_ibc.run(path).summary
    with pytest.raises(fe_ibc.SolveError, match="--resume goes on"):
        fe_ibc.run(path, tmp_path, changes={"time.max_steps": expected["solver"]["steps"] - 5})
    done = fe_ibc_command("run", path, "--out", tmp_path, "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    resumed = fe_ibc.load_result(tmp_path).summary
    assert_same_summary(resumed, expected, 1e-5)
    assert resumed["energy"] == pytest.approx(expected["energy"], rel=1e-5, abs=1e-6)
    for table, key in (("grains", "plane_spacing"), ("interfaces", "residual")):
        assert_close(*([row[key] for row in s[table]] for s in (resumed, expected)), 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (phase(forest=None), "similitude: the spacing follows a forest"),
        (phase(forest=None, similitude=False), "interface.debris: it adds to a forest"),
        (phase(forest={"total_density": "1e12 m^-2"}), "forest.coefficient: missing"),
        (phase(forest=FOREST | {"total_density": "1 m^-2"}), "forest.total_density: 1 puts"),
        (phase(forest=FOREST | {"interaction": [[1]]}), "forest.interaction: must be 12 rows"),
        (phase(plane_spacing=0, burgers=None), "burgers: missing"),
        (interface(residual_cost=None), "interface.width: missing"),
        (interface(glide={"speed": "1 um/s", "resistance": "9 MPa"}), "interface.width: missing"),
        (interface(alignment_deg=0), "interface.alignment_deg: should be greater"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        fe_ibc.run(LAYERS, changes=changes)
