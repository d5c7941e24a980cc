"""Each grain's phase and orientation, from the mesh, a seed, a table and [[grains]] in turn."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.orientation_file import read_grain_table
from fe_ibc.case.phase_table import PhaseTable
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import Case
from fe_ibc.case.table import nearest
from fe_ibc.crystal.orientation import random_orientation
from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import CUBIC, HEXAGONAL, LAUE_GROUPS, StatedPhase, names_phase

_SYSTEMS = {CUBIC: "cubic", HEXAGONAL: "hexagonal"}
_RATIO_TOLERANCE = 0.01

type Label = int | str | None


@dataclass
class Assignment:
    phases: list[str]
    orientations: Floats
    tables: dict[str, PhaseTable]
    """The case's phases, with the c/a of the mesh file where the case gives none."""
    warnings: list[str] = field(default_factory=list)


def assign(loaded: LoadedCase, facts: MeshFacts) -> Assignment:
    case, ids = loaded.case, facts.grain_ids.tolist()
    orientations: dict[int, Floats] = {}
    chosen: dict[int, str] = {}
    labels, source, warnings = dict(facts.phases), case.mesh.file, []
    if case.orientations.file:
        table = read_grain_table(loaded.folder / case.orientations.file, {*ids})
        orientations |= table.orientations
        warnings += table.warnings
        if table.from_tool and table.phases:
            labels, source = labels | table.phases, case.orientations.file
        else:
            chosen = {i: _phase_name(i, name, case) for i, name in table.phases.items()}
    _apply_entries(case, ids, orientations, chosen)
    if (seed := case.orientations.seed) is not None and not case.is_designed:
        if len(orientations) == len(ids):
            warnings.append("orientations.seed has no effect: every grain's orientation is given")
        orientations = {i: random_orientation(seed, i) for i in ids} | orientations

    for grain_id in ids:
        if grain_id not in orientations and grain_id not in facts.orientations:
            raise InputError(
                f"grains: grain {grain_id} has no orientation; give it one under [[grains]], "
                "or set orientations.file or orientations.seed"
            )
    stated = _stated_phases(case, facts, {i: labels.get(i) for i in ids if i not in chosen}, source)
    known = {*labels.values(), *facts.stated_phases}
    warnings += [
        f"mesh.phases.{old} has no effect: no grain has that phase"
        for old in case.mesh.phases or ()
        if not any(names_phase(old, label, facts.stated_phases.get(label)) for label in known)
    ]
    every = facts.orientations | orientations
    phases = [chosen[i] if i in chosen else stated[labels.get(i)] for i in ids]
    result = Assignment(phases, np.array([every[i] for i in ids]), dict(case.phases), warnings)
    uses = (
        (facts.phases.get(i), phase, i in chosen, i not in orientations)
        for i, phase in zip(ids, phases, strict=True)
    )
    for label, name, by_hand, oriented in dict.fromkeys(uses):
        if phase := facts.stated_phases.get(label):
            by_hand |= _renamed(case, label, phase) is not None
            _compare(case, result, name, label, phase, by_hand, oriented)
    return result


def _apply_entries(
    case: Case, ids: list[int], orientations: dict[int, Floats], phases: dict[int, str]
) -> None:
    known, seen = {*ids}, set()
    for number, grain in enumerate(case.grains, 1):
        grain_id = number if grain.id is None else grain.id
        if grain_id not in known or grain_id in seen:
            fault = "is listed twice" if grain_id in seen else "is not in the mesh"
            raise InputError(
                f"grains.{number}: grain {grain_id} {fault}; "
                f"the mesh's {len(ids)} ids run from {ids[0]} to {ids[-1]}"
            )
        seen.add(grain_id)
        if (orientation := grain.orientation()) is not None:
            orientations[grain_id] = orientation
        if grain.phase:
            phases[grain_id] = grain.phase


