"""Tables of the grains' orientations and phases: a user's own, MTEX2Gmsh's or DREAM.3D's."""

from dataclasses import dataclass, field
from pathlib import Path

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_tables import column_names, read_table
from fe_ibc.crystal import orientation_columns

_MTEX2GMSH, _DREAM3D = "grainid", "feature_id"
_ID_COLUMNS = ("id", "grain", "grain_id", _MTEX2GMSH, _DREAM3D, "featureid", "featureids")
_PHASE_COLUMNS = ("phase", "phases", "phaseid", "phase_id")


@dataclass(frozen=True)
class GrainTable:
    orientations: dict[int, Floats]
    phases: dict[int, str]
    from_tool: bool
    """Then its phases have that tool's names or numbers, and not the case's."""
    warnings: list[str] = field(default_factory=list)


def read_grain_table(path: Path, known: set[int]) -> GrainTable:
    def is_header(cells: list[str]) -> bool:
        names = column_names(cells)
        return bool({*names} & {*_ID_COLUMNS} and orientation_columns.find_columns(names))

    table = read_table(
        path,
        is_header,
        f"id, and {orientation_columns.DESCRIPTION}",
        counted=lambda names: _DREAM3D in names,
    )
    id_column, warnings = next(name for name in _ID_COLUMNS if name in table.columns), []
    ids = table.integers(id_column).tolist()
    # DREAM.3D keeps the features that have lost all their cells.
    if id_column == _DREAM3D and known < {*ids}:
        warnings.append(f"{path.name}: {len({*ids} - known)} of its features are not in the mesh")
        rows = [row for row, grain_id in enumerate(ids) if grain_id in known]
        table = table.with_rows(rows)
        ids = [ids[row] for row in rows]
    seen = set()
    for row, grain_id in enumerate(ids):
        if grain_id not in known or grain_id in seen:
            fault = "is listed twice" if grain_id in seen else "is not in the mesh"
            raise table.fault(
                row, f"grain {grain_id} {fault}; the mesh's ids start at {min(known)}"
            )
        seen.add(grain_id)
    matrices = orientation_columns.read_orientations(table, may_be_radians=id_column == _MTEX2GMSH)
    column = next((name for name in _PHASE_COLUMNS if name in table.columns), None)
    phases = dict(zip(ids, table.texts(column), strict=True)) if column else {}
    return GrainTable(
        dict(zip(ids, matrices, strict=True)),
        {grain_id: name for grain_id, name in phases.items() if name},
        id_column not in _ID_COLUMNS[:3] or column != "phase",
        warnings + table.notes,
    )
