"""The point-wise laws that would be slow to compile, or too steep for Newton's method.

Each enters the forms as a coefficient. NumPy refreshes it at every iterate, and gives its
derivatives by the unknowns at its own node or point. The coefficients start as NaN, so a solve
that does not refresh them cannot pass for a result.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints, apply, ratio
from fe_ibc.base.parallel import total
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.state import DeclaredState
from fe_ibc.fem import bindings
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.sparse import Sparse, index_range
from fe_ibc.solver.grain.node_laws import Local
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


class SlipsAndMean(NodalLaw):
    """A linear map, by grain, of the slips since `origin`, plus one of the mean strain."""

    def __init__(self, fields: Fields, by_slip: Floats, by_mean: Floats) -> None:
        inputs, space = fields.numbers("slip"), fields.space
        self._by_slip, self._by_mean = by_slip[space.node_grains], by_mean
        self._map = self._by_slip
        self.origin: Floats | float = 0.0
        if "mean_strain" in fields.all:
            means = np.concatenate(space.comm.allgather(fields.numbers("mean_strain")))
            inputs = np.hstack([inputs, np.tile(means, (len(inputs), 1))])
            self._map = np.dstack([self._map, np.tile(by_mean, (len(inputs), 1, 1))])
        super().__init__(fields, fields.nodal_space(len(by_mean)), inputs)

    def of(self, functions: Mapping[str, fem.Function], origin: Floats | float = 0.0) -> Floats:
        """Collective."""
        values = apply(self._by_slip, bindings.own_values(functions["slip"]) - origin)
        if "mean_strain" in functions:
            own = bindings.own_values(functions["mean_strain"]).sum(axis=0)
            values += self._by_mean @ total(self._fields.space.comm, own)
        return values

    def _evaluate(self) -> tuple[Floats, Floats]:
        functions = {name: field.function for name, field in self._fields.all.items()}
        return self.of(functions, self.origin), self._map


class FlowMisfit(NodalLaw):
    """τ less the stress at which a return map meets the flow rule. It is zero just on that rule."""

    def __init__(self, fields: Fields, state: DeclaredState) -> None:
        space, grains = fields.space, fields.grains
        super().__init__(fields, fields.nodal_space(grains.systems), _flow_inputs(fields))
        self._state, self._laws = state, state.laws
        moduli = grains.back_stress_modulus[:, None] * grains.present
        back_stress = space.back_stress_matrix(moduli, grains.normals).diagonal()
        self._stiffness = (
            grains.shear_modulus[space.node_grains, None]
            + back_stress.reshape(-1, grains.systems) / space.volumes[:, None]
        )
        self._hardens = state.variables.follow_slip or grains.taylor_coefficient.any()

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields, laws, (density, moves) = self._fields, self._laws, self._state.carriers()
        slipped = fields.own("slip") - fields.own_previous("slip")
        stress = fields.own("resolved_stress")
        local = self._state.at(stress, slipped, density)
        trial = stress + self._stiffness * slipped
        met, softness = laws.flow(local, float(fields.dt.value)).project(trial, self._stiffness)
        firmness = 1 / (1 + softness)
        by_density = moves * firmness * ratio(trial - met, density)
        slopes = _diagonals(softness * firmness, -firmness * self._stiffness, by_density)
        if self._hardens:
            resistance, by_inputs = _with_slopes(laws.resistance, fields, self._state)
            slopes -= (softness * firmness * met / resistance)[..., None] * by_inputs
        return stress - met, slopes


class OfVariables(NodalLaw):
    """A number for each system that follows from the state, such as the shift χ."""

    def __init__(
        self, fields: Fields, state: DeclaredState, law: Callable[[Local], Floats]
    ) -> None:
        super().__init__(fields, fields.nodal_space(fields.grains.systems), _flow_inputs(fields))
        self._state, self._law = state, law

    def _evaluate(self) -> tuple[Floats, Floats]:
        return _with_slopes(self._law, self._fields, self._state)


def _flow_inputs(fields: Fields) -> Ints:
    return np.hstack([fields.numbers(name) for name in ("resolved_stress", "slip", "density")])


def _with_slopes(
    law: Callable[[Local], Floats], fields: Fields, state: DeclaredState
) -> tuple[Floats, Floats]:
    """A law of the updated variables, and its derivatives by `_flow_inputs`, from differences."""
    stress, (density, moves) = fields.own("resolved_stress"), state.carriers()
    slipped = fields.own("slip") - fields.own_previous("slip")
    given = np.hstack([stress, slipped, density])
    reads_stress = (
        state.variables.follow_stress or state.laws.reads_stress or bool(fields.model.laws.source)
    )
    nudges = np.hstack(
        [1e-6 * stress * reads_stress, 1e-9 * np.sign(slipped), 1e-6 * density * moves]
    )
    start = law(state.at(stress, slipped, density))
    slopes = np.zeros((*start.shape, given.shape[1]))
    for column in np.flatnonzero(nudges.any(axis=0)):
        nudged = given.copy()
        nudged[:, column] += nudges[:, column]
        rise = law(state.at(*np.hsplit(nudged, 3))) - start
        slopes[:, :, column] = ratio(rise, nudges[:, column, None])
    return start, slopes


class Velocity(NodalLaw):
    """v = γ̇ / (bρ), which is not steep as v(τ) is."""

    def __init__(self, fields: Fields, state: DeclaredState) -> None:
        self._state = state
        inputs = np.hstack([fields.numbers("slip"), fields.numbers("density")])
        super().__init__(fields, fields.nodal_space(fields.grains.systems), inputs)
        self._per_burgers = ratio(fields.evolves, fields.grains.burgers)[fields.space.node_grains]

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields, (density, moves) = self._fields, self._state.carriers()
        by_slip = self._per_burgers / (float(fields.dt.value) * density)
        velocity = by_slip * (fields.own("slip") - fields.own_previous("slip"))
        return velocity, _diagonals(by_slip, -velocity / density * moves)


class HeldContent(NodalLaw):
    """The pile-ups p at each point of a boundary, or else the b g_ka that it has absorbed."""

    def __init__(self, fields: Fields, absorbed: bool) -> None:
        interfaces, lattice = fields.interfaces, fields.interfaces.lattice_systems
        self._part = part = slice(lattice, None) if absorbed else slice(lattice)
        inputs = [fields.sources(fields.numbers)[:, part], fields.numbers("extent")[:, part]]
        super().__init__(fields, fields.points.space(inputs[0].shape[1:]), np.hstack(inputs))
        self._scale = 1.0 if absorbed else 1 / interfaces.lattice_burgers
        slopes = interfaces.content_per_source, -interfaces.content_per_extent
        self._map = _diagonals(*(self._scale * slope[:, part] for slope in slopes))

    def _evaluate(self) -> tuple[Floats, Floats]:
        return self._scale * self._fields.content()[:, self._part], self._map


class ReactedExtents(NodalLaw):
    """The extents that solve each point's own reactions, at the iterate's slips and traces."""

    def __init__(self, fields: Fields) -> None:
        interfaces = fields.interfaces
        inputs = np.hstack([fields.at_points(fields.numbers("slip")), fields.numbers("traces")])
        super().__init__(fields, fields.points.space(interfaces.columns.shape[2:]), inputs)
        self._compliance = np.zeros((fields.space.points.count, 12, 12))
        sides = np.linalg.inv(fields.grains.stiffness)[fields.space.points.grains.T]
        self._compliance[:, :6, :6], self._compliance[:, 6:, 6:] = sides

    def _evaluate(self) -> tuple[Floats, Floats]:
        fields, compliance = self._fields, self._compliance
        interfaces = fields.interfaces
        dt = float(fields.dt.value)
        before = fields.own_previous("extent")
        fluxes = interfaces.conserving((fields.own("extent") - before) / dt)
        extents = before + dt * fluxes
        felt = fields.mechanics.interface_stress(apply(compliance, fields.own("traces")[:, :12]))
        by_stress = Table(fields.grains.schmid, fields.space.points.grains.ravel())
        if fields.model.finite:
            slopes, sides = felt.side_slopes, np.linalg.inv(fields.grains.stiffness)[by_stress.rows]
            by_stress = Table(slopes.values[slopes.rows] @ sides, np.arange(len(sides)))
        by_traction = felt.traction_by_strain @ compliance
        felt = InterfaceStress(felt.resolved, felt.traction, by_stress, by_traction)
        solved = condense(interfaces, felt, fields.content(extents), fluxes, dt)
        part = interfaces.inputs
        columns = np.r_[part.slip, part.strain, part.gradient][: self._inputs.shape[1]]
        return extents + dt * solved.step, dt * solved.flux_by_inputs()[:, :, columns]


def _diagonals(*slopes: Floats) -> Floats:
    """The derivatives of values that each depend on their own system's part of each input."""
    return np.dstack([slope[..., None] * np.eye(slope.shape[1]) for slope in slopes])
