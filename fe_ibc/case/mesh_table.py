"""The [mesh] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fe_ibc.case.table import POSITIVE, Count, Seed, Table, WrongKey
from fe_ibc.case.units import Length, Number

_ELEMENTS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
MAX_CELLS = 200_000_000

PositiveLength = Annotated[Length, POSITIVE]


class MeshTable(Table):
    kind: Literal["bicrystal"]
    dim: Annotated[int, Field(strict=True, ge=1, le=3)] = 1
    widths: Annotated[list[PositiveLength], Field(min_length=2)]
    cells: Annotated[Count, Field(ge=2)] = 100
    element: (
        Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None
    ) = None
    grading: Annotated[Number, Field(ge=1, le=1e4)] = 1.0
    lateral_cells: Annotated[Count, Field(ge=3)] = 3
    height: PositiveLength | None = None
    unstructured: bool = False
    seed: Seed = 0

    @property
    def simplices(self) -> bool:
        return self.element not in ("quadrilateral", "hexahedron")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.element not in (None, *_ELEMENTS[self.dim]):
            raise WrongKey(
                "element", f"with dim = {self.dim}, use {' or '.join(_ELEMENTS[self.dim])}"
            )
        if len(self.widths) * self.cells * self.lateral_cells ** (self.dim - 1) > MAX_CELLS:
            raise WrongKey("cells", f"the mesh would pass the limit of {MAX_CELLS:,} cells")
        return self
