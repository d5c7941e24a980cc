"""`fe-ibc` with these arguments, after which rank 0 prints what each rank has used, as JSON.

The first argument is the compiled sent_bytes.c.
"""

import ctypes
import json
import resource
import sys

counter = ctypes.c_int64.in_dll(ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL), "sent_bytes")
sys.modules["numba"] = None  # as the command does, before it imports the solver

from mpi4py import MPI  # noqa: E402

from fe_ibc import cli  # noqa: E402
from fe_ibc.studies import simulation  # noqa: E402

advance, used = simulation._advance, {}


def counted_advance(*arguments):
    before = counter.value
    advance(*arguments)
    used["sent_in_steps"] = counter.value - before


simulation._advance = counted_advance
status = cli.main(sys.argv[2:])
used["sent_besides"] = counter.value - used["sent_in_steps"]
used["memory"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if every := MPI.COMM_WORLD.gather(used):
    print(json.dumps(every))
sys.exit(status)
