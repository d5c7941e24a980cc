"""An estimate of a run's peak memory. benchmarks/memory.py measures how good it is."""

import numpy as np

from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.linear.elastic import uses_multigrid
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.model import Settings

# Fitted to the runs of that benchmark.
_BYTES_EACH = {
    "ranks": 220e6,
    "element entries": 33,
    "strain entries": 22,
    "slips": 800,
    "slip neighbours": 320,
    "slip pairs": 94,
    "interface entries": 52,
    "interface neighbours": 17,
    "flat factor": 170,
    "solid factor": 195,
    "whole factor": 5,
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
        "interface entries": points * interfaces.inputs.count**2,
        "interface neighbours": points * per_cell * neighbours * (1 + (interfaces.own_systems > 0)),
        "flat factor": factorised * np.log2(factorised + 1) * (dim == 2),
        "solid factor": fill * periodic,
        "whole factor": (factorised * systems**2) * (settings.linear == "direct") * dim**3,
    }
