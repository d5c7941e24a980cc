"""What a case holds and what it will cost, without assembling or solving it."""

from collections import Counter
from itertools import compress

from mpi4py import MPI

from fe_ibc.base.parallel import together
from fe_ibc.case.build import build_model, build_schedule, build_settings, refuse_too_many_steps
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import PETSC_PREFIXES
from fe_ibc.fem.ksp import make_ksp
from fe_ibc.output.recording import cautions
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.pair_laws import PairLaws
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.mechanics.loading import Loading
from fe_ibc.studies.memory import peak_bytes
from fe_ibc.studies.specimens import discretise


def describe_case(loaded: LoadedCase) -> str:
    """Raises `InputError` for all that a run would refuse before its first step."""
    comm, case = MPI.COMM_WORLD, loaded.case
    specimen = discretise(loaded, comm)
    space = specimen.space
    model = together(comm, lambda: build_model(loaded, specimen.facts, Laws()))
    unknowns = Unknowns(space, model, Interfaces(space.points, model), space.displacement_count)
    Loading(unknowns, model.load)
    refuse_too_many_steps(build_schedule(case, model.load), model.load)
    for prefix in PETSC_PREFIXES:
        make_ksp(comm, prefix, {}, case.solver.petsc).destroy()

    here, laws = space.boundaries.here, PairLaws(space.boundaries, model)
    kinds = here.gathered([b.coincidence for b in compress(laws.boundaries, here.leads)])
    cells, systems = comm.allreduce(space.domain.own_cells), model.grains.systems
    gigabytes = peak_bytes(unknowns, build_settings(case, space, model.load)) / 1e9
    phases = ", ".join(f"{count} of {name}" for name, count in Counter(model.grains.phases).items())
    special = Counter(filter(None, kinds))
    notes = cautions.before_run(case, space, model)
    resolved = "not resolved" if cautions.coarse_mesh(space, model.grains) else "resolved"
    rows = {
        "mesh": f"{cells:,} cells ({space.domain.mesh.topology.cell_name()}), {space.domain.dim}D",
        "grains": f"{len(model.grains.phases)}: {phases}; up to {systems} slip systems each",
        "interfaces": f"{len(kinds)}" + "".join(f", {n} of Σ{name}" for name, n in special.items()),
        "unknowns": f"{unknowns.layout.global_size:,}",
        "memory": f"about {gigabytes:.1f} GB in all",
        "pile-ups": "none: the model is local" if case.is_local else resolved,
        "units": loaded.units,
    }
    lines = [f"{name:12}{text}" for name, text in rows.items()]
    lines += [text for text in specimen.facts.remarks if text.rstrip(".") not in "".join(notes)]
    lines += [
        f"phases.{name}.c_over_a is {ratio:.4g}, as the mesh file states."
        for name, ratio in model.origin.c_over_a.items()
    ]
    return "\n".join(["The case is valid.", *lines, *(f"warning: {note}" for note in notes)])
