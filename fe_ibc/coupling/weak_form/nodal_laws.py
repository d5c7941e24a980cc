"""The point-wise laws that would be slow to compile, or too steep for Newton's method.

Each enters the forms as a coefficient. NumPy refreshes it at every iterate, and gives its
derivatives by the unknowns at its own node or point. The coefficients start as NaN, so a solve
that does not refresh them cannot pass for a result.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints, apply, ratio
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.fem import bindings
from fe_ibc.fem.sparse import Sparse, index_range
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.interface.reactions import InterfaceStress, condense


class NodalLaw(ABC):
    def __init__(self, fields: Fields, space: fem.FunctionSpace, inputs: Ints) -> None:
        """`inputs` are the places in the solver's vector of what each node's values depend on."""
        self._fields, self._inputs = fields, inputs
        self.values = fem.Function(space)
        self.values.x.array[:] = np.nan

    @abstractmethod
    def _evaluate(self) -> tuple[Floats, Floats]:
        """The (nodes, values), and their (nodes, values, inputs) derivatives."""

    def refresh(self) -> None:
        with np.errstate(all="ignore"):
            values, self._slopes = self._evaluate()
        bindings.set_own(self.values, values)

    def tangent(self, unknowns: int) -> Sparse:
        """From the solver's vector, of which this rank has `unknowns` entries, to the values."""
        comm, (count, size, _) = self._fields.space.comm, self._slopes.shape
        rows = index_range(comm, count * size).reshape(count, size, 1)
        return Sparse.from_entries(
            comm, (rows.size, unknowns), rows, self._inputs[:, None], self._slopes
        )


class Eigenstrain(NodalLaw):
    """Σ γ sym(s⊗n) − Ē, as a Mandel vector."""

    def __init__(self, fields: Fields) -> None:
        inputs, space = fields.numbers("slip"), fields.space
        self._map = fields.grains.schmid[space.node_grains].swapaxes(1, 2)
        if "mean_strain" in fields.all:
            means = np.concatenate(space.comm.allgather(fields.numbers("mean_strain")))
            inputs = np.hstack([inputs, np.tile(means, (len(inputs), 1))])
            self._map = np.dstack([self._map, np.tile(-np.eye(6), (len(inputs), 1, 1))])
        super().__init__(fields, fields.nodal_space(6), inputs)

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields = self._fields
        given = fields.own("slip")
        if "mean_strain" in fields.all:
            means = np.concatenate(fields.space.comm.allgather(fields.own("mean_strain")))
            given = np.hstack([given, np.tile(means, (len(given), 1))])
        return apply(self._map, given), self._map


