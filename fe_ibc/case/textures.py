"""From the keys of a texture to each grain's orientation."""

from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.base.text_tables import column_names, read_table
from fe_ibc.case.design_tables import ComponentTable
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import Case
from fe_ibc.crystal import orientation_columns, texture
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.crystal.slip_systems import IDEAL_C_OVER_A, direction_vector
from fe_ibc.errors import InputError
from fe_ibc.meshing.maps import reading as maps
from fe_ibc.meshing.maps.conventions import MapChoices
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.survey import boundary_areas, volumes_and_centres

_SPREAD_DEG = 10.0
_WEIGHTS = ("weight", "volume", "area")


def map_choices(case: Case) -> MapChoices:
    table = case.mesh
    given = table.ebsd.model_dump(exclude_none=True) if table.ebsd else {}
    lattices = {name: phase.lattice for name, phase in case.phases.items()}
    return MapChoices(**given, merged=table.phases or {}, lattices=lattices)


def phase_of(case: Case, label: int | str | None) -> str:
    """The case's phase for a mesh's label, as far as a texture needs it; by default the first."""
    names = list(case.phases)
    renames = {key.casefold(): name for key, name in (case.mesh.phases or {}).items()}
    known = {str(n): name for n, name in enumerate(names, 1)} | {n.casefold(): n for n in names}
    return (known | renames).get(str(label).casefold(), names[0])


def generator(case: Case) -> np.random.Generator:
    seed = case.orientations.seed
    return np.random.default_rng([case.mesh.seed if seed is None else seed, 1])


def components(
    loaded: LoadedCase, tables: Sequence[ComponentTable], phase: str, notes: list[str]
) -> list[texture.Component]:
    """Those with no share divide what the others leave."""
    crystal, found = loaded.case.phases[phase], []
    left = 1 - sum(table.share or 0.0 for table in tables)
    for table in tables:
        weights, fibre, spread = None, None, _SPREAD_DEG
        if table.file:
            (orientations, weights), spread = _listed(loaded, table.file, phase, notes), 0.0
        elif table.euler_deg:
            orientations = orientation_matrix("euler_deg", [table.euler_deg])
        elif table.component in texture.ROLLED:
            if crystal.lattice == "hcp":
                raise InputError(
                    f'texture: "{table.component}" is one of cubic crystals, and {phase} is '
                    'hexagonal; give "basal", a fibre or euler_deg'
                )
            orientations = texture.rolled(table.component or "")
        else:
            fibre, ratio = "xyz".index(table.axis or "z"), crystal.c_over_a or IDEAL_C_OVER_A
            direction = unit(direction_vector(table.fibre or (0, 0, 1), ratio))
            orientations = texture.aligned(np.eye(3), direction, np.eye(3)[fibre])[None]
        share = left / sum(t.share is None for t in tables) if table.share is None else table.share
        spread = spread if table.spread_deg is None else table.spread_deg
        found.append(texture.Component(share, spread, orientations, weights, fibre))
    return found


def _listed(loaded: LoadedCase, name: str, phase: str, notes: list[str]) -> tuple[Floats, Floats]:
    """The orientations of a table or a map, and their weights."""
    path = loaded.folder / name
    if path.suffix.lower() in maps.SUFFIXES:
        found = maps.read_map(path, map_choices(loaded.case))
        notes += found.warnings
        own = np.array([phase_of(loaded.case, label) == phase for label in found.phases])
        own |= len(set(found.phases)) == 1
        if not own.any():
            raise InputError(f"texture: {name} has no phase {phase}; name it in mesh.phases")
        return found.orientations[own], np.bincount(found.grains.ravel())[own].astype(float)
    table = read_table(
        path,
        lambda cells: bool(orientation_columns.find_columns(column_names(cells))),
        orientation_columns.DESCRIPTION,
    )
    orientations = orientation_columns.read_orientations(table)
    columns = [column for column in _WEIGHTS if column in table.columns][:1]
    weights = table.numbers(columns)[:, 0] if columns else np.ones(len(orientations))
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{path}: the column {columns[0]} needs positive weights")
    notes += table.notes
    return orientations, weights


def with_special_boundaries(
    case: Case,
    orientations: Floats,
    phases: Sequence[str],
    boundaries: tuple[Ints, Floats],
    rng: np.random.Generator,
    notes: list[str],
) -> Floats:
    """Only boundaries within a phase can be special, and all count in the shares."""
    wanted = np.array([getattr(case.orientations, key) for key in texture.SPECIAL], float)
    (pairs, areas), key = boundaries, texture.SPECIAL[int(np.isfinite(wanted[1]))]
    if np.isnan(wanted).all():
        return orientations
    within = np.equal(*np.array(phases)[pairs.T])
    lattices = {case.phases[phase].lattice.replace("bcc", "fcc") for phase in phases}
    if len(lattices) > 1 or (wanted[1] > 0 and lattices != {"fcc"}) or not within.any():
        raise InputError(
            f"orientations.{key}: it needs neighbours of one phase, and lattices of one symmetry, "
            "which for Σ3 is cubic; remove it"
        )
    orientations, found = texture.with_special_boundaries(
        orientations, lattices.pop(), pairs[within], areas[within] / areas.sum(), wanted, rng
    )
    notes += [
        f"orientations.{key} comes to {reached:.2f}; these grains allow no nearer to {asked:g}"
        for key, asked, reached in zip(texture.SPECIAL, wanted, found, strict=True)
        if abs(reached - asked) > 0.03
    ]
    return orientations


def give_texture(loaded: LoadedCase, mesh: Microstructure) -> None:
    """To a mesh that was not designed."""
    case, ids = loaded.case, np.unique(mesh.grain_ids).tolist()
    phases, rng = [phase_of(case, mesh.phases.get(i)) for i in ids], generator(case)
    volumes, orientations = volumes_and_centres(mesh)[0], np.empty((len(ids), 3, 3))
    for phase in dict.fromkeys(phases):
        own = np.array(phases) == phase
        parts = components(loaded, case.orientations.texture or (), phase, mesh.warnings)
        orientations[own] = texture.drawn(parts, volumes[own], rng)
        mesh.asked_textures.append((phase, volumes[own].sum(), parts))
    boundaries = boundary_areas(mesh)
    orientations = with_special_boundaries(
        case, orientations, phases, boundaries, rng, mesh.warnings
    )
    mesh.orientations = dict(zip(ids, orientations, strict=True))
