"""The [mesh] table."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.case.design_tables import (
    Axis,
    KindTable,
    LayerTable,
    PopulationTable,
    PositiveLength,
    Share,
    SizeGrid,
    Spread,
    TwinsTable,
)
from fe_ibc.case.table import Count, Seed, Table, WrongKey
from fe_ibc.case.units import Degrees, Number
from fe_ibc.meshing.microstructure import MAX_CELLS

MAX_GRAINS, MAX_LAYERS = 1_000_000, 8
_ELEMENTS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
_SLAB = ("thickness", "thickness_cells")
_ARRANGEMENTS = ("populations", "layers", "gradient", "seeds", "like")
_DESIGN = ("size_spread", "aspect", "twins", "axis", "weights", *_ARRANGEMENTS)
_OF_ALL = ("kind", "boundary_layers", "cache")
_OF_A_MAP = ("scale", "ebsd", "phases")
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
        (),
        (
            "grains",
            *_DESIGN,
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
    size_spread: Spread | None = None
    aspect: list[Annotated[Number, Field(ge=0.05, le=20)]] | None = None
    twins: TwinsTable | None = None
    populations: Annotated[list[PopulationTable], Field(min_length=1)] | None = None
    layers: Annotated[list[LayerTable], Field(min_length=1)] | None = None
    gradient: SizeGrid | None = None
    axis: Axis | None = None
    seeds: Annotated[list[list[Share]], Field(min_length=1)] | None = None
    weights: list[Annotated[Number, Field(ge=-1e3, le=1e3)]] | None = None
    like: str | None = None
    cache: Annotated[str, Field(min_length=1)] | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        """Those that this kind of mesh takes."""
        needed, optional = _KEYS[self.kind]
        has_dim = self.kind == "bicrystal" or (self.kind == "voronoi" and not self.size)
        taken = *_OF_ALL, *needed, *optional, *(_OF_A_MAP if self.like else ())
        return tuple(key for key in taken if has_dim or key != "dim")

    @property
    def is_designed(self) -> bool:
        return bool(self.given(*_DESIGN))

    @property
    def kinds(self) -> Sequence[KindTable]:
        return self.layers or self.populations or [KindTable()]

    @property
    def shares(self) -> list[float]:
        """Of each kind, by volume."""
        amounts = [layer.thickness for layer in self.layers or ()]
        amounts = amounts or [population.share for population in self.populations or ()] or [1.0]
        return [amount / sum(amounts) for amount in amounts]

    @property
    def size_grid(self) -> Floats:
        """The gradient's sizes, with an axis for each of the box's."""
        grid, axis = np.array(self.gradient), "xyz".index(self.axis or "x")
        if grid.ndim > 1:
            return grid
        return np.moveaxis(np.tile(grid, [2] * (len(self.box) - 1) + [1]), -1, axis)

    @property
    def periodic_axes(self) -> Bools:
        axes = self.periodic if isinstance(self.periodic, str) else "xyz" * bool(self.periodic)
        return np.array([axis in axes for axis in "xyz"[: len(self.box)]])

    @property
    def _grains_per_volume(self) -> float:
        """Zero unless the sizes are stated."""
        dim = len(self.size or ()) or self.dim
        sizes = [kind.grain_size or self.grain_size for kind in self.kinds]
        if self.gradient:
            grid = np.array(self.gradient)
            if grid.ndim == 1:
                grid = np.interp(np.arange(0.5, 1000) / 1000, np.linspace(0, 1, len(grid)), grid)
            return float(np.mean(grid**-dim))
        pairs = zip(self.shares, sizes, strict=True)
        return sum(share / size**dim for share, size in pairs if size) if all(sizes) else 0.0

    @property
    def grain_count(self) -> float:
        return (
            self.grains
            or len(self.seeds or ())
            or math.prod(self.box) * self._grains_per_volume
            or 1
        )

    @property
    def box(self) -> list[float]:
        """The lengths of a generated mesh."""
        if self.size or not (self.grains and self._grains_per_volume):
            return self.size or []
        size = self._grains_per_volume ** (-1 / self.dim) if self.populations else self.grain_size
        return [size * self.grains ** (1 / self.dim)] * self.dim

    @property
    def mean_grain_size(self) -> float:
        return (math.prod(self.box) / self.grain_count) ** (1 / max(len(self.box), 1))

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
            self._check_sizes()
            self._check_design(len(self.size or ()) or self.dim)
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

    def _check_sizes(self) -> None:
        """Of the box, the count of grains and their sizes, two set the third."""
        self.at_most_one(*_ARRANGEMENTS)
        stated = [kind.grain_size or self.grain_size for kind in self.kinds]
        if self.layers or self.gradient or self.seeds:
            self.need("size", why="give the box's lengths")
        if (self.layers or any(stated) or (self.populations and not self.size)) and not all(stated):
            raise WrongKey("grain_size", "missing; give it here, or to each layer or population")
        if self.gradient or self.seeds:
            self.forbid("grains", "grain_size", why="it follows from the other keys; remove it")
        elif self.like:
            self.forbid("size", why="it follows from the map; give grains and dim")
        elif not (self.layers or self.populations):
            self.at_most_one("size", "grain_size")
        if self.size and all(stated):
            self.forbid("grains", why="it follows from size and the grain sizes; remove one")
        elif not (self.gradient or self.seeds):
            self.need("grains", why='a mesh of kind "voronoi" needs it')
        if not (self.size or all(stated) or self.like):
            raise WrongKey("size", "missing; give the box's lengths, or grain_size and dim")
        if not self.size and self.dim == 1:
            raise WrongKey("dim", f"{'like' if self.like else 'grain_size'} needs it to be 2 or 3")

    def _check_design(self, dim: int) -> None:
        if self.is_designed:
            self.forbid("pillar", why="a designed mesh is a box; remove it")
        if not (self.layers or np.ndim(self.gradient or 0) == 1):
            self.forbid("axis", why="only layers and a list of sizes in gradient have one")
        if self.seeds:
            self.forbid("size_spread", "aspect", why="given seeds are not moved; remove it")
        axis = "xyz".index(self.axis or "x")
        period = sum(layer.thickness for layer in self.layers or ())
        repeats = self.box[axis % dim] / period if period else 1.0
        faults = {
            "axis": axis >= dim and "a 2D mesh has no z axis",
            "aspect": self.aspect is not None and len(self.aspect) != dim and f"give {dim} numbers",
            "seeds": any(len(seed) != dim for seed in self.seeds or ())
            and f"give each {dim} shares of the box's lengths",
            "weights": self.weights is not None
            and not 0 < len(self.weights) == len(self.seeds or ())
            and "give one for each of the seeds",
            "gradient": np.ndim(self.gradient or [0]) not in (1, dim)
            and f"give a list of sizes, or a grid of them with {dim} axes",
            "layers": abs(repeats / max(round(repeats), 1) - 1) > 1e-3
            and f"together they are {period:.4g} thick, which must divide the box's length",
            "populations": abs(
                sum(p.share for p in self.populations or ()) - bool(self.populations)
            )
            > 1e-3
            and "their shares must add up to 1",
            "twins.normal": dim == 2
            and self.twins
            and self.twins.normal
            and self.twins.normal[2]
            and "in 2D it must lie in the xy plane",
        }
        for key in (key for key in faults if faults[key]):
            raise WrongKey(key, str(faults[key]))
        if self.grain_count > MAX_GRAINS:
            raise WrongKey("size", f"the mesh would pass the limit of {MAX_GRAINS:,} grains")
