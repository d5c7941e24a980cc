"""From a [load] table to the solver's load."""

import numpy as np

from fe_ibc.case.load_tables import LoadTable, component_index
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.crystal.elasticity import MANDEL_FACTORS
from fe_ibc.errors import InputError
from fe_ibc.solver.model import Face, Load


def build_load(table: LoadTable, facts: MeshFacts) -> Load:
    for kind in ("strain", "strain_rate"):
        for name in getattr(table, kind):
            if not all(facts.endless["xyz".index(axis)] for axis in name):
                raise InputError(
                    f"load.{kind}.{name}: the mesh is not periodic in these directions; "
                    "use load.tension or load.faces, or a periodic mesh"
                )
    faces = [
        Face(
            name,
            _by_axis(face.displacement),
            _by_axis(face.velocity),
            np.array([face.traction.get(axis, 0.0) for axis in "xyz"]),
            face.passivated,
        )
        for name, face in table.faces.items()
    ]
    if table.surfaces == "passivated" and not facts.endless.all():
        faces.append(Face("all", passivated=True))
    strain_rate = _mandel(table.strain_rate)
    if table.tension:
        name, rate = table.tension.axis, table.tension.rate
        axis = "xyz".index(name)
        if facts.endless[axis]:
            strain_rate[axis] = rate
        else:
            faces.insert(0, Face(f"{name}min", displacement={axis: 0.0}))
            faces.insert(1, Face(f"{name}max", velocity={axis: rate * facts.extent[axis]}))
    stress = np.array([_mandel(table.stress).get(index, 0.0) for index in range(6)])
    history = tuple((segment.until, segment.factor) for segment in table.history)
    return Load(stress, _mandel(table.strain), strain_rate, tuple(faces), history)


def _by_axis(components: dict[str, float]) -> dict[int, float]:
    return {"xyz".index(axis): value for axis, value in components.items()}


def _mandel(components: dict[str, float]) -> dict[int, float]:
    indexed = {component_index(name): value for name, value in components.items()}
    return {index: value * MANDEL_FACTORS[index] for index, value in indexed.items()}
