"""Running a NumPy function on symbols, to differentiate it and to write it out as C.

Such a function takes arrays whose first axis counts the points, and uses arithmetic, `@`, sums and
`np.cbrt` alone. Its equations thus stand once, and their tangent cannot drift from them.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats

type Number = Any


class Listing:
    """The operations met so far, each once, as C expressions."""

    def __init__(self) -> None:
        self._symbols: dict[str, Symbol] = {}

    def symbol(self, template: str, *operands: Number) -> "Symbol":
        text = template.format(*map(str, operands))
        if text not in self._symbols:
            self._symbols[text] = Symbol(self, f"t{len(self._symbols)}", text, operands)
        return self._symbols[text]

    def lines(self, results: Sequence[tuple[str, Number]]) -> Iterator[str]:
        """Each result's statement after the definitions that it needs, which keeps lives short."""
        done: set[str] = set()
        for statement, result in results:
            pending = [result] if isinstance(result, Symbol) else []
            while pending:
                symbol = pending[-1]
                operands = (x for x in symbol.operands if isinstance(x, Symbol))
                if missing := [x for x in operands if x.name not in done]:
                    pending += missing
                elif pending.pop().name not in done:
                    done.add(symbol.name)
                    yield f"lanes {symbol.name} = {symbol.text};"
            yield statement.format(result if isinstance(result, Symbol) else f"zero + {result}")


class _Arithmetic:
    def __radd__(self: Any, other: Number) -> Number:
        return self + other

    def __rmul__(self: Any, other: Number) -> Number:
        return self * other

    def __sub__(self: Any, other: Number) -> Number:
        return self + -other

    def __rsub__(self: Any, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        return self * (1 / other)


def _is_constant(value: Number) -> bool:
    return isinstance(value, int | float)


class Symbol(_Arithmetic):
    """A number at each point. Products with zero and one cost nothing."""

    def __init__(self, listing: Listing, name: str, text: str, operands: Sequence[Number]) -> None:
        self.listing, self.name, self.text, self.operands = listing, name, text, operands

    def __str__(self) -> str:
        return self.name

    def _with(self, sign: str, other: Number) -> Number:
        if not (_is_constant(other) or isinstance(other, Symbol)):
            return NotImplemented
        operands = sorted((self, float(other) if _is_constant(other) else other), key=str)
        return self.listing.symbol(f"{{}} {sign} {{}}", *operands)

    def __add__(self, other: Number) -> Number:
        return self if other == 0 else self._with("+", other)

    def __mul__(self, other: Number) -> Number:
        return 0.0 if other == 0 else self if other == 1 else self._with("*", other)

    def __neg__(self) -> Number:
        return self.listing.symbol("-{}", self)

    def __rtruediv__(self, other: Number) -> Number:
        return self.listing.symbol("1.0 / {}", self) * other

    def cbrt(self) -> Number:
        return self.listing.symbol("cube_root({})", self)


class _Dual(_Arithmetic):
    """A value and its change, to first order."""

    def __init__(self, value: Number, change: Number) -> None:
        self.value, self.change = value, change

    def __add__(self, other: Number) -> Number:
        if isinstance(other, _Dual):
            return _Dual(self.value + other.value, self.change + other.change)
        return _Dual(self.value + other, self.change)

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, _Dual):
            change = self.change * other.value + self.value * other.change
            return _Dual(self.value * other.value, change)
        return 0.0 if other == 0 else _Dual(self.value * other, self.change * other)

    def __neg__(self) -> Number:
        return _Dual(-self.value, -self.change)

    def __rtruediv__(self, other: Number) -> Number:
        inverse = 1 / self.value
        return _Dual(inverse, -inverse * inverse * self.change) * other

    def cbrt(self) -> Number:
        root = self.value.cbrt()
        return _Dual(root, self.change / (3 * root * root))


_dual = np.frompyfunc(_Dual, 2, 1)
_change = np.frompyfunc(lambda x: x.change if isinstance(x, _Dual) else 0.0, 1, 1)


def changes(
    function: Callable[..., Sequence[Floats | None]], values: Sequence[Any], along: Sequence[Any]
) -> list[Any]:
    """The derivatives of a function's results along changes of its first arguments, on symbols.

    None stands for no change, and for a result that is absent.
    """
    pairs = itertools.zip_longest(values, along)
    duals = (x if x is None or dx is None else _dual(x, dx) for x, dx in pairs)
    return [None if result is None else _change(result) for result in function(*duals)]


def unit_changes(like: Floats) -> Floats:
    """Each change of one component of a point's array."""
    return np.eye(like.size).reshape(like.size, *like.shape)


def inverse(matrices: Floats) -> Floats:
    """By elimination with no pivoting, so for matrices that are near a positive definite one."""
    work = matrices.copy()
    for k in range(work.shape[-1]):
        pivot, column = 1 / work[:, k, k], work[:, :, k].copy()
        work[:, :, k], work[:, k, k], column[:, k] = 0.0, 1.0, 0.0
        work[:, k] *= pivot[:, None]
        work -= column[:, :, None] * work[:, None, k]
    return work
