"""A map that is cut into grains, with its mesh and its boundaries."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fe_ibc.base.arrays import Bools, Floats, Ints, unit
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.maps.pixels import pixel_neighbours
from fe_ibc.meshing.microstructure import Microstructure, StatedPhase

_SMOOTHING_PIXELS = 3.0
# A boundary counts as measured if the pixels of its two grains come this close.
_MEASURED_WITHIN = 6.0


@dataclass(frozen=True)
class Edges:
    """The pixel edges between grains."""

    grains: Ints
    """(edges, 2), the lower first."""
    normals: Floats
    """(edges, 2), from the first grain to the second, smoothed along the boundary."""
    ends: Floats
    measured: Bools


@dataclass(frozen=True)
class GrainMap:
    """Pixels are indexed [x, y]. Orientations are in the map's own axes."""

    grains: Ints
    """Each pixel's grain, counted from 0."""
    gaps: Floats
    """Each pixel's distance from one that was measured to be in its grain, in pixels."""
    steps: Floats
    orientations: Floats
    phases: list[int | str]
    stated_phases: dict[int | str | None, StatedPhase]
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def mesh(self) -> Microstructure:
        lines = [
            step * np.arange(n + 1) for step, n in zip(self.steps, self.grains.shape, strict=True)
        ]
        mesh = box_grid(lines, self.grains + 1, False)
        mesh.orientations = dict(enumerate(self.orientations, 1))
        mesh.phases, mesh.stated_phases = dict(enumerate(self.phases, 1)), self.stated_phases
        mesh.remarks, mesh.warnings = self.remarks, self.warnings
        return mesh

    def inner_points(self) -> Floats:
        """The place in each grain that is furthest from its outline."""
        inside = ndimage.minimum_filter(self.grains, 3) == ndimage.maximum_filter(self.grains, 3)
        depths = ndimage.distance_transform_edt(np.pad(inside, 1), self.steps)[1:-1, 1:-1]
        each = np.arange(len(self.orientations))
        return self.steps * (
            np.array(ndimage.maximum_position(depths, self.grains + 1, each + 1)) + 0.5
        )

    @cached_property
    def edges(self) -> Edges:
        links = pixel_neighbours(self.grains.shape)
        links = links[np.ptp(self.grains.ravel()[links], axis=1) > 0]
        grains = self.grains.ravel()[links]
        centres = np.stack(np.unravel_index(links, self.grains.shape), axis=-1) + 0.5
        middles = centres.mean(axis=1)
        across = (centres[:, 1] - centres[:, 0]) * np.sign(np.diff(grains))
        grains = np.sort(grains, axis=1)

        # Grain numbers as far-apart coordinates keep each boundary's edges to themselves.
        tree = KDTree(np.hstack([middles, 100.0 * grains]))
        near = tree.query_pairs(_SMOOTHING_PIXELS, output_type="ndarray")
        near = near[np.sum(across[near[:, 0]] * across[near[:, 1]], axis=1) >= 0]
        normals = across.copy()
        np.add.at(normals, near.ravel(), across[near[:, ::-1].ravel()])
        half = across[:, ::-1] / 2
        return Edges(
            grains,
            unit(normals * self.steps[::-1]),
            self.steps * np.stack([middles - half, middles + half], axis=1),
            self.gaps.ravel()[links].sum(axis=1) < _MEASURED_WITHIN,
        )
