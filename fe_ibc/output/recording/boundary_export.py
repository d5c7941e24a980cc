"""Each boundary's L matrix, with all that another code needs to use it."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.output.reading.tables import COST_KEYS
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.kinetics import KINETICS
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.interface.pair_laws import PairLaws
from fe_ibc.solver.model import Boundary, Grains, Model


def boundary_records(
    points: InterfacePoints, model: Model, grain_ids: Ints
) -> list[dict[str, Any]]:
    """Collective. Only rank 0 gets them."""
    laws, here = PairLaws(points, model), points.here
    return here.gathered(
        [
            {"grains": grain_ids[laws.grains[pair]].tolist(), "area": float(here.areas[pair])}
            | _record(model.grains, laws.grains[pair], laws.normals[pair], laws.boundaries[pair])
            for pair in np.flatnonzero(here.leads)
        ]
    )


def export_format(records: list[dict[str, Any]]) -> int:
    """The oldest that has all their laws, so that its reader cannot take one law for another."""
    if any(r["alignment_deg"] or r["residual_cost"] is not None or r["debris"] for r in records):
        return 3
    return 1 if all(r["force"] == "paper" and r["kappa"] is not None for r in records) else 2


def law_record(boundary: Boundary) -> dict[str, Any]:
    """The force, κ, the constants of each kind of kinetics and the costs; None if not in use."""
    record = {"force": boundary.force, "kappa": boundary.kappa} | dict.fromkeys(KINETICS)
    record |= {name: getattr(boundary, name) for name in COST_KEYS}
    if boundary.kinetics:
        record[boundary.kinetics.name] = dict(boundary.kinetics.constants)
    return record


def _record(grains: Grains, pair: Ints, normal: Floats, boundary: Boundary) -> dict[str, Any]:
    present = grains.present[pair].ravel()
    s, n = grains.directions[pair], grains.normals[pair]
    geometry = reaction_geometry(boundary, s, n, normal[None])
    own = geometry.own_directions[0]
    kept = np.append(present, [True] * 2 * len(own)).astype(bool)
    factors = geometry.factors[0, kept]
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
        "columns": geometry.columns[0][:, kept],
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
