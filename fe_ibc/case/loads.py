"""From a [load] table to the solver's load."""

from itertools import combinations

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.case.load_history import Segments
from fe_ibc.case.load_tables import GRADIENT_COMPONENTS, FaceTable, LoadTable, component_index
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.crystal.elasticity import MANDEL_FACTORS
from fe_ibc.errors import InputError
from fe_ibc.solver.model import Face, Load


def build_load(table: LoadTable, history: Segments, facts: MeshFacts, finite: bool) -> Load:
    for kind in ("strain", "strain_rate", "gradient", "gradient_rate"):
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
            _traction(name, face, facts),
            face.passivated,
        )
        for name, face in table.faces.items()
    ]
    if table.surfaces == "passivated" and not facts.endless.all():
        faces.append(Face("all", passivated=True))
    rates = dict(table.strain_rate)
    if table.tension:
        name, rate = table.tension.axis, table.tension.rate
        axis = "xyz".index(name)
        if facts.endless[axis]:
            rates[2 * name] = rate
        else:
            faces.insert(0, Face(f"{name}min", displacement={axis: 0.0}))
            faces.insert(1, Face(f"{name}max", velocity={axis: rate * facts.extent[axis]}))
    stress = np.array([_mandel(table.stress).get(index, 0.0) for index in range(6)])
    held = _held_gradient(table, rates) if finite else (_mandel(table.strain), _mandel(rates))
    return Load(stress, held[0], held[1], tuple(faces), tuple(history))


def load_warnings(table: LoadTable, facts: MeshFacts) -> list[str]:
    named, notes = {*table.gradient, *table.gradient_rate}, []
    if table.surfaces == "passivated" and facts.endless.all():
        notes.append("load.surfaces has no effect: the mesh is periodic, and has none")
    return notes + [
        f"load.{kind}.{name} is given and {name[::-1]} is free, so the body can follow it by "
        f"turning. For a simple shear, add {name[::-1]} = 0"
        for kind in ("gradient", "gradient_rate")
        for name, value in getattr(table, kind).items()
        if value and name[::-1] not in named
    ]


def _held_gradient(table: LoadTable, rates: dict[str, float]) -> list[dict[int, float]]:
    """The values and the rates of the held components of F − I.

    Of a pair such as xy and yx that the load leaves free, one is held at zero, or the body could
    turn. F is then triangular, so a shear with no nominal stress has no Cauchy stress either. As in
    a test, a stretched axis keeps its line, and a shortened one its plane.
    """
    values, rates = (
        {both: value for name, value in strains.items() for both in (name, name[::-1])} | gradients
        for strains, gradients in ((table.strain, table.gradient), (rates, table.gradient_rate))
    )
    drives = table.stress | values | rates
    order = sorted("xyz", key=lambda axis: -np.sign(drives.get(2 * axis, 0.0)))
    for first, second in combinations(order, 2):
        if not {first + second, second + first} & {*values, *rates}:
            values[second + first] = 0.0
    return [{GRADIENT_COMPONENTS.index(k): v for k, v in held.items()} for held in (values, rates)]


def _traction(name: str, face: FaceTable, facts: MeshFacts) -> Floats:
    """A total force is spread evenly over the face's area at time 0."""
    if face.force and len(facts.extent) < 3:
        raise InputError(
            f"load.faces.{name}.force: a face of a {len(facts.extent)}D mesh has no area; "
            "give a traction, or a 3D mesh"
        )
    area = facts.face_areas.get(name) or 1.0  # an empty face is refused when the load is applied
    return np.array([face.traction.get(a, face.force.get(a, 0.0) / area) for a in "xyz"])


def _by_axis(components: dict[str, float]) -> dict[int, float]:
    return {"xyz".index(axis): value for axis, value in components.items()}


def _mandel(components: dict[str, float]) -> dict[int, float]:
    indexed = {component_index(name): value for name, value in components.items()}
    return {index: value * MANDEL_FACTORS[index] for index, value in indexed.items()}
