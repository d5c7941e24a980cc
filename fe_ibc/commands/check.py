"""Validate a case without solving it, and say how large it is."""

import argparse

from fe_ibc.commands import shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)


def execute(options: argparse.Namespace) -> int:
    from mpi4py import MPI

    from fe_ibc.base.parallel import ending_all_ranks
    from fe_ibc.case.reading import load_case
    from fe_ibc.studies.inspection import describe_case

    with ending_all_ranks(MPI.COMM_WORLD):
        shared.say(describe_case(load_case(options.case, shared.changes(options))))
    return 0
