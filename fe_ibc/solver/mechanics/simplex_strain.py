"""Small strain on simplices, cell by cell. It reads a tenth of the memory that matrices would."""

import math
from typing import NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import total
from fe_ibc.crystal.elasticity import to_mandel
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.routines import routines
from fe_ibc.solver import slip_maps
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.small_strain import SmallStrain
from fe_ibc.solver.model import Model

_LANES = 4


class _Batches:
    """This rank's cells in fours of one grain. Those that fill one up have no volume."""

    def __init__(self, space: Discretisation) -> None:
        domain, dim = space.domain, space.domain.dim
        grains = domain.cell_grains[: domain.own_cells]
        cells, places = _in_batches(grains, domain.cells_by_grain(domain.own_cells))
        corners = domain.corners[: domain.own_cells, :, :dim]
        edges = corners[:, 1:] - corners[:, :1]
        volumes = np.zeros(cells.size)
        volumes[places] = np.abs(np.linalg.det(edges)) / math.factorial(dim)

        def in_lanes(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.moveaxis(values[cells], 1, -1))

        rows, sides, weights = space.points.trace_map(np.eye(dim + 1)).T.entries()
        (batch, lane), corner = np.divmod(places[rows // (dim + 1)], _LANES), rows % (dim + 1)
        order = np.argsort(batch, kind="stable")
        self.sides = Halo(space.comm, sides[order], 2 * space.points.count)
        self.arrays = {
            "nodes": in_lanes(space.cell_displacements.local),
            "vertices": in_lanes(space.cell_vertices.local),
            "grains": grains[cells[:, 0]].astype(np.int32),
            "slopes": in_lanes(np.linalg.inv(edges).mT),
            "volumes": volumes.reshape(cells.shape),
            "firsts": np.searchsorted(batch[order], np.arange(len(cells) + 1)).astype(np.int32),
            "sources": (_LANES * corner + lane)[order].astype(np.int32),
            "sides": self.sides.local,
            "weights": weights[order],
        }


def _in_batches(grains: Ints, order: Ints) -> tuple[Ints, Ints]:
    """The cell in each lane of each batch, and each cell's place among those."""
    firsts = np.flatnonzero(np.diff(grains[order], prepend=-1))
    counts = np.diff(firsts, append=len(order))
    padded = -(-counts // _LANES) * _LANES
    places = np.empty(len(grains), int)
    places[order] = np.arange(len(grains)) + np.repeat(np.cumsum(padded) - padded - firsts, counts)
    cells = np.repeat(order[firsts], padded)
    cells[places] = np.arange(len(grains))
    return cells.reshape(-1, _LANES), places


class _Sums(NamedTuple):
    """Over the cells, with the ghosts' rows."""

    on_nodes: Floats
    moments: Floats
    on_lift: Floats
    traces: Floats


class SimplexStrain(SmallStrain):
    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces)
        self._batches, self._slides = space.shared(_Batches), interfaces.own_systems > 0
        self._schmid = Table(model.grains.schmid, space.node_grains)
        self._mean_strains = to_mandel(self.mean_basis)
        self._loops = routines(
            __file__,
            CORNERS=space.domain.dim + 1,
            NODES=space.cell_displacements.local.shape[1],
            LIFTED=self._slides,
        )

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        return self._forces(unknowns, whole=True)

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        return self._forces(change, whole=False)

    def nodal_stress(self, unknowns: Floats) -> Floats:
        moments = self.space.cell_vertices.to_owners(self._in_cells(unknowns, True).moments)
        return moments / self.space.volumes[:, None]

    def _forces(self, unknowns: Floats, whole: bool) -> tuple[Floats, Floats]:
        space, layout, sums = self.space, self.layout, self._in_cells(unknowns, whole)
        force = np.empty(layout.size)
        on_nodes = space.cell_displacements.to_owners(sums.on_nodes).ravel() if whole else 0.0
        force[layout.displacement], force[layout.slip.stop :] = on_nodes, 0.0
        moments = space.cell_vertices.to_owners(sums.moments)
        np.negative(slip_maps.resolved(self._schmid, moments).ravel(), out=force[layout.slip])
        on_mean = self._mean_strains @ total(space.comm, np.einsum("nk->k", moments))
        force[layout.mean_strain] = on_mean[: len(on_mean) * (space.comm.rank == 0)]
        if self._slides:
            force += self.sliding.lift.transposed_times(space.cell_vertices.to_owners(sums.on_lift))
            force += self.interface_force(unknowns) if whole else 0.0
        return force, self.inputs_from(self._batches.sides.to_owners(sums.traces), force, unknowns)

    def _in_cells(self, unknowns: Floats, whole: bool) -> _Sums:
        layout, nodes, vertices = (
            self.layout,
            self.space.cell_displacements,
            self.space.cell_vertices,
        )
        eigenstrain, lift = np.zeros((0, 6)), np.zeros((0, 3))
        if whole:
            slip = unknowns[layout.slip].reshape(-1, self.grains.systems)
            eigenstrain = slip_maps.summed(self._schmid, slip)
            eigenstrain -= layout.shared_mean_strain(unknowns) @ self._mean_strains
            eigenstrain = vertices.with_ghosts(eigenstrain)
        if whole and self._slides:
            lift = vertices.with_ghosts((self.sliding.lift @ unknowns).reshape(-1, 3))
        sums = _Sums(
            np.zeros((whole * nodes.reached, 3)),
            np.zeros((vertices.reached, 6)),
            np.zeros((self._slides * vertices.reached, 3)),
            np.zeros((self._batches.sides.reached, 6)),
        )
        self._loops.cell_forces(
            **self._batches.arrays,
            **sums._asdict(),
            whole=int(whole),
            stiffness=self.grains.stiffness,
            displacement=nodes.with_ghosts(unknowns[layout.displacement].reshape(-1, 3)),
            eigenstrain=eigenstrain,
            lift=lift,
        )
        return sums
