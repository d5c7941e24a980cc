"""Which rigid motions and mean strains a domain has, and where to pin those motions."""

import numpy as np
from dolfinx import fem
from scipy.linalg import null_space

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import INDEX_PAIRS
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation


def has_mean_strain(endless: Bools) -> Bools:
    """The components of Ē that the displacement field cannot stand in for."""
    return np.array([endless[i] and endless[j] for i, j in INDEX_PAIRS])


def rigid_motions(space: fem.FunctionSpace, endless: Bools) -> Floats:
    """(3 × own nodes, motions), of order one: all shifts, and the turns that `endless` allows."""
    count, comm = space.dofmap.index_map.size_local, space.mesh.comm
    positions = space.tabulate_dof_coordinates()[:count]
    positions = positions - total(comm, positions.sum(axis=0)) / comm.allreduce(count)
    positions /= largest(comm, positions)
    motions = [np.tile(axis, count) for axis in np.eye(3)]
    for axis in range(3):
        if not np.delete(endless, axis).any():
            motions.append(np.cross(np.eye(3)[axis], positions).ravel())
    return np.stack(motions, axis=1)


def pin_free_motions(space: Discretisation, held: Bools, force: Floats) -> None:
    """Hold one more displacement for each rigid motion that `held` leaves free.

    The choice does not depend on the partition, and no pin carries a force.
    """
    comm, domain = space.comm, space.domain
    motions = rigid_motions(space.displacement_space, domain.endless)
    gram = total(comm, motions[held].T @ motions[held])
    free = motions @ null_space(gram, rcond=1e-10)
    if largest(comm, total(comm, force @ free)) > 1e-8 * total(comm, np.abs(force).sum()):
        raise InputError(
            "load.faces: the tractions are not in balance and nothing holds the body; "
            "balance them, or give a face a displacement"
        )
    vertex_of_node = np.full(space.displacement_space.dofmap.list.max() + 1, -1)
    corner_dofs = space.displacement_space.dofmap.list[:, : domain.cell_vertices.shape[1]]
    vertex_of_node[corner_dofs] = domain.cell_vertices
    labels = (3 * vertex_of_node[: len(held) // 3, None] + np.arange(3)).ravel()
    for _ in range(free.shape[1]):
        leverage = np.linalg.norm(free, axis=1) * (labels >= 0)
        candidates = np.flatnonzero(leverage >= 0.8731 * largest(comm, leverage))
        offers = [(labels[i], free[i]) for i in candidates[np.argsort(labels[candidates])[:1]]]
        label, motion = min(
            (o for some in comm.allgather(offers) for o in some), key=lambda o: o[0]
        )
        held |= labels == label
        free = free @ null_space(motion[None])
