"""FEPX 2's simulation.cfg, with the mesh beside it. Its numbers have no units."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_files import read_text
from fe_ibc.errors import InputError

type Lines = dict[str, list[str]]

_FAMILIES = {"fcc": ["111"], "bcc": ["110", "112"], "hcp": ["basal", "prismatic", "pyramidal_ca1"]}
_OF_A_PHASE = re.compile(
    r"crystal_type|c\d\d|c_over_a|m|n|gammadot_\w+|g_\w+|h_0|hardening|interaction_\w+|m_prime|"
    r"cyclic_\w|[a-z]_p"
)
_OF_THE_STEPS = re.compile(r"number_of_\w+|dtime\w*|dstrain|print\w*")


def fepx_tables(path: Path) -> dict[str, Any]:
    from fe_ibc.meshing.reading import read_mesh

    others: Lines = {}
    phases: dict[str, Lines] = {}
    conditions, notes, phase = [], list[str](), "1"
    for line in read_text(path, 1_000_000).splitlines():
        key, *words = line.partition("#")[0].split() or [""]
        if key == "phase" and words:
            phase = words[0]
        elif key == "set_bc":
            conditions.append(words)
        elif _OF_A_PHASE.fullmatch(key):
            phases.setdefault(phase, {})[key] = words
        elif key:
            others[key] = words
    extent = np.ptp(read_mesh(mesh := path.with_suffix(".msh")).points, axis=0)
    try:
        tables = {f"phase{n}": _phase(n, phases[n], notes) for n in sorted(phases, key=int)}
        load, time = _load(conditions, others, extent, notes)
    except (KeyError, ValueError, IndexError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not as FEPX 2 has it; look at {error}") from None
    notes += [key for key in others if not _OF_THE_STEPS.fullmatch(key)]
    notes.append("the increments and what to print; the steps here follow their error")
    return {
        "title": path.parent.resolve().name,
        "kinematics": "finite",
        "not_carried_over": notes,
        "mesh": {"file": mesh.name},
        "phases": tables,
        "load": load,
        **time,
    }


def _phase(number: str, lines: Lines, notes: list[str]) -> dict[str, Any]:
    def numbers(key: str) -> list[float]:
        return [float(word.lower().replace("d", "e")) for word in lines.pop(key)]

    lattice = lines.pop("crystal_type")[0].lower()
    if lattice not in _FAMILIES:
        raise InputError(f"phase {number}: the crystal_type {lattice} is not fcc, bcc or hcp")
    table: dict[str, Any] = {"lattice": lattice}
    table["stiffness"] = stiffness = {key: numbers(key)[0] for key in ("c11", "c12", "c44")}
    if lattice == "hcp":
        stiffness["c13"], table["c_over_a"] = numbers("c13")[0], numbers("c_over_a")[0]
        stiffness["c33"] = stiffness["c11"] + stiffness["c12"] - stiffness["c13"]
    firsts, sensitivities = numbers("g_0"), numbers("m")
    count = 3 if lattice == "hcp" else 1 + (lattice == "bcc" and len(firsts) in (2, 24))
    if len(firsts) not in (1, count):
        notes.append(f"g_0 of phase {number} by system; each family takes its first")
        firsts = [firsts[k] for k in ([0, 3, 6] if lattice == "hcp" else [0, 12][:count])]
    saturation, modulus = numbers("g_s" if "g_s" in lines else "g_s0")[0], numbers("h_0")[0]
    table["power_law"] = {"rate": numbers("gammadot_0")[0]}
    table["hardening"] = hardening = {
        "law": "voce",
        "modulus": modulus,
        "exponent": numbers("n")[0],
    }
    table["families"] = {
        family: {
            "power_law": {"exponent": 1 / sensitivities[k % len(sensitivities)]},
            "hardening": {"initial": firsts[k % len(firsts)], "saturation": saturation},
        }
        for k, family in enumerate(_FAMILIES[lattice][:count])
    }
    kinds = ",".join(lines.pop("hardening", [])).split(",")
    if "anisotropic" in kinds:
        own, *latent = numbers("interaction_matrix_parameters")
        others = float(np.mean(latent)) / own
        hardening |= {"modulus": modulus * own, "coplanar": others}
        hardening["latent"] = others if len(latent) == 1 else 0.0
        notes += [f"each plane's own latent hardening in phase {number}"] * (len({*latent}) > 1)
    unused = [kind for kind in kinds if kind not in ("", "saturation", "isotropic", "anisotropic")]
    if unused := [f"hardening {kind}" for kind in unused] + [*lines]:
        notes.append(f"{', '.join(unused)} of phase {number}")
    return table


def _load(
    conditions: list[list[str]], others: Lines, extent: Floats, notes: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """With the tables of the time and the output."""
    forward = _conditions(conditions, extent, 1.0, notes)
    target = next(
        (key for key in others if re.fullmatch(r"target_(time|strain\d\d|load\d)", key)), ""
    )
    if not (target and conditions):
        raise InputError(
            "the .cfg needs set_bc, and target_time, target_strain or target_load. For FEPX's "
            "legacy loading, state [[load.stages]] in a case"
        )
    values = [float(word) for word in others.pop(target)]
    if target == "target_time":
        return forward, {"time": {"end": values[-1]}, "output": {"times": values}}
    axis = int(target[-1]) - 1
    name, kind = 2 * "xyz"[axis], "strain" if "strain" in target else "nominal_stress"
    area = 1.0 if kind == "strain" else float(np.prod(np.delete(extent, axis)))
    face = forward["faces"].get(f"{name[0]}max", {}).get("velocity", {})
    rate = forward["strain_rate"].get(name) or face.get(name[0]) or 1.0
    stages = [
        _conditions(conditions, extent, float(np.sign((value - before) * rate)), [])
        | {"until": {kind: {name: value / area}}}
        for before, value in zip([0.0, *values], values, strict=False)
    ]
    return {"stages": stages}, {"time": {"end": "load"}}


def _conditions(
    conditions: list[list[str]], extent: Floats, sense: float, notes: list[str]
) -> dict[str, Any]:
    faces: dict[str, dict[str, float]] = {}
    rates = {}
    for kind, name, *words in conditions:
        if kind == "vel":
            speeds = {
                axis: sense * float(v) for axis, v in zip(words[::2], words[1::2], strict=True)
            }
            if re.fullmatch(r"([xyz][01]){2,3}|\d+", name):
                # Those that only pin the body are not needed.
                is_pin = not any(speeds.values()) and len(name) != 4
                notes += [f"set_bc vel {name}, which is no face"] * (not is_pin)
                continue
            box = re.fullmatch(r"([xyz])([01])", name)
            faces.setdefault(box[1] + ("min", "max")[int(box[2])] if box else name, {}).update(
                speeds
            )
        elif kind in ("strainrate", "velgrad"):
            (i, j), rate = ("xyz"[int(digit) - 1] for digit in name), sense * float(words[0])
            if words[1:] == ["periodic"]:
                rates["".join(sorted(i + j))] = rate
                continue
            for end, speed in (("min", 0.0), ("max", rate * float(extent["xyz".index(j)]))):
                held = dict.fromkeys("xyz" * (words[1:] == ["grip"]), 0.0) | faces.get(j + end, {})
                faces[j + end] = held | {i: speed}
        else:
            notes.append(f"set_bc {kind}")
    return {"faces": {name: {"velocity": v} for name, v in faces.items()}, "strain_rate": rates}
