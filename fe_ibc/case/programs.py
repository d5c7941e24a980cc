"""From a [load] table to the solver's program: its stages in order, with their repeats."""

import hashlib
from dataclasses import replace

import numpy as np

from fe_ibc.case.load_history import Segments, load_history, recorded
from fe_ibc.case.load_tables import MAX_SEGMENTS, LoadKeys, StageTable
from fe_ibc.case.loads import StageBuilder, axis_order, load_warnings
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import LoadedCase
from fe_ibc.errors import InputError
from fe_ibc.solver.program import Program, Stage, Until, rounded

_JUMP_TOLERANCE = 0.02


def build_program(loaded: LoadedCase, facts: MeshFacts, notes: list[str]) -> Program:
    """Warnings are added to `notes`."""
    load, builder = loaded.case.load, _Builder(loaded, facts, notes)
    stages = builder.stages("load", load, LoadKeys())
    if not load.stages:
        (stage,) = stages
        forever = replace(stage, duration=np.inf)
        return Program((forever,), stage.duration, False, builder.checksums)
    end = 0.0
    for stage in stages:
        end = np.inf if stage.until else rounded(end + stage.duration) if end else stage.duration
    return Program(tuple(stages), end, True, builder.checksums)


class _Builder:
    def __init__(self, loaded: LoadedCase, facts: MeshFacts, notes: list[str]) -> None:
        self._loaded, self._facts, self._notes = loaded, facts, notes
        self._temperature = loaded.case.temperature
        self._axes: str | None = None
        self.checksums: dict[str, str] = {}

    def stages(self, key: str, table: LoadKeys, outer: LoadKeys) -> list[Stage]:
        """`outer` has the faces and surfaces that the tables around it give all their stages."""
        self._notes += [n for n in load_warnings(key, table, self._facts) if n not in self._notes]
        surfaces = max(table.surfaces, outer.surfaces, key="passivated".__eq__)
        table = table.model_copy(update={"faces": outer.faces | table.faces, "surfaces": surfaces})
        repeat = 1
        if isinstance(table, StageTable):
            self._temperature, repeat = table.temperature or self._temperature, table.repeat or 1
        if not table.stages:
            return [self._stage(key, table)]
        once = [
            stage
            for number, inner in enumerate(table.stages, 1)
            for stage in self.stages(f"{key}.stages.{number}", inner, table)
        ]
        if repeat * len(once) > MAX_SEGMENTS:
            raise InputError(f"{key}.repeat: the load would pass {MAX_SEGMENTS:,} stages")
        if repeat > 1 and not any(stage.cycles or stage.in_cycle for stage in once):
            once = [replace(stage, in_cycle=True, ends_cycle=stage is once[-1]) for stage in once]
        return once * repeat

    def _stage(self, key: str, table: LoadKeys) -> Stage:
        loaded = self._loaded
        reading = loaded.folder, loaded.has_units, self._notes
        history = load_history(table, *reading)
        records = recorded(table.record, *reading) if table.record else {}
        if table.history_file:
            self._note(f"{key}.history_file", tuple(history))
        if table.record:
            self._note(f"{key}.record.file", tuple(records.values()))
        if loaded.case.kinematics == "finite":
            self._axes = self._axes or axis_order(table)
        stage = StageBuilder(key, table, history, records, self._facts).stage(self._axes)
        own_end = max(
            (some[-1][0] for some in (history, *records.values()) if some), default=np.inf
        )
        duration, until = own_end, None
        if isinstance(table, StageTable):
            duration = table.duration or (
                np.inf if table.until and not table.cycles and not records else own_end
            )
            for kind, name, value in table.until.conditions if table.until else ():
                until = Until(kind, ("xyz".index(name[0]), "xyz".index(name[1])), value)
        cycles = table.cycles
        tolerance = cycles.jump_tolerance or _JUMP_TOLERANCE if cycles and cycles.jump else None
        return replace(
            stage,
            duration=duration,
            until=until,
            temperature=self._temperature,
            jump_tolerance=tolerance,
        )

    def _note(self, key: str, content: tuple[Segments | tuple[float, float], ...]) -> None:
        checksum = hashlib.sha256(repr(content).encode()).hexdigest()[:16]
        self.checksums[key] = f"a table with the checksum {checksum}"
