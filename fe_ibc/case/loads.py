"""From one stage of a [load] table to the solver's."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from fe_ibc.case.load_history import Segments, lagging
from fe_ibc.case.load_tables import (
    GRADIENT_COMPONENTS,
    GRADIENT_KINDS,
    FaceTable,
    LoadKeys,
    MeanTable,
    component_index,
)
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.crystal.elasticity import COMPONENTS, MANDEL_FACTORS
from fe_ibc.errors import InputError
from fe_ibc.solver.program import Course, Drive, Drives, Face, Stage

type Named = dict[str, Drive]


class StageBuilder:
    """`history` is the table's, and `records` are its measured courses, by kind and component."""

    def __init__(
        self,
        key: str,
        table: LoadKeys,
        history: Segments,
        records: dict[tuple[str, str], Segments],
        facts: MeshFacts,
    ) -> None:
        self._key, self._table, self._facts = key, table, facts
        self._history, self._records = history, records
        cycles = table.cycles
        self._period = cycles.period or history[-1][0] / cycles.count if cycles else 0.0
        self._means = (cycles and cycles.mean) or MeanTable()
        self._courses: dict[float, Course] = {}

    def stage(self, axes: str | None) -> Stage:
        """`axes` is from `axis_order` at finite strain, and None at small strain."""
        table, facts = self._table, self._facts
        for kind in ("strain", "strain_rate", *GRADIENT_KINDS):
            for name in getattr(table, kind):
                self._refuse_ends(f"{kind}.{name}", name)
        strains = self._symmetric("strain", table.strain, table.strain_rate)
        if tension := table.tension:
            name, is_true = 2 * tension.axis, tension.true_rate is not None and axes is not None
            rate = tension.true_rate or tension.rate or 0.0
            pull = Drive(0.0, rate, self._means.strain.get(name), self._course(name))
            strains[name] = replace(pull, length=1.0) if is_true else pull
        faces = [self._face(name, face) for name, face in table.faces.items()]
        if table.surfaces == "passivated" and not facts.endless.all():
            faces.append(Face("all", passivated=True))
        for name in list(strains):
            axis = "xyz".index(name[0])
            if name[0] == name[1] and not facts.endless[axis]:
                pull = _scaled(strains.pop(name), facts.extent[axis])
                ends = Face(f"{name[0]}min", {axis: Drive()}), Face(f"{name[0]}max", {axis: pull})
                faces[:0] = ends
            else:
                self._refuse_ends(f"strain.{name}", name)
        flow = self._drives({}, table.velocity_gradient)
        return Stage(
            self._key,
            _mandel(self._symmetric("stress", table.stress, table.stress_rate)),
            _mandel(strains) if axes is None else self._gradients(strains, axes),
            {GRADIENT_COMPONENTS.index(name): drive for name, drive in flow.items()},
            tuple(faces),
            period=self._period,
            cycles=table.cycles.count if table.cycles else 0,
        )

    def _refuse_ends(self, key: str, name: str) -> None:
        if not all(self._facts.endless["xyz".index(axis)] for axis in name):
            raise InputError(
                f"{self._key}.{key}: the mesh is not periodic in these directions; "
                "use load.tension or load.faces, or a periodic mesh"
            )

    def _course(self, part: str) -> Course:
        lags = self._table.cycles.lag_deg if self._table.cycles else {}
        lag = lags.get(part, lags.get(part[::-1], 0.0)) % 360 / 360 * self._period
        if lag not in self._courses:
            self._courses[lag] = Course(tuple(lagging(self._history, lag)))
        return self._courses[lag]

    def _drives(self, values: dict[str, float], rates: dict[str, float], part: str = "") -> Named:
        """A value counts from zero, unless it is an amplitude."""
        is_amplitude = bool(self._table.cycles and self._table.cycles.period)
        return {
            name: Drive(
                values.get(name, 0.0),
                rates.get(name, 0.0),
                0.0 if name in values and not is_amplitude else None,
                self._course(part or name),
            )
            for name in values | rates
        }

    def _symmetric(self, kind: str, values: dict[str, float], rates: dict[str, float]) -> Named:
        values, rates, means = (
            {"".join(sorted(name)): value for name, value in some.items()}
            for some in (values, rates, getattr(self._means, kind))
        )
        drives = self._drives(values, rates)
        for name, mean in means.items():
            drives[name] = replace(drives.get(name, Drive(course=self._course(name))), mean=mean)
        for (recorded, name), segments in self._records.items():
            if recorded == kind:
                drives["".join(sorted(name))] = Drive(1.0, 0.0, 0.0, Course(tuple(segments)))
        return drives

    def _gradients(self, strains: Named, axes: str) -> Drives:
        """The held components of F − I.

        Of a pair such as xy and yx that the load leaves free, one is held, or the body could turn.
        F is then triangular, so a shear with no nominal stress has no Cauchy stress either.
        """
        table = self._table
        held = {both: drive for name, drive in strains.items() for both in (name, name[::-1])}
        held |= self._drives(table.gradient, table.gradient_rate)
        for first, second in combinations(axes, 2):
            if not {first + second, second + first} & {*held, *table.velocity_gradient}:
                held[second + first] = Drive()
        return {GRADIENT_COMPONENTS.index(name): drive for name, drive in held.items()}

    def _face(self, name: str, face: FaceTable) -> Face:
        """A total force is spread evenly over the face's area at time 0."""
        if face.force and len(self._facts.extent) < 3:
            raise InputError(
                f"{self._key}.faces.{name}.force: a face of a {len(self._facts.extent)}D mesh has "
                "no area; give a traction, or a 3D mesh"
            )
        area = self._facts.face_areas.get(name) or 1.0  # an empty face is refused when it is loaded
        traction = face.traction | {axis: force / area for axis, force in face.force.items()}
        held, pushed = (
            {"xyz".index(axis): drive for axis, drive in self._drives(*given, name).items()}
            for given in ((face.displacement, face.velocity), (traction, {}))
        )
        return Face(name, held, pushed, face.passivated)