class FlowMisfit(NodalLaw):
    """τ less the stress at which a return map meets the flow rule. It is zero just on that rule."""

    def __init__(self, fields: Fields) -> None:
        inputs = np.hstack(
            [fields.numbers(name) for name in ("resolved_stress", "slip", "density")]
        )
        space, grains = fields.space, fields.grains
        super().__init__(fields, fields.nodal_space(grains.systems), inputs)
        self._laws = NodeLaws(grains, space.node_grains, fields.model.laws)
        moduli = grains.back_stress_modulus[:, None] * grains.present
        back_stress = space.back_stress_matrix(moduli, grains.normals).diagonal()
        self._stiffness = (
            grains.shear_modulus[space.node_grains, None]
            + back_stress.reshape(-1, grains.systems) / space.volumes[:, None]
        )
        self._strength = self._trial_strength = grains.resistance[space.node_grains]
        self._hardens = self._laws.hardens or grains.taylor_coefficient.any()
        self.floor = fem.Function(fields.nodal_space(grains.systems))
        """The least density that carries slip, which keeps an iterate's mobility positive."""
        self.commit()

    def commit(self) -> None:
        self._strength, fields = self._trial_strength, self._fields
        floor = 0.1 * fields.own_previous("density") + 1e-6 * fields.least_density
        bindings.set_own(self.floor, floor)

    def _local(self, slipped: Floats, density: Floats) -> Local:
        dt = float(self._fields.dt.value)
        local = Local(self._fields.own("resolved_stress"), slipped / dt, density, self._strength)
        if not self._laws.hardens:
            return local
        return replace(local, strength=self._laws.harden(self._strength, local, dt))

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields, floor = self._fields, bindings.own_values(self.floor)
        slipped, stress = (
            fields.own("slip") - fields.own_previous("slip"),
            fields.own("resolved_stress"),
        )
        density = np.where(
            self._laws.has_density, np.maximum(fields.own("density"), floor), fields.own("density")
        )
        local = self._local(slipped, density)
        self._trial_strength = local.strength
        trial = stress + self._stiffness * slipped
        met, softness = self._laws.flow(local, float(fields.dt.value)).project(
            trial, self._stiffness
        )
        firmness, moves = 1 / (1 + softness), self._laws.has_density & (density > floor)
        by_density = moves * firmness * ratio(trial - met, density)
        diagonals = [softness * firmness, -firmness * self._stiffness, by_density]
        systems = stress.shape[1]
        slopes = np.dstack([part[..., None] * np.eye(systems) for part in diagonals])
        if self._hardens:
            by_resistance = -softness * firmness * met / self._laws.resistance(local)
            slopes[:, :, systems:] += by_resistance[..., None] * self._hardening(
                slipped, density, moves
            )
        return stress - met, slopes

    def _hardening(self, slipped: Floats, density: Floats, moves: Floats) -> Floats:
        """The resistances' derivatives by each slip and each density, from differences."""

        def resistance(given: Floats) -> Floats:
            return self._laws.resistance(self._local(*np.hsplit(given, 2)))

        given = np.hstack([slipped, density])
        nudges = np.hstack([1e-9 * np.sign(slipped), 1e-6 * density * moves])
        start = resistance(given)
        rises = [resistance(given + nudges * unit) - start for unit in np.eye(given.shape[1])]
        return ratio(np.dstack(rises), nudges[:, None])


class ReactedExtents(NodalLaw):
    """The extents that solve each point's own reactions, at the iterate's slips and traces."""

    def __init__(self, fields: Fields) -> None:
        interfaces = fields.interfaces
        self._nodes, self._lattice = fields.space.points.nodes, interfaces.lattice_systems
        inputs = np.hstack([self._at_points(fields.numbers("slip")), fields.numbers("traces")])
        super().__init__(fields, fields.points.space(interfaces.columns.shape[2:]), inputs)
        self._maps = interfaces.stress_maps()

    def content(self, extents: Floats) -> Floats:
        fields = self._fields
        sources = np.zeros(extents.shape)
        sources[:, : self._lattice] = self._at_points(fields.own("slip"))
        if fields.slides:
            sources[:, self._lattice :] = fields.own("traces")[:, 12:]
        return fields.interfaces.content(sources, extents)

    def _at_points(self, field: Floats) -> Floats:
        return field[self._nodes].reshape(-1, self._lattice)

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields, maps = self._fields, self._maps
        interfaces, dt, before = (
            fields.interfaces,
            float(fields.dt.value),
            fields.own_previous("extent"),
        )
        amplitudes = interfaces.amplitudes((fields.own("extent") - before) / dt)
        extents = before + dt * apply(interfaces.factors, amplitudes)
        stress = fields.own("traces")[:, :12]
        felt = InterfaceStress(apply(maps[0], stress), apply(maps[1], stress), *maps)
        change = condense(interfaces, felt, self.content(extents), amplitudes, dt).amplitude_change
        change, part = dt * interfaces.factors @ change, interfaces.inputs
        columns = np.r_[part.slip, part.strain, part.gradient][: self._inputs.shape[1]]
        return extents + change[:, :, -1], change[:, :, columns]
