"""Validate a case without solving it, and say how large it is."""

import argparse

from fe_ibc.commands import shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    shared.add_picture(parser, "none")


def execute(options: argparse.Namespace) -> int:
    from mpi4py import MPI

    from fe_ibc.base.parallel import ending_all_ranks, on_root
    from fe_ibc.case.meshes import build_mesh
    from fe_ibc.case.reading import load_case
    from fe_ibc.studies.inspection import describe_case

    with ending_all_ranks(MPI.COMM_WORLD):
        shared.say(describe_case(loaded := load_case(options.case, shared.changes(options))))
        if options.picture or loaded.case.is_designed:
            on_root(
                MPI.COMM_WORLD,
                lambda: shared.show_survey(loaded, build_mesh(loaded), options.picture),
            )
    return 0
