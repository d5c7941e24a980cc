"""What a case holds and what it will cost, without assembling or solving it."""

from collections import Counter

from mpi4py import MPI

from fe_ibc.case.build import build_model
from fe_ibc.case.reading import LoadedCase
from fe_ibc.output import cautions
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.interface.constants import describe_boundaries, own_counts
from fe_ibc.studies.simulation import discretise


def describe_case(loaded: LoadedCase) -> str:
    comm, case = MPI.COMM_WORLD, loaded.case
    specimen = discretise(loaded, comm)
    space, model = specimen.space, build_model(loaded, specimen.facts, Laws())
    _, boundaries = describe_boundaries(space.boundaries, model)
    own, absorbed = own_counts(boundaries, space.boundaries)
    cells, nodes, points = map(
        comm.allreduce, (space.domain.own_cells, space.node_count, space.points.count)
    )
    displacements = 3 * space.displacement_space.dofmap.index_map.size_global
    systems = model.grains.systems

    # Fitted to the peak memory of the runs in benchmarks/.
    element_entries = cells * (3 * space.displacement_space.dofmap.list.shape[1]) ** 2
    slip_entries = nodes * systems * (12 if case.is_local else 20 + systems)
    megabytes = (
        200 * comm.size
        + (60 * element_entries + 90 * slip_entries + 250 * points * (2 * systems + 2 * own) ** 2)
        / 1e6
    )

    phases = ", ".join(f"{count} of {name}" for name, count in Counter(model.grains.phases).items())
    special = Counter(b.coincidence for b in boundaries if b.coincidence)
    notes = cautions.before_run(case, space, model.grains)
    resolved = "not resolved" if cautions.coarse_mesh(space, model.grains) else "resolved"
    rows = {
        "mesh": f"{cells:,} cells ({space.domain.mesh.topology.cell_name()}), {space.domain.dim}D",
        "grains": f"{len(model.grains.phases)}: {phases}; up to {systems} slip systems each",
        "interfaces": f"{len(boundaries)}"
        + "".join(f", {n} of Σ{name}" for name, n in special.items()),
        "unknowns": f"{displacements + nodes * systems + points * (own + absorbed) + 6:,}",
        "memory": f"about {megabytes / 1000:.1f} GB in all, to within a factor of two",
        "pile-ups": "none: the model is local" if case.is_local else resolved,
        "units": loaded.units,
    }
    lines = [f"{name:12}{text}" for name, text in rows.items()]
    return "\n".join(["The case is valid.", *lines, *(f"warning: {note}" for note in notes)])
