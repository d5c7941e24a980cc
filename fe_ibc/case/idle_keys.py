"""Keys that a case may have, but that do nothing beside its other keys."""

from fe_ibc.case.schema import Case


def idle_keys(case: Case) -> list[str]:
    """Warnings. A key at its default is left alone, since a result's resolved case has them all."""
    mesh, time, stated = case.mesh, case.time, case.model_dump(exclude_defaults=True)
    is_bicrystal, is_direct = mesh.kind == "bicrystal", case.solver.linear == "direct"
    reasons = {
        "mesh.seed": is_bicrystal and not mesh.unstructured and "the mesh is not unstructured",
        **{
            f"mesh.{key}": is_bicrystal and mesh.dim == 1 and "the mesh has one dimension"
            for key in ("lateral_cells", "height", "unstructured")
        },
        "mesh.voxels": not mesh.simplices and "box cells are voxels already",
        "time.tolerance": time.steps and "time.steps fixes the steps",
        "time.steady_tolerance": time.end != "steady" and 'time.end is not "steady"',
        "solver.elastic": is_direct and "the direct solver factorises all at once",
    }
    notes = [
        f"{key} has no effect: {why}"
        for key, why in reasons.items()
        if why and key.partition(".")[2] in stated.get(key.partition(".")[0], {})
    ]
    if case.is_local and case.interface:
        notes.append("[interface] has no effect: with no plane_spacing, boundaries are bonded")
    return notes
