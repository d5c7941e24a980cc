"""Simplices in convex grains whose surfaces are meshed already.

Qhull's Delaunay mesh fills each. Where it cuts a face in another way, or has a sliver, some cells
are taken out, and the hole is filled with cones from a new point.
"""

import math

import numpy as np
from scipy.spatial import Delaunay

from fe_ibc.base.arrays import Bools, Floats, Ints, dot, length, members_by_value
from fe_ibc.meshing.design.faces import Face
from fe_ibc.meshing.design.power import TOUCHING, WALL, Box
from fe_ibc.meshing.design.surface import CLEARANCE, patches
from fe_ibc.meshing.microstructure import FACETS, Microstructure
from fe_ibc.meshing.periodicity import coinciding, lowest_linked
from fe_ibc.meshing.simplices import SIMPLEX_CELLS, orient_simplices, upright_shares
from fe_ibc.meshing.voronoi import centred_lattice

_SLIVER, _GOOD, _TRIES = 0.08, 0.15, 6
_FACETS = np.array(FACETS["tetrahedron"])


def filled(faces: list[Face], cells: Floats, box: Box, rng: np.random.Generator) -> Microstructure:
    """`cells` is the size of each grain's. Periodic grains stay whole, and stick out of the box."""
    sides = np.array([(face.first, face.second) for face in faces])
    meshed = patches(faces, np.where(sides == WALL, np.inf, cells[sides]).min(axis=1), box, rng)
    points, facets, grains, planes, count = [], [], [], [], 0
    for face, (places, simplices) in zip(faces, meshed, strict=True):
        for grain, sign, shift in ((face.first, 1, 0.0), (face.second, -1, face.shift)):
            if grain != WALL:
                points.append(np.column_stack([places - shift, np.full(len(places), grain)]))
                facets.append(count + simplices)
                planes.append(sign * np.append(face.normal, -face.normal @ (places[0] - shift)))
                grains.append(grain)
                count += len(places)
    every, walls = np.vstack(points), np.array(planes)
    firsts, blocks, simplices_by_grain, count = coinciding(every, 10 * TOUCHING), [], [], 0
    for grain, rows in members_by_value(np.array(grains)).items():
        used, surface = np.unique(firsts[np.vstack([facets[r] for r in rows])], return_inverse=True)
        body = _Body(every[used, :-1], walls[rows], cells[grain])
        if box.dim == 3:
            body.conform(surface)
            body.improve(rng)
        used, simplices = np.unique(body.cells, return_inverse=True)
        blocks.append(body.points[used])
        simplices_by_grain.append(count + simplices)
        count += len(used)
    every = np.vstack(blocks)
    kept, vertices = np.unique(coinciding(every, 10 * TOUCHING), return_inverse=True)
    mesh = Microstructure(
        every[kept],
        vertices[np.vstack(simplices_by_grain)],
        SIMPLEX_CELLS[box.dim],
        np.repeat(np.arange(len(cells)) + 1, [len(some) for some in simplices_by_grain]),
        coinciding(every[kept], 10 * TOUCHING, box.periods) if box.periodic.any() else None,
    )
    orient_simplices(mesh)
    return mesh


def _keys(facets: Ints) -> Ints:
    return np.sort(facets, axis=-1) @ (1 << 20 * np.arange(facets.shape[-1]))


def _once(keys: Ints) -> Bools:
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[inverse] == 1


