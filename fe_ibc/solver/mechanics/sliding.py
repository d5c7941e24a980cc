"""Operators on the interface slips: their jump, their gradient and the energy that it stores."""

from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.physics.interface.content import absorbed_content, stored_energy
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.layout import Layout

# How much of a facet's own slip gradient counts in the energy; the rest is the mean at its point.
# With none, the slips could zigzag. With all, they lock: reactions can only undo the mean.
FACET_SHARE = 0.25


class SlidingOperators:
    """Each acts on the whole vector of unknowns."""

    def __init__(self, space: Discretisation, interfaces: Interfaces, layout: Layout) -> None:
        self._space, self._interfaces, self._layout = space, interfaces, layout
        self._points, self._comm = space.points, space.comm
        self._own = own = interfaces.own_systems
        self.inputs_per_point = 3 * own
        self.volumes = space.points.area * interfaces.width[:, 0]
        # An arbitrary pair turns from point to point, so it is differentiated as a vector.
        self._size = max(3, own)
        self.frames = frames = np.tile(np.eye(own, self._size), (space.points.count, 1, 1))
        frames[interfaces.isotropic, :, :3] = interfaces.own_directions[interfaces.isotropic]
        frames[interfaces.isotropic, :, 3:] = 0

    @cached_property
    def lift(self) -> Sparse:
        """The grain-wise displacement that carries ⟦u⟧ = Σ δ γ_k s_k."""
        space, layout, interfaces = self._space, self._layout, self._interfaces
        rows = 3 * (space.nodes.start + space.points.nodes[..., None, None]) + np.arange(3)
        columns = layout.start + np.arange(layout.sliding.start, layout.sliding.stop)
        jumps = interfaces.width[..., None] * interfaces.own_directions
        return Sparse.from_entries(
            space.comm,
            (3 * len(space.nodes.keys), layout.size),
            rows,
            columns.reshape(space.points.count, 1, self._own, 1),
            jumps[:, None] * np.array([-0.5, 0.5])[:, None, None],
        )

    @cached_property
    def inputs(self) -> Sparse:
        """For each point, its `gradient`, and the viscosity that makes that upwind."""
        viscosity = self._space.interface_differences[1].for_each_component(self._size)
        viscosity = Sparse.from_blocks(self._comm, self.frames) @ viscosity @ self._vector
        parts = [(self.gradient, 2 * self._own), (viscosity, self._own)]
        return stack_rows(self._points.count, parts)

    @cached_property
    def gradient(self) -> Sparse:
        """For each point, the mean of ∂_a γ_k at its corners."""
        return self._points.corner_means.for_each_component(2 * self._own) @ self._corner_gradient

    def back_stress(self) -> Sparse:
        """The Hessian of `energy` in the slips and absorbed extents, where the slips feel it.

        Its gradient is the weak form of τ_k = s_k·σN − Ā b ∂_a g_ka.
        """
        interfaces, columns = self._interfaces, 2 * self._own
        to_corners = self._points.to_corners
        absorbed = to_corners.for_each_component(columns) @ self._layout.pick(self._layout.absorbed)
        content = self._corner_gradient + absorbed
        stiffness = interfaces.mean_modulus * self.volumes * interfaces.feels_back_stress
        weights = np.repeat((to_corners @ stiffness) * self._points.corner_weights.ravel(), columns)
        return content.T @ (self._layout.diagonal_matrix(weights) @ content)

    def energy(self, unknowns: Floats, extents: Floats) -> float:
        """This rank's part of ∫ ½ Ā δ b²|g|² dS."""
        if not self._own:
            return 0.0
        absorbed = self._points.to_corners.map_field(extents[:, -2 * self._own :])
        modulus, width, area = self._corner_constants
        gradient = (self._corner_gradient @ unknowns).reshape(absorbed.shape)
        content = absorbed_content(gradient, absorbed, width)
        return float(np.sum(area * stored_energy(modulus, width, content)))

    @cached_property
    def _corner_constants(self) -> Floats:
        interfaces, points = self._interfaces, self._points
        at_points = np.column_stack([interfaces.mean_modulus, interfaces.width, points.area])
        at_corners = points.to_corners.map_field(at_points)
        at_corners[:, 2] *= points.corner_weights.ravel()
        return at_corners.T[..., None]

    @cached_property
    def _vector(self) -> Sparse:
        frames = Sparse.from_blocks(self._comm, self.frames.swapaxes(1, 2))
        return frames @ self._layout.pick(self._layout.sliding)

    @cached_property
    def _corner_gradient(self) -> Sparse:
        """∂_a γ_k at the facets' corners, in the frames of their points."""
        points, gradient = self._points, self._space.interface_differences[0]
        mean = (points.to_corners @ points.corner_means).for_each_component(3) @ gradient
        gradient = mean + (gradient - mean).scale_rows(np.full(mean.shape[0], FACET_SHARE))
        gradient = gradient.for_each_component(self._size)
        frames, tangents = map(
            self._points.to_corners.map_field, (self.frames, self._interfaces.tangents)
        )
        tangential = np.einsum("cai,ckj->ckaij", tangents, frames)
        blocks = tangential.reshape(-1, 2 * self._own, 3 * self._size)
        return Sparse.from_blocks(self._comm, blocks) @ (gradient @ self._vector)
