"""The discretisation of local crystal plasticity, whose slips sit at quadrature points."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.domain import Domain
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.sparse import Sparse


class QuadratureDiscretisation(Discretisation):
    """The nodes are the material points of this rank's cells, and no interface law acts."""

    def __init__(self, domain: Domain, degree: int = 2) -> None:
        super().__init__(domain, degree)
        self._material = material = self.shared(MaterialPoints)
        self.points = InterfacePoints(domain, self.nodes, np.empty((0, 4), int))
        self.node_grains, self.node_count = material.grains, material.count
        keys = material.cell_keys[:, None] * material.per_cell + np.arange(material.per_cell)
        self.node_keys, self.volumes = keys.ravel(), material.volumes

    def back_stress_matrix(self, modulus: Floats, normals: Floats) -> Sparse:
        return Sparse.zeros(self.comm, self.node_count * normals.shape[1])

    def node_position(self, node: int) -> Floats:
        return self._material.centre(node)

    def vertex_field(self, values: Floats) -> Floats:
        """The mean around each vertex, which keeps signs and bounds."""
        return self.vertex_moments(values) / self.vertex_moments(np.ones((self.node_count, 1)))

    def vertex_moments(self, means: Floats) -> Floats:
        return self._material.to_vertices.map_field(means * self.volumes[:, None])
