"""The order in which a sweep visits the nodes of all ranks, and their links in that order.

Vertices beside other ranks take turns, and the ranks exchange values between turns. Leaving out the
links between ranks instead would double the Krylov iterations.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fe_ibc.base.arrays import Ints
from fe_ibc.base.parallel import first_index, largest
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.stencil import Stencil

# Where more ranks meet, the links within the last turn are left out. With four turns, 32 ranks
# need a seventh more iterations.
_MOST_TURNS = 7


class SweepOrder:
    """Rows are this rank's nodes in order, then the ghosts with their links to later nodes."""

    def __init__(self, space: Discretisation) -> None:
        comm, stencil, count = space.comm, space.shared(Stencil), space.node_count
        vertices = _vertices(space.points.nodes, count)
        turns = _turns(stencil, vertices, min(comm.size, _MOST_TURNS))
        turn_count = int(largest(comm, turns)) + 1
        self.turns = [*pairwise(np.searchsorted(np.sort(turns), range(turn_count + 1)).tolist())]
        """The first vertex of each, and the end."""
        self.vertices = np.argsort(np.argsort(turns, kind="stable"))[vertices]
        """Of each node, numbered in order."""
        self.nodes = np.argsort(self.vertices, kind="stable")
        self.places = np.argsort(self.nodes)
        links, ends, self.sources = _links(stencil, self.vertices, self.places, turns[vertices])
        halo = Halo(comm, ends, count)
        self.rows = halo.reached

        later = first_index(comm, len(ends)) + np.column_stack([links[1::2], links[2::2]])
        firsts, stops = halo.ghosts(1.0 * later).astype(int).T
        sizes = stops - firsts
        wanted = np.repeat(stops - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        link_halo = Halo(comm, wanted, len(ends))
        ghost_links = len(ends) + np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()])
        self.links = np.append(links, ghost_links)
        """Where each row's links to earlier vertices start, then those to later ones."""
        beyond = halo.rows_of(link_halo.ghosts(1.0 * ends).astype(int))
        self.ends = np.append(halo.local, beyond).astype(np.int32)
        """The row at each link's end. One past the last stands for nodes that are not here."""

        ghost_turns = halo.ghosts(1.0 * turns[vertices[self.nodes]])
        in_turn = [ghost_turns == turn for turn in range(turn_count)]
        self.of_nodes = [halo.part(chosen) for chosen in in_turn]
        """For each turn, the ghosts that it changes."""
        self.of_links = [link_halo.part(np.repeat(chosen, sizes)) for chosen in in_turn[:-1]]
        """Their links, for all but the last turn."""


def _vertices(pairs: Ints, count: int) -> Ints:
    """Of each node: those that interface points join share one."""
    joined = scipy.sparse.csr_array((np.ones(len(pairs)), pairs.T), (count, count))
    return connected_components(joined, directed=False)[1] if count else np.zeros(0, int)


def _turns(stencil: Stencil, vertices: Ints, count: int) -> Ints:
    """Of each vertex. Of two linked ones in the same turn, that of the higher rank waits."""
    turns, to_lower = np.zeros(vertices.max(initial=-1) + 1, int), stencil.others < stencil.start
    starts, ends = vertices[stencil.nodes[to_lower]], stencil.ends[to_lower]
    for _ in range(count - 1):
        turns[starts[turns[starts] == stencil.with_ghosts(1.0 * turns[vertices])[ends]]] += 1
    return turns


def _links(stencil: Stencil, vertices: Ints, places: Ints, turns: Ints) -> list[Ints]:
    """Where they start; then each one's end, by its global place, and its number in the stencil."""
    known = stencil.with_ghosts(1.0 * np.column_stack([vertices, stencil.start + places, turns]))
    end_vertices, ends, end_turns = known.astype(int)[stencil.ends].T
    is_own, starts = stencil.ends < len(vertices), stencil.nodes
    ahead = np.where(is_own, end_vertices - vertices[starts], end_turns - turns[starts])
    halves, kept = 2 * places[starts] + (ahead > 0), np.flatnonzero(ahead)
    kept = kept[np.lexsort((ends[kept], end_turns[kept], halves[kept]))]
    return [np.searchsorted(halves[kept], np.arange(2 * len(vertices) + 1)), ends[kept], kept]
