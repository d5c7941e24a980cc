"""Finite strain against separate integrations, exact solutions, symmetries and small strain."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import polar
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation
from support import EXAMPLES, SHARED, assert_close, assert_same_summary, needs_shared, summary_on

import fe_ibc

POLYCRYSTAL, VOCE = EXAMPLES / "polycrystal.toml", EXAMPLES / "voce.toml"
FINITE, EULER = {"kinematics": "finite"}, [20.0, 35.0, 50.0]
COARSE = {"mesh.grains": 3, "mesh.cell_size": "0.8 um"}
C11, C12, C44 = 168400.0, 121400.0, 75400.0
HARDENING = {"law": "voce", "initial": 60, "saturation": 150, "modulus": 500, "exponent": 2.25}
COPPER = {
    "stiffness": {"c11": C11, "c12": C12, "c44": C44},
    "power_law": {"rate": 1e-3, "exponent": 10},
    "hardening": HARDENING | {"latent": 1.4},
}
GRID = {"kind": "voronoi", "size": [1.0] * 3, "grains": 6, "element": "hexahedron"}


def components(tensor):
    return {"xyz"[i] + "xyz"[j]: value for (i, j), value in np.ndenumerate(tensor)}


def crystal(load, end, lattice="fcc", phase=COPPER, **tables):
    return {
        "mesh": {"kind": "bicrystal", "widths": [1.0], "cells": 3},
        "phases": {"metal": {"lattice": lattice, **phase}},
        "grains": [{"euler_deg": EULER}],
        "load": load,
        "time": {"end": end, "tolerance": 2e-5},
    } | FINITE | tables  # fmt: skip


def final_orientation(grain):
    return fe_ibc.orientation_matrix("euler_deg", grain["final_euler_deg"])


def integrate(lattice, rate, free, end):
    """Cauchy's stress, F and the orientation, from Ḟp = Lp Fp in the crystal's own axes."""
    systems, start = fe_ibc.slip_systems(lattice), fe_ibc.orientation_matrix("euler_deg", EULER)
    dyads = np.einsum("ai,aj->aij", systems.directions, systems.normals)
    latent = np.where(np.abs(systems.normals @ systems.normals.T) > 0.99, 1, 1.4)
    last = np.zeros(free.sum())

    def stresses(total, plastic):
        elastic = total @ np.linalg.inv(plastic)
        strain = (elastic.T @ elastic - np.eye(3)) / 2
        stress = C12 * np.trace(strain) * np.eye(3) + 2 * C44 * strain
        stress += (C11 - C12 - 2 * C44) * np.diag(np.diag(strain))
        return elastic, stress, elastic @ stress @ np.linalg.inv(plastic).T

    def deformation(time, plastic):
        total = np.eye(3) + rate * time

        def unbalanced(values):
            total[free] = values
            return stresses(total, plastic)[2][free]

        if free.any():
            last[:] = fsolve(
                unbalanced, last + np.eye(3)[free] * (not last.any()), full_output=1, xtol=1e-13
            )[0]
            total[free] = last
        return total

    def derivative(time, state):
        plastic, strength = state[:9].reshape(3, 3), state[9:]
        elastic, stress, _ = stresses(deformation(time, plastic), plastic)
        resolved = np.tensordot(dyads, elastic.T @ elastic @ stress)
        slip = 1e-3 * np.sign(resolved) * np.abs(resolved / strength) ** 10
        hardening = 500 * ((150 - strength) / 90) ** 2.25 * (latent @ np.abs(slip))
        return np.append(np.tensordot(slip, dyads, 1) @ plastic, hardening)

    state = np.append(start, np.full(12, 60.0))
    state = solve_ivp(derivative, (0, end), state, "Radau", rtol=1e-7, atol=1e-9).y[:, -1]
    total = deformation(end, plastic := state[:9].reshape(3, 3))
    elastic, _, nominal = stresses(total, plastic)
    return nominal @ total.T / np.linalg.det(total), total, polar(elastic)[0].T


@pytest.mark.parametrize(("lattice", "spacing"), [("fcc", 0), ("bcc", 0.1)])
def test_a_crystal_to_sixty_per_cent_with_spin(lattice, spacing):
    rate = 1e-3 * np.array([[1, 0.7, -0.3], [-0.4, -0.2, 0.2], [0.1, 0.5, 0]])
    given = components(rate)
    del given["zz"]
    phase = COPPER | {"plane_spacing": spacing, "burgers": 1e-6}
    summary = fe_ibc.run(crystal({"gradient_rate": given}, 600, lattice, phase)).summary
    stress, total, orientation = integrate(lattice, rate, np.diag([False, False, True]), 600)
    assert_close(summary["stress"], stress, 1e-3)
    assert_close(summary["gradient"], total - np.eye(3), 1e-5)
    assert_close(final_orientation(summary["grains"][0]), orientation, 1e-3)
    assert summary["grains"][0]["rotation_deg"] > 10
    assert summary["plastic_volume_residual"] < 1e-10
    assert abs(summary["energy"]["energy_residual"]) < 1e-3


@pytest.mark.parametrize("strain", [0.5, -0.3])
def test_one_system_turns_as_schmid_and_taylor_say(strain):
    """Pulled, the slip direction nears the axis as 1/l. Pressed, the plane's normal does, as l."""
    phase = {"shear_modulus": 1e7, "poisson_ratio": 0.3}
    phase["power_law"] = {"rate": 1.0, "resistance": 10, "exponent": 1}
    case = crystal({"tension": {"axis": "y", "rate": strain}}, 1.0, "single-slip", phase)
    summary = fe_ibc.run(case, changes={"time.tolerance": 1e-3}).summary
    row = 0 if strain > 0 else 1
    before = fe_ibc.orientation_matrix("euler_deg", EULER)[row, 1]
    after = final_orientation(summary["grains"][0])[row, 1]
    expected = np.sqrt(1 - before**2) * (1 + strain) ** -np.sign(strain)
    assert np.sqrt(1 - after**2) == pytest.approx(expected, rel=2e-5)
    stress = np.array(summary["stress"])
    assert_close(stress, np.diag([0, stress[1, 1], 0]), 1e-6)
    assert summary["nominal_stress"][1][1] * (1 + strain) == pytest.approx(stress[1, 1], rel=2e-5)


