"""The `fe-ibc` command. Each subcommand imports what it needs, so that --help is quick."""

import argparse
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fe_ibc import __version__
from fe_ibc.errors import InputError, SolveError

EXAMPLES = Path(__file__).parent / "examples"
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    # The ranks share the cores; threads inside each would only compete with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    options = _parser().parse_args(arguments)
    warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}", sys.stderr)
    try:
        return options.command(options) or 0
    except InputError as error:
        _say(f"error: {error}", sys.stderr)
        return 2
    except (SolveError, OSError) as error:
        _say(f"error: {error}", sys.stderr)
        return 1
    except Exception:
        traceback.print_exc()
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.COMM_WORLD.size > 1:
            # The other ranks may be waiting for this one.
            mpi.COMM_WORLD.Abort(1)
        return 1


def _is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi:
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def _say(text: str, stream: Any = None) -> None:
    if _is_first_rank():
        print(text, file=stream, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fe-ibc",
        description="Crystal plasticity with Burgers-conserving grain boundaries.",
        epilog="Exit status: 0 done, 2 bad input, 1 a solve that failed.",
    )
    parser.add_argument("--version", action="version", version=f"fe-ibc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: Any, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=function)
        return sub

    run = command("run", _run, "solve a case")
    _case_arguments(run)
    _output_arguments(run)

    mesh = command("mesh", _mesh, "write a case's mesh as a Gmsh file")
    _case_arguments(mesh)
    mesh.add_argument("--out", type=Path, metavar="FILE.msh", required=True)

    example = command("example", _example, "write a starting case, or list them")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--out", type=Path, metavar="FILE", help="default: NAME.toml")
    return parser


def _case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument(
        "--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE",
        help="change a key of the case, as in interface.kappa=0",
    )  # fmt: skip


def _output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results/CASE")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def _assignments(flag: str, texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} {text}: expected KEY=VALUE")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts)}


def _changes(options: argparse.Namespace) -> dict[str, Any]:
    from fe_ibc.case.reading import parse_value

    return {key: parse_value(text) for key, text in _assignments("--set", options.set).items()}


def _run(options: argparse.Namespace) -> None:
    from fe_ibc.simulation import run

    out = options.out or Path("results", options.case.stem)
    result = run(
        options.case, out, changes=_changes(options), overwrite=options.overwrite, progress=True
    )
    summary, solver = result.summary, result.summary["solver"]
    _say(
        f"Reached {'the steady state at ' * summary['steady']}time {summary['time']:.6g} in "
        f"{solver['steps']} steps and {solver['seconds']:.1f} s. "
        f"Burgers residual {summary['burgers_residual']:.1e}. Wrote"
    )
    _say("\n".join(f"  {path}" for path in result.files))


def _mesh(options: argparse.Namespace) -> None:
    from fe_ibc.case.meshes import build_mesh
    from fe_ibc.case.reading import load_case
    from fe_ibc.meshing.neper import mesh_text

    mesh = build_mesh(load_case(options.case, _changes(options)))
    _write_new(options.out, mesh_text(mesh))
    _say(f"Wrote {options.out}: {len(mesh.cells)} cells in {len(set(mesh.grain_ids))} grains")


def _write_new(path: Path, text: str) -> None:
    if not _is_first_rank():
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from None


def _example(options: argparse.Namespace) -> None:
    cases = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(EXAMPLES.glob("*.toml"))
    }
    if options.name is None:
        _say("\n".join(f"{name:14}{text.splitlines()[0][2:]}" for name, text in cases.items()))
        return
    if options.name not in cases:
        raise InputError(f'there is no example "{options.name}"; choose from {", ".join(cases)}')
    path = options.out or Path(f"{options.name}.toml")
    _write_new(path, cases[options.name])
    _say(f"Wrote {path}. Solve it with: fe-ibc run {path}")
