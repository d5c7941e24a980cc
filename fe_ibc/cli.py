"""The `fe-ibc` command."""

import argparse
import atexit
import errno
import gc
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence

from fe_ibc import __version__
from fe_ibc.base.allocator import keep_freed_memory
from fe_ibc.base.installation import InstallationError, give_matplotlib_a_folder
from fe_ibc.commands import check, doctor, example, export, fit, mesh, run, sweep, transfer
from fe_ibc.commands.shared import say
from fe_ibc.errors import InputError, SolveError

_COMMANDS = (run, sweep, fit, transfer, check, example, mesh, export, doctor)
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(arguments: Sequence[str] | None = None) -> int:
    # The ranks share the cores; threads inside each would only compete with them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Σ and µ in an ASCII locale
    try:
        options = _parser().parse_args(arguments)
    finally:
        say("", end="")  # --help may have met a closed pipe
    give_matplotlib_a_folder()
    keep_freed_memory()
    if arguments is None:
        # FFCx would import Numba, which costs each rank 50 MB and serves no form of ours.
        sys.modules.setdefault("numba", None)  # type: ignore[arg-type]
    atexit.register(gc.freeze)  # or Python searches all its objects for cycles, just to end
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", sys.stderr)
    try:
        return options.execute(options)
    except InputError as error:
        say(f"error: {error}", sys.stderr)
        return 2
    except (SolveError, InstallationError) as error:
        say(f"error: {error}", sys.stderr)
        return 1
    except OSError as error:
        advice = "; free some space, then go on with --resume" * (error.errno in _NO_SPACE)
        say(f"error: {error.strerror or error}{advice}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        say("error: stopped by Ctrl-C", sys.stderr)
        return _end_all_ranks()
    except Exception:
        traceback.print_exc()
        return _end_all_ranks()


def _end_all_ranks() -> int:
    """The other ranks may be waiting for this one."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        from fe_ibc.base.parallel import abort

        abort(mpi.COMM_WORLD)
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fe-ibc",
        description="Crystal plasticity with Burgers-conserving grain boundaries.",
        epilog="Exit status: 0 done, 2 bad input, 1 a solve that failed or was stopped.",
    )
    parser.add_argument("--version", action="version", version=f"fe-ibc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name, text = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        # Before Python 3.14, argparse takes -1e6 for an option.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        command.set_defaults(execute=module.execute)
        module.configure(command)
    return parser
