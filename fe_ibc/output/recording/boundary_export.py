"""Each boundary's L matrix, with all that another code needs to use it."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.kinetics import KINETICS
from fe_ibc.solver.interface.constants import describe_boundaries
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.model import Boundary, Grains, Model


def boundary_records(
    points: InterfacePoints, model: Model, grain_ids: Ints
) -> list[dict[str, Any]]:
    normals, boundaries = describe_boundaries(points, model)
    return [
        {"grains": grain_ids[pair].tolist(), "area": float(area)}
        | _record(model.grains, pair, normal, boundary)
        for pair, area, normal, boundary in zip(
            points.pairs, points.pair_areas, normals, boundaries, strict=True
        )
    ]


def law_record(boundary: Boundary) -> dict[str, Any]:
    """The force, κ, and each kind of kinetics: its constants, or None where it is not in use."""
    record = {"force": boundary.force, "kappa": boundary.kappa} | dict.fromkeys(KINETICS)
    if boundary.kinetics:
        record[boundary.kinetics.name] = dict(boundary.kinetics.constants)
    return record


def _record(grains: Grains, pair: Ints, normal: Floats, boundary: Boundary) -> dict[str, Any]:
    present = grains.present[pair].ravel()
    s, n = grains.directions[pair], grains.normals[pair]
    geometry = reaction_geometry(boundary, s, n, normal[None])
    own = geometry.own_directions[0]
    factors = geometry.factors[0, np.append(present, [True] * 2 * len(own)).astype(bool)]
    s, n = s.reshape(-1, 3)[present], n.reshape(-1, 3)[present]
    arrays = {
        "normal": normal,
        "system_counts": grains.system_counts[pair],
        "directions": s,
        "plane_normals": n,
        "burgers": grains.burgers[pair].ravel()[present],
        "incidence": conservation.incidence(n, normal),
        "back_stress_modulus": np.repeat(
            grains.back_stress_modulus[pair], grains.system_counts[pair]
        ),
        "tangents": geometry.tangents[0],
        "interface_directions": own,
        "interface_burgers": np.broadcast_to(boundary.burgers, len(own)),
        "L": factors @ factors.T,
    }
    return {
        "misorientation_deg": boundary.misorientation_deg,
        "coincidence": boundary.coincidence,
        **law_record(boundary),
        "width": boundary.width,
        "initial_density": boundary.initial_density,
        "glide": [boundary.speed, boundary.resistance, boundary.exponent],
        "isotropic": boundary.directions is None,
    } | {name: values.tolist() for name, values in arrays.items()}
