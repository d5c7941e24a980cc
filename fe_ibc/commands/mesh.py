"""Write a case's mesh as a Gmsh file, and show its grains."""

import argparse
import sys
from pathlib import Path

from fe_ibc.commands import shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    parser.add_argument("--out", type=Path, metavar="FILE.msh", required=True)
    shared.add_picture(parser, "beside the mesh, if that is designed or textured")


def execute(options: argparse.Namespace) -> int:
    from fe_ibc.case.meshes import build_mesh
    from fe_ibc.case.reading import load_case
    from fe_ibc.meshing.formats.gmsh import mesh_text

    mesh = build_mesh(loaded := load_case(options.case, shared.changes(options)))
    for note in mesh.warnings:
        shared.say(f"warning: {note}", sys.stderr)
    shared.write_new(options.out, mesh_text(mesh))
    shared.say(f"Wrote {options.out}: {len(mesh.cells)} cells in {len(set(mesh.grain_ids))} grains")
    if options.picture or loaded.case.is_designed:
        shared.show_survey(loaded, mesh, options.picture or options.out.with_suffix(".png"))
    return 0
