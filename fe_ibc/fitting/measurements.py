"""A table of measurements, as one curve for each set of conditions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.analysis.units import column_unit
from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_tables import NUMBER, TextTable, column_name, name_and_unit, read_table
from fe_ibc.case.load_tables import GRADIENT_COMPONENTS
from fe_ibc.case.reading import parse_value
from fe_ibc.case.table import nearest
from fe_ibc.case.units import in_si, spelt_out
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.errors import InputError
from fe_ibc.fitting.parameters import unit_of
from fe_ibc.output.reading.tables import DISSIPATED, STORED

_BY_GRAIN = ("pile_up", "edge_slip", "mean_slip", "resolved_stress", "mean_total_density")
# Those that a curve may run along come first, in the order of preference.
_COLUMNS = (
    "time",
    "plastic_strain",
    *(f"{kind}_{c}" for kind in ("strain", "true_strain") for c in COMPONENTS),
    *(f"gradient_{c}" for c in GRADIENT_COMPONENTS),
    *(f"stress_{c}" for c in COMPONENTS),
    *(f"nominal_stress_{c}" for c in GRADIENT_COMPONENTS),
    *("flow_stress", "von_mises_stress", "total_density", "max_pile_up", "interface_density"),
    *("slip", "sliding", "twin_fraction"),
    *(f"{name}_{grain}" for name in _BY_GRAIN for grain in (1, 2)),
    *("work", *STORED, *DISSIPATED),
)
UNITS = {name: column_unit(name, declared={"twin_fraction": ""}) for name in _COLUMNS}
_IGNORED = (
    "name", "series", "format_version", "burgers_residual", "energy_residual", "newton_iterations",
    "linear_iterations", "", "status", "error", "remark", "remarks", "comment", "comments", "note",
    "notes", "sample", "specimen", "source",
)  # fmt: skip
_UNCERTAINTY = "uncertainty"


@dataclass(frozen=True)
class Curve:
    """The rows that one run answers."""

    conditions: dict[str, Any]
    places: Floats
    values: Floats
    """(rows, matched columns). NaN is not measured."""
    scales: Floats
    """What each misfit is divided by."""


@dataclass(frozen=True)
class Measurements:
    along: str
    matched: list[str]
    curves: list[Curve]
    has_uncertainties: bool
    warnings: Sequence[str] = ()


def read_measurements(
    data: Path | Mapping[str, Sequence[Any]], tables: dict[str, Any], has_units: bool
) -> Measurements:
    table = _solved_rows(_as_table(data))
    names, units = zip(*map(name_and_unit, table.headers), strict=True)
    units = tuple(map(spelt_out, units))
    known = {column_name(name): i for i, name in enumerate(names) if column_name(name) in UNITS}
    keys = {name: i for i, name in enumerate(names) if re.match(r"\w+\.\w", name)}
    if "temperature" in (plain := [*map(column_name, names)]):
        keys["temperature"] = plain.index("temperature")
    notes = _unused_columns(
        table, [i for i in range(len(names)) if i not in (*known.values(), *keys.values())]
    )
    if len(known) < 2:
        raise InputError(f"{table.path}: it needs two columns, such as strain_xx and stress_xx")

    def numbers(index: int, unit: str) -> Floats:
        if units[index] and unit and not has_units:
            raise InputError(f"{table.path}: {names[index]} has a unit, but the case has none")
        try:
            factor = in_si(f"1 {units[index]}", unit)
        except ValueError as error:
            raise InputError(f"{table.path}: in the column {names[index]}, {error}") from None
        return factor * table.numbers_or_nan(table.columns[index])

    columns = {name: numbers(index, UNITS[name]) for name, index in known.items()}
    places = columns.pop(along := _abscissa(columns))
    for row in np.flatnonzero(np.isnan(places))[:1]:
        raise table.fault(row, f"{along} is empty")
    scales = _scales(columns)
    columns = {name: values for name, values in columns.items() if scales[name]}
    if not columns:
        raise InputError(f"{table.path}: all its measured values are empty or zero")
    values = np.column_stack([*columns.values()])
    weights = np.tile([scales[name] for name in columns], (len(values), 1))
    stated = [i for i, name in enumerate(names) if column_name(name) == _UNCERTAINTY]
    if stated:
        weights[:] = numbers(stated[0], UNITS[next(iter(columns))])[:, None]
        if len(columns) > 1 or not np.all(weights > 0):
            raise InputError(
                f"{table.path}: uncertainty needs one measured column, and positive values"
            )

    groups: dict[str, tuple[dict[str, Any], list[int]]] = {}
    case_units = {key: unit_of(tables, key) if has_units else None for key in keys}
    for row, cells in enumerate(table.rows):
        given = {
            key: _condition(table, row, index, units[index], case_units[key])
            for key, index in keys.items()
            if cells[index]
        }
        for key in [key for key in keys if key not in given][:1]:
            table.warn(
                row, f"{key} is empty, so this row has the case's own value; fill in every row"
            )
        groups.setdefault(repr(given), (given, []))[1].append(row)
    curves = [
        Curve(given, places[rows], values[rows], weights[rows]) for given, rows in groups.values()
    ]
    return Measurements(along, [*columns], curves, bool(stated), [*table.notes, *notes])


def _header_score(cells: list[str]) -> float:
    """A name that only starts like a column counts a little, so that a slip of the pen is named."""
    names = [column_name(name_and_unit(cell)[0]) for cell in cells]
    is_near = any(name.startswith(tuple(UNITS)) for name in names)
    return (sum(name in UNITS for name in names) + is_near / 2) * (len(names) > 1)


def _solved_rows(table: TextTable) -> TextTable:
    """Of a sweep.csv, whose failed points have no values."""
    if not {"status", "format_version"} <= {*table.columns}:
        return table
    return table.with_rows([row for row, s in enumerate(table.texts("status")) if s == "done"])


def _unused_columns(table: TextTable, indices: list[int]) -> list[str]:
    """Warnings for columns of text. One of numbers was surely meant to count, and is refused."""
    notes = []
    for index in indices:
        name = name_and_unit(table.headers[index])[0]
        if column_name(name) in (*_IGNORED, _UNCERTAINTY):
            continue
        has_numbers = any(NUMBER.fullmatch(row[index]) for row in table.rows)
        if has_numbers and "format_version" not in table.columns:
            raise InputError(
                f'{table.path}: the column "{name}" is neither one of history.csv nor a dotted key '
                f"of the case; {nearest(name, UNITS)}"
            )
        notes.append(name)
    return [f"{table.path}: these columns are not used: {', '.join(notes)}"] if notes else []


def _as_table(data: Path | Mapping[str, Sequence[Any]]) -> TextTable:
    if isinstance(data, Path):
        return read_table(
            data,
            _header_score,
            "columns of history.csv, such as strain_xx and stress_xx",
        )
    headers = list(data)
    if len({len(data[name]) for name in headers}) != 1:
        raise InputError("data: its columns must have the same length")
    cells = zip(*(np.asarray(data[name], object).tolist() for name in headers), strict=True)
    rows = [["" if cell is None or cell != cell else str(cell) for cell in row] for row in cells]
    return TextTable(Path("data"), headers, rows, [*range(1, len(rows) + 1)], headers)


def _abscissa(columns: dict[str, Floats]) -> str:
    first = next(name for name in UNITS if name in columns)
    rivals = [name for name in columns if name[:7] == first[:7]]
    return max(rivals, key=lambda name: np.nanmax(np.abs(columns[name]), initial=0))


def _scales(columns: dict[str, Floats]) -> dict[str, float]:
    """A tensor's components share one, so that those near zero count for little."""
    sizes = {
        n: float(np.sqrt(np.mean(np.nan_to_num(values) ** 2))) for n, values in columns.items()
    }
    family = {name: re.sub(r"_([xyz]{2}|[12])$", "", name) for name in columns}
    return {n: max(s for other, s in sizes.items() if family[other] == family[n]) for n in columns}


def _condition(table: TextTable, row: int, index: int, unit: str, case_unit: str | None) -> Any:
    """A value as a case would have it. An apostrophe only keeps a spreadsheet from running it."""
    text = table.rows[row][index].removeprefix("'").replace("−", "-")
    found = NUMBER.match(text)
    if not found or (case_unit is None and not unit and "," not in text and found[0] != text):
        return parse_value(text)
    number = table.number(row, table.headers[index], found[0])
    value = int(number) if re.fullmatch(r"[-+]?\d+", found[0]) else number
    if rest := text[found.end() :].strip():
        return f"{value} {spelt_out(rest)}"
    return f"{value} {unit or case_unit}" if unit or case_unit else value
