"""Reading input files, with a record of which were read and what they held."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from fe_ibc.errors import InputError

MAX_MESH_BYTES = 4_000_000_000
ABSENT = "absent"

type Checksums = dict[Path, str]

_record: ContextVar[Checksums | None] = ContextVar("inputs", default=None)


@contextmanager
def recording_inputs() -> Iterator[Checksums]:
    """Gives the checksum of each file that the block reads, or looks for."""
    record: Checksums = {}
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)


def read_bytes(path: Path, limit: int = MAX_MESH_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            too_large = size > limit or len(raw := file.read(size or limit + 1)) > limit
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large:
        raise InputError(f"{path} passes the limit of {limit // 10**6:,} MB for this kind of file")
    if (record := _record.get()) is not None:
        record[path] = hashlib.sha256(raw).hexdigest()[:16]
    return raw


def note_input(path: Path) -> None:
    """For a file that a library reads, or whose absence matters."""
    if (record := _record.get()) is not None and path not in record:
        record[path] = checksum(path)


def checksum(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size > MAX_MESH_BYTES:  # a map with its diffraction patterns
            return f"{status.st_size} bytes, saved at {status.st_mtime:.0f}"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return ABSENT
