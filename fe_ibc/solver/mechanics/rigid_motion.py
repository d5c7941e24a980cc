"""Which rigid motions and mean strains a domain has, and where to pin those motions."""

import numpy as np
from dolfinx import fem
from scipy.linalg import null_space

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.base.parallel import largest, total
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation


def has_mean_strain(basis: Floats, endless: Bools) -> Bools:
    """The components of the mean strain that the displacement field cannot stand in for."""
    return ~np.any(basis * ~np.outer(endless, endless), axis=(1, 2))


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


def free_motions(space: Discretisation, held: Bools) -> Floats:
    """Those of `rigid_motions` that the held displacements allow."""
    motions = rigid_motions(space.displacement_space, space.domain.endless)
    return motions @ null_space(total(space.comm, motions[held].T @ motions[held]), rcond=1e-10)


def pin_free_motions(space: Discretisation, held: Bools, force: Floats, at_corners: bool) -> None:
    """Hold one more displacement for each rigid motion that `held` leaves free.

    The choice does not depend on the partition, and no pin carries a force. At finite strain it
    decides how the body turns, so `at_corners` keeps to the usual 3-2-1 rule.
    """
    comm, domain, free = space.comm, space.domain, free_motions(space, held)
    if largest(comm, total(comm, force @ free)) > 1e-8 * total(comm, np.abs(force).sum()):
        raise InputError(
            "load.faces: the tractions are not in balance and nothing holds the body; "
            "balance them, or give a face a displacement"
        )
    vertex_of_node = np.full(space.displacement_space.dofmap.list.max() + 1, -1)
    corner_dofs = space.displacement_space.dofmap.list[:, : domain.cell_vertices.shape[1]]
    vertex_of_node[corner_dofs] = domain.cell_vertices
    labels = (3 * vertex_of_node[: len(held) // 3, None] + np.arange(3)).ravel()
    preferred = _corner_labels(space) if at_corners else []
    for _ in range(free.shape[1]):
        leverage = np.linalg.norm(free, axis=1) * (labels >= 0)
        most = largest(comm, leverage)
        firm = (x for x in preferred if largest(comm, leverage[labels == x]) > 0.2137 * most)
        chosen = next(firm, None)
        candidates = np.flatnonzero(
            leverage >= 0.8731 * most if chosen is None else labels == chosen
        )
        offers = [(labels[i], free[i]) for i in candidates[np.argsort(labels[candidates])[:1]]]
        label, motion = min(
            (o for some in comm.allgather(offers) for o in some), key=lambda o: o[0]
        )
        held |= labels == label
        free = free @ null_space(motion[None])


def _corner_labels(space: Discretisation) -> list[int]:
    """The components at the vertices nearest the box's lowest corner and its neighbours in x, y."""
    comm, domain = space.comm, space.domain
    positions, vertices = domain.corners.reshape(-1, 3), domain.cell_vertices.ravel()
    low = np.min(comm.allgather(positions.min(axis=0)), axis=0)
    extent = np.max(comm.allgather(positions.max(axis=0)), axis=0) - low
    labels = []
    for corner in (low, *(low + extent * np.eye(3)[:2])):
        distances = np.round(np.linalg.norm(positions - corner, axis=1) / extent.max(), 9)
        nearest = np.lexsort((vertices, distances))[0]
        vertex = min(comm.allgather((distances[nearest], vertices[nearest])))[1]
        labels += [3 * vertex + axis for axis in range(3)]
    return labels
