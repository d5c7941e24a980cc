"""What finite strain adds to the results: true stresses, and the turned lattice. Collective."""

from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import largest, sum_by_group
from fe_ibc.crystal.elasticity import COMPONENTS, INDEX_PAIRS, to_mandel
from fe_ibc.crystal.orientation import bunge_angles, rotation_angle
from fe_ibc.crystal.twins import half_turns
from fe_ibc.physics.deformation import Finite, contract, lattice_rotation, log_stretch, trace
from fe_ibc.physics.twinning import admissible
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.mechanics.pointwise import Pointwise
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State

# Smaller twins count with their parent's orientation.
_LEAST_FRACTION = 1e-3


class Deformed:
    """One state at finite strain. Stresses are Cauchy's, unless they are called nominal."""

    def __init__(self, problem: CoupledProblem, state: State) -> None:
        mechanics, response = problem.mechanics, problem.response(state)
        assert isinstance(mechanics, Pointwise)
        assert isinstance(response, PointResponse)
        self._problem, self._state, self._response = problem, state, response
        self._mechanics, self._material = mechanics, mechanics.material
        nominal = response.forces.nominal
        self._kirchhoff = to_mandel(nominal + nominal @ response.motion.gradient.mT)
        sums = self._grain_sums(
            np.column_stack([response.volume_ratio, self._kirchhoff, nominal.reshape(-1, 9)])
        )
        self.grain_stress = sums[:, 1:7] / sums[:, :1]
        self.stress = sums[:, 1:7].sum(axis=0) / sums[:, 0].sum()
        self.nominal = sums[:, 7:].sum(axis=0).reshape(3, 3) / problem.space.grain_volumes.sum()
        self.gradient = problem.loading.mean_gradient(state.unknowns)

    @property
    def resolved_stress(self) -> Floats:
        """(grains, systems)."""
        volumes = self._problem.space.grain_volumes[:, None, None]
        mandel = self._grain_sums(self._response.forces.mandel.reshape(-1, 9))
        return (self._problem.grains.dyads @ mandel[..., None] / volumes)[..., 0]

    @property
    def true_strain(self) -> Floats:
        """ln V of the mean F = V R."""
        return log_stretch(self.gradient[None])[0]

    def history_columns(self) -> dict[str, float]:
        strain, pairs = self.true_strain, zip(COMPONENTS, INDEX_PAIRS, strict=True)
        return {f"true_strain_{name}": strain[pair] for name, pair in pairs} | {
            f"{name}_{'xyz'[i]}{'xyz'[j]}": value
            for name, tensor in (("nominal_stress", self.nominal), ("gradient", self.gradient))
            for (i, j), value in np.ndenumerate(tensor)
        }

    def summary(self) -> dict[str, Any]:
        return {
            "nominal_stress": self.nominal.tolist(),
            "gradient": self.gradient.tolist(),
            "true_strain": self.true_strain.tolist(),
            "plastic_volume_residual": largest(
                self._problem.comm, Finite.dilatation(self._state.plastic)
            ),
        }

    def grain_orientations(self) -> list[dict[str, Any]]:
        """The mean, how far it has turned, and the mean angle of the grain's points from it."""
        rotations, volumes = self._rotations, self._problem.space.grain_volumes
        means = _nearest_rotation(self._grain_sums(rotations.reshape(-1, 9)))
        apart = rotation_angle(contract(rotations, means[self._material.grains]))
        spreads = self._grain_sums(apart[:, None])[:, 0] / volumes
        return [
            {"final_euler_deg": angles.tolist(), "rotation_deg": turn, "spread_deg": spread}
            for angles, turn, spread in zip(
                self._angles(means, slice(None)),
                rotation_angle(trace(means)).tolist(),
                spreads.tolist(),
                strict=True,
            )
        ]

    def cell_orientations(self) -> dict[str, np.ndarray]:
        """Of all cells in the mesh's order, and then of their twins. Empty on all ranks but 0."""
        material, space = self._material, self._problem.space
        means = material.shares[:, None] @ self._rotations.reshape(-1, material.per_cell, 9)
        grains = material.grains[:: material.per_cell]
        own = {
            "euler_deg": self._angles(_nearest_rotation(means), grains),
            "volume": material.volumes.reshape(material.shares.shape).sum(axis=1),
            "grain": space.domain.grain_ids[grains],
        }
        keys = material.cell_keys
        if self._problem.node_laws.twins:
            own, cells = self._with_twins(own, _nearest_rotation(means))
            keys = keys[cells] + own["variant"] * space.comm.allreduce(len(keys))
        parts = space.comm.gather((keys, own))
        if parts is None:
            return {}
        order = np.argsort(np.concatenate([keys for keys, _ in parts]))
        return {name: np.concatenate([part[name] for _, part in parts])[order] for name in own}

    def _with_twins(self, cells: dict[str, Any], turns: Floats) -> tuple[dict[str, Any], Ints]:
        """A further row for each variant of a cell, and the cell of each row."""
        material, grains, twins = (
            self._material,
            self._problem.grains,
            self._problem.node_laws.twins,
        )
        assert twins is not None
        fractions = admissible(self._state.values["variant_fraction"])
        if not self._mechanics.is_local:
            fractions = material.to_vertices.T.map_field(fractions)
        by_cell = fractions.reshape(-1, material.per_cell, len(twins.columns))
        fractions = np.einsum("cq,cqv->cv", material.shares, by_cell)
        fractions *= fractions > _LEAST_FRACTION
        rows, variants = np.nonzero(fractions)
        owners, systems = material.grains[:: material.per_cell][rows], twins.columns[variants]
        twinned = turns[rows] @ half_turns(grains.normals[owners, systems])
        parents = np.maximum(1 - fractions.sum(axis=1), 0.0)
        every = np.append(np.arange(len(parents)), rows)
        return {
            "euler_deg": np.vstack([cells["euler_deg"], self._angles(twinned, owners)]),
            "volume": cells["volume"][every] * np.append(parents, fractions[rows, variants]),
            "grain": cells["grain"][every],
            "variant": np.append(np.zeros(len(parents), int), systems + 1),
        }, every

    def stress_moments(self) -> dict[str, Floats]:
        """∫ T w at the grain-wise vertices."""
        forces = self._response.forces
        tensors = {
            "stress": self._kirchhoff / self._response.volume_ratio[:, None],
            "nominal_stress": forces.nominal.reshape(-1, 9),
            "mandel": forces.mandel.reshape(-1, 9),
        }
        return {name: self._vertex_moments(values) for name, values in tensors.items()}

    def lattice_strain_moments(self) -> Floats:
        """The same of ½(Fe Feᵀ − I), which is the lattice's strain in the sample's axes."""
        return self._vertex_moments(to_mandel(Finite.strain(self._distortions[0].mT)))

    def strain_fields(self) -> dict[str, Floats]:
        """From the means of F and of Fp⁻¹ around each vertex."""
        elastic, unslipped = self._distortions
        whole = (np.eye(3) + elastic) @ np.linalg.inv(np.eye(3) + unslipped) - np.eye(3)
        volumes = self._vertex_moments(np.ones((len(whole), 1)))
        whole, unslipped = (
            (self._vertex_moments(part.reshape(-1, 9)) / volumes).reshape(-1, 3, 3)
            for part in (whole, unslipped)
        )
        return {
            "strain": to_mandel(whole),
            "true_strain": to_mandel(log_stretch(whole)),
            "plastic_strain": -to_mandel(log_stretch(unslipped)),
        }

    def orientation_fields(self) -> dict[str, Floats]:
        space = self._problem.space
        means = _nearest_rotation(self._vertex_moments(self._rotations.reshape(-1, 9)))
        return {
            "euler_deg": self._angles(means, space.nodes.keys % len(space.domain.grain_ids)),
            "rotation_deg": rotation_angle(trace(means)),
        }

    @cached_property
    def _distortions(self) -> list[Floats]:
        return self._response.distortions()

    @cached_property
    def _rotations(self) -> Floats:
        return lattice_rotation(self._distortions[0])

    def _angles(self, rotations: Floats, grains: Any) -> Floats:
        return bunge_angles(self._problem.grains.orientations[grains] @ rotations.mT)

    def _grain_sums(self, values: Floats) -> Floats:
        material, count = self._material, len(self._problem.space.domain.grain_ids)
        weighted = material.volumes[:, None] * values
        return sum_by_group(self._problem.comm, material.grains, weighted, count)

    def _vertex_moments(self, values: Floats) -> Floats:
        return self._material.to_vertices.map_field(values * self._material.volumes[:, None])


def _nearest_rotation(sums: Floats) -> Floats:
    """To each weighted sum of rotations."""
    left, _, right = np.linalg.svd(sums.reshape(-1, 3, 3))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return left @ right
