"""The UFL route against the exact steady state and the built-in solver."""

import re

import numpy as np
import pytest
import strip
import ufl
from aligned import LAYERS
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from support import BICRYSTAL, CRYSTAL, EXAMPLES, ROOT, assert_close, bicrystal, python

import fe_ibc
from fe_ibc.coupling import WeakForm
from fe_ibc.fem import forms

ON_STRESS = ("equilibrium", "driving_stress", "traces")
ADDED = ("back_stress", "robin", "flow_rule", "transport", "outflow", "annihilation", "reactions")
ADDED += ("sliding_jump", "sliding")
TIMES = np.linspace(0, 1, 21)[1:]


def problem_of(model, held=(), **swapped):
    stress = model.hooke(model.elastic_strain)
    terms = {name: getattr(model, name)(stress) for name in ON_STRESS}
    terms |= {name: getattr(model, name)() for name in ADDED}
    terms |= {"load": -model.load(), "sources": -model.sources()} | swapped
    equations = model.equations(sum(terms.values()))
    return NonlinearProblem(
        equations, model.unknowns, J=model.jacobian(equations), bcs=[*model.bcs, *held],
        entity_maps=model.entity_maps, petsc_options=model.solver_options,
        petsc_options_prefix="test_",
    )  # fmt: skip


def solved(model, times=TIMES, held=(), **swapped):
    problem = problem_of(model, held, **swapped)
    for time in times:
        model.advance(problem, time)
    return model


def assert_agrees(model, case, changes, times=TIMES, tolerance=5e-3):
    grains = fe_ibc.run(case, changes=changes | {"time": {"steps": [*times]}}).summary["grains"]
    stress = model.hooke(model.elastic_strain)
    for name, field in (("stress", stress), ("slip", model.slip), ("total_density", model.density)):
        means = model.grain_means(field)
        expected = [np.pad(grain[name], (0, len(means[0]) - len(grain[name]))) for grain in grains]
        assert_close(means, np.array(expected), tolerance, name)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_demo(ranks, tmp_path):
    demo = ROOT / "demos/weak_form.py"
    done = python(demo, "--quick", ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.fullmatch(r"Difference: (\S+)", done.stdout.splitlines()[-1])[1]) < 5e-3
    assert len(demo.read_text().splitlines()) < 60


@pytest.mark.parametrize(("kappa", "force"), [(0, "paper"), (1, "paper"), (1, "energetic")])
def test_the_steady_state_at_second_order(kappa, force):
    law = {"interface.kappa": kappa, "interface.force": force, "interface.glide.speed": 0}
    exact = fe_ibc.steady_bicrystal(
        (15, 40), stress=0.2, plane_spacing=0.2, reacting=kappa > 0, force=force, **CRYSTAL
    )
    cells, errors = [16, 32, 64], []
    for count in cells:
        model = WeakForm(BICRYSTAL, changes=law | {"mesh.cells": count})
        solved(model, np.geomspace(0.1, 1e5, 12))
        errors.append(np.abs(model.grain_means(model.slip)[:, 0] - exact.mean_slip).max())
        assert model.density.x.array.min() > 100  # the long steps have emptied no node
    assert -np.polyfit(np.log(cells), np.log(errors), 1)[0] > 1.8
    assert errors[-1] < 5e-3 * np.abs(exact.mean_slip).max()


JUNCTION = {
    "grains": [{"angle_deg": angle} for angle in (15, 40, -25)],
    "load": {"stress": {"xy": 0.1}},
    "phases.crystal.plane_spacing": 0.4,
}
SQUARE = {"kind": "voronoi", "size": [1, 1], "grains": 3, "cell_size": 0.12}
STEEP = {"rate": 0.01, "resistance": 0.03, "exponent": 20}


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.dim": 2, "mesh.cells": 48},
        {
            "mesh.dim": 3,
            "mesh.cells": 36,
            "mesh.element": "hexahedron",
            "solver.displacement_degree": 1,
        },
        JUNCTION | {"mesh": SQUARE},
        JUNCTION | {"mesh": {"kind": "voronoi", "size": [1] * 3, "grains": 3, "cell_size": 0.3}},
        {"interface.kappa": None, "interface.reaction": STEEP, "interface.force": "energetic"},
        {"interface.rules": [{"grains": [1, 2], "kappa": 0}]},
        JUNCTION
        | {"mesh": SQUARE, "load.surfaces": "passivated", "phases.crystal.glide.exponent": 2},
    ],
    ids=[
        "2D bicrystal",
        "3D bicrystal",
        "2D junction",
        "3D junction",
        "steep",
        "rule",
        "passivated",
    ],
)
def test_agreement_with_the_built_in_solver(changes):
    assert_agrees(
        solved(WeakForm(BICRYSTAL, changes=changes), TIMES[:6]), BICRYSTAL, changes, TIMES[:6]
    )


def test_a_forest_with_aligned_reactions():
    times = [0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2]
    model = solved(WeakForm(LAYERS), times)
    steps = {"time": {"steps": [f"{time} s" for time in times]}}
    summary = fe_ibc.run(LAYERS, changes=steps).summary
    found = {
        "stress": model.hooke(model.elastic_strain),
        "forest_density": sum(model.variables["forest_density"]),
        "plane_spacing": model.variables["plane_spacing"],
    }
    for name, field in found.items():
        assert_close(model.grain_means(field), [g[name] for g in summary["grains"]], 2e-3, name)
    residual = np.linalg.norm(model.variables["residual"].x.array.reshape(-1, 9), axis=1)
    assert residual == pytest.approx(summary["interfaces"][0]["residual"], rel=5e-3)


