"""The Burgers-conserving interface law q = L f of Yu, Ngan, Srolovitz and Han, on plain arrays.

Needs NumPy alone. Leading axes are batches (facets, say); the last axes are as each docstring
gives them. Directions and normals are unit vectors in one common frame.
"""

from fe_ibc.physics.interface.alignment import aligned_mobility, reaction_cost
from fe_ibc.physics.interface.conservation import (
    incidence,
    interface_columns,
    projector_mobility,
    tangent_frame,
    tensor_columns,
)
from fe_ibc.physics.interface.enumeration import (
    enumerated_mobility,
    reaction_mobility,
    reaction_vector,
    reactions,
)
from fe_ibc.physics.interface.forces import driving_force
from fe_ibc.physics.interface.kinetics import arrhenius_kappa, flux

__all__ = [
    "aligned_mobility",
    "arrhenius_kappa",
    "driving_force",
    "enumerated_mobility",
    "flux",
    "incidence",
    "interface_columns",
    "projector_mobility",
    "reaction_cost",
    "reaction_mobility",
    "reaction_vector",
    "reactions",
    "tangent_frame",
    "tensor_columns",
]