class _Body:
    """`planes` are rows (normal, offset) that are negative inside."""

    def __init__(self, surface: Floats, planes: Floats, cell: float) -> None:
        self._planes, self._centre = planes, surface.mean(axis=0)
        dim, reach = surface.shape[1], np.abs(surface - self._centre).max(axis=0)
        spacing = np.array([1.0, np.sqrt(3)]) if dim == 2 else np.full(3, 1.26)
        inner = self._centre + cell * centred_lattice(reach / cell, spacing)
        inner = inner[self._depths(inner) > CLEARANCE * cell]
        # A lamella's cells reach from side to side.
        if not len(inner) and self._depths(self._centre) > 0.25 * reach.max():
            inner = self._centre[None]
        self.points = np.vstack([surface, inner])
        cells = Delaunay(self.points - self._centre).simplices.astype(int)
        edges = self.points[cells[:, 1:]] - self.points[cells[:, :1]]
        volumes = np.abs(np.linalg.det(edges)) / math.factorial(dim)
        self.cells = cells[volumes > 1e-3 * TOUCHING * length(edges).max(axis=1) ** (dim - 1)]

    def conform(self, surface: Ints) -> None:
        """Until the cells' outer facets are those of the surface."""
        for _ in range(len(surface)):
            facets = self.cells[:, _FACETS].reshape(-1, 3)
            outer = np.flatnonzero(_once(_keys(facets)))
            wrong = outer[~np.isin(_keys(facets[outer]), _keys(surface))]
            lacking = surface[~np.isin(_keys(surface), _keys(facets[outer]))]
            if not len(wrong):
                break
            both = np.vstack([facets[wrong], lacking])
            sides = np.unique(_keys(both[:, [[0, 1], [1, 2], [2, 0]]]), return_inverse=True)[1]
            links = np.column_stack([np.arange(sides.size) // 3, len(both) + sides.ravel()])
            patch = lowest_linked(int(links.max()) + 1, links)[: len(both)] == 0
            wrong, lacking = wrong[patch[: len(wrong)]], lacking[patch[len(wrong) :]]
            hole = np.unique(wrong // 4)
            middle = self.points[self.cells[hole]].mean(axis=(0, 1))
            apexes = [middle + share * (self._centre - middle) for share in (0.05, 0.2, 0.5)]
            tries = [self._coned(hole, apex, 0.01, wrong, lacking) for apex in apexes]
            best = int(np.argmax([quality for quality, _ in tries]))
            self.points, self.cells = np.vstack([self.points, apexes[best]]), tries[best][1]

    def improve(self, rng: np.random.Generator) -> None:
        shares = upright_shares(self.points[self.cells])
        for sliver in self.cells[np.argsort(shares)][np.sort(shares) < _SLIVER]:
            hole = np.flatnonzero((self.cells == sliver).all(axis=1))
            corners = self.points[sliver]
            size = length(corners - corners.mean(axis=0)).mean()
            apexes = corners.mean(axis=0) + rng.normal(0, 0.4 * size, (8 * _TRIES, 3))
            least = 0.2 * np.minimum(size, self._depths(self._centre))
            for apex in apexes[self._depths(apexes) > least][: _TRIES * len(hole)]:
                quality, cells = self._coned(hole, apex, _GOOD, hole[:0], self.cells[:0, :3], 40)
                if quality > max(1.5 * upright_shares(corners[None])[0], _SLIVER / 2):
                    self.points, self.cells = np.vstack([self.points, apex]), cells
                    break

    def _coned(
        self,
        hole: Ints,
        apex: Floats,
        least: float,
        wrong: Ints,
        lacking: Ints,
        most: float = np.inf,
    ) -> tuple[float, Ints]:
        """The worst new cell's quality, and all cells. Outer facets `wrong` yield to `lacking`.

        The hole grows across each facet whose cone would be inverted, or flatter than `least`.
        """
        facets, points = self.cells[:, _FACETS].reshape(-1, 3), np.vstack([self.points, apex])
        keys, across = _keys(facets), np.full(len(facets), -1)
        order = np.argsort(keys)
        twins = np.flatnonzero(np.diff(keys[order]) == 0)
        across[order[twins]], across[order[twins + 1]] = order[twins + 1] // 4, order[twins] // 4
        inside, gone = np.zeros(len(self.cells) + 1, bool), np.zeros(len(facets), bool)
        inside[hole], gone[wrong] = True, True
        while inside.sum() <= most:
            rim = np.flatnonzero(np.repeat(inside[:-1], 4) & ~inside[across] & ~gone)
            cones = np.column_stack(
                [np.vstack([facets[rim], lacking]), [-1] * (len(rim) + len(lacking))]
            )
            corners, shares = points[facets[rim]], upright_shares(points[cones])
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            heights = (
                dot(normals, x - corners[:, 0]) for x in (apex, points[self.cells.ravel()[rim]])
            )
            shares[: len(rim)] *= np.sign(math.prod(heights))
            poor = rim[(shares[: len(rim)] < least) & (across[rim] >= 0)]
            if not len(poor):
                return shares.min(), np.vstack([self.cells[~inside[:-1]], cones % len(points)])
            inside[across[poor]] = True
        return 0.0, self.cells

    def _depths(self, points: Floats) -> Floats:
        return -(points @ self._planes[:, :-1].T + self._planes[:, -1]).max(axis=-1)