def _stated_phases(
    case: Case, facts: MeshFacts, labels: Mapping[int, Label], source: str | None
) -> dict[Label, str]:
    """The case's phase for each of a file's."""
    names, found = list(case.phases), {}
    firsts = {label: grain for grain, label in reversed([*labels.items()])}
    listed = sorted(str(label) for label in firsts if label is not None)
    # With a phase 0, the numbers are no count from 1, if that would merge two phases.
    zero = _renamed(case, 0, None) if "0" in listed else None
    for label, grain_id in firsts.items():
        name = None if label is None else _match(case, label, facts.stated_phases.get(label), zero)
        if name is None and len(names) == 1 and (len(listed) < 2 or label is None):
            name = names[0]
        if name is None and label is None:
            raise InputError(
                f"grains: grain {grain_id} has no phase; give it one of {', '.join(names)}"
            )
        if name is None:
            pairs = zip(listed[:20], itertools.cycle(names))
            example = ", ".join(f'"{old}" = "{new}"' for old, new in pairs)
            raise InputError(
                f"phases: {source} has the phases {' and '.join(listed[:20])}, and the case has "
                f'{" and ".join(names)}. Add a table for "{label}", the phase of grain {grain_id}, '
                f"or say which each is, as in mesh.phases = {{ {example} }}. "
                "On a map, mesh.ebsd.leave_out drops a phase"
            )
        found[label] = name
    return found


def _renamed(case: Case, label: Label, phase: StatedPhase | None) -> str | None:
    renames = (case.mesh.phases or {}).items()
    return next((new for old, new in renames if names_phase(old, label, phase)), None)


def _match(
    case: Case, label: int | str, phase: StatedPhase | None, taken: str | None = None
) -> str | None:
    """By mesh.phases, by name, or by its count among the case's phases, unless that is `taken`."""
    names, text = list(case.phases), str(label)
    matches = [name for name in names if names_phase(name, label, phase)]
    if renamed := _renamed(case, label, phase):
        return renamed
    if text in names or len(matches) == 1:
        return text if text in names else matches[0]
    is_count = text.isdecimal() and 1 <= int(text[:9]) <= len(names)
    return names[int(text) - 1] if is_count and names[int(text) - 1] != taken else None


def _phase_name(grain_id: int, given: str, case: Case) -> str:
    if (name := _match(case, given, None)) is None:
        hint = nearest(given, case.phases)
        raise InputError(f'phases: grain {grain_id} has the phase "{given}"; {hint}')
    return name


def _compare(
    case: Case,
    result: Assignment,
    name: str,
    label: Label,
    phase: StatedPhase,
    by_hand: bool,
    oriented: bool,
) -> None:
    """A file's crystal against the case's. Its symmetry matters if it gives the orientations."""
    table = result.tables[name]
    what = (
        f"{case.mesh.file} has" if label is None else f"the phase {label} of {case.mesh.file} has"
    )
    if table.lattice not in LAUE_GROUPS or phase.laue is None:
        return
    if phase.laue != LAUE_GROUPS[table.lattice]:
        note = (
            f"phases.{name}.lattice is {table.lattice} ({_SYSTEMS[LAUE_GROUPS[table.lattice]]}), "
            f"but {what} {_SYSTEMS.get(phase.laue, phase.laue)} crystals"
        )
        if oriented and not by_hand:
            raise InputError(f"{note}; change the lattice, or give orientations of your own")
        result.warnings.append(note)
    elif phase.lattice not in (None, table.lattice):
        result.warnings.append(
            f"phases.{name}.lattice is {table.lattice}, but {what} {phase.lattice}"
        )
    elif phase.c_over_a and table.c_over_a is None:
        result.tables[name] = table.model_copy(update={"c_over_a": phase.c_over_a})
    elif phase.c_over_a and abs(phase.c_over_a / (table.c_over_a or 1) - 1) > _RATIO_TOLERANCE:
        note = f"phases.{name}.c_over_a is {table.c_over_a:.4g}, but {what} {phase.c_over_a:.4g}"
        result.warnings.append(note)
