"""The [mesh] table."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from fe_ibc.case.table import POSITIVE, Count, Seed, Table, WrongKey
from fe_ibc.case.units import Degrees, Length, Number
from fe_ibc.meshing.microstructure import MAX_CELLS

MAX_GRAINS, MAX_LAYERS = 1_000_000, 8
_ELEMENTS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
_SLAB = ("thickness", "thickness_cells")
_CELLS_PER_GRAIN = 4
# The keys that each kind of mesh needs, and the others that it takes.
_KEYS = {
    "file": (
        ("file",),
        ("scale", "periodic", "grain_tags", "material", "ebsd", "phases", "cell_size", *_SLAB),
    ),
    "bicrystal": (
        ("widths",),
        ("dim", "cells", "element", "grading", "lateral_cells", "height", "unstructured", "seed"),
    ),
    "inclined-bicrystal": (("size", "cell_size", "inclination_deg"), ("pillar",)),
    "voronoi": (
        ("grains",),
        (
            "size",
            "grain_size",
            "dim",
            "cell_size",
            "seed",
            "periodic",
            "element",
            "voxels",
            "pillar",
            *_SLAB,
        ),
    ),
}


def _within_reach(length: float) -> float:
    if not 1e-30 <= length <= 1e30:  # or a volume's square would leave the floating-point range
        raise ValueError("should be from 1e-30 to 1e30")
    return length


PositiveLength = Annotated[Length, POSITIVE, AfterValidator(_within_reach)]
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
    grain_size: PositiveLength | None = None
    pillar: Literal["x", "y", "z"] | None = None
    thickness: PositiveLength | None = None
    thickness_cells: Annotated[Count, Field(le=1000)] | None = None
    boundary_layers: int | str = 0

    @property
    def keys(self) -> tuple[str, ...]:
        """Those that this kind of mesh takes."""
        needed, optional = _KEYS[self.kind]
        unused = () if self.grain_size or self.kind == "bicrystal" else ("dim",)
        return tuple(k for k in ("kind", "boundary_layers", *needed, *optional) if k not in unused)

    @property
    def box(self) -> list[float]:
        """The lengths of a generated mesh."""
        if self.grain_size and self.grains:
            return [self.grain_size * self.grains ** (1 / self.dim)] * self.dim
        return self.size or []

    @property
    def mean_grain_size(self) -> float:
        return (math.prod(self.box) / (self.grains or 1)) ** (1 / max(len(self.box), 1))

    @property
    def spacing(self) -> float:
        """The size of its cells."""
        return self.cell_size or self.mean_grain_size / _CELLS_PER_GRAIN

    @property
    def simplices(self) -> bool:
        return self.element not in ("quadrilateral", "hexahedron")

    @field_validator("periodic", mode="before")
    @classmethod
    def _axes(cls, value: Any) -> Any:
        if isinstance(value, bool) or (isinstance(value, str) and value and set(value) <= {*"xyz"}):
            return value
        raise ValueError('expected true, false or axes such as "xy"')

    @field_validator("boundary_layers", mode="before")
    @classmethod
    def _layers(cls, value: Any) -> Any:
        if str(value).strip().lower() == "auto":
            return "auto"
        if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value <= MAX_LAYERS:
            raise ValueError(f'expected "auto", or a count from 0 to {MAX_LAYERS}')
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed, _ = _KEYS[self.kind]
        others = sorted(self.model_fields_set - set(self.keys))
        self.forbid(*others, why=f'a mesh of kind "{self.kind}" does not take this key')
        self.need(*needed, why=f'a mesh of kind "{self.kind}" needs it')
        if self.kind == "voronoi":
            self.at_most_one("size", "grain_size")
            if not self.grain_size:
                self.need("size", why="give the box's lengths, or grain_size and dim")
            elif self.dim == 1:
                raise WrongKey("dim", "grain_size needs it to be 2 or 3")
        dim = len(self.box) or self.dim
        if self.element not in (None, *_ELEMENTS[dim]):
            raise WrongKey("element", f"in {dim}D, use {' or '.join(_ELEMENTS[dim])}")
        if self.box and isinstance(self.periodic, str) and dim == 2 and "z" in self.periodic:
            raise WrongKey("periodic", "a 2D mesh has no z axis")
        if self.pillar:
            if self.periodic or self.voxels or not self.simplices:
                raise WrongKey("pillar", "it has tetrahedra and does not repeat; remove such keys")
            if dim != 3:
                raise WrongKey("pillar", "it needs a size with three lengths")
        if self.thickness_cells:
            self.need("thickness", why="thickness_cells needs it")
        count: float
        key, count = "cells", len(self.widths or ()) * self.cells * self.lateral_cells ** (dim - 1)
        if self.box:
            key, count = "cell_size", math.prod(x / self.spacing for x in self.box)
        if count * (math.factorial(dim) if self.simplices else 1) > MAX_CELLS:
            raise WrongKey(key, f"the mesh would pass the limit of {MAX_CELLS:,} cells")
        return self
