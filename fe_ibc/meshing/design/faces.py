"""Convex grains as the flat faces between them, and the cuts that layers and twins make."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fe_ibc.base.arrays import Floats, length, unit
from fe_ibc.meshing.design.power import TOUCHING, WALL, Box, Diagram, tangents

# A twin plane may move by this share of the spacing, to pass corners by the second share.
_LEEWAY, _CLEARANCE = 0.15, 0.12


@dataclass(frozen=True)
class Face:
    """A convex polygon, or in 2D a segment, at the place where its first grain lies."""

    corners: Floats
    normal: Floats
    """Out of the first grain."""
    first: int
    second: int
    shift: Floats
    """The second grain has it at `corners − shift`."""
    origin: Floats | None = None
    """Of its cells, if they are to line up with those of parallel faces."""

    @property
    def area(self) -> float:
        arms = self.corners[1:] - self.corners[0]
        if len(self.normal) == 2:
            return float(length(arms[0]))
        return float(length(np.cross(arms[:-1], arms[1:]).sum(axis=0)) / 2)

    def turned(self) -> "Face":
        """As its second grain has it."""
        origin = None if self.origin is None else self.origin - self.shift
        corners = self.corners - self.shift
        return Face(corners, -self.normal, self.second, self.first, -self.shift, origin)


def faces_of(diagram: Diagram, stretch: Floats, offset: Floats, first_grain: int) -> list[Face]:
    """Each once, after stretching the diagram and moving it."""
    cuts = np.flatnonzero(np.diff(diagram.faces)) + 1
    polygons, normals = (
        np.split(diagram.corners * stretch + offset, cuts),
        diagram.normals / stretch,
    )
    owners, others = diagram.owners, diagram.neighbours
    is_ahead = diagram.shifts @ np.pi ** -np.arange(len(stretch)) > 0
    chosen = (others == WALL) | (owners < others) | ((owners == others) & is_ahead)
    seconds = np.where(others == WALL, WALL, others + first_grain).tolist()
    shifts, firsts = diagram.shifts * stretch, (owners + first_grain).tolist()
    return [
        Face(polygons[i], unit(normals[i]), firsts[i], seconds[i], shifts[i])
        for i in np.flatnonzero(chosen)
    ]


def below(corners: Floats, normal: Floats, level: float) -> Floats | None:
    """The part of a face where x · normal ≤ level, if it has one."""
    heights = corners @ normal - level
    heights[np.abs(heights) < TOUCHING] = 0.0
    if heights.max() <= 0 or heights.min() >= 0:
        return corners if heights.max() <= 0 else None
    kept = []
    for i, j in zip(range(len(corners)), [*range(1, len(corners)), 0], strict=True):
        kept += [corners[i]] * bool(heights[i] <= 0)
        if heights[i] * heights[j] < 0 and (j or len(corners) > 2):
            kept.append(
                corners[i] + heights[i] / (heights[i] - heights[j]) * (corners[j] - corners[i])
            )
    return np.array(kept)


def joined(faces: list[Face], axis: int, level: float, box: Box) -> list[Face]:
    """Where the walls of two layers meet at a level, each pair of grains shares their overlap."""
    wrap = np.zeros(box.dim)
    wrap[axis] = box.size[axis] * (level > box.size[axis] - 1e-6)

    def lies(face: Face, sign: int, at: float) -> bool:
        is_wall = face.second == WALL and sign * face.normal[axis] > 0.5
        return is_wall and abs(face.corners[0, axis] - at) < 1e-6

    under = [face for face in faces if lies(face, 1, level)]
    over = [face for face in faces if lies(face, -1, level - wrap[axis])]
    taken = {id(face) for face in under + over}
    result = [face for face in faces if id(face) not in taken]
    images = [*itertools.product(over, wrap + box.shifts(2)[box.shifts(2)[:, axis] == 0])]
    tree = KDTree([face.corners.mean(axis=0) + shift for face, shift in images])
    widest = max(length(np.ptp(face.corners, axis=0)) for face in over)
    for face in under:
        reach = widest + length(np.ptp(face.corners, axis=0))
        for row in sorted(tree.query_ball_point(face.corners.mean(axis=0), reach)):
            other, shift = images[row]
            if (shared := _overlap(face, other.corners + shift)) is not None:
                result.append(Face(shared, face.normal, face.first, other.first, shift))
    return result


def _overlap(face: Face, other: Floats) -> Floats | None:
    sides = np.roll(other, -1, axis=0) - other
    outward = unit(sides if len(face.normal) == 2 else np.cross(sides, face.normal))
    outward *= np.sign(np.sum(outward * (other - other.mean(axis=0)), axis=1))[:, None]
    levels = np.sum(outward * other, axis=1)
    if np.any((face.corners @ outward.T - levels).min(axis=0) > -TOUCHING):
        return None
    corners: Floats | None = face.corners
    for normal, level in zip(outward, levels, strict=True):
        corners = None if corners is None else below(corners, normal, level)
    return corners


class Grains:
    """The faces by grain, for cutting grains one after another."""

    def __init__(self, faces: list[Face], count: int) -> None:
        self._own: list[dict[int, Face]] = [{} for _ in range(count)]
        self._keys = itertools.count()
        for face in faces:
            self._add(face)

    def __len__(self) -> int:
        return len(self._own)

    @property
    def faces(self) -> list[Face]:
        return list({key: face for own in self._own for key, face in own.items()}.values())

    def slice(
        self, grain: int, normal: Floats, spacing: float, cell: float
    ) -> tuple[list[int], float]:
        """Into lamellae. Gives their numbers, the grain's own first, and the area between them."""
        faces = self._take(grain)
        corners = np.vstack([face.corners for face in faces if face.first == grain])
        seen_again = [face.turned().corners for face in faces if face.second == grain]
        corners = np.vstack([corners, *seen_again])
        levels = _levels(corners @ normal, spacing)
        numbers = [grain, *range(len(self), len(self) + len(levels))]
        self._own += [{} for _ in levels]
        rims: list[list[Floats]] = [[] for _ in levels]
        for face in faces:
            parts = _sliced(face, normal, levels, numbers, rims)
            if face.second == grain:  # it touches its own periodic image
                parts = [
                    p for f in parts for p in _sliced(f.turned(), normal, levels, numbers, rims)
                ]
            for part in parts:
                self._add(part)
        frame, centre, area = tangents(normal), corners.mean(axis=0), 0.0
        for k, (level, rim) in enumerate(zip(levels, rims, strict=True)):
            # Cells that lean a little have no four corners on one circle.
            origin = centre + (level - centre @ normal) * normal
            origin += 0.15 * k * min(spacing, cell) * ([1.0, 0.37][: len(frame)] @ frame)
            cut = _around(np.vstack(rim), frame)
            self._add(face := Face(cut, normal, numbers[k], numbers[k + 1], 0 * normal, origin))
            area += face.area
        return numbers, area

    def _add(self, face: Face) -> None:
        key = next(self._keys)
        for grain in {face.first, face.second} - {WALL}:
            self._own[grain][key] = face

    def _take(self, grain: int) -> list[Face]:
        """Removes its faces, and returns them with the grain as their first."""
        taken = dict(self._own[grain])
        for key, face in taken.items():
            for side in {face.first, face.second} - {WALL}:
                del self._own[side][key]
        return [face if face.first == grain else face.turned() for face in taken.values()]


