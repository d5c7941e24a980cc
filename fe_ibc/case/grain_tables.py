"""The [[grains]] and [orientations] tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fe_ibc.base.arrays import Floats
from fe_ibc.case.design_tables import Share, Texture
from fe_ibc.case.table import THREE, Seed, Table, Triple, WrongKey
from fe_ibc.case.units import Degrees, Number, Radians
from fe_ibc.crystal.orientation import DESCRIPTOR_SIZES, orientation_matrix


class GrainTable(Table):
    id: Annotated[int, Field(strict=True)] | None = None
    phase: str | None = None
    angle_deg: Degrees | None = None
    euler_deg: Annotated[list[Degrees], THREE] | None = None
    euler_rad: Annotated[list[Radians], THREE] | None = None
    rodrigues: Triple | None = None
    quaternion: list[Number] | None = None
    matrix: list[Triple] | None = None

    def orientation(self) -> Floats | None:
        if self.angle_deg is not None:
            return orientation_matrix("euler_deg", [self.angle_deg, 0, 0])
        for descriptor in self.given(*DESCRIPTOR_SIZES):
            try:
                return orientation_matrix(descriptor, getattr(self, descriptor))
            except ValueError as error:
                raise WrongKey(descriptor, str(error)) from None
        return None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("angle_deg", *DESCRIPTOR_SIZES)
        if self.euler_rad and max(map(abs, self.euler_rad)) > 6.29:
            raise WrongKey("euler_rad", "an angle is above 2π; for degrees use euler_deg")
        self.orientation()
        return self


class OrientationsTable(Table):
    file: str | None = None
    seed: Seed | None = None
    texture: Texture | None = None
    low_angle_share: Share | None = None
    sigma3_share: Share | None = None

    @property
    def is_textured(self) -> bool:
        return bool(self.given("texture", "low_angle_share", "sigma3_share"))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.low_angle_share or 0) + (self.sigma3_share or 0) > 1:
            raise WrongKey("sigma3_share", "with low_angle_share it comes to more than 1")
        return self
