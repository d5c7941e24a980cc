"""Checksums of laws written in Python: their code, and the values that it reads."""

import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fe_ibc.physics.custom_laws import Laws

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_FILLING_METHODS = {"append", "add", "extend", "setdefault", "update", "pop", "insert"}
_MAX_DEPTH = 8


def law_stamps(laws: Laws) -> dict[str, str]:
    """Compiled code differs between versions of Python, so the keys name the version."""
    python = "{}.{}".format(*sys.version_info)
    return {
        f"the {name} law in Python {python}": hashlib.sha256(
            repr([*_content(law, ())]).encode()
        ).hexdigest()[:16]
        for name, law in vars(laws).items()
        if law
    }


def _content(value: Any, parents: tuple[int, ...]) -> Iterator[object]:
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield sorted(repr([*_content(member, parents)]) for member in value)
    elif id(value) not in parents and len(parents) < _MAX_DEPTH:
        for part in _parts(value):
            yield from _content(part, (*parents, id(value)))


def _parts(value: Any) -> list[Any]:
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return [part for item in value.items() for part in item]
        case CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case FunctionType() if value.__code__.co_filename.startswith(_LIBRARIES):
            return [value.__qualname__]
        case FunctionType():
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *_read_by(value)]
        case MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case ModuleType() | type() | np.ufunc():
            return [value.__name__]
    own = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return [type(value).__name__, vars(type(value)).get("__call__"), own]


def _read_by(function: FunctionType) -> list[Any]:
    """Its outer variables, but for counters and caches that it writes itself."""
    codes, steps = [function.__code__], list[dis.Instruction]()
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        steps += dis.get_instructions(code)
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for step, *after in zip(steps, steps[1:], steps[2:], strict=False):
        fills = after[0].opname == "LOAD_ATTR" and after[0].argval in _FILLING_METHODS
        if step.opname.startswith("LOAD") and (
            fills or after[1].opname in ("STORE_SUBSCR", "COPY")
        ):
            written.add(step.argval)
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    outer = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    return [outer[name] for name in sorted(outer.keys() - written)]
