"""The [mesh] table."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fe_ibc.case.table import POSITIVE, Count, Seed, Table, WrongKey
from fe_ibc.case.units import Degrees, Length, Number
from fe_ibc.meshing.microstructure import MAX_CELLS

MAX_GRAINS = 1_000_000
_ELEMENTS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
# The keys that each kind of mesh needs, and the others that it takes.
_KEYS = {
    "file": (("file",), ("scale", "periodic", "grain_tags", "material", "ebsd", "phases")),
    "bicrystal": (
        ("widths",),
        ("dim", "cells", "element", "grading", "lateral_cells", "height", "unstructured", "seed"),
    ),
    "inclined-bicrystal": (("size", "cell_size", "inclination_deg"), ()),
    "voronoi": (("size", "cell_size", "grains"), ("seed", "periodic", "element", "voxels")),
}

PositiveLength = Annotated[Length, POSITIVE]
Element = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


class EbsdTable(Table):
    frame: Literal["same", "oxford", "edax", "turn-z", "turn-y", "edax-1"] | None = None
    threshold_deg: Annotated[Degrees, Field(gt=0, le=60)] = 5.0
    min_pixels: Count | None = None
    leave_out: list[Annotated[str, Field(coerce_numbers_to_str=True)]] | None = None


class MeshTable(Table):
    kind: Literal["file", "bicrystal", "inclined-bicrystal", "voronoi"] = "file"
    file: str | None = None
    scale: PositiveLength | None = None
    periodic: bool | str | None = None
    grain_tags: str | None = None
    material: str | None = None
    ebsd: EbsdTable | None = None
    phases: dict[str, str] | None = None
    dim: Annotated[int, Field(strict=True, ge=1, le=3)] = 1
    widths: Annotated[list[PositiveLength], Field(min_length=1)] | None = None
    cells: Annotated[Count, Field(ge=2)] = 100
    element: Element | None = None
    grading: Annotated[Number, Field(ge=1, le=1e4)] = 1.0
    lateral_cells: Annotated[Count, Field(ge=3)] = 3
    height: PositiveLength | None = None
    unstructured: bool = False
    seed: Seed = 0
    size: Annotated[list[PositiveLength], Field(min_length=2, max_length=3)] | None = None
    cell_size: PositiveLength | None = None
    grains: Annotated[Count, Field(le=MAX_GRAINS)] | None = None
    voxels: bool = False
    inclination_deg: Degrees | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        """Those that this kind of mesh takes."""
        needed, optional = _KEYS[self.kind]
        return ("kind", *needed, *optional)

    @property
    def simplices(self) -> bool:
        return self.element not in ("quadrilateral", "hexahedron")

    @field_validator("periodic", mode="before")
    @classmethod
    def _axes(cls, value: Any) -> Any:
        if isinstance(value, bool) or (isinstance(value, str) and value and set(value) <= {*"xyz"}):
            return value
        raise ValueError('expected true, false or axes such as "xy"')

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed, _ = _KEYS[self.kind]
        others = sorted(self.model_fields_set - set(self.keys))
        self.forbid(*others, why=f'a mesh of kind "{self.kind}" does not take this key')
        self.need(*needed, why=f'a mesh of kind "{self.kind}" needs it')
        dim = len(self.size) if self.size else self.dim
        if self.element not in (None, *_ELEMENTS[dim]):
            raise WrongKey("element", f"in {dim}D, use {' or '.join(_ELEMENTS[dim])}")
        if self.kind == "voronoi" and isinstance(self.periodic, str):
            raise WrongKey("periodic", "a Voronoi mesh repeats in all directions (true) or in none")
        count: float
        key, count = "cells", len(self.widths or ()) * self.cells * self.lateral_cells ** (dim - 1)
        if self.size and self.cell_size:
            key, count = "cell_size", math.prod(x / self.cell_size for x in self.size)
        if count * (math.factorial(dim) if self.simplices else 1) > MAX_CELLS:
            raise WrongKey(key, f"the mesh would pass the limit of {MAX_CELLS:,} cells")
        return self
