"""The UFL route against the exact steady state and the built-in solver."""

import re

import numpy as np
import pytest
import ufl
from aligned import LAYERS
from demos.coupling import strip
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from support import (
    BICRYSTAL,
    CRYSTAL,
    EXAMPLES,
    ROOT,
    assert_close,
    bicrystal,
    python,
    run_demo,
    with_long,
)
from weak_forms import ASSEMBLED, JUNCTION, STEPS, assembled, assert_agrees

import fe_ibc
from fe_ibc.coupling import WeakForm
from fe_ibc.fem import forms
from fe_ibc.output.recording import progress

STEEP = {"rate": 0.01, "resistance": 0.03, "exponent": 20}
STEEP_LAW = {"interface.kappa": None, "interface.reaction": STEEP, "interface.force": "energetic"}
STILL = {"interface.glide.speed": 0}
COARSE = {"mesh.cells": 24}


def nonlinear_problem(model, residual, **options):
    equations = model.equations(residual)
    return NonlinearProblem(
        equations, model.unknowns, J=model.jacobian(equations), bcs=model.bcs,
        entity_maps=model.entity_maps, petsc_options=model.solver_options | options,
        petsc_options_prefix="test_",
    )  # fmt: skip


def spelt_out(m, **swapped):
    terms = {
        name: getattr(m, name)(m.stress) for name in ("equilibrium", "driving_stress", "traces")
    }
    others = "back_stress robin flow_rule transport outflow annihilation reactions sliding_jump"
    terms |= {name: getattr(m, name)() for name in (*others.split(), "sliding")}
    return sum((terms | {"load": -m.load(), "sources": -m.sources()} | swapped).values())


def slips(result):
    return [grain["slip"] for grain in result.summary["grains"]]


def test_the_demo(tmp_path):
    demo = ROOT / "demos/coupling/weak_form.py"
    done = run_demo("weak_form", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.fullmatch(r"Difference: (\S+)", done.stdout.splitlines()[-1])[1]) < 1e-4
    assert len(demo.read_text().splitlines()) < 60


@pytest.mark.parametrize(("kappa", "force"), [(0, "paper"), (1, "paper"), (1, "energetic")])
def test_the_steady_state_at_second_order(kappa, force):
    law = {"interface.kappa": kappa, "interface.force": force} | STILL | ASSEMBLED
    exact = fe_ibc.steady_bicrystal(
        (15, 40), stress=0.2, plane_spacing=0.2, reacting=kappa > 0, force=force, **CRYSTAL
    )
    cells, errors = [16, 32, 64], []
    for count in cells:
        model = WeakForm(BICRYSTAL, changes=law | {"mesh.cells": count})
        problem = model.problem(model.residual())
        for time in np.geomspace(0.1, 1e5, 12):
            model.advance(problem, time, tolerance=np.inf)
        errors.append(np.abs(model.grain_means(model.slip)[:, 0] - exact.mean_slip).max())
        assert model.density.x.array.min() > 100  # the long steps have emptied no node
    assert -np.polyfit(np.log(cells), np.log(errors), 1)[0] > 1.8
    assert errors[-1] < 5e-3 * np.abs(exact.mean_slip).max()


HEXAHEDRA = {"mesh.dim": 3, "mesh.cells": 36, "mesh.element": "hexahedron"}
TWO_PHASES = {
    "phases.soft": CRYSTAL
    | {"lattice": "single-slip", "plane_spacing": 0.3, "burgers": 2e-3}
    | {"power_law": {"rate": 0.02, "exponent": 20}}
    | {"hardening": {"law": "voce", "initial": 0.08, "saturation": 0.3, "modulus": 2.0}},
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
    "time": {"steps": np.linspace(0.05, 1, 20).tolist()},
}
AGREEING = {
    "3D": HEXAHEDRA | STILL | {"solver.displacement_degree": 1},
    "steep": STEEP_LAW | {"time": {"end": 1.0, "tolerance": 1e-5}},
    "rule": {"interface.rules": [{"grains": [1, 2], "kappa": 0}]},
    "passivated": JUNCTION | {"load.surfaces": "passivated", "phases.crystal.glide.exponent": 2},
    "two phases": TWO_PHASES | STILL,
}


