"""The back stress in the grains, whose modulus A may change by a factor for each grain."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.model import Grains


class BackStress:
    """`forms.back_stress_term`, link by link. A link stays in its grain, so a factor scales rows.

    Fields are (nodes, systems). A local model has no links.
    """

    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        self._space, self._interfaces, systems = space, interfaces, grains.systems
        self.stencil: Stencil | None = None
        self.first_links = np.zeros((0, systems))
        """(links, systems): its entries for the first A."""
        self.first_diagonal = np.zeros((space.node_count, systems))
        if not isinstance(space, QuadratureDiscretisation):
            self.stencil = stencil = space.shared(Stencil)
            moduli = grains.back_stress_modulus[:, None] * grains.present
            rows, columns = stencil.places(systems)
            matrix = space.back_stress_matrix(moduli, grains.normals)
            self.first_links = matrix.values_at(rows - stencil.start * systems, columns)
            self.first_diagonal = self.first_links[stencil.to_itself]
        self._elastic = (space.volumes * grains.shear_modulus[space.node_grains])[:, None]
        self._set(np.ones(len(grains.phases)))

    def scale(self, factors: Floats) -> None:
        """Make each grain's A this factor times its first, at the boundaries too."""
        if not np.array_equal(factors, self._by_grain):
            self._set(factors)
            self._interfaces.scale_moduli(factors)

    def force(self, slip: Floats) -> Floats:
        if not self.stencil:
            return np.zeros(slip.shape)
        return self._factors * self.stencil.times(self.first_links, slip)

    def on_links(self, weights: Floats) -> Floats:
        """Its (links, systems) entries, with each row times its weight."""
        if not self.stencil:
            return self.first_links
        entries = np.repeat(weights * self._factors, np.diff(self.stencil.firsts), axis=0)
        entries *= self.first_links
        return entries

    def energy(self, slip: Floats, pile_up: Floats, factors: Floats) -> float:
        """This rank's part of what the pile-ups store with these factors, thin layers included."""
        if not self.stencil:
            return 0.0
        by_node = np.sum(slip * self.stencil.times(self.first_links, slip), axis=1) / 2
        in_grains = factors[self._space.node_grains] @ by_node
        return float(in_grains) + self._interfaces.layer_energy(pile_up, factors)

    def _set(self, factors: Floats) -> None:
        self._by_grain, self._factors = factors, factors[self._space.node_grains, None]
        self.diagonal = self._factors * self.first_diagonal
        self.stiffness = self.diagonal + self._elastic
        """About the force that a unit slip at one node relieves, elasticity's included."""
