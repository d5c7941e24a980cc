"""The (until, factor) segments of a load: from a list, a number of cycles, or a table."""

from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_tables import TextTable, column_name, column_names, name_and_unit, read_table
from fe_ibc.case.load_tables import MAX_SEGMENTS, CyclesTable, LoadKeys, RecordTable
from fe_ibc.case.table import nearest
from fe_ibc.case.units import in_si, spelt_out
from fe_ibc.errors import InputError
from fe_ibc.solver.program import rounded

type Segments = list[tuple[float, float]]


def load_history(table: LoadKeys, folder: Path, has_units: bool, notes: list[str]) -> Segments:
    """A table's warnings are added to `notes`."""
    segments = [(segment.until, segment.factor) for segment in table.history]
    if table.ramp:
        segments = [(table.ramp, 1.0)]
    if table.history_file:
        columns = read_columns(folder / table.history_file, {"factor": ""}, has_units, notes)
        segments = [*zip(*columns.tolist(), strict=True)]
    if (cycles := table.cycles) is None:
        return segments
    if cycles.period:
        return _waves(cycles, cycles.period, table.has_rates)
    if cycles.count * len(segments) > MAX_SEGMENTS:
        raise InputError(f"load.cycles.count: the load would pass {MAX_SEGMENTS:,} segments")
    period = segments[-1][0]
    return segments + [
        (rounded(cycle * period + until), factor)
        for cycle in range(1, cycles.count)
        for until, factor in segments
        if until > 0
    ]


def _waves(cycles: CyclesTable, period: float, by_rates: bool) -> Segments:
    """Triangles, with the holds at their peaks."""
    high, low = cycles.hold or (0.0, 0.0)
    quarter, moving = (period - high - low) / 4, not by_rates
    turns = [(quarter, 1.0)] + [(quarter + high, 1.0 * moving)] * (high > 0)
    turns += [(3 * quarter + high, -1.0)] + [(period - quarter, -1.0 * moving)] * (low > 0)
    segments = [(cycle * period + end, f) for cycle in range(cycles.count) for end, f in turns]
    # A value ramps back to zero, where a rate has to stay positive.
    segments.append((cycles.count * period, float(by_rates)))
    return [(rounded(until), factor) for until, factor in segments]


def lagging(segments: Segments, lag: float) -> Segments:
    """It waits, and then follows them."""
    later = [(rounded(until + lag), factor) for until, factor in segments]
    return [(rounded(lag), 0.0), *later] if lag else segments


def recorded(
    record: RecordTable, folder: Path, has_units: bool, notes: list[str]
) -> dict[tuple[str, str], Segments]:
    """By kind and component, with the measured values for factors."""
    wanted = {
        (kind, c): name
        for kind in ("stress", "strain")
        for c, name in getattr(record, kind).items()
    }
    units = {name: "Pa" if kind == "stress" else "" for (kind, _), name in wanted.items()}
    times, *columns = read_columns(folder / record.file, units, has_units, notes)
    kept = thinned(times, np.array(columns), record.tolerance)
    by_name = dict(zip(units, columns, strict=True))
    return {
        key: [*zip(times[kept].tolist(), by_name[name][kept].tolist(), strict=True)]
        for key, name in wanted.items()
    }


def thinned(times: Floats, columns: Floats, tolerance: float) -> list[int]:
    """The rows between which straight lines stay within a share of each column's largest value.

    Each row restarts the time steps, so noise would cost a hundredfold. This is the method of
    Ramer, Douglas and Peucker.
    """
    sizes = np.abs(columns).max(axis=1, keepdims=True) + 1e-300
    kept, pending = {0, len(times) - 1}, [(0, len(times) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first < 2:
            continue
        rows = slice(first + 1, last)
        shares = (times[rows] - times[first]) / (times[last] - times[first])
        line = np.outer(columns[:, first], 1 - shares) + np.outer(columns[:, last], shares)
        misses = (np.abs(columns[:, rows] - line) / sizes).max(axis=0)
        if misses.max() > tolerance:
            kept.add(worst := first + 1 + int(misses.argmax()))
            pending += [(first, worst), (worst, last)]
    return sorted(kept)


def read_columns(path: Path, units: dict[str, str], has_units: bool, notes: list[str]) -> Floats:
    """The time, and then the named columns, each in its SI unit."""
    stems = [column_name(name_and_unit(name)[0]) for name in ("time", *units)]

    def is_header(cells: list[str]) -> float:
        found = {name.split("_")[0] for name in column_names(cells)}
        return (
            ("time" in found)
            * sum(stem.split("_")[0] in found for stem in stems)
            * (len(cells) > 1)
        )

    table = read_table(path, is_header, f"the columns {' and '.join(stems)}")
    names = [column_name(_split(header)[0]) for header in table.headers]
    if "time" not in names:
        raise InputError(f'{path}: name the column "time", or with a unit as in "time (min)"')
    for stem in (stem for stem in stems if stem not in names):
        raise InputError(f'{path}: name the column "{stem}"; {nearest(stem, names)}')
    pairs = zip(stems, ("s", *units.values()), strict=True)
    columns = np.array([_column(table, names.index(n), unit, has_units) for n, unit in pairs])
    times = columns[0]
    for row in np.flatnonzero((np.diff(times, prepend=-1.0) <= 0) | (times < 0))[:1]:
        raise table.fault(row, "the times must increase, from zero or later")
    if not times[-1] or len(times) > MAX_SEGMENTS:
        raise InputError(f"{path}: give from 1 to {MAX_SEGMENTS:,} rows after time 0")
    notes += table.notes
    return columns


def _split(header: str) -> tuple[str, str]:
    return ("time", "s") if header.strip().lower() == "time_s" else name_and_unit(header)


def _column(table: TextTable, index: int, si_unit: str, has_units: bool) -> Floats:
    name, unit = _split(table.headers[index])
    unit = spelt_out(unit)
    if unit and si_unit and not has_units:
        raise InputError(f"{table.path}: {name} has a unit and the case has none; remove it")
    if has_units and si_unit == "Pa" and not unit:
        table.warn(0, f'{name} has no unit, and is read in Pa; name it like "{name} (MPa)"')
    try:
        factor = in_si(f"1 {unit}", si_unit)
    except ValueError as error:
        raise InputError(f"{table.path}: {name}: {error}") from None
    return factor * table.numbers([table.columns[index]])[:, 0]
