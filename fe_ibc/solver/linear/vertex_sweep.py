"""An incomplete factorisation among the slips, whose cost is linear in the number of systems.

The stiff terms join the slips of all the nodes at one vertex: elasticity, of rank six at a node,
and conservation, of rank six or seven at a point. Woodbury's formula inverts each vertex's block,
unless L is dense.
Links join only like systems, so each system's links are eliminated alone, with no fill.
"""

from functools import partial
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import total
from fe_ibc.fem.routines import routines
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.interface.flux_tangent import PointBlocks
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.linear.sweep_order import SweepOrder
from fe_ibc.solver.mechanics.elasticity import Elasticity

# Beyond this rank at a point, it is faster to invert the vertices' blocks as they are.
_MOST_RANK = 10
# Of the rows' weights, which go from 0 to 1, as a root mean square.
_SMALL_CHANGE = 0.012


class VertexSweep:
    """`masses` are the volumes with which the nodes' elasticity acts on their own slips.

    All is collective.
    """

    def __init__(self, mechanics: Elasticity, masses: Floats) -> None:
        space, grains = mechanics.space, mechanics.grains
        self._comm = space.comm
        self._slip, self._systems = mechanics.layout.slip, grains.systems
        stencil, pairs = space.shared(Stencil), space.points.nodes
        order = SweepOrder(space)
        self._turns, self._of_nodes, self._of_links = order.turns, order.of_nodes, order.of_links
        vertices, nodes, places = order.vertices, order.nodes, order.places
        points = np.argsort(vertices[pairs[:, 0]])
        each = np.arange(vertices.max(initial=-1) + 2)
        self._firsts = [np.searchsorted(vertices[at], each) for at in (nodes, pairs[points, 0])]
        moduli = grains.shear_modulus
        roots = np.linalg.cholesky(grains.stiffness / moduli[:, None, None])
        self._shared: dict[str, Any] = {
            "count": len(each) - 1,
            "nodes": nodes.astype(np.int32),
            "grains": space.node_grains[nodes].astype(np.int32),
            "sides": places[pairs[points]].astype(np.int32),
            "links": order.links,
            "ends": order.ends,
            "tensors": np.ascontiguousarray((grains.schmid @ roots).mT),
            "entries": np.empty((len(order.ends), grains.systems), np.float32),
            "node_factors": np.empty((len(nodes), 2 * grains.systems + 36)),
        }
        """The arguments of both loops."""
        self._constants = {
            "points": points.astype(np.int32),
            "sources": order.sources.astype(np.int32),
            "to_itself": stencil.to_itself[nodes].astype(np.int32),
            "masses": (masses * moduli[space.node_grains])[nodes],
            "places": np.empty(order.rows + 1, np.int64),
        }
        self._work = np.zeros((order.rows, grains.systems))
        self._sizes: dict[str, int] = {}
        self._weights: Floats | None = None
        self._uptake = 0.0

    def suits(self, jacobian: Jacobian, blocks: PointBlocks) -> bool:
        """Whether it is costly, and was made for the same step and nearly the same flow."""
        if self._weights is None:
            return False
        change = jacobian.weights[self._slip] - self._weights
        is_costly, is_new = self._sizes["BASIS"], self._uptake != blocks.condensed.uptake.sum()
        counts = [is_costly, is_new, change @ change, len(change)]
        is_costly, is_new, squares, slips = total(self._comm, counts)
        return bool(is_costly and not is_new and squares <= _SMALL_CHANGE**2 * slips)

    def update(self, jacobian: Jacobian, blocks: PointBlocks) -> None:
        condensed, response = blocks.condensed, blocks.condensed.response
        self._weights, self._uptake = jacobian.weights[self._slip], condensed.uptake.sum()
        if response.sizes != self._sizes:
            self._allocate(response.sizes)
        factorise = partial(
            self._loops.factorise,
            **self._shared,
            **self._constants,
            weights=jacobian.weights[self._slip].reshape(-1, self._systems),
            diagonal=jacobian.diagonal[self._slip].reshape(-1, self._systems),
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
        for turn, (first, end) in enumerate(self._turns):
            if turn:
                self._of_nodes[turn - 1].refresh(self._work)
                self._of_links[turn - 1].refresh(self._shared["entries"])
            factorise(first=first, end=end)

    def solve(self, force: Floats) -> Floats:
        solution, given = np.empty(len(force)), self._shared | {"work": self._work}
        for turn, (first, end) in enumerate(self._turns):
            if turn:
                self._of_nodes[turn - 1].refresh(self._work)
            self._loops.forward(**given, first=first, end=end, force=force)
        for turn, (first, end) in reversed([*enumerate(self._turns)]):
            self._loops.backward(**given, first=first, end=end, solution=solution)
            if turn:
                self._of_nodes[turn].refresh(self._work)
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
