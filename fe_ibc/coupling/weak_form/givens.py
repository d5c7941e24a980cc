"""What a user supplies beside the terms: values that change with time, and supports."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.coupling.weak_form.terms import Terms
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.mechanics.loading import Loading


def _array(value: Any) -> Floats:
    """The memory of a Function or of a Constant."""
    return value.x.array if hasattr(value, "x") else value.value


def snapshot(inputs: Sequence[Any]) -> list[Floats]:
    return [_array(value).copy() for value in inputs]


class Givens:
    """A value that the user changes between two calls goes linearly from the one to the other."""

    def __init__(
        self,
        inputs: Sequence[Any],
        first: list[Floats],
        bcs: Sequence[fem.DirichletBC],
        update: Callable[[float], None] | None,
    ) -> None:
        self._update, self._values = update, [*inputs, *(bc.g for bc in bcs)]
        self._before: list[Floats | None] = [*first, *[None] * len(bcs)]
        self._ramps: list[tuple[Floats, Floats, Floats]] = []
        self._span = 0.0, 1.0

    def checksum(self) -> bytes:
        """Of this rank's values at time 0."""
        self.set_time(0.0)
        return hashlib.sha256(b"".join(_array(value).tobytes() for value in self._values)).digest()

    def set_time(self, time: float) -> None:
        share = (time - self._span[0]) / (self._span[1] - self._span[0])
        for array, before, after in self._ramps:
            array[...] = after if share >= 1 else before + share * (after - before)
        if self._update:
            self._update(time)

    @contextmanager
    def ramping(self, start: float, end: float) -> Iterator[None]:
        """Held displacements start from zero at time 0."""
        now = snapshot(self._values)
        for value, before, after in zip(self._values, self._before, now, strict=True):
            before = after * (start > 0) if before is None else before
            if not (self._update or np.array_equal(before, after, equal_nan=True)):
                self._ramps.append((_array(value), before, after))
        self._span = start, end
        try:
            yield
        finally:
            for array, _, after in self._ramps:
                array[...] = after
            self._ramps, self._before = [], [*snapshot(self._values)]


class Supported(Loading):
    """The case's load, and a user's conditions on the displacement."""

    def __init__(self, terms: Terms, bcs: Sequence[fem.DirichletBC]) -> None:
        fields, to_field = terms.fields, terms.transfer.maps["displacement"]
        super().__init__(fields.mechanics, fields.model.load, pinned=fields.loaded)
        function = fields["displacement"]
        self._bcs = [bc for bc in bcs if function.function_space._cpp_object.contains(_space(bc))]
        self.takes_all = len(self._bcs) == len(bcs)
        self._scratch, self._to_field = np.zeros(function.x.array.shape), to_field
        marks = np.zeros(to_field.shape[0])
        for bc in self._bcs:
            dofs, own = bc.dof_indices()
            marks[dofs[:own]] = 1.0
        # A jump at a held node would break its condition, so sliding stops there.
        sizes = Sparse.from_rows(fields.space.comm, abs(to_field.rows()), to_field.shape[1])
        self._copies = sizes.transposed_times(marks)
        self._given: Bools = self._copies > 1e-9
        for applied in self._applied.values():
            applied.held |= self._given
        self._given[fields.mechanics.layout.sliding] = False

    def impose(self, unknowns: Floats, time: float) -> None:
        super().impose(unknowns, time)
        for bc in self._bcs:
            bc.set(self._scratch)
        summed = self._to_field.transposed_times(self._scratch[: self._to_field.shape[0]])
        unknowns[self._given] = summed[self._given] / self._copies[self._given]


def _space(bc: fem.DirichletBC) -> Any:
    return getattr(bc.function_space, "_cpp_object", bc.function_space)
