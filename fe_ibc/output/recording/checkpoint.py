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
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.files import replacing, write_json
from fe_ibc.base.parallel import from_root, on_root, together
from fe_ibc.errors import InputError
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.output.recording.checkpoint_rows import Table, damaged, read_rows
from fe_ibc.output.recording.cycles import Tallied
from fe_ibc.output.recording.provenance import changed_keys
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.program import StageStart
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping import energy
from fe_ibc.solver.stepping.schedule import Progress
from fe_ibc.solver.variables.declaration import Place

CHECKPOINT_FORMAT = 3
FOLDER = "checkpoint"
_INDEX = "latest.json"
_VARIABLE = "variables/"
# The unknowns at the start of a stage, and what is being tallied over a cycle.
_ORIGIN, _TALLY = "origin/", "tally/"
_KEYS = {Place.NODE: "node_keys", Place.POINT: "point_keys"}
_UNKNOWNS = {"node_keys": "slip", "point_keys": "sliding", "cell_keys": "displacement"}


@dataclass(frozen=True)
class Record:
    """What a run has noted so far, besides its state."""

    identity: dict[str, Any]
    """By dotted key, all that must not change when the run goes on."""
    history: list[dict[str, float]]
    frame_times: list[float]
    cycles: list[dict[str, Any]]


def save(
    out: Path, problem: CoupledProblem, progress: Progress, record: Record, tallied: Tallied
) -> None:
    comm, folder = problem.comm, out / FOLDER
    name = comm.bcast(f"step_{progress.steps}_{uuid.uuid4().hex[:8]}")
    states = [_by_name(problem, state) for state in progress.states]
    arrays = {key: np.array([state[key] for state in states]) for key in states[0]}
    arrays |= {name: keys for name, keys, _ in _tables(problem)}
    further = {
        _KEYS[place]: {_TALLY + f"{place.value}/{name}": values for name, values in some.items()}
        for place, some in tallied.items()
    }
    if (origin := progress.stage.unknowns) is not None:
        at_start = _unknowns_by_name(problem, replace(progress.states[-1], unknowns=origin))
        for key, name in _UNKNOWNS.items():
            further.setdefault(key, {})[_ORIGIN + name] = at_start[name]
        arrays["cell_keys"] = problem.space.shared(MaterialPoints).cell_keys
    arrays |= {name: values[None] for some in further.values() for name, values in some.items()}

    def write_rows() -> None:
        (folder / name).mkdir(parents=True, exist_ok=True)
        with replacing(folder / name / f"{comm.rank}.npz") as scratch:
            np.savez(scratch, allow_pickle=False, format_version=CHECKPOINT_FORMAT, **arrays)

    def switch() -> None:
        numbers = {
            f.name: getattr(progress, f.name) for f in fields(progress) if f.name != "states"
        }
        numbers["stage"] = asdict(replace(progress.stage, unknowns=None))
        index = {"format_version": CHECKPOINT_FORMAT, "folder": name, "ranks": comm.size}
        index["dissipated"] = [state.dissipated.tolist() for state in progress.states]
        index["by_grain"] = {
            name: [state.values[name].tolist() for state in progress.states]
            for name in _variables(problem, Place.GRAIN)
        }
        index["further"] = {key: [*some] for key, some in further.items()}
        if origin is not None:
            index["origin"] = origin[problem.layout.mean_strain].tolist()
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


