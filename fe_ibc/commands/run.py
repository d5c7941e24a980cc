"""Solve a case."""

import argparse
from pathlib import Path

from fe_ibc.commands import shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    shared.add_output(parser, "results/CASE", "go on from the checkpoint in DIR")


def execute(options: argparse.Namespace) -> int:
    from mpi4py import MPI

    from fe_ibc.studies.simulation import carry_out, job_of

    job = job_of(options.case, shared.changes(options), None, MPI.COMM_WORLD)
    out = options.out or Path("results", options.case.stem)
    result = carry_out(job, out, options.resume, options.overwrite, progress=True, for_all=False)
    summary, solver = result.summary, result.summary["solver"]
    shared.say(
        f"Reached {'the steady state at ' * summary['steady']}time {summary['time']:.6g} in "
        f"{solver['steps']} steps and {solver['seconds']:.1f} s. "
        f"Burgers residual {summary['burgers_residual']:.1e}. Wrote"
    )
    shared.say("\n".join(f"  {path}" for path in result.files))
    return 0
