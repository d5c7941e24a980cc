"""An incomplete factorisation among the slips, whose cost is linear in the number of systems.

The stiff terms join the slips of all the nodes at one vertex: elasticity, of rank six at a node,
and conservation, of rank six or seven at a point. Woodbury's formula inverts each vertex's block,
unless L is dense.
Links join only like systems, so each system's links are eliminated alone, with no fill. Links to
other ranks are left out.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.fem.routines import routines
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.interface.flux_tangent import PointBlocks
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.mechanics.elasticity import Elasticity

# Beyond this rank at a point, it is faster to invert the vertices' blocks as they are.
_MOST_RANK = 10
# Of the rows' weights, which go from 0 to 1, as a root mean square.
_SMALL_CHANGE = 0.012


class VertexSweep:
    """`masses` are the volumes with which the nodes' elasticity acts on their own slips."""

    def __init__(self, mechanics: Elasticity, masses: Floats) -> None:
        space, grains = mechanics.space, mechanics.grains
        self._slip, self._systems = mechanics.layout.slip, grains.systems
        stencil, pairs = space.shared(Stencil), space.points.nodes
        vertices = _vertices(pairs, space.node_count)
        nodes, points = np.argsort(vertices, kind="stable"), np.argsort(vertices[pairs[:, 0]])
        places = np.argsort(nodes)
        each = np.arange(vertices.max(initial=-1) + 2)
        self._firsts = [np.searchsorted(vertices[at], each) for at in (nodes, pairs[points, 0])]
        links, ends, sources = _ordered_links(stencil, vertices, places)
        moduli = grains.shear_modulus
        roots = np.linalg.cholesky(grains.stiffness / moduli[:, None, None])
        self._shared: dict[str, Any] = {
            "count": len(each) - 1,
            "nodes": nodes.astype(np.int32),
            "grains": space.node_grains[nodes].astype(np.int32),
            "sides": places[pairs[points]].astype(np.int32),
            "links": links,
            "ends": ends.astype(np.int32),
            "tensors": np.ascontiguousarray((grains.schmid @ roots).mT),
            "entries": np.empty((len(ends), grains.systems), np.float32),
            "node_factors": np.empty((len(nodes), 2 * grains.systems + 36)),
        }
        """The arguments of both loops."""
        self._constants = {
            "points": points.astype(np.int32),
            "sources": sources.astype(np.int32),
            "to_itself": stencil.to_itself[nodes].astype(np.int32),
            "masses": (masses * moduli[space.node_grains])[nodes],
            "places": np.empty(len(nodes), np.int64),
        }
        self._work = np.empty((len(nodes), grains.systems))
        self._sizes: dict[str, int] = {}
        self._weights: Floats | None = None
        self._uptake = 0.0

    def suits(self, jacobian: Jacobian, blocks: PointBlocks) -> bool:
        """Whether it is costly, and was made for the same step and nearly the same flow."""
        is_costly = self._sizes.get("BASIS")
        if self._weights is None or not is_costly or self._uptake != blocks.condensed.uptake.sum():
            return False
        change = jacobian.weights[self._slip] - self._weights
        return bool(change @ change <= _SMALL_CHANGE**2 * len(change))

    def update(self, jacobian: Jacobian, blocks: PointBlocks) -> None:
        condensed, response = blocks.condensed, blocks.condensed.response
        self._weights, self._uptake = jacobian.weights[self._slip], condensed.uptake.sum()
        if response.sizes != self._sizes:
            self._allocate(response.sizes)
        self._loops.factorise(
            **self._shared,
            **self._constants,
            weights=jacobian.weights[self._slip].reshape(self._work.shape),
            diagonal=jacobian.diagonal[self._slip].reshape(self._work.shape),
            on_links=jacobian.links,
            flux_weights=response.weights,
            vectors=response.vectors,
            gains=response.gains,
            basis=response.basis,
            basis_gains=response.basis_gains,
            by_source=condensed.by_source,
            per_source=condensed.interfaces.content_per_source,
            uptake=condensed.uptake,
            lattice=blocks.lattice,
            pivots=self._work,
        )

    def solve(self, force: Floats) -> Floats:
        solution = np.empty(len(force))
        self._loops.solve(**self._shared, force=force, work=self._work, solution=solution)
        return solution

    def _allocate(self, sizes: dict[str, int]) -> None:
        self._sizes, rank, (nodes_each, points_each) = sizes, sizes["RANK"], np.diff(self._firsts)
        dense, points = rank > _MOST_RANK or sizes["BASIS"] > 0, points_each.sum()
        self._loops: Any = routines(__file__, SYSTEMS=self._systems, DENSE=dense, **sizes)
        widths = self._systems * nodes_each * (points_each > 0) if dense else rank * points_each
        starts = np.append(0, np.cumsum(widths**2))
        self._shared |= {
            "vertices": np.stack([*self._firsts, starts], axis=1),
            "point_factors": np.empty((0 if dense else points, 4, rank, self._systems), np.float32),
            "capacitances": np.empty(0 if dense else starts[-1]),
            "inverses": np.empty(starts[-1] if dense else 0, np.float32),
        }
        self._constants["block"] = np.empty(dense * widths.max(initial=0) ** 2)


def _vertices(pairs: Ints, count: int) -> Ints:
    """Of each node: those that interface points join share one."""
    joined = scipy.sparse.csr_array((np.ones(len(pairs)), pairs.T), (count, count))
    return connected_components(joined, directed=False)[1] if count else np.zeros(0, int)


def _ordered_links(stencil: Stencil, vertices: Ints, places: Ints) -> list[Ints]:
    """Where each node's links to earlier and to later vertices start.

    Then for each link its end in the sweep's order, and its number in the stencil.
    """
    count, others = len(vertices), stencil.ends
    kept = np.flatnonzero(others < count)
    kept = kept[vertices[stencil.nodes[kept]] != vertices[others[kept]]]
    starts, ends = places[stencil.nodes[kept]], places[others[kept]]
    order = np.argsort(starts * count + ends)
    kept, starts, ends = kept[order], starts[order], ends[order]
    firsts = np.searchsorted(2 * starts + (ends > starts), np.arange(2 * count + 1))
    return [firsts, ends, kept]
