"""Time stepping: its order, its retries and its failures."""

import numpy as np
import pytest
from support import assert_same_summary, bicrystal

import fe_ibc
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.newton.problem import Problem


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
