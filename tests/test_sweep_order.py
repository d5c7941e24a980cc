"""The slips' sweep is one incomplete factorisation over all ranks."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from support import EXAMPLES, assert_close, python

import fe_ibc
from fe_ibc.case.reading import load_case
from fe_ibc.solver.linear.vertex_sweep import VertexSweep
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Schedule
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise


def test_the_factors_give_back_each_link_between_ranks_too():
    done = python(__file__, ranks=3)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    loaded = load_case(EXAMPLES / "polycrystal.toml", {"mesh.grains": 3, "mesh.cell_size": "1 um"})
    problem = pose(loaded, discretise(loaded, comm), fe_ibc.Laws())
    list(Integrator(problem, Schedule(0.1, fixed=True)).steps())
    space, stencil, systems = problem.space, problem.density.net.stencil, problem.grains.systems

    # With only links, each system has a matrix of its own, and LU equals that at every link.
    links = -np.random.default_rng(comm.rank).random((len(stencil.nodes), systems))
    links[stencil.to_itself] = 8.0
    real = problem.latest.jacobian
    zeros = np.zeros(len(real.weights))
    jacobian = replace(real, weights=zeros, diagonal=zeros, make_links=lambda: links)
    sweep = VertexSweep(problem.mechanics, space.volumes)
    sweep.update(jacobian, replace(real.blocks, lattice=0 * real.blocks.lattice))

    own = stencil.start + np.arange(space.node_count)
    columns = [
        sweep.solve(np.repeat(1.0 * (own == node), systems))[::systems]
        for node in range(comm.allreduce(len(own)))
    ]
    product = np.linalg.inv(np.vstack(comm.allgather(np.transpose(columns))))
    assert np.any(stencil.ends >= space.node_count)
    assert_close(product[own[stencil.nodes], stencil.others], links[:, 0], 1e-6)
