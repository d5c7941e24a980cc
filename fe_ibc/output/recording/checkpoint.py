"""Checkpoints that any number of ranks can read.

Each rank writes its rows, with keys that do not depend on the partition, into a new folder. Then
one file that names this folder replaces the old one, so a reader finds the old checkpoint or the
new, whenever the writer dies. At small strain the displacement is not stored: equilibrium gives it
back. Finite strain adds rows by cell, with the displacement and the plastic distortion.

A state variable that a checkpoint lacks gets its first value. Format 1 also lacks the work and the
dissipated energies, so the balance then starts at its last time.
"""

import json
import re
import shutil
import uuid
import zipfile
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.files import replacing, write_json
from fe_ibc.base.parallel import from_root, on_root, together
from fe_ibc.errors import InputError
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.output.recording.provenance import changed_keys
from fe_ibc.solver.newton.problem import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping import energy
from fe_ibc.solver.stepping.schedule import Progress
from fe_ibc.solver.variables.declaration import Place

CHECKPOINT_FORMAT = 3
FOLDER = "checkpoint"
_INDEX = "latest.json"
# Before format 3, the variables' names had no prefix.
_VARIABLE = "variables/"


@dataclass(frozen=True)
class Record:
    """What a run has noted so far, besides its state."""

    identity: dict[str, Any]
    """By dotted key, all that must not change when the run goes on."""
    history: list[dict[str, float]]
    frame_times: list[float]


def save(out: Path, problem: CoupledProblem, progress: Progress, record: Record) -> None:
    comm, folder = problem.comm, out / FOLDER
    name = comm.bcast(f"step_{progress.steps}_{uuid.uuid4().hex[:8]}")
    states = [_by_name(problem, state) for state in progress.states]
    arrays = {key: np.array([state[key] for state in states]) for key in states[0]}
    arrays |= {name: keys for name, keys, _ in _tables(problem)}

    def write_rows() -> None:
        (folder / name).mkdir(parents=True, exist_ok=True)
        with replacing(folder / name / f"{comm.rank}.npz") as scratch:
            np.savez(scratch, allow_pickle=False, format_version=CHECKPOINT_FORMAT, **arrays)

    def switch() -> None:
        numbers = {
            f.name: getattr(progress, f.name) for f in fields(progress) if f.name != "states"
        }
        index = {"format_version": CHECKPOINT_FORMAT, "folder": name, "ranks": comm.size}
        index["dissipated"] = [state.dissipated.tolist() for state in progress.states]
        index["by_grain"] = {
            name: [state.values[name].tolist() for state in progress.states]
            for name in _variables(problem, Place.GRAIN)
        }
        if problem.model.finite:
            means = (state.unknowns[problem.layout.mean_strain] for state in progress.states)
            index["gradients"] = [mean.tolist() for mean in means]
        write_json(folder / _INDEX, index | {"progress": numbers} | asdict(record))
        for other in folder.iterdir():
            if other.name != name and re.fullmatch(r"step_\d+_[0-9a-f]{8}", other.name):
                shutil.rmtree(other, ignore_errors=True)

    together(comm, write_rows)
    on_root(comm, switch)


def exists(out: Path) -> bool:
    return (out / FOLDER / _INDEX).exists()


def load(out: Path, problem: CoupledProblem, identity: dict[str, Any]) -> tuple[Progress, Record]:
    index = from_root(problem.comm, lambda: _read_index(out, identity))
    rows = together(
        problem.comm, lambda: _read_rows(out / FOLDER / index["folder"], index["ranks"], problem)
    )
    states = []
    for number, time in enumerate(index["progress"]["times"]):
        state = problem.virgin_state()
        state.unknowns[problem.layout.slip] = rows["slip"][number].ravel()
        state.unknowns[problem.layout.sliding] = rows["sliding"][number].ravel()
        stored = index.get("by_grain", {}) | {
            name.removeprefix(_VARIABLE): rows[name] for name in rows if name.startswith(_VARIABLE)
        }
        state = state.with_values(**{name: np.array(stored[name][number]) for name in stored})
        if problem.interfaces.absorbed_unknowns:
            absorbed = state.extents[:, problem.interfaces.lattice_systems :]
            state.unknowns[problem.layout.absorbed] = (absorbed / problem.interfaces.width).ravel()
        if "dissipated" in index:
            state = replace(state, dissipated=np.array(index["dissipated"][number]))
        if problem.model.finite:
            cells = (rows[name][number] for name in ("displacement", "plastic"))
            states.append(_with_shape(problem, state, index["gradients"][number], *cells))
        else:
            states.append(problem.elastic_response(state, time))
    if "dissipated" not in index:
        states = energy.with_recent_dissipation(problem, index["progress"]["times"], states)
    record = Record(identity, index["history"], index["frame_times"])
    return Progress(states=states, **index["progress"]), record


