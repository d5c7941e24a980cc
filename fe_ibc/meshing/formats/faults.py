"""What every reader says of a file that it cannot use."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.errors import InputError


def unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read {path}: {cause}; export it again")


def cut_short(path: Path, place: str) -> InputError:
    return InputError(f"cannot read {path}: it is cut short, {place}; copy or export it again")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """For damage that no reader foresees. The error's text is left out, as it may quote a file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"it is not laid out as a {path.suffix} file is ({type(error).__name__})"
        raise unreadable(path, cause) from error


def parse_numbers(text: str | bytes) -> Floats | None:
    """Numbers between white space; None if there is anything else."""
    try:
        return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    except ValueError:
        return None


def whole_numbers(values: Floats) -> Ints | None:
    """None unless all are whole."""
    if values.dtype.kind == "f" and not np.all((np.abs(values) <= 2**53) & (values % 1 == 0)):
        return None
    return values.astype(np.int64) if values.dtype.kind in "fiub" else None