def test_a_users_variable_and_shift():
    chi = fe_ibc.Variable(rate=lambda at: 5 * at.slip_rate - at.variables["chi"], scale=0.1)
    laws = fe_ibc.Laws(variables={"chi": chi}, shift=lambda at: at.variables["chi"])
    model = solved(WeakForm(BICRYSTAL, laws=laws), TIMES[:6])
    steps = {"time": {"steps": [*TIMES[:6]]}}
    grains = fe_ibc.run(BICRYSTAL, changes=steps, laws=laws).summary["grains"]
    for name, field in (("slip", model.slip), ("chi", model.variables["chi"])):
        assert_close(model.grain_means(field), [grain[name] for grain in grains], 5e-3, name)


def test_two_phases_with_different_systems_and_hardening():
    soft = {
        "lattice": "single-slip", "plane_spacing": 0.3, "power_law": {"rate": 0.02, "exponent": 20},
        "hardening": {"law": "voce", "initial": 0.08, "saturation": 0.3, "modulus": 2.0},
    }  # fmt: skip
    changes = {
        "phases.soft": CRYSTAL | soft | {"burgers": 2e-3},
        "phases.crystal.lattice": "custom",
        "phases.crystal.systems": [
            {"direction": [1, 0, 0], "normal": [0, 1, 0]},
            {"direction": [1, 2, 0], "normal": [-2, 1, 0]},
        ],
        "phases.crystal.glide.resistance": 0.5,
        "phases.crystal.hardening": {"law": "taylor", "coefficient": 3.0},
        "phases.crystal.multiplication": {"storage": 0.1, "recovery": 5},
        "grains.1.phase": "soft",
        "load": {"strain_rate": {"xy": 0.03}},
    }
    assert_agrees(solved(WeakForm(BICRYSTAL, changes=changes)), BICRYSTAL, changes)


def test_terms_of_ones_own():
    changes = {"interface.glide.speed": 0}
    m = WeakForm(BICRYSTAL, changes=changes)
    glide = 2.0 * m.burgers[0] * m.density[0] * m.resolved_stress[0]
    solved(
        m,
        flow_rule=(m.rate(m.slip)[0] - glide) * m.test(m.resolved_stress)[0] * m.dx_nodes,
        sources=-300 * m.resolved_stress[0] ** 2 * m.test(m.density)[0] * m.dx_nodes,
    )
    changes |= {"phases.crystal.glide.speed": 2.0}
    assert_agrees(m, BICRYSTAL, changes | {"phases.crystal.sources": {"rate": 150, "exponent": 2}})


def test_a_mesh_and_loads_of_ones_own():
    mesh, tags = strip.tagged_mesh()
    model = WeakForm(strip.MATERIAL, mesh, tags)
    space = model.displacement.function_space
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    load = strip.clamp_and_load(
        fem.functionspace(mesh, ("P", 1, (2,))), model.test(model.displacement)
    )[1]
    solved(model, TIMES[:8], [fem.dirichletbc(np.zeros(3), left, space)], load=-load)
    assert_close(model.grain_means(model.slip)[:, 0], strip.built_in([*TIMES[:8]]), 5e-3)


def test_the_built_in_solver_assembles_the_public_robin_term(monkeypatch):
    def pile_ups():
        return np.ravel(bicrystal({"interface.kappa": 0}).summary["interfaces"][0]["pile_up"])

    before, term = pile_ups(), forms.robin_term
    monkeypatch.setattr(forms, "robin_term", lambda *given: 2 * term(*given))
    assert pile_ups() == pytest.approx(before / 2, rel=0.1)


def test_mistakes_are_named():
    model = WeakForm(BICRYSTAL)
    with pytest.raises(fe_ibc.InputError, match="no equation for `density`"):
        problem_of(model, transport=0, outflow=0, sources=0, annihilation=0)
    with pytest.raises(fe_ibc.InputError, match="the model's `test`"):
        problem_of(model, sources=ufl.TestFunction(model.density.function_space)[0] * model.dx)
    with pytest.raises(fe_ibc.InputError, match="later than 0"):
        model.advance(problem_of(model), 0.0)
    with pytest.raises(fe_ibc.InputError, match="small strains"):
        WeakForm(BICRYSTAL, changes={"kinematics": "finite"})
    with pytest.raises(fe_ibc.InputError, match="plane_spacing"):
        WeakForm(EXAMPLES / "voce.toml")


def test_a_failed_step_is_an_error_and_keeps_the_state():
    model = WeakForm(BICRYSTAL)
    problem = problem_of(model)
    model.advance(problem, 0.1)
    before = model.slip.x.array.copy()
    problem.solver.setTolerances(atol=0, rtol=0, max_it=1)
    with pytest.raises(fe_ibc.SolveError, match=r"failed after time 0\.1"):
        model.advance(problem, 1.0)
    assert model.time == 0.1
    assert np.array_equal(model.slip.x.array, before)
