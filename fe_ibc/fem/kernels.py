"""Point-wise NumPy functions, compiled to C that works on four points at a time."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.tracing import Listing
from fe_ibc.fem.native import library

_SOURCE = """#include <math.h>
#include <stdint.h>
typedef double lanes __attribute__((vector_size(32)));
#define LOAD(a, k) (lanes){a[0][k], a[1][k], a[2][k], a[3][k]}
#define STORE(a, k, x) { lanes v = x; a[0][k] = v[0]; a[1][k] = v[1]; a[2][k] = v[2]; a[3][k] = v[3]; }
#define ROWS(name, start, size, r0, r1, r2, r3) \\
  double *const name[4] = {start + size * r0, start + size * r1, start + size * r2, start + size * r3};
/* Volume ratios are near one, where two of Halley's steps reach full precision. */
static inline lanes cube_root(lanes x) {
  const lanes off = (x - 1) * (x - 1);
  if (!(off[0] + off[1] + off[2] + off[3] < 0.01)) return (lanes){cbrt(x[0]), cbrt(x[1]), cbrt(x[2]), cbrt(x[3])};
  lanes root = (2 + x) * (1.0 / 3);
  for (int step = 0; step < 2; step++) root += root * (x - root * root * root) / (x + 2 * root * root * root);
  return root;
}
void kernel(int64_t count, double **data, int64_t **rows) {
  const lanes zero = {0};
  for (int64_t p0 = 0; p0 < count; p0 += 4) {
    int64_t p1 = p0 + (p0 + 1 < count), p2 = p1 + (p1 + 1 < count), p3 = p2 + (p2 + 1 < count);
    %s
  }
}
"""  # noqa: E501


@dataclass(frozen=True)
class Table:
    """An argument whose value at each point is a row of a table, or several."""

    values: Floats
    rows: Ints


def compiled(function: Callable[..., Sequence[Any]]) -> Callable[..., list[Any]]:
    """The same function, fast. It is compiled for each set of shapes, and kept on disk.

    An argument that is neither an array nor a `Table` is a constant of the compiled code.
    """
    kernels: dict[Any, tuple[Any, list[Any]]] = {}

    @wraps(function)
    def call(*arguments: Any) -> list[Any]:
        kinds = tuple(map(_kind, arguments))
        if kinds not in kernels:
            source, shapes = _write(function, kinds)
            kernels[kinds] = library(source, ("-O1", "-fexpensive-optimizations")).kernel, shapes
        kernel, shapes = kernels[kinds]
        given = [x for x in arguments if isinstance(x, np.ndarray | Table)]
        (count,) = {len(x.rows if isinstance(x, Table) else x) for x in given}
        data = [np.ascontiguousarray(getattr(x, "values", x), float) for x in given]
        rows = [np.ascontiguousarray(x.rows, np.int64) for x in given if isinstance(x, Table)]
        results = [None if shape is None else np.empty((count, *shape)) for shape in shapes]
        data += [result for result in results if result is not None]
        kernel(ctypes.c_int64(count), _pointers(data), _pointers(rows))
        return results

    return call


def _kind(argument: Any) -> tuple[str, Any]:
    if isinstance(argument, Table):
        return "table", (argument.rows.shape[1:], argument.values.shape[1:])
    if isinstance(argument, np.ndarray):
        return "array", argument.shape[1:]
    return "constant", argument


def _pointers(arrays: list[Any]) -> Any:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


def _write(
    function: Callable[..., Sequence[Any]], kinds: Sequence[tuple[str, Any]]
) -> tuple[str, list[Any]]:
    """The C source, and the shape of each result at a point."""
    listing, tables, arrays, arguments = Listing(), 0, 0, []
    declarations: list[str] = []

    def declare(size: int, row: str = "p{}") -> str:
        number, rows = len(declarations), ", ".join(map(row.format, range(4)))
        declarations.append(f"ROWS(a{number}, data[{arrays}], {size}, {rows})")
        return f"a{number}"

    for kind, detail in kinds:
        if kind == "constant":
            arguments.append(detail)
            continue
        several, shape = detail if kind == "table" else ((), detail)
        size, count, symbols = int(np.prod(shape)), int(np.prod(several)), []
        for each in range(count):
            name = declare(
                size, f"rows[{tables}][{count} * p{{}} + {each}]" if kind == "table" else "p{}"
            )
            symbols += [listing.symbol(f"LOAD({name}, {k})") for k in range(size)]
        tables, arrays = tables + (kind == "table"), arrays + 1
        arguments.append(np.array(symbols, object).reshape(1, *several, *shape))
    results, stores = function(*arguments), []
    for result in (result for result in results if result is not None):
        name, arrays = declare(result.size), arrays + 1
        stores += [(f"STORE({name}, {k}, {{}})", value) for k, value in enumerate(result.flat)]
    source = _SOURCE % "\n    ".join([*declarations, *listing.lines(stores)])
    return source, [None if result is None else result.shape[1:] for result in results]
