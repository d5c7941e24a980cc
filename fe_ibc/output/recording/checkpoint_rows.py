"""Reading a checkpoint's rows on any number of ranks. Each file is opened by one of them."""

import zipfile
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.exchange import Exchange, home_ranks
from fe_ibc.base.parallel import Comm, together
from fe_ibc.errors import InputError

type Table = tuple[str, Ints, list[str]]
"""The name of a kind of key, this rank's keys, and the fields that go by them."""


def damaged(path: Path, error: object) -> InputError:
    return InputError(f"cannot resume: {path} is damaged ({error}); restore it, or use --overwrite")


def read_rows(
    comm: Comm, folder: Path, files: int, tables: list[Table], prefix: str
) -> dict[str, Floats]:
    """(times, own keys, values) by name. Fields that begin with `prefix` may be absent."""
    names = [name for key, _, fields in tables for name in (key, *fields)]
    paths = [folder / f"{number}.npz" for number in range(comm.rank, files, comm.size)]
    stored = together(comm, lambda: [_read(path, names, prefix) for path in paths])
    keys = {key for key, _, _ in tables}
    shapes = comm.bcast(_shapes(stored[0], keys) if comm.rank == 0 else None)

    def check(holds: bool, fault: str) -> None:
        if not comm.allreduce(holds, MPI.LAND):
            raise damaged(folder, fault)

    check(all(_shapes(file, keys) == shapes for file in stored), "its files do not match")
    rows = {}
    for key, own, fields in tables:
        held = np.concatenate([np.zeros(0, np.int64), *(file[key] for file in stored)])
        to_homes, asking = (Exchange(comm, home_ranks(comm, some)) for some in (held, own))
        at_home, asked = to_homes.send(held), asking.send(own.astype(np.int64))
        check(bool(np.isin(asked, at_home).all()), "some rows are missing")
        order = np.argsort(at_home)
        places = order[np.searchsorted(at_home, asked, sorter=order)]
        for name in (name for name in fields if name in shapes):
            parts = (file.pop(name).swapaxes(0, 1) for file in stored)
            values = np.concatenate([np.zeros((0, *shapes[name])), *parts])
            found = asking.reply(to_homes.send(values)[places])
            rows[name] = np.ascontiguousarray(found.swapaxes(0, 1))
    return rows


def _shapes(file: dict[str, np.ndarray], keys: set[str]) -> dict[str, tuple[int, ...]]:
    return {name: values.shape[::2] for name, values in file.items() if name not in keys}


def _read(path: Path, names: list[str], prefix: str) -> dict[str, np.ndarray]:
    try:
        with np.load(path) as stored:
            # Before format 3, the variables' names had no prefix.
            is_old = stored["format_version"] < 3
            labels = {name: name.removeprefix(prefix) if is_old else name for name in names}
            return {
                name: stored[label]
                for name, label in labels.items()
                if label in stored or not name.startswith(prefix)
            }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(path.parent, error) from None
