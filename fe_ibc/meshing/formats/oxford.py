"""Oxford Instruments' maps: .ctf, the pair .cpr and .crc, and .h5oina."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.input_files import MAX_MESH_BYTES, read_bytes
from fe_ibc.base.text_files import read_text
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import hdf5, scan
from fe_ibc.meshing.formats.faults import cut_short, unreadable
from fe_ibc.meshing.formats.scan import PhaseFacts, Phases, Scan, number_in

_LAUE_GROUPS = dict(
    enumerate(("-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m", "6/m", "6/mmm", "m-3", "m-3m"), 1)
)
_CTF_COLUMNS = ("phase", "x", "y", "euler1", "euler2", "euler3")
# The fields of a .crc record by their codes: these are one byte, and the rest are floats.
_BYTE_FIELDS, _POSITION_FIELDS, _EULER_FIELDS = range(7, 12), ("1", "2"), ("3", "4", "5")


def read_ctf(path: Path) -> Scan:
    lines = read_text(path, MAX_MESH_BYTES, any_encoding=True).split("\n")
    names = (line.lower().split() for line in lines[:2000])
    at, columns = next(((i, n) for i, n in enumerate(names) if {*_CTF_COLUMNS} <= {*n}), (0, []))
    if not columns:
        raise unreadable(path, "no line names the columns Phase, X, Y and Euler1 to Euler3")
    entries = ([*line.split(maxsplit=1), ""] for line in lines[:at] if line.strip())
    header = {words[0].lower(): words[1].strip() for words in entries}
    found: dict[int, PhaseFacts] = {}
    for line in lines[:at]:
        if re.match(r"\s*[\d.,]+;[\d.,]+;[\d.,]+\s", line):
            words = line.strip().split("\t" if "\t" in line else None)
            lengths, _, *rest = words + [""] * 4
            name, laue, space_group = (
                rest[1:4] if not rest[0] and not rest[1].isdecimal() else rest[:3]
            )
            constants = [number_in(word) for word in lengths.split(";")]
            found[len(found) + 1] = (
                name.strip(),
                _laue(laue),
                constants,
                int(number_in(space_group)),
            )
    if len(found) != number_in(header.get("phases", ""), len(found)):
        raise unreadable(path, f"its header describes {len(found)} phases, but counts otherwise")

    warnings: list[str] = []
    indices = [columns.index(name) for name in _CTF_COLUMNS]
    table = scan.point_table(path, lines, at + 1, max(indices) + 1, warnings)[:, indices]
    width, rows = (int(number_in(header.get(key, ""))) for key in ("xcells", "ycells"))
    turn = [number_in(header.get(f"acqe{i}", "")) for i in "123"]
    warnings += _turned(path, "AcqE1 to AcqE3", turn)
    phases = scan.labelled_phases(found)
    points = _scan(path, table[:, 1:3], table[:, 3:], table[:, 0], phases, (width, rows), warnings)
    return replace(points, degrees=True)


def read_crc(path: Path) -> Scan:
    """From either file of the pair."""
    project, records = (_beside(path, suffix) for suffix in (".cpr", ".crc"))
    sections: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    for line in read_text(project, any_encoding=True).split("\n"):
        key, _, value = line.strip().partition("=")
        if key.startswith("["):
            section = sections.setdefault(key.strip("[]").lower(), {})
        else:
            section[key.strip().lower()] = value.strip()

    def number(name: str, key: str) -> float:
        return number_in(sections.get(name, {}).get(key, ""))

    codes = [
        int(number("fields", f"field{i + 1}"))
        for i in range(min(int(number("fields", "count")), 500))
    ]
    if len({*codes}) < len(codes) or not {*_EULER_FIELDS} <= {*map(str, codes)}:
        raise unreadable(project, "its [Fields] do not list the three Euler angles, each once")
    layout = np.dtype(
        [("phase", "u1"), *((str(c), "u1" if c in _BYTE_FIELDS else "<f4") for c in codes)]
    )
    width, rows = int(number("job", "xcells")), int(number("job", "ycells"))
    count, content = width * rows or int(number("job", "noofpoints")), read_bytes(records)
    if len(content) != count * layout.itemsize:
        held = f"{len(content) // layout.itemsize:,} of the {count:,} points in {project.name}"
        if len(content) < count * layout.itemsize:
            raise cut_short(records, f"with {held}")
        raise unreadable(records, f"it holds {held}")
    data = np.frombuffer(content, layout)
    if {*_POSITION_FIELDS} <= {*map(str, codes)}:
        positions = np.column_stack([data[name] for name in _POSITION_FIELDS]).astype(float)
    else:
        steps = [number("job", f"griddist{axis}") or number("job", "griddist") for axis in "xy"]
        positions = _grid(count, width, steps)
    euler = np.column_stack([data[name] for name in _EULER_FIELDS]).astype(float)
    found = {
        int(name[5:]): (
            values.get("structurename", ""),
            _laue(values.get("lauegroup", "")),
            [number(name, key) for key in "abc"],
            int(number(name, "spacegroup")),
        )
        for name, values in sections.items()
        if re.fullmatch(r"phase\d{1,3}", name)
    }
    turn = [number("acquisition surface", f"euler{i}") for i in "123"]
    warnings = _turned(project, "[Acquisition Surface]", turn)
    numbers, phases = data["phase"], scan.labelled_phases(found)
    return _scan(path, positions, euler, numbers, phases, (width, rows), warnings)


def read_h5oina(path: Path) -> Scan:
    with hdf5.opened(path) as file:
        slices = [group for group in hdf5.subgroups(file) if "EBSD/Data" in group]
        if not slices:
            raise InputError(f"{path} holds no EBSD map; export the EBSD acquisition")
        header, raw, warnings = slices[0]["EBSD/Header"], slices[0]["EBSD"], []
        if len(slices) > 1:
            warnings.append(f"{path.name} has {len(slices)} maps; only {raw.name} is used")
        source = slices[0].get("Data Processing", {})
        if not all(name in source for name in ("Data/Euler", "Data/Phase", "Header/Phases")):
            source = raw

        def number(name: str) -> float:
            return float(np.nan_to_num(hdf5.values(header, name)).item()) if name in header else 0.0

        width, rows = int(number("X Cells")), int(number("Y Cells"))
        numbers = hdf5.values(source, "Data/Phase").ravel()
        euler = hdf5.values(source, "Data/Euler").reshape(-1, 3).astype(float)
        if len(numbers) == width * rows or "Data/X" not in raw:
            positions = _grid(len(numbers), width, [number("X Step"), number("Y Step")])
        else:
            positions = np.column_stack([hdf5.values(raw, f"Data/{a}").ravel() for a in "XY"])
        if not len(numbers) == len(euler) == len(positions):
            raise unreadable(path, "its datasets Phase, Euler, X and Y differ in length")
        warnings += _turned(
            path, "Scanning Rotation Angle", [np.degrees(number("Scanning Rotation Angle"))]
        )
        if (name := "Specimen Orientation Euler") in header:
            turn = np.degrees(np.nan_to_num(hdf5.values(header, name))).ravel().tolist()
            warnings += _turned(path, name, turn)
        phases = _h5oina_phases(source.get("Header/Phases", {}))
        found = _scan(path, positions, euler, numbers, phases, (width, rows), warnings)
        found.remarks.append(f"The orientations are those of {source.name}.")
    return found


def _h5oina_phases(groups: Any) -> Phases:
    found = {}
    for name, group in groups.items():
        symbol = group["Laue Group"].attrs.get("Symbol", b"")
        symbol = symbol.decode() if isinstance(symbol, bytes) else str(symbol)
        found[int(name)] = (
            hdf5.texts(group, "Phase Name")[0],
            symbol
            if symbol in _LAUE_GROUPS.values()
            else _laue(hdf5.texts(group, "Laue Group")[0]),
            hdf5.values(group, "Lattice Dimensions").ravel().tolist(),
            int(hdf5.values(group, "Space Group").item()) if "Space Group" in group else 0,
        )
    return scan.labelled_phases(found)


def _scan(
    path: Path,
    positions: Floats,
    euler: Floats,
    numbers: Floats,
    phases: Phases,
    shape: tuple[int, int],
    warnings: list[str],
) -> Scan:
    count, rows = shape[0] * shape[1] or None, shape[1] or None
    return Scan(
        path,
        positions,
        euler,
        scan.numbers_of(numbers),
        phases,
        "oxford",
        True,
        count,
        rows,
        [],
        warnings,
    )


def _beside(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(f"{path} needs {path.with_suffix(suffix).name} beside it; copy that too")


def _laue(text: str) -> str:
    return _LAUE_GROUPS.get(int(number_in(text)), text.strip()[:20])


def _grid(count: int, width: int, steps: list[float]) -> Floats:
    rows, columns = np.divmod(np.arange(count), max(width, 1))
    return np.column_stack([columns, rows]) * np.array(steps)


def _turned(path: Path, entry: str, angles: list[float]) -> list[str]:
    if max(abs((angle + 180) % 360 - 180) for angle in angles) < 0.01:
        return []
    return [
        f"{path.name}: {entry} ({', '.join(f'{angle:.4g}°' for angle in angles)}) turns the sample "
        "against the map, and is not used; check the frame"
    ]
