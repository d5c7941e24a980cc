"""A loaded body with its laws, and the quantities that follow from a state of it."""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import total
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.response import Response
from fe_ibc.solver.model import Model
from fe_ibc.solver.newton.equations import Equations, Load
from fe_ibc.solver.state import State
from fe_ibc.solver.variables.catalogue import declare


class Body[M: Mechanics, L: Load]:
    def __init__(self, mechanics: M, loading: L, model: Model) -> None:
        self.loading = loading
        self.take_up(mechanics, model)

    def take_up(self, mechanics: M, model: Model) -> None:
        """Collective. Other constants, on the same unknowns."""
        self.mechanics, self.model = mechanics, model
        self.space, self.grains, self.layout = mechanics.space, model.grains, mechanics.layout
        self.comm, self.interfaces = self.space.comm, mechanics.interfaces
        self.is_local = isinstance(self.space, QuadratureDiscretisation)
        self.equations = Equations(mechanics, self.loading)
        self.node_laws = NodeLaws(self.grains, self.space.node_grains, model.laws)
        self.variables = declare(self.space, model, self.interfaces, self.node_laws)
        self._responses: list[tuple[Floats, Response]] = []

    def virgin_state(self) -> State:
        unknowns, plastic = np.zeros(self.layout.size), self.mechanics.virgin_plastic()
        return State(unknowns, plastic, np.zeros(3), self.variables.first())

    def response(self, state: State) -> Response:
        """Collective. That of the last two states is kept, since a step asks for it many times."""
        known = (found for unknowns, found in self._responses if unknowns is state.unknowns)
        found = next(known, None)
        return found or self._keep(state.unknowns, self.mechanics.respond(state.unknowns, state))

    def _keep(self, unknowns: Floats, response: Response) -> Response:
        self._responses = [*self._responses[-1:], (unknowns, response)]
        return response

    def slip(self, state: State) -> Floats:
        return state.unknowns[self.layout.slip].reshape(-1, self.grains.systems)

    def resistance(self, state: State) -> Floats:
        return self.node_laws.resistance(Local.at_rest(state.values))

    def sliding(self, state: State) -> Floats:
        return state.unknowns[self.equations.point_slidings]

    def jump(self, state: State) -> Floats:
        """⟦u⟧ at the interface points."""
        interfaces = self.interfaces
        return interfaces.width * np.einsum(
            "pk,pki->pi", self.sliding(state), interfaces.own_directions
        )

    def edge_slip(self, state: State) -> Floats:
        """The slip that has passed into the interface; that at the edge where none can."""
        reach = self.interfaces.reach
        passed = ratio(state.extents[:, : reach.shape[1]], reach)
        return np.where(reach > 0, passed, state.unknowns[self.equations.point_slips])

    def interface_density(self, state: State) -> Floats:
        return self.interfaces.densities(self.content(state))[1]

    def content(self, state: State) -> Floats:
        sources = state.unknowns[self.equations.point_slips]
        if own := self.interfaces.own_systems:
            gradient = self.mechanics.sliding.gradient @ state.unknowns
            sources = np.hstack([sources, gradient.reshape(-1, 2 * own)])
        return self.interfaces.content(sources, state.extents)

    def energy(self, stress: Floats) -> float:
        """About the root of twice the elastic energy, for a `Response.stress`."""
        compliance = self.space.volumes / self.grains.shear_modulus[self.space.node_grains]
        return float(np.sqrt(total(self.comm, compliance @ np.sum(stress**2, axis=1)) / 2))