def test_a_dead_load_stretches_an_elastic_body_as_saint_venant_says():
    phase = {"shear_modulus": 1.0, "poisson_ratio": 0.25}
    phase["power_law"] = {"rate": 1e-30, "resistance": 10, "exponent": 1}
    nominal = 1.3 * 2.5 * (1.3**2 - 1) / 2
    box = GRID | {"grains": 1, "cell_size": 0.34}
    for periodic in (True, False):
        case = crystal(
            {"stress": {"xx": nominal}}, 1.0, "fcc", phase, mesh=box | {"periodic": periodic}
        )
        lateral = np.sqrt(1 - 0.25 * (1.3**2 - 1)) - 1
        assert_close(fe_ibc.run(case).summary["gradient"], np.diag([0.3, lateral, lateral]), 1e-7)


@pytest.mark.parametrize("element", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("local", [True, False])
def test_a_superposed_turn_changes_nothing(local, element):
    turn = Rotation.from_rotvec(np.pi / 2 * np.array([2, -1, 2]) / 3).as_matrix()
    rate = 1e-3 * np.array([[1, 0.4, 0], [0, -0.6, 0.2], [0, 0, -0.38]])
    changes = FINITE | COARSE | {"time": {"steps": ["1 s", "3 s", "10 s", "20 s"]}}
    changes |= {"phases.copper.plane_spacing": 0, "interface": None} if local else {}
    changes |= {"mesh.element": element, "solver.displacement_degree": 1 + (element == "triangle")}

    def solve(turn):
        load = {
            "gradient": components(turn - np.eye(3)),
            "gradient_rate": {k: f"{v} / s" for k, v in components(turn @ rate).items()},
        }
        return fe_ibc.run(POLYCRYSTAL, changes=changes | {"load": load}).summary

    plain, turned = solve(np.eye(3)), solve(turn)
    for ours, theirs in zip(plain["grains"], turned["grains"], strict=True):
        assert_close(final_orientation(theirs) @ turn, final_orientation(ours), 1e-7)
    for table in (turned, *turned["grains"]):
        table["stress"] = (turn.T @ table["stress"] @ turn).tolist()
    assert local or plain["interfaces"][0]["sliding"] > 0
    assert_same_summary(turned | {"strain": plain["strain"]}, plain, 1e-5)


TINY = {
    "phases.copper.glide.resistance": "300 Pa",
    "interface.glide.resistance": "1000 Pa",
    "interface.kappa": "1e-12 m/(Pa*s)",
    "interface.glide.speed": "10 pm/s",
    "phases.copper.glide.speed": "4 pm/s",
    "load.tension.rate": "1e-8 / s",
    "time": {"steps": ["0.5 s", "1 s", "2 s"]},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"interface.force": "paper", "mesh.periodic": False},
        {"phases.copper.plane_spacing": 0, "interface": None},
        {"mesh.size": ["2.6 um"] * 3, "mesh.periodic": "x"},
        {"mesh.size": ["2.4 um"] * 3, "mesh.element": "hexahedron"},
        {
            "mesh.element": "quadrilateral",
            "solver": {"displacement_degree": 1, "mean_dilatation": True},
        },
        {
            "mesh": {"kind": "bicrystal", "widths": ["1 um", "2 um"], "cells": 8},
            "orientations.seed": 1,
            "load.stress.xy": "200 Pa",
        },
    ],
)
def test_at_tiny_strains_the_two_kinematics_agree(changes):
    changes = COARSE | TINY | changes
    if "mesh" in changes:
        changes = {key: value for key, value in changes.items() if key not in COARSE}
    small, finite = (
        fe_ibc.run(POLYCRYSTAL, changes=changes | more).summary for more in ({}, FINITE)
    )
    assert np.abs(small["grains"][0]["slip"]).max() > 1e-9
    assert_same_summary(finite, small, 1e-5)


