"""The stresses at the material points, and their consistent tangent."""

from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, apply, dot
from fe_ibc.base.parallel import largest
from fe_ibc.base.tracing import unit_changes
from fe_ibc.crystal.elasticity import to_mandel
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.meshing.microstructure import place
from fe_ibc.solver.mechanics import point_law
from fe_ibc.solver.mechanics.point_law import Forces, Motion
from fe_ibc.solver.mechanics.point_maps import PointMaps
from fe_ibc.solver.mechanics.response import NO_HISTORY, Response

# A point that keeps less than this share of its volume is taken to be passing through zero.
_LEAST_VOLUME = 0.05
_BATCH = 2048


class PointResponse(Response):
    def __init__(
        self, mechanics: PointMaps, unknowns: Floats, motion: Motion, plastic: Floats | None
    ) -> None:
        self._mechanics, self._unknowns = mechanics, unknowns
        self._material, self._kinematics = mechanics.material, mechanics.kinematics
        if mechanics.averaged:
            dilatation, self._cofactors = point_law.dilate(self._kinematics, motion.gradient)
            motion = motion._replace(dilatation=self._material.cell_means(dilatation))
        self.motion = motion
        self._given = [self._kinematics, *motion, plastic, None, mechanics.stiffness]
        forces = Forces(*point_law.respond(*self._given))
        if mechanics.averaged:
            self._given[6] = self._material.cell_means(forces.pressure)
        self.forces = forces._replace(nominal=self._with_pressure(forces.nominal, forces.pressure))

    @cached_property
    def force(self) -> Floats:
        return self._mechanics.assemble(self.forces, self._unknowns)

    @cached_property
    def inputs(self) -> Floats:
        return self._mechanics.inputs(self.forces.strain, self.force, self._unknowns)

    @cached_property
    def stress(self) -> Floats:
        moments = self._mechanics.moments(self.forces.mandel).reshape(-1, 3, 3)
        return to_mandel(moments) / self._mechanics.space.volumes[:, None]

    @property
    def elastic_energy(self) -> float:
        stiffness, strain = self._mechanics.stiffness, self.forces.strain
        stress = apply(stiffness.values[stiffness.rows], strain)
        return float(self._material.volumes @ dot(strain, stress) / 2)

    @property
    def plastic(self) -> Floats:
        return NO_HISTORY if self._mechanics.is_linear else self.distortions()[1]

    def distortions(self) -> list[Floats]:
        """Fe − I and Fp⁻¹ − I."""
        return point_law.distort(*self._given)

    @cached_property
    def volume_ratio(self) -> Floats:
        """det F."""
        return 1 + point_law.dilate(self._kinematics, self.motion.gradient)[0]

    def flaw(self) -> str:
        space = self._mechanics.space
        if self._mechanics.is_linear:
            return ""
        ratios = np.nan_to_num(self.volume_ratio, nan=-np.inf)
        if not largest(space.comm, ratios < _LEAST_VOLUME):
            return ""
        offers = [(ratios[i], self._place(i)) for i in np.argsort(ratios)[:1]]
        where = min(offer for some in space.comm.allgather(offers) for offer in some)[1]
        return f"a cell of {where} is being turned inside out"

    def change(self, change: Floats) -> tuple[Floats, Floats]:
        mechanics = self._mechanics
        forces = self.forces_change(mechanics.motion(change))
        force = mechanics.assemble(forces, change)
        return force, mechanics.inputs(forces.strain, force, change)

    def input_change(self, change: Floats) -> Floats:
        return np.zeros(0) if self._mechanics.is_local else self.change(change)[1]

    def forces_change(self, change: Motion) -> Forces:
        change = change._replace(dilatation=self._dilatation_change(change.gradient))
        forces = Forces(*point_law.respond_to_change(*self._given, *change))
        return forces._replace(nominal=self._with_pressure(forces.nominal, forces.pressure))

    def relieve(self, compliance: Table, flow: Floats) -> list[Floats]:
        """See `point_law.relieve`."""
        return point_law.relieve(*self._given, compliance, flow)

    def relieved_nominal(self, change: Motion, relief: Floats) -> Floats:
        """The nominal stress's change, where further slip follows that of F and the slip."""
        changes = change.gradient, self._dilatation_change(change.gradient), change.slip, relief
        return self._with_pressure(*point_law.nominal_with_relief(*self._given, *changes))

    def relieved_mandel(self, change: Motion, relief: Floats) -> Floats:
        changes = change.gradient, self._dilatation_change(change.gradient), change.slip, relief
        return point_law.mandel_with_relief(*self._given, *changes)[0]

    def stiffness(self, moduli: Table, matrix: Any = None) -> tuple[Any, Floats]:
        """For preconditioners: among the displacements, and this rank's part among the nine of F̄.

        It has the present shape and these symmetric moduli. The stress's own part is left out, so
        that it is positive definite.
        """
        material, (strain, by_mean) = self._material, point_law.strain_maps(*self._given)
        if by_mean is not None:
            by_mean = by_mean[..., 0]
            strain = np.hstack([strain, self._cofactors.reshape(-1, 1, 9)])
        mean = np.zeros((9, 9))
        for start in range(0, material.count, _BATCH):
            some = slice(start, start + _BATCH)
            uniform = strain[some, :6]
            if by_mean is not None:
                uniform = uniform + by_mean[some, :, None] * strain[some, 6:]
            stress = moduli.values[moduli.rows[some]] @ uniform * material.volumes[some, None, None]
            mean += uniform.reshape(-1, 9).T @ stress.reshape(-1, 9)
        return material.stiffness_matrix(moduli.values, moduli.rows, strain, by_mean, matrix), mean

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse]:
        mechanics, material = self._mechanics, self._material
        comm, count = mechanics.space.comm, material.count
        parts = [(matrix, 9) for matrix in mechanics.motion_matrices]
        if mechanics.averaged:
            cells = material.shares[:, None].repeat(material.per_cell, axis=1)
            own = Sparse.from_blocks(comm, self._cofactors.reshape(-1, 1, 9)) @ parts[0][0]
            parts.append((Sparse.from_blocks(comm, cells) @ own, 1))
        motion, tangent = stack_rows(count, parts), self._point_tangent()
        weighted = Sparse.from_blocks(comm, tangent[:, :-6] * material.volumes[:, None, None])
        hessian = motion.T @ (weighted @ motion) + mechanics.interface_back_stress
        strain = Sparse.from_blocks(comm, tangent[:, -6:]) @ motion
        return hessian, mechanics.input_matrix(strain, hessian)

    def _point_tangent(self) -> Floats:
        """The derivatives of what does work on the motion's parts, then of the strain, by those."""
        parts = [part for part in self.motion if part is not None]
        sizes = [int(np.prod(part.shape[1:])) for part in parts]
        columns, count = [], self._material.count
        for unit in unit_changes(np.zeros(sum(sizes))):
            pieces = iter(np.split(np.tile(unit, (count, 1)), np.cumsum(sizes)[:-1], axis=1))
            change = (x if x is None else next(pieces).reshape(x.shape) for x in self.motion)
            forces = Forces(*point_law.respond_to_change(*self._given, *change))
            forces = forces._replace(mandel=-forces.mandel)
            flat = (
                x.reshape(count, np.prod(x.shape[1:], dtype=int)) for x in forces if x is not None
            )
            columns.append(np.hstack([*flat]))
        return np.stack(columns, axis=-1)

    def _dilatation_change(self, gradient: Floats | None) -> Floats | None:
        if not self._mechanics.averaged or gradient is None:
            return None
        return self._material.mean_product(self._cofactors, gradient)

    def _with_pressure(self, nominal: Floats, pressure: Floats | None) -> Floats:
        if pressure is not None:
            self._material.add_mean_times(pressure, self._cofactors, nominal)
        return nominal

    def _place(self, point: int) -> str:
        domain, material = self._mechanics.space.domain, self._material
        position = place(material.centre(point)[: domain.dim])
        return f"grain {domain.grain_ids[material.grains[point]]}, first near {position},"
