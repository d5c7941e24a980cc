"""Slips that a Newton step has reversed are linearised at rest."""

import numpy as np
import pytest
from support import EXAMPLES, assert_same_summary

import fe_ibc
from fe_ibc.solver.grain.flow_rule import PowerFlow, overshot
from fe_ibc.solver.newton import equations, problem


@pytest.mark.parametrize(
    ("exponent", "before", "driving", "is_stopped"),
    [
        (80, 1.0, 0.9, True),
        (80, -1.0, 0.9, False),  # not reversed: at a sliver, a rough solve can turn the stress
        (80, 1.0, -0.9, False),  # the stress has turned too
        (2, 1.0, 0.9, False),  # such a law has no rest
    ],
)
def test_which_slips_are_stopped(exponent, before, driving, is_stopped):
    one, stiffness, slipped = np.ones((1, 1)), 10.0, -0.5
    trial = (stiffness * slipped + driving) * one
    stress, softness = PowerFlow(one, one, exponent * one).project(trial, stiffness * one)
    assert len(overshot(before * one, driving * one, trial, stress, softness)) == is_stopped


def test_stopping_them_saves_iterations_and_leaves_the_solution(monkeypatch):
    mesh = {"dim": 3, "grains": 6, "cell_size": "10 um", "boundary_layers": 0}
    changes = {f"mesh.{key}": value for key, value in mesh.items()}
    changes |= {"time": {"steps": [f"{0.1 * 2**step} s" for step in range(5)]}}
    counts = []

    def counted(*arguments):
        counts.append(len(places := overshot(*arguments)))
        return places

    monkeypatch.setattr(equations, "overshot", counted)
    stopping = fe_ibc.run(EXAMPLES / "copper.toml", changes=changes).summary
    assert sum(counts) > 0
    monkeypatch.setattr(problem, "_BOLD_ITERATIONS", 0)
    plain = fe_ibc.run(EXAMPLES / "copper.toml", changes=changes).summary
    assert_same_summary(stopping, plain, 1e-5)
    assert stopping["solver"]["newton_iterations"] < plain["solver"]["newton_iterations"]
