"""HDF5 files, through h5py beside DOLFINx."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.input_files import note_input
from fe_ibc.base.installation import load_h5py
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.faults import cut_short, unreadable

# Deflate packs nothing more tightly than this.
MAX_COMPRESSION = 1100


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    load_h5py()
    import h5py

    if not path.is_file():
        raise InputError(f"there is no file {path}; copy it too")
    note_input(path)
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        if "truncated file" in str(error):
            raise cut_short(path, "before the end that its header gives") from None
        raise unreadable(path, "it is no HDF5 file") from None
    with file:
        yield file


def values(group: Any, name: str) -> Floats:
    """A dataset, unless it claims more than its file can hold."""
    path, dataset = Path(group.file.filename), group.get(name)
    if not hasattr(dataset, "dtype"):
        raise unreadable(path, f"it has no dataset {group.name.rstrip('/')}/{name.lstrip('/')}")
    if dataset.nbytes > MAX_COMPRESSION * path.stat().st_size:
        raise unreadable(path, f"{dataset.name} is far larger than the file")
    return np.asarray(dataset[()])


def texts(group: Any, name: str) -> list[str]:
    found = values(group, name).ravel().tolist()
    return [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in found]


def subgroups(group: Any) -> list[Any]:
    return [member for member in group.values() if hasattr(member, "keys")]