def _with_shape(
    problem: CoupledProblem, state: State, mean: list[float], displacement: Floats, plastic: Floats
) -> State:
    layout, to_nodes = problem.layout, problem.space.shared(MaterialPoints).to_cells.T
    cells = to_nodes @ np.ones(to_nodes.shape[1])
    summed = to_nodes.map_field(displacement.reshape(-1, 3))
    state.unknowns[layout.displacement] = (summed / cells[:, None]).ravel()
    state.unknowns[layout.mean_strain] = mean if problem.comm.rank == 0 else []
    return replace(state, plastic=plastic.reshape(-1, 3, 3))


def _variables(problem: CoupledProblem, place: Place) -> list[str]:
    return [v.name for v in problem.variables if v.place is place and v.evolves]


def _tables(problem: CoupledProblem) -> list[tuple[str, Ints, list[str]]]:
    """The name and the values of each kind of key, and the fields that go by it."""
    space = problem.space
    at_nodes, at_points = (
        [_VARIABLE + name for name in _variables(problem, place)]
        for place in (Place.NODE, Place.POINT)
    )
    tables = [
        ("node_keys", space.node_keys, ["slip", *at_nodes]),
        ("point_keys", space.points.numbering.keys, ["sliding", *at_points]),
    ]
    if problem.model.finite:
        cells = space.shared(MaterialPoints).cell_keys
        tables.append(("cell_keys", cells, ["displacement", "plastic"]))
    return tables


def _by_name(problem: CoupledProblem, state: State) -> dict[str, Floats]:
    known = {_VARIABLE + name: values for name, values in state.values.items()}
    known |= {"slip": problem.slip(state), "sliding": problem.sliding(state)}
    if problem.model.finite:
        material = problem.space.shared(MaterialPoints)
        at_nodes = state.unknowns[problem.layout.displacement].reshape(-1, 3)
        by_cell = material.to_cells.map_field(at_nodes)
        known["displacement"] = by_cell.reshape(-1, 3 * material.cell_nodes.shape[1])
        known["plastic"] = state.plastic.reshape(-1, 9 * material.per_cell)
    return {name: known[name] for _, _, names in _tables(problem) for name in names}


def _damaged(path: Path, error: object) -> InputError:
    return InputError(f"cannot resume: {path} is damaged ({error}); restore it, or use --overwrite")


def _read_index(out: Path, identity: dict[str, Any]) -> dict[str, Any]:
    path = out / FOLDER / _INDEX
    try:
        index = json.loads(path.read_text(encoding="utf-8"))
        version, stored = index["format_version"], index["identity"]
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, error) from None
    if version > CHECKPOINT_FORMAT:
        raise InputError(f"cannot resume: {path} has the newer format {version}; upgrade fe_ibc")
    identity = json.loads(json.dumps(identity))
    changed = changed_keys(stored, identity)
    if changed:
        changes = (f"{key} (was {stored.get(key)}, is {identity.get(key)})" for key in changed[:3])
        raise InputError(
            f"cannot resume, because the case has changed: {'; '.join(changes)}. Only title, time, "
            "solver and output may change; undo the rest, or start afresh with another --out"
        )
    return index


def _read_rows(folder: Path, ranks: int, problem: CoupledProblem) -> dict[str, Floats]:
    rows: dict[str, Floats] = {}
    tables = _tables(problem)
    missing = sum(len(own) for _, own, _ in tables)
    try:
        for rank in range(ranks):
            with np.load(folder / f"{rank}.npz") as stored:
                for key, own, names in tables:
                    _, here, there = np.intersect1d(own, stored[key], return_indices=True)
                    missing -= len(here)
                    for name in names if len(here) or not rank else ():
                        is_variable, label = name.startswith(_VARIABLE), name
                        if stored["format_version"] < 3:
                            label = name.removeprefix(_VARIABLE)
                        if is_variable and label not in stored:
                            continue
                        values = stored[label]
                        shape = (len(values), len(own), values.shape[2])
                        rows.setdefault(name, np.zeros(shape))[:, here] = values[:, there]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise _damaged(folder, error) from None
    if missing:
        raise _damaged(folder, f"{missing} rows are missing")
    return rows
