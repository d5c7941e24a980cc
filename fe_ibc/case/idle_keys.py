"""Keys that a case may have, but that do nothing beside its other keys."""

from fe_ibc.case.reading import leaves
from fe_ibc.case.schema import Case


def idle_keys(case: Case) -> list[str]:
    """Warnings. A key at its default is left alone, since a result's resolved case has them all."""
    mesh, time, stated = case.mesh, case.time, case.model_dump(exclude_defaults=True)
    is_bicrystal, is_direct = mesh.kind == "bicrystal", case.solver.linear == "direct"
    reasons = {
        "mesh.seed": is_bicrystal
        and not (mesh.unstructured or case.orientations.is_textured)
        and "the mesh is not unstructured",
        **{
            f"mesh.{key}": is_bicrystal and mesh.dim == 1 and "the mesh has one dimension"
            for key in ("lateral_cells", "height", "unstructured")
        },
        "mesh.voxels": not mesh.simplices and "box cells are voxels already",
        "time.tolerance": time.steps and "time.steps fixes the steps",
        "time.steady_tolerance": time.end != "steady" and 'time.end is not "steady"',
        **{
            f"fatigue.{key}": not case.load.has_cycles and "the load has no cycles"
            for key in ("length", "normal_weight", "yield_stress")
        },
        "solver.elastic": is_direct and "the direct solver factorises all at once",
    }
    notes = [
        f"{key} has no effect: {why}"
        for key, why in reasons.items()
        if why and key.partition(".")[2] in stated.get(key.partition(".")[0], {})
    ]
    if case.is_local and case.interface:
        notes.append("[interface] has no effect: with no plane_spacing, boundaries are bonded")
    return (
        notes + _idle_temperature(case) + [f"not carried over: {x}" for x in case.not_carried_over]
    )


def _idle_temperature(case: Case) -> list[str]:
    if not case.temperatures:
        return []
    stated = dict(leaves(case.model_dump(include={"interface"}, exclude_none=True)))
    tables = [key.removesuffix(".energy") for key in stated if key.endswith("arrhenius.energy")]
    own = [table for table in tables if f"{table}.temperature" in stated]
    notes = [
        f"{table} has a temperature of its own, and does not follow the case's" for table in own
    ]
    if len(own) == len(tables) and not any(p.feels_temperature for p in case.phases.values()):
        notes.append(
            "temperature has no effect: no phase has a table thermal or activation, and no "
            "boundary follows it by arrhenius"
        )
    return notes
