"""GMRES on the unassembled Jacobian, with a block preconditioner."""

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import first_index, largest
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.layout import renumber
from fe_ibc.solver.linear.elastic import ElasticSolver
from fe_ibc.solver.linear.jacobian import Jacobian, Links, PatternMatrix
from fe_ibc.solver.linear.krylov import Options, ShellSolver, make_ksp, solve_array
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.model import Settings

# A node's mass acts on rough fields as this share of its lumped value.
_MASS_SHARE = 0.5
# The change of F after which the elastic solve is renewed.
_NEW_SHAPE = 0.15


class InelasticBlock:
    """The Jacobian among slips and Ē, with a lumped mass, for an incomplete factorisation.

    It keeps whole the block of each node and of each interface point, where the stiff terms are.
    """

    def __init__(self, mechanics: Elasticity, own: Ints, links: Links, options: Options) -> None:
        layout, space, grains = mechanics.layout, mechanics.space, mechanics.grains
        comm, skipped = layout.comm, layout.slip.start
        self._block = slice(skipped, layout.size)
        size = layout.size - skipped
        start = first_index(comm, size)
        self._own, self._scale = own, mechanics.diagonal**-0.5

        nodal = (grains.schmid @ grains.stiffness @ grains.schmid.swapaxes(1, 2))[space.node_grains]
        nodal *= _MASS_SHARE * space.volumes[:, None, None]
        slip_scale = Sparse.from_blocks(comm, self._scale[layout.slip, None, None])
        slips = (mechanics.back_stress + Sparse.from_blocks(comm, nodal)) @ slip_scale
        rows, columns, values = slips.entries()
        columns = renumber(comm, columns, slips.shape[1], start)
        mean = np.arange(layout.mean_strain.start, layout.size)
        mean_values = mechanics.mean_stiffness[: len(mean), : len(mean)] * self._scale[mean]
        self._rows = np.append(skipped + rows, np.repeat(mean, len(mean)))
        self._values = np.append(values, mean_values)
        columns = np.append(columns, np.tile(mean - skipped + start, len(mean)))

        self._own_inputs = _own_part(
            mechanics.rest_inputs(), mechanics.inputs_per_point, layout.start + own
        )
        shifted, diagonal = own - skipped + start, start + np.arange(size)
        places = [
            (self._rows - skipped + start, columns),
            (diagonal, diagonal),
            (shifted[:, :, None], shifted[:, None, :]),
            links.places(start),
        ]
        self._matrix = PatternMatrix(comm, size, places)
        defaults = {
            "ksp_type": "preonly",
            "pc_type": "bjacobi",
            "sub_pc_factor_shift_type": "nonzero",
        }
        self._ksp = make_ksp(comm, "slip_", defaults, options)
        self._ksp.setOperators(self._matrix.matrix)
        self._vectors = self._matrix.matrix.createVecs()

    def update(self, jacobian: Jacobian, drift: Floats) -> None:
        scale, count = self._scale, self._own.shape[1]
        blocks = np.zeros((len(self._own), count, count))
        if jacobian.blocks:
            dense = jacobian.blocks.dense()
            blocks = dense[:, :, :count] + dense[:, :, count:] @ self._own_inputs
        own_scale = scale[self._own]
        self._matrix.fill(
            [
                self._values * (scale * jacobian.weights)[self._rows],
                (jacobian.diagonal * scale**2)[self._block],
                own_scale[:, :, None] * blocks * own_scale[:, None, :],
                drift,
            ]
        )

    def solve(self, force: Floats) -> Floats:
        scale = self._scale[self._block]
        return scale * solve_array(self._ksp, self._vectors, scale * force)


def _own_part(inputs: Sparse, per_point: int, own: Ints) -> Floats:
    """(points, inputs, own): how each point's inputs depend on its own unknowns."""
    rows = np.arange(inputs.shape[0]).reshape(len(own), per_point, 1)
    return inputs.values_at(*np.broadcast_arrays(rows, own[:, None]))


class IterativeSolver:
    """Preconditioned by an elastic solve, then a solve for the slips that its stress drives."""

    def __init__(
        self, mechanics: Elasticity, own: Ints, links: Links, held: Bools, settings: Settings
    ) -> None:
        layout = mechanics.layout
        self._mechanics, self._own, self._held = mechanics, own, held
        self._scale = mechanics.diagonal**-0.5
        self._assembled, self._gradient = mechanics.rest_stiffness(), np.zeros((3, 3))
        self._elastic = ElasticSolver(
            mechanics.space, self._assembled, held[layout.displacement], settings
        )
        self._inelastic = InelasticBlock(mechanics, own, links, settings.petsc)
        self._links, places = links, links.places(first_index(layout.comm, links.slips))
        self._drift = PatternMatrix(layout.comm, links.slips, [places])
        self._drift_operator = Sparse(self._drift.matrix)
        defaults = {"ksp_type": "fgmres", "ksp_gmres_restart": 60, "ksp_max_it": 400}
        self._krylov = ShellSolver(
            layout.comm, layout.size, self._multiply, self._precondition, defaults, settings.petsc
        )

    @property
    def iterations(self) -> int:
        return self._krylov.iterations

    def solve(self, jacobian: Jacobian, right_side: Floats, tolerance: float) -> Floats:
        """A solution whose scaled residual is `tolerance` times the right side's."""
        self._jacobian = jacobian
        if isinstance(jacobian.response, PointResponse) and not self._mechanics.is_linear:
            self._follow_shape(jacobian.response)
        drift = self._links.entries(jacobian)
        self._drift.fill([drift])
        self._inelastic.update(jacobian, drift)
        return self._scale * self._krylov.solve(self._scale * right_side, tolerance)

    def _follow_shape(self, response: PointResponse) -> None:
        """The elastic solve is that of an earlier shape, until some cell has moved far from it."""
        gradient, mechanics = response.motion.gradient, self._mechanics
        if largest(mechanics.space.comm, gradient - self._gradient) > _NEW_SHAPE:
            moduli = Table(
                mechanics.grains.stiffness, mechanics.space.shared(MaterialPoints).grains
            )
            self._assembled = response.stiffness(moduli, self._assembled)[0]
            self._elastic.set_matrix(self._assembled)
            self._gradient = gradient

    def _add_interface(self, change: Floats, around: Floats, result: Floats) -> None:
        if self._jacobian.blocks:
            self._jacobian.blocks.add_to(result, self._own, change, around)

    def _multiply(self, scaled: Floats) -> Floats:
        change, jacobian = self._scale * scaled, self._jacobian
        (force, around), slip = jacobian.response.change(change), self._mechanics.layout.slip
        if (w := jacobian.hardening) is not None:
            force[slip] += (w * np.sum(w * change[slip].reshape(w.shape), axis=1)[:, None]).ravel()
        result = jacobian.weights * force + jacobian.diagonal * change
        self._add_interface(change, around, result)
        result *= self._scale
        if jacobian.drift is not None:
            result[slip] += self._drift_operator @ scaled[slip]
        return result

    def _precondition(self, scaled: Floats) -> Floats:
        mechanics, force = self._mechanics, scaled / self._scale
        displacement = mechanics.layout.displacement
        change = np.zeros(len(force))
        change[displacement] = self._elastic.solve(force[displacement])
        driven, around = self._jacobian.response.driven(change)
        driven *= self._jacobian.weights
        self._add_interface(change, around, driven)
        rest = slice(displacement.stop, None)
        change[rest] = self._inelastic.solve(force[rest] - driven[rest])
        change[self._held] = 0.0
        return change / self._scale