def load(
    out: Path, problem: CoupledProblem, identity: dict[str, Any]
) -> tuple[Progress, Record, Tallied]:
    index = from_root(problem.comm, lambda: _read_index(out, identity))
    folder, tables = out / FOLDER / index["folder"], _tables(problem, index.get("further"))
    rows = read_rows(problem.comm, folder, index["ranks"], tables, _VARIABLE)
    stage = StageStart(**index["progress"].pop("stage", {}))
    stage = replace(stage, forces=tuple(stage.forces), strain=tuple(stage.strain))
    if "origin" in index:
        origin = _with_slips(problem, *(rows[_ORIGIN + name][0] for name in ("slip", "sliding")))
        _set_shape(problem, origin, index["origin"], rows[_ORIGIN + "displacement"][0])
        stage = replace(stage, unknowns=origin.unknowns)
    problem.enter(stage)
    states = []
    for number, time in enumerate(index["progress"]["times"]):
        state = _with_slips(problem, rows["slip"][number], rows["sliding"][number])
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
            _set_shape(problem, state, index["gradients"][number], rows["displacement"][number])
            states.append(replace(state, plastic=rows["plastic"][number].reshape(-1, 3, 3)))
        else:
            states.append(problem.elastic_response(state, time))
    if "dissipated" not in index:
        states = energy.with_recent_dissipation(problem, index["progress"]["times"], states)
    problem.loading.note(states[-1].unknowns, index["progress"]["times"][-1])
    record = Record(identity, index["history"], index["frame_times"], index.get("cycles", []))
    tallied: Tallied = {}
    for _, place, name in (key.split("/") for key in rows if key.startswith(_TALLY)):
        tallied.setdefault(Place(place), {})[name] = rows[f"{_TALLY}{place}/{name}"][0]
    return Progress(states=states, stage=stage, **index["progress"]), record, tallied


def _with_slips(problem: CoupledProblem, slip: Floats, sliding: Floats) -> State:
    state = problem.virgin_state()
    state.unknowns[problem.layout.slip] = slip.ravel()
    state.unknowns[problem.layout.sliding] = sliding.ravel()
    return state


def _set_shape(
    problem: CoupledProblem, state: State, mean: list[float], displacement: Floats
) -> None:
    layout, to_nodes = problem.layout, problem.space.shared(MaterialPoints).to_cells.T
    cells = to_nodes @ np.ones(to_nodes.shape[1])
    summed = to_nodes.map_field(displacement.reshape(-1, 3))
    state.unknowns[layout.displacement] = (summed / cells[:, None]).ravel()
    state.unknowns[layout.mean_strain] = mean if problem.comm.rank == 0 else []


def _variables(problem: CoupledProblem, place: Place) -> list[str]:
    return [v.name for v in problem.variables if v.place is place and v.evolves]


def _tables(problem: CoupledProblem, further: dict[str, list[str]] | None = None) -> list[Table]:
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
    further = further or {}
    if problem.model.finite or "cell_keys" in further:
        cells = space.shared(MaterialPoints).cell_keys
        tables.append(("cell_keys", cells, ["displacement", "plastic"] * problem.model.finite))
    return [(key, own, names + further.get(key, [])) for key, own, names in tables]


def _unknowns_by_name(
    problem: CoupledProblem, state: State, shape: bool = True
) -> dict[str, Floats]:
    known = {"slip": problem.slip(state), "sliding": problem.sliding(state)}
    if shape:
        material = problem.space.shared(MaterialPoints)
        at_nodes = state.unknowns[problem.layout.displacement].reshape(-1, 3)
        by_cell = material.to_cells.map_field(at_nodes)
        known["displacement"] = by_cell.reshape(-1, 3 * material.cell_nodes.shape[1])
    return known


def _by_name(problem: CoupledProblem, state: State) -> dict[str, Floats]:
    known = {_VARIABLE + name: values for name, values in state.values.items()}
    known |= _unknowns_by_name(problem, state, problem.model.finite)
    if problem.model.finite:
        per_cell = problem.space.shared(MaterialPoints).per_cell
        known["plastic"] = state.plastic.reshape(-1, 9 * per_cell)
    return {name: known[name] for _, _, names in _tables(problem) for name in names}


def _read_index(out: Path, identity: dict[str, Any]) -> dict[str, Any]:
    path = out / FOLDER / _INDEX
    try:
        index = json.loads(path.read_text(encoding="utf-8"))
        version, stored = index["format_version"], index["identity"]
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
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
