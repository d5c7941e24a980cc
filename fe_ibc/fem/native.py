"""C code, compiled for this processor when it is first needed, and kept on disk."""

import contextlib
import ctypes
import hashlib
import os
import platform
import re
import shlex
import subprocess
import sysconfig
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.errors import SolveError
from fe_ibc.fem.compiler import cache_folder, cache_lock

_TYPES = {"double": np.float64, "float": np.float32, "int32_t": np.int32, "int64_t": np.int64}
_NUMBERS = {"double": ctypes.c_double, "int64_t": ctypes.c_int64}
_LOOP_FLAGS = ("-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math")


@cache
def routines(module: str, **sizes: int) -> Any:
    """The `void` functions of the C file beside a module's `__file__`, with `sizes` as macros.

    They take numbers and arrays. An array for a `const` pointer is converted if need be.
    """
    source = Path(module).with_suffix(".c").read_text(encoding="utf-8")
    macros = "".join(f"#define {name} {int(size)}\n" for name, size in sizes.items())
    shared = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    compiled = library(macros + shared + source, _LOOP_FLAGS)
    found = {}
    for name, listed in re.findall(r"^void (\w+)\((.*?)\)", source, re.M | re.S):
        kinds = re.findall(r"(const )?(\w+) (\*?)(?:restrict )?\w+(?:,|$)", listed)
        found[name] = staticmethod(partial(_call, getattr(compiled, name), kinds))
    return type("Routines", (), found)


def _call(function: Callable[..., Any], kinds: list[tuple[str, str, str]], *given: Any) -> None:
    passed, alive = [], []
    for (constant, kind, pointer), value in zip(kinds, given, strict=True):
        if not pointer:
            passed.append(_NUMBERS[kind](value))
            continue
        if constant:
            alive.append(value := np.ascontiguousarray(value, _TYPES[kind]))
        assert value.dtype == _TYPES[kind]
        assert value.flags.c_contiguous
        passed.append(ctypes.c_void_p(value.ctypes.data))
    function(*passed)


def library(source: str, flags: Sequence[str]) -> Any:
    name = hashlib.sha256((source + " ".join(flags) + _processor()).encode()).hexdigest()[:24]
    path = cache_folder() / f"kernel_{name}.so"
    try:
        with contextlib.suppress(OSError):
            return ctypes.CDLL(str(path))
        with cache_lock(f"kernel_{name}.lock"):
            with contextlib.suppress(OSError):  # another rank has just compiled it
                return ctypes.CDLL(str(path))
            _compile(source, flags, path)
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise SolveError(
            f"compiling a kernel failed ({error}); `fe-ibc doctor` tests the installation"
        ) from error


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
        done = subprocess.run(command, input=source, capture_output=True, text=True)
        if done.returncode == 0:
            scratch.replace(path)
            return
    raise OSError(done.stderr.strip()[-300:])
