"""Density pulses travel at the glide velocity."""

from mpi4py import MPI

import numpy as np
import pytest
from support import BICRYSTAL, angles, bicrystal

from fe_ibc.case.reading import load_case
from fe_ibc.output.recording.fields import FieldSampler
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.stepping.gauges import Gauges
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Progress, Schedule
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise


def plateau(x, width=0.03):
    """Its flanks are a negative pulse at 0.4 and a positive one at 0.6."""
    return np.tanh((x - 0.4) / width) - np.tanh((x - 0.6) / width)


def problem_for(changes):
    loaded = load_case(BICRYSTAL, changes)
    return pose(loaded, discretise(loaded, MPI.COMM_SELF), Laws())


def advance(problem, state, end, tolerance=2e-4):
    state = problem.elastic_response(state, 0.0)
    progress = Progress([0.0], [state], peak_energy=Gauges(problem).energy(state))
    integrator = Integrator(problem, Schedule(end, tolerance=tolerance), progress)
    list(integrator.steps())
    return integrator.state


def pulses_in_a_grain(width, pairs=0.0, tolerance=2e-4):
    """The first net density, and the fields at time 1."""
    crystal = {"plane_spacing": 0.005, "capture_radius": 0, "sources.rate": 0}
    problem = problem_for(
        {"mesh.widths": [1.0], "mesh.cells": 200, "grains": [{"angle_deg": 0.0}]}
        | {f"phases.crystal.{key}": value for key, value in crystal.items()}
    )
    state, x = problem.virgin_state(), problem.space.slip_space.tabulate_dof_coordinates()[:, 0]
    state.unknowns[problem.layout.slip] = 1e-3 * plateau(x, width)
    net = problem.density.net.profile(problem.slip(state), state.pile_up).size
    state = advance(problem, state.with_values(density=pairs + net), 1.0, tolerance)
    return net, FieldSampler(problem).grains(state)


@pytest.mark.parametrize(
    ("width", "pairs", "tolerance"), [(0.03, 0, 2e-4), (0.01, 0, 2e-4), (0.01, 3, 1e-3)]
)
def test_no_ripples_trail_a_pulse(width, pairs, tolerance):
    """The slip rises once and falls once, by as much as it did at first."""
    slip = pulses_in_a_grain(width, pairs, tolerance)[1].data["slip"][:, 0]
    assert np.abs(np.diff(slip)).sum() == pytest.approx(4e-3, rel=5e-3)


def test_a_blocked_boundary_leaves_a_clean_wake():
    """Each sign leaves the boundary behind it at the glide velocity, and nothing follows it."""
    crystal = {"plane_spacing": 0.005, "capture_radius": 0, "sources.rate": 0, "initial_density": 5}
    changes = {f"phases.crystal.{key}": value for key, value in crystal.items()}
    fields = bicrystal(
        changes,
        angles(0, 0),
        {"interface.kappa": 0, "mesh.cells": 100, "time": {"end": 1.5, "tolerance": 1e-6}},
    ).fields
    x, first = fields["position"][:, 0], fields["grain"] == 1
    wake, ahead = first & (x > 0.045) & (x < 0.2), first & (np.abs(x - 0.5) < 0.1)
    assert fields["negative_density"][wake] == pytest.approx(2.5, rel=0.01)
    assert fields["positive_density"][wake].max() < 0.05
    assert fields["total_density"][ahead] == pytest.approx(5, rel=0.01)


def test_in_a_grain():
    net, piece = pulses_in_a_grain(0.03)
    for sign, start, direction in (("positive", 0.6, 1), ("negative", 0.4, -1)):
        density = np.maximum(direction * piece.data["net_density"][:, 0], 0)
        assert piece.data[f"{sign}_density"].max() == pytest.approx(np.abs(net).max(), rel=0.03)
        centre = np.average(piece.positions[:, 0], weights=density)
        assert centre - start == pytest.approx(direction * 0.2, rel=0.02)


@pytest.mark.parametrize("force", ["paper", "energetic"])
def test_along_an_interface(force):
    problem = problem_for(
        {"mesh.dim": 2, "mesh.cells": 2, "mesh.lateral_cells": 200, "mesh.height": 1.0}
        | {"phases.crystal.glide.speed": 0, "interface.kappa": 0, "interface.glide.speed": 1.0}
        | {"interface.force": force, "phases.crystal.plane_spacing": 0.02}
    )
    points, state = problem.space.points, problem.virgin_state()
    y = problem.space.slip_space.tabulate_dof_coordinates()[points.nodes[:, 0], 1]
    state.unknowns[problem.layout.sliding][::2] = 1e-3 * plateau(y)
    density = np.linalg.norm(problem.interface_density(advance(problem, state, 1.0)), axis=1)
    upper = y > 0.5
    assert np.average(y[upper], weights=density[upper]) - 0.6 == pytest.approx(0.2, rel=0.02)
    assert density.sum() / 200 / 2 == pytest.approx(2 * 1e-3 * plateau(0.5) / 1e-3, rel=0.01)
