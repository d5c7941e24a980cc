"""Write each boundary's L matrix to a JSON file, for other codes."""

import argparse
import json
import sys
from pathlib import Path

from fe_ibc.base.installation import load_dolfinx
from fe_ibc.commands import shared
from fe_ibc.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    parser.add_argument("--out", type=Path, metavar="FILE.json", required=True)


def execute(options: argparse.Namespace) -> int:
    load_dolfinx()
    from mpi4py import MPI

    from fe_ibc.base.parallel import ending_all_ranks
    from fe_ibc.case.build import build_model
    from fe_ibc.case.reading import load_case
    from fe_ibc.output.recording.boundary_export import boundary_records, export_format
    from fe_ibc.physics.custom_laws import Laws
    from fe_ibc.studies.simulation import discretise

    loaded = load_case(options.case, shared.changes(options))
    if loaded.case.is_local:
        raise InputError("a local case has no interface law; give the phases a plane_spacing")
    with ending_all_ranks(MPI.COMM_WORLD):
        specimen = discretise(loaded, MPI.COMM_WORLD)
    model = build_model(loaded, specimen.facts, Laws())
    for note in model.origin.warnings:
        shared.say(f"warning: {note}", sys.stderr)
    records = boundary_records(specimen.space.points, model, specimen.facts.grain_ids)
    content = {
        "format_version": export_format(records),
        "units": loaded.units,
        "boundaries": records,
    }
    shared.write_new(options.out, json.dumps(content) + "\n")
    shared.say(f"Wrote {options.out}: {len(records)} boundaries")
    return 0
