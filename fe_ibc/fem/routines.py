"""Calls into the C file beside a module, with named arguments whose shapes and types are checked.

Each pointer states its shape in a comment, as in `const double *slip /* nodes, SYSTEMS */`. A size
is a macro, an `int64_t` parameter, any other name, or sums and products of those. A name takes its
value from the first array that has it as a size, so counts need not be passed.
"""

import ctypes
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, SimpleNamespace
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
    sizes: tuple[tuple[str, CodeType], ...]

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

    def __init__(
        self, name: str, function: Callable[..., Any], listed: str, macros: Mapping[str, int]
    ) -> None:
        if _PARAMETER.sub("", listed).strip():
            raise ValueError(f"{name}: each pointer needs its shape in a comment")
        self._name, self._function, self._macros = name, function, macros
        self._order: list[str] = []
        self._arrays: list[_Array] = []
        self._numbers: dict[str, Any] = {}
        for constant, kind, number, array, shape in _PARAMETER.findall(listed):
            self._order.append(number or array)
            if number:
                self._numbers[number] = _NUMBERS[kind]
            else:
                sizes = tuple((size, compile(size, name, "eval")) for size in shape.split(", "))
                dtype = np.dtype(_TYPES[kind])
                self._arrays.append(_Array(array, dtype, not constant, shape, sizes))
        # Krylov iterations repeat the same shapes, thousands of times.
        self._counts = lru_cache(maxsize=16)(self._check_shapes)

    def __call__(self, **given: Any) -> None:
        try:
            arrays = [array.checked(self._name, given.pop(array.name)) for array in self._arrays]
        except KeyError as missing:
            raise TypeError(f"{self._name}: the argument {missing} is missing") from None
        passed = self._counts(tuple(array.shape for array in arrays), tuple(given.items()))
        passed = passed | {
            declared.name: ctypes.c_void_p(array.ctypes.data)
            for declared, array in zip(self._arrays, arrays, strict=True)
        }
        self._function(*(passed[name] for name in self._order))

    def _check_shapes(
        self, shapes: tuple[tuple[int, ...], ...], numbers: tuple[tuple[str, Any], ...]
    ) -> dict[str, Any]:
        """Gives all the numbers that the function takes."""
        known = {**self._macros, **dict(numbers)}
        for name in dict(numbers).keys() - self._numbers.keys():
            raise TypeError(f"{self._name}: there is no argument {name!r}")
        for array, shape in zip(self._arrays, shapes, strict=True):
            for (size, _), found in zip(array.sizes, shape, strict=False):
                if size.isidentifier():
                    known.setdefault(size, found)
        for array, shape in zip(self._arrays, shapes, strict=True):
            fits = len(shape) == len(array.sizes)
            if not (fits and shape == tuple(eval(code, {}, known) for _, code in array.sizes)):
                raise ValueError(
                    f"{self._name}: {array.name} has the shape {shape}, and not ({array.shape}) "
                    f"for {known}"
                )
        for name in self._numbers.keys() - known.keys():
            raise TypeError(f"{self._name}: the argument {name!r} is missing")
        return {name: kind(known[name]) for name, kind in self._numbers.items()}
