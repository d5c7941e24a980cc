"""An estimate of a run's peak memory. benchmarks/memory.py measures how good it is."""

import numpy as np

from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.linear.elastic import uses_multigrid
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.model import Settings

# Fitted to the runs of that benchmark and of against_peers.py.
_BYTES_EACH = {
    "ranks": 250e6,
    "element entries": 8.3,
    "strain entries": 7.9,
    "slips": 530,
    "slip neighbours": 57,
    "slip pairs": 6.5,
    "interface neighbours": 73,
    "flat factor": 93,
    "solid factor": 168,
    "whole factor": 7.8,
}


def peak_bytes(unknowns: Unknowns, settings: Settings) -> float:
    """Of all ranks together."""
    return sum(_BYTES_EACH[name] * count for name, count in sizes(unknowns, settings).items())


def sizes(unknowns: Unknowns, settings: Settings) -> dict[str, float]:
    """Counts that the large arrays grow with."""
    space, systems, interfaces = unknowns.space, unknowns.grains.systems, unknowns.interfaces
    dim, is_local = space.domain.dim, isinstance(space, QuadratureDiscretisation)
    cells, nodes, points = map(
        space.comm.allreduce, (space.domain.own_cells, space.node_count, space.points.count)
    )
    per_cell = 3 * space.displacement_space.dofmap.list.shape[1]
    neighbours = 3**dim if not space.domain.mesh.ufl_cell().is_simplex else 2 ** (dim + 1) - 1
    displacements = 3 * space.displacement_space.dofmap.index_map.size_global
    factorised = 0 if uses_multigrid(space, settings, is_local) else displacements
    if settings.linear == "direct":
        factorised = unknowns.layout.global_size + points * interfaces.inputs.count
    fill = factorised ** (4 / 3) if dim == 3 else 0
    periodic = 1.4 ** space.domain.endless[:dim].sum()
    return {
        "ranks": space.comm.size,
        "element entries": cells * per_cell**2,
        "strain entries": nodes * 6 * per_cell * is_local,
        "slips": nodes * systems,
        "slip neighbours": nodes * systems * neighbours * (not is_local),
        "slip pairs": nodes * systems**2 * (not is_local),
        "interface neighbours": points * per_cell * neighbours * (1 + (interfaces.own_systems > 0)),
        "flat factor": factorised * np.log2(factorised + 1) * (dim == 2),
        "solid factor": fill * periodic,
        "whole factor": (factorised * systems**2) * (settings.linear == "direct") * dim**3,
    }
