"""Time stepping: its order, its retries and its failures."""

import numpy as np
import pytest
from support import EXAMPLES, assert_same_summary, bicrystal

import fe_ibc
from fe_ibc.solver.grain import transport
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.newton.problem import Problem
from fe_ibc.solver.stepping.integrator import Integrator


def test_error_falls_as_the_square_of_the_step():
    def slip(tolerance):
        summary = bicrystal({"time.tolerance": tolerance}).summary
        return summary["solver"]["steps"], summary["grains"][0]["slip"][0]

    steps, slips = np.array([slip(tolerance) for tolerance in (1e-4, 1e-5, 1e-6)]).T
    assert np.polyfit(np.log(steps), np.log(np.abs(slips - slip(1e-8)[1])), 1)[0] < -1.8


def test_a_failed_step_is_retried_shorter(monkeypatch):
    expected, step = bicrystal().summary, Problem.step

    def fails_when_long(self, latest, base, guess, time, dt, **options):
        if dt > 0.04:
            raise NotConverged("too long")
        return step(self, latest, base, guess, time, dt, **options)

    monkeypatch.setattr(Problem, "step", fails_when_long)
    summary = bicrystal().summary
    assert summary["solver"]["rejected_steps"] > 0
    assert_same_summary(summary, expected, 5e-3)


def test_a_first_step_far_past_yield_is_cut_before_it_is_solved(monkeypatch):
    """A hundredth of this pull is 0.5 % strain. The run stops after its first step."""
    changes = {"mesh.grains": 4, "time.end": "500 s", "time.max_steps": 1}
    tried, step = [], Problem.step

    def noted(self, latest, base, guess, time, dt, **options):
        tried.append(dt)
        return step(self, latest, base, guess, time, dt, **options)

    def solved_steps():
        tried.clear()
        with pytest.raises(fe_ibc.SolveError, match=r"time\.max_steps"):
            fe_ibc.run(EXAMPLES / "copper.toml", changes=changes)
        return [*tried]

    monkeypatch.setattr(Problem, "step", noted)
    with_cut = solved_steps()
    monkeypatch.setattr(Integrator, "_is_far_past_yield", lambda *_: False)
    without = solved_steps()
    assert len(with_cut) < len(without)
    assert with_cut[0] < without[0] / 10
    assert with_cut[-1] > without[-1] / 4


def test_a_fast_linear_law_keeps_its_first_step(monkeypatch):
    changes = {"load.ramp": 1e10, "time.end": 1e10}
    found = bicrystal(changes).summary["solver"]
    monkeypatch.setattr(Integrator, "_is_far_past_yield", lambda *_: False)
    expected = bicrystal(changes).summary["solver"]
    assert found["rejected_steps"] == expected["rejected_steps"]


def test_the_transport_takes_a_factor_once_plain_iterations_fail(monkeypatch):
    expected, left, solve = bicrystal().summary, [], transport.Transport._solve

    def noted(self, right_side):
        solution = solve(self, right_side)
        left.append(len(self._solvers))
        return solution

    monkeypatch.setattr(transport.Transport, "_solve", noted)
    monkeypatch.setitem(transport._PLAIN, "ksp_max_it", 1)
    assert_same_summary(bicrystal().summary, expected, 1e-6)
    assert left[-1] == 1


def test_a_run_that_falls_short_of_its_end_fails():
    with pytest.raises(fe_ibc.SolveError, match=r"time\.max_steps"):
        bicrystal({"time.max_steps": 3})


def test_petsc_options_reach_the_solver():
    options = {"step_ksp_type": "gmres", "step_pc_type": "ilu", "step_ksp_rtol": 1e-10}
    summary, expected = bicrystal({"solver.petsc": options}).summary, bicrystal().summary
    assert summary["solver"]["linear_iterations"] > 2 * expected["solver"]["linear_iterations"]
    assert_same_summary(summary, expected, 1e-6)


def test_changing_material_values_compiles_nothing(monkeypatch):
    import cffi

    bicrystal()
    monkeypatch.setattr(cffi.FFI, "compile", lambda *_, **__: pytest.fail("compiled again"))
    changes = {"phases.crystal.glide.exponent": 1.7, "phases.crystal.shear_modulus": 3.21}
    assert bicrystal(changes, {"interface.kappa": 0.123}).summary["time"] == 2
