"""Calls into the C file beside a module, with named arguments whose shapes and types are checked.

Each pointer states its shape in a comment, as in `const double *slip /* nodes, SYSTEMS */`. A size
is a macro, an `int64_t` parameter, any other name, or sums and products of those. A name takes its
value from the first array that has it as a size, so counts need not be passed.
"""

import ctypes
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fe_ibc.fem.native import library

_TYPES = {"double": np.float64, "float": np.float32, "int32_t": np.int32, "int64_t": np.int64}
_NUMBERS = {"double": ctypes.c_double, "int64_t": ctypes.c_int64}
_FLAGS = ("-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math")
_FUNCTION = re.compile(r"^void (\w+)\((.*?)\) \{", re.M | re.S)
_PARAMETER = re.compile(r"\s*(const )?(\w+) (?:(\w+)|\*(?:restrict )?(\w+) /\* (.*?) \*/)(?:,|$)")


@cache
def routines(module: str, **macros: int) -> Any:
    """The `void` functions of the C file beside a module's `__file__`."""
    source = Path(module).with_suffix(".c").read_text(encoding="utf-8")
    defined = "".join(f"#define {name} {int(value)}\n" for name, value in macros.items())
    shared = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    compiled = library(defined + shared + source, _FLAGS)
    return SimpleNamespace(
        **{
            name: Routine(name, getattr(compiled, name), listed, macros)
            for name, listed in _FUNCTION.findall(source)
        }
    )


@dataclass(frozen=True)
class _Array:
    name: str
    dtype: np.dtype
    is_written: bool
    shape: str

    def checked(self, routine: str, value: np.ndarray) -> np.ndarray:
        """One that is only read is converted if need be, but never from floats to integers."""
        if value.dtype == self.dtype and value.flags.c_contiguous:
            if value.flags.writeable or not self.is_written:
                return value
        elif not self.is_written and np.can_cast(value.dtype, self.dtype, "same_kind"):
            return np.array(value, self.dtype, order="C")
        needed = f"a writable, contiguous array of {self.dtype}" if self.is_written else self.dtype
        raise TypeError(f"{routine}: {self.name} must be {needed}, and it is {value.dtype}")


class Routine:
    """A C function that takes its numbers and arrays by name."""

    def __init__(self, name: str, function: Any, listed: str, macros: Mapping[str, int]) -> None:
        if _PARAMETER.sub("", listed).strip():
            raise ValueError(f"{name}: each pointer needs its shape in a comment")
        self._name, self._function, self._macros = name, function, macros
        parameters = _PARAMETER.findall(listed)
        function.argtypes = [
            _NUMBERS[kind] if number else ctypes.c_void_p for _, kind, number, _, _ in parameters
        ]
        self._order = [number or array for _, _, number, array, _ in parameters]
        self._numbers = {number for _, _, number, _, _ in parameters if number}
        self._arrays = [
            _Array(array, np.dtype(_TYPES[kind]), not constant, shape)
            for constant, kind, _, array, shape in parameters
            if array
        ]
        self._sources: dict[str, tuple[int, int]] = {}
        """The array and the axis from which each name takes its value."""
        for index, array in enumerate(self._arrays):
            for axis, size in enumerate(array.shape.split(", ")):
                if size.isidentifier() and size not in macros:
                    self._sources.setdefault(size, (index, axis))
        # One expression for all arrays: a factorisation makes thousands of short calls.
        shapes = ", ".join(f"({array.shape},)" for array in self._arrays)
        self._shapes = compile(f"[{shapes}]", name, "eval")

    def __call__(self, **given: Any) -> None:
        try:
            arrays = [array.checked(self._name, given.pop(array.name)) for array in self._arrays]
        except KeyError as missing:
            raise TypeError(f"{self._name}: the argument {missing} is missing") from None
        passed = self._numbers_for([array.shape for array in arrays], given)
        for declared, array in zip(self._arrays, arrays, strict=True):
            passed[declared.name] = array.ctypes.data
        self._function(*[passed[name] for name in self._order])

    def _numbers_for(self, shapes: list[tuple[int, ...]], given: dict[str, Any]) -> dict[str, Any]:
        """All the numbers that the function takes, if the arrays' shapes agree with them."""
        for name in given.keys() - self._numbers:
            raise TypeError(f"{self._name}: there is no argument {name!r}")
        sizes = {
            name: shapes[index][axis] if axis < len(shapes[index]) else 0
            for name, (index, axis) in self._sources.items()
        }
        known = {**self._macros, **sizes, **given}
        for name in self._numbers - known.keys():
            raise TypeError(f"{self._name}: the argument {name!r} is missing")
        expected = eval(self._shapes, {}, known)
        if shapes != expected:
            wrong = next(index for index, shape in enumerate(shapes) if shape != expected[index])
            array = self._arrays[wrong]
            raise ValueError(
                f"{self._name}: {array.name} has the shape {shapes[wrong]}, and not "
                f"({array.shape}) for {known}"
            )
        return known