def _levels(heights: Floats, spacing: float) -> Floats:
    """About the middle, each as near its place as the corners at these heights allow."""
    span = np.ptp(heights)
    count, spacing = max(1, round(span / spacing) - 1), min(spacing, span / 2)
    even = heights.min() + span / 2 + spacing * (np.arange(count) - (count - 1) / 2)
    moves = np.linspace(-_LEEWAY, _LEEWAY, 201)
    tries = even[:, None] + spacing * moves
    room = KDTree(heights[:, None]).query(tries[..., None])[0] / spacing
    best = (np.minimum(room, _CLEARANCE) - 0.01 * np.abs(moves)).argmax(axis=1)
    return tries[np.arange(count), best]


def _sliced(
    face: Face, normal: Floats, levels: Floats, numbers: list[int], rims: list[list[Floats]]
) -> list[Face]:
    """Adds to `rims` where the levels meet it."""
    parts, heights = [], face.corners @ normal
    rest: Floats | None = face.corners
    first, last = np.searchsorted(levels, [heights.min(), heights.max()])
    for k in range(first, last):
        if rest is not None and (part := below(rest, normal, levels[k])) is not None:
            parts.append(replace(face, corners=part, first=numbers[k]))
            rest = below(rest, -normal, -levels[k])
    parts += [] if rest is None else [replace(face, corners=rest, first=numbers[last])]
    # A face between a grain and its own image may end on a level that it does not cross.
    corners = np.vstack([part.corners for part in parts])
    for k in range(max(first - 1, 0), min(last + 1, len(levels))):
        rims[k].append(corners[np.abs(corners @ normal - levels[k]) < 2 * TOUCHING])
    return parts


def _around(points: Floats, frame: Floats) -> Floats:
    """Points on the rim of a convex face, in order and each once."""
    flat = frame @ (points - points.mean(axis=0)).T
    points = points[np.argsort(np.arctan2(*flat) if len(frame) == 2 else flat[0])]
    return points[length(np.roll(points, -1, axis=0) - points) > 10 * TOUCHING]
