"""From a file or a dictionary, with changes, to a validated case."""

import copy
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from fe_ibc.base.text_files import read_text
from fe_ibc.case.foreign.damask_load import damask_tables
from fe_ibc.case.foreign.fepx import fepx_tables
from fe_ibc.case.materials import with_material
from fe_ibc.case.schema import Case
from fe_ibc.case.table import WrongKey
from fe_ibc.case.units import UnitUse, in_si
from fe_ibc.errors import InputError

MAX_CASE_BYTES = 20_000_000
_MAX_DEPTH = 20
_FOREIGN = {".yaml": damask_tables, ".yml": damask_tables, ".cfg": fepx_tables}

type CaseSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class LoadedCase:
    case: Case
    folder: Path
    """What the case's file names are relative to."""
    has_units: bool

    @property
    def units(self) -> str:
        return "SI" if self.has_units else "those of the case"


def read_tables(source: CaseSource) -> tuple[dict[str, Any], Path]:
    """A case's tables, not yet validated, and its folder."""
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), Path.cwd()
    path = Path(source)
    if translate := _FOREIGN.get(path.suffix.lower()):
        return translate(path), path.resolve().parent
    text = read_text(path, MAX_CASE_BYTES).replace("\u00a0", " ")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, error)}") from None
    level: list[Any] = [tables]
    for _ in range(_MAX_DEPTH):
        inner = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for some in inner for child in some if isinstance(child, dict | list)]
    if level:
        raise InputError(f"{path} has keys that are over {_MAX_DEPTH} deep; no key of a case is")
    return tables, path.resolve().parent


def _syntax_hint(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
    hints = (
        (r"[“”„‘’]", 'use straight quotation marks (")'),
        (r"=[^\[\"]*\d,\d", "write decimals with a point"),
        (r'"[^"]*\\', "write paths with /"),
        (r"=\s*[-\d.eE]+\s*[^\W\deE]", 'put a number with its unit in quotation marks: "1 um"'),
        (r"^[^=\[]*$", "start a title or remark with #"),
    )
    hint = next((f"; {hint}" for pattern, hint in hints if re.search(pattern, line)), "")
    return f". The line is: {line}{hint}" if line else ""


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is, and otherwise the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def with_changes(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set. None removes a key.

    Lists count from 1, or go by their entries' `id`.
    """
    tables = copy.deepcopy(tables)
    for key, value in changes.items():
        *parents, last = key.split(".")
        if len(parents) >= _MAX_DEPTH:
            raise InputError(f"{key[:40]}…: no key of a case has so many parts")
        node: Any = tables
        for name in parents:
            slot = _slot(node, name, key)
            node = node.setdefault(slot, {}) if isinstance(node, dict) else node[slot]
        if value is None and isinstance(node, dict) and _slot(node, last, key) in node:
            del node[_slot(node, last, key)]
        elif value is None and isinstance(node, list):
            if [name.lower() for name in parents] == ["grains"]:  # the rest stay with their grains
                for number, entry in enumerate(node, 1):
                    if isinstance(entry, dict):
                        entry.setdefault(_slot(entry, "id", key), number)
            del node[_slot(node, last, key)]
        else:
            node[_slot(node, last, key)] = copy.deepcopy(value)
    _tabulate_gradient(tables.get(_slot(tables, "mesh", "mesh")))
    return tables


def _tabulate_gradient(mesh: Any) -> None:
    """A function of x, y and z becomes a grid of sizes, so that the case stays data."""
    if not (isinstance(mesh, dict) and callable(function := mesh.get("gradient"))):
        return
    try:
        lengths = [in_si(length, "m") for length in mesh["size"]]
    except (KeyError, TypeError, ValueError):
        raise InputError("mesh.size: a function in gradient needs the box's lengths") from None
    has_units, count = isinstance(mesh["size"][0], str), 65 if len(lengths) == 2 else 17
    places = np.meshgrid(*(np.linspace(0, length, count) for length in lengths), indexing="ij")
    sizes = np.vectorize(function, [float])(*places)
    mesh["gradient"] = (np.char.mod("%.6g m", sizes) if has_units else sizes).tolist()


def value_at(tables: dict[str, Any], key: str) -> Any:
    """Of a dotted key, or None."""
    node: Any = tables
    for name in key.split("."):
        if not isinstance(node, dict | list):
            return None
        slot = _slot(node, name, key)
        node = node.get(slot) if isinstance(node, dict) else node[slot]
    return node


def _slot(node: Any, name: str, key: str) -> Any:
    if isinstance(node, dict):
        return name if name in node else {k.lower(): k for k in node}.get(name.lower(), name)
    if not isinstance(node, list):
        raise InputError(f'{key}: there is no table here to hold "{name}"')
    labels = [
        str(entry.get("id", number) if isinstance(entry, dict) else number)
        for number, entry in enumerate(node, 1)
    ]
    if name not in labels:
        raise InputError(f'{key}: the list has no entry "{name}"; it has {", ".join(labels[:12])}')
    return labels.index(name)


def validate(tables: dict[str, Any], folder: Path) -> LoadedCase:
    use, tables = UnitUse(), with_material(tables)
    try:
        case = Case.model_validate(tables, context=use)
    except ValidationError as error:
        left = "; ".join(map(str, tables.get("not_carried_over") or ()))
        raise InputError(describe(error) + f". Not carried over: {left}" * bool(left)) from None
    if use.with_unit and use.plain:
        name, value, unit = use.plain[0]
        key = next((k for k, v in leaves(tables) if name in k.split(".") and v == value), name)
        other, text = use.with_unit[0]
        raise InputError(
            f"{key}: {value:g} has no unit, but {other} has one ({text}). Give every quantity a "
            f'unit, as in "{value:g} {unit}", or none of them'
        )
    return LoadedCase(case, folder, bool(use.with_unit))


def load_case(source: CaseSource, changes: Mapping[str, Any] | None = None) -> LoadedCase:
    tables, folder = read_tables(source)
    return validate(with_changes(tables, changes or {}), folder)


def leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict | list):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node, 1):
            yield from leaves(child, f"{prefix}{name}.")
    else:
        yield prefix[:-1], node


def describe(failure: ValidationError) -> str:
    """The first fault, with its key."""
    error: Any = failure.errors()[0]
    path = [str(part + 1 if isinstance(part, int) else part) for part in error["loc"]]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, WrongKey):
        return f"{'.'.join([*path, cause.key])}: {cause}"
    if error["type"] == "missing":
        return f"{'.'.join(path)}: missing; add this key"
    message = str(cause) if cause else error["msg"].replace("Input should", "should")
    if error["type"] in ("model_type", "dict_type"):
        message = "should be a table"
    return f"{'.'.join(path)}: {message} (got {repr(error['input'])[:80]})"