@pytest.mark.parametrize("name", with_long(AGREEING, "3D"))
def test_the_assembled_terms_agree_with_the_built_in_solver(name):
    changes = STEPS | AGREEING[name]
    assert_agrees(assembled(BICRYSTAL, changes), fe_ibc.run(BICRYSTAL, changes=changes), 5e-3)


@pytest.mark.parametrize(
    ("kind", "ranks"), [("assembled", 3), pytest.param("changed", 4, marks=pytest.mark.long)]
)
def test_a_sliding_junction_point_by_point(kind, ranks):
    done = python(ROOT / "tests/weak_forms.py", kind, ranks=ranks)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("kinematics", ["small", "finite"])
def test_a_forest_with_aligned_reactions(kinematics):
    """To 8 %, where the two kinematics differ by far more than the two solvers."""
    times = [f"{time:.3f} s" for time in np.geomspace(0.3, 80, 14)]
    changes = {"time": {"steps": times}, "mesh.cells": 8}
    expected = fe_ibc.run(LAYERS, changes=changes | {"kinematics": kinematics})
    result = assembled(LAYERS, changes | {"kinematics": kinematics})
    assert_agrees(result, expected, 5e-3)
    for name in ("forest_density", "plane_spacing", "residual", "glide_dissipation"):
        assert_close(result.history[name], expected.history[name], 2e-3, name)


def test_a_users_laws():
    chi = fe_ibc.Variable(rate=lambda at: 5 * at.slip_rate - at.variables["chi"], scale=0.1)
    laws = fe_ibc.Laws(
        variables={"chi": chi},
        shift=lambda at: at.variables["chi"],
        source=lambda at: 300 * at.stress**2,
        mobility=lambda at: 0.1 * np.sinh(10 * at.stress),
    )
    expected = fe_ibc.run(BICRYSTAL, changes=STEPS, laws=laws)
    result = assembled(BICRYSTAL, STEPS, laws)
    assert_agrees(result, expected, 5e-3)
    assert_close(result.fields["chi"], expected.fields["chi"], 5e-3)


def test_a_flow_rule_of_ones_own_in_a_nonlinear_problem():
    steps = {"time": {"steps": np.linspace(0.05, 1, 20).tolist()}}
    m = WeakForm(BICRYSTAL, changes=STILL | steps)
    glide = 2.0 * m.burgers[0] * m.density[0] * m.resolved_stress[0]
    flow_rule = (m.rate(m.slip)[0] - glide) * m.test(m.resolved_stress)[0] * m.dx_nodes
    sources = -300 * m.resolved_stress[0] ** 2 * m.test(m.density)[0] * m.dx_nodes
    problem = nonlinear_problem(m, spelt_out(m, flow_rule=flow_rule, sources=sources))
    for time in steps["time"]["steps"]:
        m.advance(problem, time)
    same = {"phases.crystal.glide.speed": 2, "phases.crystal.sources": {"rate": 150, "exponent": 2}}
    assert_close(
        m.grain_means(m.slip), slips(fe_ibc.run(BICRYSTAL, changes=STILL | steps | same)), 5e-3
    )


def test_sources_and_a_force_on_the_slips_of_ones_own():
    m = WeakForm(BICRYSTAL, changes=COARSE)
    sources = -300 * m.resolved_stress[0] ** 2 * m.test(m.density)[0] * m.dx_nodes
    stiffening = 400 * m.slip[0] ** 3 * m.test(m.slip)[0] * m.dx_nodes
    problem = m.problem(spelt_out(m, sources=sources) + stiffening)
    assert not problem.assembled
    slip = fe_ibc.Variable(rate=lambda at: at.slip_rate, scale=1.0)
    laws = fe_ibc.Laws(variables={"moved": slip}, shift=lambda at: 400 * at.variables["moved"] ** 3)
    same = COARSE | {"phases.crystal.sources": {"rate": 150, "exponent": 2}}
    result = m.solve(problem)
    assert_agrees(result, fe_ibc.run(BICRYSTAL, changes=same, laws=laws), 1e-4)
    assert abs(result.history["energy_residual"]).max() < 2e-3


