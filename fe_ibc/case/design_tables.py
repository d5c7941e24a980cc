"""The keys of a designed polycrystal, and of a texture."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, THREE, Direction, Table, WrongKey
from fe_ibc.case.units import Degrees, Length, Number, to_si


def _within_reach(length: float) -> float:
    if not 1e-30 <= length <= 1e30:  # or a volume's square would leave the floating-point range
        raise ValueError("should be from 1e-30 to 1e30")
    return length


PositiveLength = Annotated[Length, POSITIVE, AfterValidator(_within_reach)]
Share = Annotated[Number, Field(ge=0, le=1)]
Spread = Annotated[Number, Field(ge=0, le=1)]
Axis = Literal["x", "y", "z"]


class ComponentTable(Table):
    component: Literal["cube", "goss", "brass", "copper", "s", "basal"] | None = None
    fibre: Annotated[list[Number], Field(min_length=3, max_length=4)] | None = None
    euler_deg: Annotated[list[Degrees], THREE] | None = None
    file: str | None = None
    axis: Axis | None = None
    spread_deg: Annotated[Degrees, NON_NEGATIVE, Field(le=60)] | None = None
    share: Share | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = ("component", "fibre", "euler_deg", "file")
        self.at_most_one(*kinds)
        if not self.given(*kinds):
            raise WrongKey("component", "missing; give it, or fibre, euler_deg or file")
        if self.fibre is not None and not any(self.fibre):
            raise WrongKey("fibre", "must not be the zero vector")
        if not (self.fibre or self.component == "basal"):
            self.forbid("axis", why="only a fibre has one")
        return self


def _as_components(value: Any) -> Any:
    entries = value if isinstance(value, list) else [value]
    return [{"component": entry} if isinstance(entry, str) else entry for entry in entries]


def _within_the_whole(components: list[ComponentTable]) -> list[ComponentTable]:
    if sum(component.share or 0.0 for component in components) > 1 + 1e-6:
        raise ValueError("the shares add up to more than 1")
    return components


Texture = Annotated[
    list[ComponentTable],
    BeforeValidator(_as_components),
    AfterValidator(_within_the_whole),
    Field(min_length=1),
]


class KindTable(Table):
    grain_size: PositiveLength | None = None
    size_spread: Spread | None = None
    phase: str | None = None
    texture: Texture | None = None


class PopulationTable(KindTable):
    share: Annotated[Share, POSITIVE]


class LayerTable(KindTable):
    thickness: PositiveLength


class TwinsTable(Table):
    spacing: PositiveLength
    share: Share = 1.0
    normal: Direction | None = None


def _size_grid(value: Any, info: ValidationInfo) -> Any:
    def converted(node: Any) -> Any:
        return list(map(converted, node)) if isinstance(node, list) else to_si(node, "m", info)

    sizes = converted(value)
    try:
        grid = np.array(sizes)
    except ValueError:
        raise ValueError("its rows must be equally long") from None
    if not grid.ndim or min(grid.shape) < 2 or grid.min() <= 0:
        raise ValueError("give two positive sizes or more")
    return sizes


SizeGrid = Annotated[list[Any], BeforeValidator(_size_grid)]
