"""The (until, factor) segments of a load, from a list, a number of cycles or a table."""

from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_tables import TextTable, column_name, column_names, name_and_unit, read_table
from fe_ibc.case.load_tables import MAX_SEGMENTS, LoadTable
from fe_ibc.case.units import in_si, spelt_out
from fe_ibc.errors import InputError

type Segments = list[tuple[float, float]]


def load_history(table: LoadTable, folder: Path, has_units: bool, notes: list[str]) -> Segments:
    """A table's warnings are added to `notes`."""
    segments = [(segment.until, segment.factor) for segment in table.history]
    if table.history_file:
        segments = _read(folder / table.history_file, has_units, notes)
    if (cycles := table.cycles) is None:
        return segments
    if cycles.period:
        turns = [((2 * turn + 1) / 4, (-1.0) ** turn) for turn in range(2 * cycles.count)]
        # A value ramps back to zero, where a rate has to stay positive.
        turns.append((cycles.count, float(table.has_rates)))
        return [(_rounded(share * cycles.period), factor) for share, factor in turns]
    if cycles.count * len(segments) > MAX_SEGMENTS:
        raise InputError(f"load.cycles.count: the load would pass {MAX_SEGMENTS:,} segments")
    period = segments[-1][0]
    return segments + [
        (_rounded(cycle * period + until), factor)
        for cycle in range(1, cycles.count)
        for until, factor in segments
        if until > 0
    ]


def _rounded(time: float) -> float:
    """To what a user would write. An end or a frame a rounding error away would need a step."""
    return float(f"{time:.13g}")


def _read(path: Path, has_units: bool, notes: list[str]) -> Segments:
    def is_header(cells: list[str]) -> bool:
        return {"time", "factor"} <= {name.split("_")[0] for name in column_names(cells)}

    table = read_table(path, is_header, "the columns time and factor")
    headers = [name_and_unit(header) for header in table.headers]
    names = [column_name(name) for name, _ in headers]
    if "time" not in names:
        raise InputError(f'{path}: name the column "time", or with a unit as in "time (min)"')
    if "factor" not in names:
        raise InputError(f'{path}: name the column "factor"')
    times, factors = (
        _column(table, names.index(name), unit, has_units)
        for name, unit in (("time", "s"), ("factor", ""))
    )
    for row in np.flatnonzero((np.diff(times, prepend=-1.0) <= 0) | (times < 0))[:1]:
        raise table.fault(row, "the times must increase, from zero or later")
    if not times[-1] or len(times) > MAX_SEGMENTS:
        raise InputError(f"{path}: give from 1 to {MAX_SEGMENTS:,} rows after time 0")
    notes += table.notes
    return [*zip(times.tolist(), factors.tolist(), strict=True)]


def _column(table: TextTable, index: int, si_unit: str, has_units: bool) -> Floats:
    name, unit = name_and_unit(table.headers[index])
    unit = spelt_out(unit)
    if unit and si_unit and not has_units:
        raise InputError(f"{table.path}: time has a unit and the case has none; remove it")
    try:
        factor = in_si(f"1 {unit}", si_unit)
    except ValueError as error:
        raise InputError(f"{table.path}: {name}: {error}") from None
    return factor * table.numbers([table.columns[index]])[:, 0]