def test_an_eigenstrain_acts_as_the_opposite_strain(tmp_path):
    """With its files, and in two sittings."""
    held = COARSE | {"load": {"strain": {"xy": 0}}, "output.pictures": False}
    for end in (0.5, 1.0):
        m = WeakForm(BICRYSTAL, changes=held | {"time.end": end})
        eigenstrain = -0.03 * m.t * ufl.as_matrix([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
        problem = m.problem(m.residual(m.hooke(m.elastic_strain - eigenstrain)))
        m.solve(problem, tmp_path, resume=True)
    result = fe_ibc.load_result(tmp_path)
    expected = bicrystal({"load": {"strain_rate": {"xy": 0.03}}, "time.end": 1.0})
    assert_close(result.fields["stress"], expected.fields["stress"], 1e-3)
    assert_close(slips(result), slips(expected), 1e-3)
    assert_close(m.grain_means(m.slip), slips(result), 1e-12)
    assert (tmp_path / "report.html").exists()
    with pytest.raises(fe_ibc.InputError, match="checksum of your terms"):
        m.solve(m.problem(m.residual()), tmp_path, resume=True)


@pytest.mark.long
def test_a_stress_of_ones_own_at_finite_strain():
    """The built-in solver with the change, against all terms assembled."""
    changes = STILL | {"kinematics": "finite", "load": {"strain_rate": {"xy": 0.3}}}
    changes |= {"time": {"end": 0.3, "tolerance": 1e-5}}
    results = []
    for route in ({}, ASSEMBLED):
        m = WeakForm(BICRYSTAL, changes=changes | route)
        stiffening = 1 + 30 * ufl.inner(m.elastic_strain, m.elastic_strain)
        results.append(m.solve(m.problem(m.residual(stiffening * m.stress))))
    assert_agrees(*results, 1e-2)
    plain = fe_ibc.run(BICRYSTAL, changes=changes).summary["stress"][0][1]
    assert results[0].summary["stress"][0][1] > 1.2 * plain


@pytest.mark.parametrize("linear", ["auto", "direct"])
def test_advance_controls_its_error_through_reversals_and_holds(linear):
    history = [{"until": t, "factor": f} for t, f in ((1, 1), (2, 0), (3, -1))]
    load = {"load": {"strain_rate": {"xy": 0.03}, "history": history}, "time.end": "load"}
    changes = (
        load
        | STEEP_LAW
        | STILL
        | {"phases.crystal.glide": {"speed": 1, "resistance": 0.1, "exponent": 20}}
    )
    exact = bicrystal(changes, {"mesh.cells": 48, "time.tolerance": 1e-6})
    m = WeakForm(BICRYSTAL, changes=changes | {"mesh.cells": 48, "solver.linear": linear})
    problem = m.problem(m.residual())
    for time in (1.5, 3.0):
        m.advance(problem, time, tolerance=1e-4)
    assert_close(m.grain_means(m.slip), slips(exact), 2e-3)


def own_strip():
    mesh, tags = strip.tagged_mesh()
    model = WeakForm(strip.MATERIAL, mesh, tags, changes={"time.end": 0.4})
    space = model.displacement.function_space
    ends = [
        fem.locate_dofs_geometrical(space, lambda x, at=at: np.isclose(x[0], at)) for at in (0, 2)
    ]
    return model, space, ends


def test_a_mesh_and_loads_of_ones_own(tmp_path):
    model, space, ends = own_strip()
    flat = fem.functionspace(model.mesh, ("P", 1, (2,)))
    load = strip.clamp_and_load(flat, model.test(model.displacement))[1]
    problem = model.problem(model.residual() - load, [fem.dirichletbc(np.zeros(3), ends[0], space)])
    assert not problem.assembled
    expected = strip.built_in([1.0], {"time": {"end": 0.4}})
    assert_close(np.ravel(slips(model.solve(problem, tmp_path))), expected, 1e-5)
    assert (tmp_path / "microstructure.png").exists()


def test_a_value_that_changes_between_calls_goes_linearly():
    model, space, ends = own_strip()
    pulled = fem.Constant(model.mesh, np.zeros(3))
    bcs = [
        fem.dirichletbc(value, dofs, space)
        for value, dofs in zip((np.zeros(3), pulled), ends, strict=True)
    ]
    problem = model.problem(model.residual(), bcs)
    for time in (0.2, 0.4):
        pulled.value[1] = 0.2 * time
        model.advance(problem, time, tolerance=1e-4)
    moved = {"displacement": {"x": 0, "z": 0}, "velocity": {"y": 0.2}}
    expected = strip.built_in(
        [1.0], {"load.faces.xmax": moved, "time": {"end": 0.4, "tolerance": 1e-4}}
    )
    assert_close(model.grain_means(model.slip)[:, 0], expected, 2e-3)


def test_the_built_in_solver_assembles_the_public_robin_term(monkeypatch):
    def pile_ups():
        return np.ravel(bicrystal({"interface.kappa": 0}).summary["interfaces"][0]["pile_up"])

    before, term = pile_ups(), forms.robin_term
    monkeypatch.setattr(forms, "robin_term", lambda *given: 2 * term(*given))
    assert pile_ups() == pytest.approx(before / 2, rel=0.1)


def test_mistakes_are_named():
    model = WeakForm(BICRYSTAL)
    with pytest.raises(fe_ibc.InputError, match="no equation for `density`"):
        model.problem(spelt_out(model, transport=0, outflow=0, sources=0, annihilation=0))
    with pytest.raises(fe_ibc.InputError, match="the model's `test`"):
        model.problem(
            model.residual() + ufl.TestFunction(model.density.function_space)[0] * model.dx
        )
    with pytest.raises(fe_ibc.InputError, match="later than 0"):
        model.advance(model.problem(model.residual()), 0.0)
    with pytest.raises(fe_ibc.InputError, match="the model's `problem`"):
        model.advance(model.residual(), 1.0)
    with pytest.raises(fe_ibc.InputError, match="no sliding at finite strain"):
        WeakForm(BICRYSTAL, changes={"kinematics": "finite"})
    with pytest.raises(fe_ibc.InputError, match="plane_spacing"):
        WeakForm(EXAMPLES / "voce.toml")


def test_what_the_built_in_solver_cannot_take_is_named():
    m = WeakForm(BICRYSTAL, changes=STILL)
    spreading = ufl.inner(ufl.grad(m.density), ufl.grad(m.test(m.density))) * m.dx
    assert "transport of `density`" in m.problem(m.residual() + spreading).assembled
    assert "equation for `slip`" in m.problem(m.residual() + m.robin()).assembled
    assert "equation for `extent`" in m.problem(m.residual() + m.reactions()).assembled


def test_a_failed_step_is_an_error_and_keeps_the_state():
    model = WeakForm(BICRYSTAL, changes=STILL)
    problem = nonlinear_problem(model, model.residual())
    model.advance(problem, 0.1)
    before = model.slip.x.array.copy()
    assert problem.solver.getIterationNumber() > 0
    problem.solver.setTolerances(atol=0, rtol=0, max_it=1)
    with pytest.raises(fe_ibc.SolveError, match=r"failed after time 0\.1.*PETSc's reason"):
        model.advance(problem, 1.0)
    assert model.time == 0.1
    assert np.array_equal(model.slip.x.array, before)


@pytest.mark.parametrize(
    ("force", "words"),
    [
        (lambda t: ufl.sqrt(0.5 - t), "not a finite number"),
        (lambda t: ufl.conditional(t > 0.5, ufl.sin(1e6 * t), 0), "has stalled"),
    ],
)
def test_a_bad_term_ends_soon_with_its_cause(force, words, capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.0)
    m = WeakForm(BICRYSTAL, changes=COARSE | {"time.tolerance": 1e-8})
    problem = m.problem(m.residual() + force(m.t) * m.test(m.slip)[0] * m.dx)
    m.advance(problem, 0.5, tolerance=1e-2)
    with pytest.raises(fe_ibc.SolveError, match=words):
        m.advance(problem, 1.0)
    assert m.time == pytest.approx(0.5, abs=0.01)
    assert "time 0.5, step" in capsys.readouterr().err
