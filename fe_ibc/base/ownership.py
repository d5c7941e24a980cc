"""Which files in a folder of results are this package's own. No others are ever removed."""

import contextlib
import os
import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from fe_ibc.errors import InputError

FITTED_CASE_MARK = "# Fitted by fe_ibc.\n"
# How each kind of file has begun, in every release. Pictures and frames carry a comment.
_BEGINNINGS = re.compile(
    rb'(\[\n )?\{\n +"format_version": \d+,?\n'
    rb'|\{"format_version":\d+\}\n'
    rb"|[^\n]*,format_version\n"
    rb'|<!doctype html>.{,200}<meta name="format_version"'
    rb"|.{,300}fe_ibc format_version \d"
    rb"|" + re.escape(FITTED_CASE_MARK.encode()),
    re.S,
)
# In each folder, the names that nothing else would have, and the index that goes with them.
_FOLDERS = {
    "fields": (r"(grains|interfaces)_\d{4,}(\.pvtu|_\d+\.vtu)", None),
    "checkpoint": (r"step_\d+_[0-9a-f]{8}/\d+\.npz", "latest.json"),
    "points": (r"[0-9a-f]{20}\.json", "case.json"),
    "pages": (r"[0-9a-f]{20}\.html", None),
    "runs": (r"[0-9a-f]{20}\.json", "stamp.json"),
}


def own_files(folder: Path, names: Sequence[str], inputs: Iterable[Path] = ()) -> list[Path]:
    """The earlier results of these names. Refuses if one is another's file, or is being read."""
    found: list[Path] = []
    for path in (folder / name for name in names if os.path.lexists(folder / name)):
        if path.name in _FOLDERS and path.is_dir():
            found += _own_within(path)
        elif _is_own(path):
            found.append(path)
        else:
            raise _foreign(path)
    read = [path for path in inputs if path.exists()]
    for path in (path for path in found if any(map(path.samefile, read))):
        raise InputError(f"{path} is an input, and a result would replace it; choose another --out")
    return found


def refuse_to_replace(folder: Path, names: Sequence[str]) -> None:
    for path in own_files(folder, names)[:1]:
        raise InputError(
            f"{folder} already holds results ({path.relative_to(folder).parts[0]}); choose another "
            "--out, or replace them with --overwrite"
        )


def claim_folder(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Make a folder ready for files of these names, without losing any that were not given up."""
    earlier = own_files(folder, names, inputs)
    if not overwrite:
        refuse_to_replace(folder, names)
    try:
        for path in earlier:
            path.unlink()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from None
    inner = {folder / above for path in earlier for above in path.relative_to(folder).parents[:-1]}
    for emptied in sorted(inner, reverse=True):
        with contextlib.suppress(OSError):
            emptied.rmdir()


def _own_within(folder: Path) -> list[Path]:
    pattern, index = _FOLDERS[folder.name]
    found = [
        path
        for path in (*folder.glob("*"), *folder.glob("step_*/*"))
        if re.fullmatch(pattern, str(path.relative_to(folder)).replace(".partial-", ""))
    ]
    if index and os.path.lexists(folder / index):
        if not (found or _is_own(folder / index)):  # beside the others, it is merely damaged
            raise _foreign(folder / index)
        found.append(folder / index)
    return found


def _is_own(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        if path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                return "format_version.npy" in archive.namelist()
        with path.open("rb") as file:
            is_marked = bool(_BEGINNINGS.match(file.read(100_000)))
    except (OSError, zipfile.BadZipFile):
        return False
    # Older releases did not mark the fitted case.
    return is_marked or (path.name == "fitted.toml" and _is_own(path.with_name("fit.json")))


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by fe_ibc, and a result would replace it; move it, or choose "
        "another --out"
    )
