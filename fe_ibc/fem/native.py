"""C code, compiled for this processor when it is first needed, and kept on disk."""

import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from fe_ibc.base.libraries import is_whole
from fe_ibc.errors import MachineError
from fe_ibc.fem.compiler import cache_folder, cache_lock


def library(source: str, flags: Sequence[str]) -> Any:
    name = hashlib.sha256((source + " ".join(flags) + _processor()).encode()).hexdigest()[:24]
    path = cache_folder() / f"kernel_{name}.so"
    try:
        if loaded := _load(path):
            return loaded
        with cache_lock(f"kernel_{name}.lock"):
            if loaded := _load(path):  # another rank has just compiled it
                return loaded
            _compile(source, flags, path)
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise MachineError(
            f"compiling a kernel failed ({error}); `fe-ibc doctor` tests the installation"
        ) from error


def _load(path: Path) -> ctypes.CDLL | None:
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(path)) if is_whole(path) else None
    return None


@cache
def _processor() -> str:
    """Nodes that share a cache may differ in their instructions."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine()


def _compile(source: str, flags: Sequence[str], path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    scratch = path.with_suffix(f".{platform.node()}.{os.getpid()}")
    flags = [*flags, "-shared", "-fPIC", "-w", "-o", str(scratch)]
    for tuning in (["-march=native"], []):
        command = [*compiler, *flags, *tuning, "-x", "c", "-", "-lm"]
        done = subprocess.run(
            command, input=source, capture_output=True, encoding="utf-8", errors="replace"
        )
        if done.returncode == 0:
            with scratch.open("rb") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
            return
    raise OSError(
        done.stderr.strip()[-300:] or f"{compiler[0]} ended with status {done.returncode}"
    )