def axis_order(table: LoadKeys) -> str:
    """As in a test, a stretched axis keeps its line, and a shortened one its plane."""
    drives = table.stress_rate | table.stress | table.strain | table.gradient | table.strain_rate
    if table.tension:
        drives[2 * table.tension.axis] = table.tension.rate or table.tension.true_rate or 0.0
    drives |= table.gradient_rate | table.velocity_gradient
    if table.record:
        drives |= dict.fromkeys([*table.record.strain, *table.record.stress], 1.0)
    return "".join(sorted("xyz", key=lambda axis: -np.sign(drives.get(2 * axis, 0.0))))


def load_warnings(key: str, table: LoadKeys, facts: MeshFacts) -> list[str]:
    named, notes = {name for kind in GRADIENT_KINDS for name in getattr(table, kind)}, []
    if table.surfaces == "passivated" and facts.endless.all():
        notes.append(f"{key}.surfaces has no effect: the mesh is periodic, and has none")
    return notes + [
        f"{key}.{kind}.{name} is given and {name[::-1]} is free, so the body can follow it by "
        f"turning. For a simple shear, add {name[::-1]} = 0"
        for kind in GRADIENT_KINDS
        for name, value in getattr(table, kind).items()
        if value and name[::-1] not in named
    ]


def _scaled(drive: Drive, factor: float) -> Drive:
    mean = None if drive.mean is None else factor * drive.mean
    if drive.length is not None:
        return replace(drive, mean=mean, length=factor * drive.length)
    return replace(drive, value=factor * drive.value, rate=factor * drive.rate, mean=mean)


def _mandel(drives: Named) -> Drives:
    indexed = {component_index(name): drive for name, drive in drives.items()}
    return {
        i: _scaled(indexed[i], MANDEL_FACTORS[i]) for i in range(len(COMPONENTS)) if i in indexed
    }