def test_linear_cells_with_a_mean_dilatation_do_not_lock():
    mesh = GRID | {"size": [1.0, 1.0], "element": "quadrilateral", "periodic": True}
    case = crystal(
        {"strain_rate": {"xx": 1e-3, "zz": 0}}, 1.0, mesh=mesh | {"cell_size": 1 / 12}, grains=[]
    )

    def pressure_scatter_and_stress(kinematics, **solver):
        changes = {"kinematics": kinematics, "solver": solver, "time": {"steps": [1, 3, 10, 30]}}
        result = fe_ibc.run(case, changes=changes)
        pressure = np.trace(result.fields["stress"], axis1=1, axis2=2)
        return pressure.std(), result.summary["stress"][0][0]

    for kinematics in ("small", "finite"):
        fine = pressure_scatter_and_stress(kinematics, displacement_degree=2)
        locked, free = (
            pressure_scatter_and_stress(kinematics, displacement_degree=1, mean_dilatation=averaged)
            for averaged in (False, True)
        )
        assert free[0] < fine[0] < locked[0] / 2
        assert abs(free[1] / fine[1] - 1) < 0.02 < locked[1] / fine[1] - 1


@pytest.mark.long
def test_the_full_model_takes_a_solid_to_twenty_per_cent_on_one_rank_or_two(tmp_path):
    changes = FINITE | {
        "mesh.size": ["3 um"] * 3,
        "mesh.grains": 4,
        "mesh.cell_size": "1.2 um",
        "mesh.periodic": False,
        "interface.kappa": "1e-15 m/(Pa*s)",
        "phases.copper.multiplication": {"storage": 0.04, "recovery": 20},
        "time": {"end": "200 s", "tolerance": 2e-2},
    }
    summary = fe_ibc.run(POLYCRYSTAL, changes=changes).summary
    assert summary["strain"][0][0] == pytest.approx(0.2)
    assert min(grain["rotation_deg"] for grain in summary["grains"]) > 0.5
    assert max(row["sliding"] for row in summary["interfaces"]) > 0
    assert summary["burgers_residual"] < 1e-10
    assert summary["plastic_volume_residual"] < 1e-10
    assert abs(summary["energy"]["energy_residual"]) < 0.01
    assert_same_summary(summary_on(2, POLYCRYSTAL, changes, tmp_path), summary, 1e-4)


def test_a_cell_that_would_invert_ends_the_run_and_keeps_the_last_state(tmp_path):
    phase = {"shear_modulus": 1.0, "poisson_ratio": 0.0}
    phase["power_law"] = {"rate": 1e-30, "resistance": 10, "exponent": 1}
    case = crystal({"strain_rate": {"xx": -1.0, "yy": 0, "zz": 0}}, 1.0, "fcc", phase)
    case["time"] = {"steps": [0.5, 1.5]}
    with pytest.raises(fe_ibc.SolveError, match=r"grain 1.*inside out.*is kept"):
        fe_ibc.run(case, tmp_path)
    assert not (tmp_path / "summary.json").exists()
    case["time"] = {"steps": [0.5, 0.9500001]}
    with pytest.raises(fe_ibc.SolveError, match=r"at time 0\.95"):
        fe_ibc.run(case, tmp_path, resume=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"load.gradient.xy": 0.1, "kinematics": "small"}, 'load.gradient.*"finite"'),
        ({"load.gradient_rate.zz": 0.1}, "conflicts with load.tension"),
        ({"load.gradient.xq": 0.1}, "not a tensor component"),
        ({"load.gradient.xy": 0.1}, "not periodic"),
        ({"solver.mean_dilatation": True}, "quadrilaterals or hexahedra"),
        ({"kinematics": "large"}, "kinematics"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        fe_ibc.run(VOCE, changes=FINITE | {"mesh.cell_size": 0.5} | changes)


def test_a_shear_that_only_turns_the_body_draws_a_warning():
    with pytest.warns(fe_ibc.ModelWarning, match="add yx = 0"):
        fe_ibc.run(crystal({"gradient": {"xy": 0.1}}, 1.0))


@needs_shared
def test_the_knee_against_damask():
    steps = [0.4, 0.8, 1.0, 1.2, 1.6, 2.0, 3.0]
    result = fe_ibc.run(SHARED / "cases/damask-grid.toml", changes={"time": {"steps": steps}})
    table = np.genfromtxt(
        SHARED / "data/damask/tension/stress_strain.csv", names=True, delimiter=","
    )
    for ours, theirs in (("stress_xx", "cauchy11_MPa"), ("nominal_stress_xx", "P11_MPa")):
        expected = np.interp(steps, table["time_s"], table[theirs])
        assert result.history[ours][1:] == pytest.approx(expected, rel=0.025)
