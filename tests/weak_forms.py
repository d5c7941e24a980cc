"""The weak form beside the built-in solver. As a script, it compares them on any ranks."""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from support import BICRYSTAL, assert_close, quantities

import fe_ibc
from fe_ibc.coupling import WeakForm

STEPS = {"time": {"steps": [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]}}
ASSEMBLED = {"solver.linear": "direct"}
JUNCTION = {
    "mesh": {"kind": "voronoi", "size": [1, 1], "grains": 3, "cell_size": 0.12},
    "grains": [{"angle_deg": angle} for angle in (15, 40, -25)],
    "load": {"stress": {"xy": 0.1}},
    "phases.crystal.plane_spacing": 0.4,
}
KEEPING = {"interface.force": "energetic", "interface.residual_cost": 1.0}
AT_BOUNDARIES = ("pile_up_1", "pile_up_2", "slip_1", "slip_2", "density", "jump", "residual")


def assembled(case, changes, laws=None):
    model = WeakForm(case, changes=changes | ASSEMBLED, laws=laws)
    problem = model.problem(model.residual())
    assert problem.assembled
    return model.solve(problem)


def differences(result, expected):
    """Of the means, and of each point of the boundaries, over the largest value of their kind."""
    found, wanted = quantities(result.summary), quantities(expected.summary)
    for name in expected.interface_fields.keys() & AT_BOUNDARIES:
        found[name], wanted[name] = (r.interface_fields[name] for r in (result, expected))
    sizes = {name: np.abs(values).max() for name, values in wanted.items()}
    return {n: np.abs(found[n] - wanted[n]).max() / (sizes[n] or 1.0) for n in wanted}


def assert_agrees(result, expected, tolerance):
    """Single points may differ by twice as much as means."""
    found = differences(result, expected).items()
    misses = {n: d for n, d in found if not d <= tolerance * (1 + (n in AT_BOUNDARIES))}
    assert not misses, misses


def on_these_ranks(kind):
    changes = JUNCTION | KEEPING | STEPS
    if kind == "assembled":
        result, tolerance = assembled(BICRYSTAL, changes), 5e-3
        expected = fe_ibc.run(BICRYSTAL, changes=changes)
    else:  # shrinking between held faces is the same as being pulled
        m = WeakForm(BICRYSTAL, changes=changes | {"load": {"tension": {"axis": "x", "rate": 0}}})
        stress = m.hooke(m.elastic_strain + 0.05 * m.t * ufl.diag(ufl.as_vector([1, 0, 0])))
        result, tolerance = m.solve(m.problem(m.residual(stress))), 1e-5
        pulled = {"load": {"tension": {"axis": "x", "rate": 0.05}}}
        expected = fe_ibc.run(BICRYSTAL, changes=changes | pulled)
        result.summary["strain"][0][0] += 0.05 * result.summary["time"]
    if MPI.COMM_WORLD.rank == 0:
        assert_close(result.fields["position"], expected.fields["position"], 0)
        assert expected.interface_fields["residual"].max() > 1e-4
        assert expected.interface_fields["sliding"].max() > 0
        print({name: f"{d:.1e}" for name, d in differences(result, expected).items()})
        assert_agrees(result, expected, tolerance)


if __name__ == "__main__":
    on_these_ranks(sys.argv[1])
