"""A problem as the solver sees it: plain numbers in sample axes, with nothing left to choose."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, ratio
from fe_ibc.base.input_files import Checksums
from fe_ibc.crystal.elasticity import BASIS, schmid_tensors
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.physics.interface.forces import FORCES
from fe_ibc.physics.interface.kinetics import Kinetics
from fe_ibc.solver.program import Program


@dataclass(frozen=True)
class Grains:
    """One row a grain, then one a slip system. Grains with fewer systems are padded."""

    phases: tuple[str, ...]
    orientations: Floats
    stiffness: Floats
    shear_modulus: Floats
    plane_spacing: Floats
    back_stress_modulus: Floats
    system_counts: Ints
    directions: Floats
    """Zero for padding, as are the normals."""
    normals: Floats
    burgers: Floats
    initial_density: Floats
    speed: Floats
    resistance: Floats
    exponent: Floats
    source_rate: Floats
    source_exponent: Floats
    capture_radius: Floats
    storage: Floats
    recovery: Floats
    reference_rate: Floats
    """γ̇₀ of a power law; zero for a system that glides with its density."""
    saturation: Floats
    hardening_modulus: Floats
    hardening_exponent: Floats
    taylor_coefficient: Floats
    interaction: Floats
    """(grains, systems, systems), for Voce's law or Taylor's."""
    forest_density: Floats
    """Each system's first share; zero in a phase with no forest."""
    forest_storage: Floats
    forest_recovery: Floats
    forest_coefficient: Floats
    forest_interaction: Floats
    similitude: Bools
    kinematic_modulus: Floats
    """(grains, terms, systems): C, and zero for a term that a system lacks."""
    kinematic_recovery: Floats
    recovery_barrier: Floats
    """g₀ μ b³ / kT of the forest's recovery; zero where that has no temperature."""
    recovery_limit_rate: Floats
    activation: Floats
    """ΔF / kT of a thermally activated flow rule; zero for a power law."""
    peierls_stress: Floats
    activation_shape: Floats
    """(grains, systems, 2): its p and q."""
    twin_shear: Floats
    """γ_T; zero for slip."""
    host: Ints
    """The twin system in whose lattice a system slips; −1 for the parent's."""
    detwinning: Bools
    temperature: float | None = None

    @property
    def systems(self) -> int:
        return self.directions.shape[1]

    @property
    def present(self) -> Bools:
        return np.arange(self.systems) < self.system_counts[:, None]

    @property
    def negligible_density(self) -> float:
        """That of a slip of 10⁻⁴ over a plane spacing."""
        return 1e-4 * float(ratio(1.0, self.burgers.max(axis=1) * self.plane_spacing).min())

    @property
    def schmid(self) -> Floats:
        return schmid_tensors(self.directions, self.normals)

    @property
    def dyads(self) -> Floats:
        """s⊗n, as (grains, systems, 9)."""
        dyads = self.directions[..., :, None] * self.normals[..., None, :]
        return dyads.reshape(*dyads.shape[:2], 9)


@dataclass(frozen=True)
class Boundary:
    """The interface between two grains."""

    kappa: float | None
    """None where `kinetics` stands in its place."""
    width: float
    burgers: float | Floats
    """One length, or one for each of `directions`."""
    initial_density: float
    speed: float
    resistance: float
    exponent: float
    directions: Floats | None = None
    """(systems, 3). None stands for any orthonormal in-plane pair; no rows, for a bonded one."""
    line_direction: Floats | None = None
    mobility: Callable[[Floats], Floats] | None = None
    """From the columns G of some points to their L, in place of the one that κ gives."""
    force: str = "paper"
    kinetics: Kinetics | None = None
    alignment_deg: float | None = None
    residual_cost: float | None = None
    """None where reactions leave no residual."""
    debris: float = 0.0
    misorientation_deg: float = 0.0
    coincidence: str | None = None

    @property
    def own_systems(self) -> int:
        return 2 if self.directions is None else len(self.directions)

    @property
    def has_costs(self) -> bool:
        """Whether its fluxes cost anything but qᵀq."""
        return self.alignment_deg is not None or self.residual_cost is not None

    @property
    def reacts_or_slides(self) -> bool:
        return self.kappa != 0 or self.speed > 0

    @property
    def feels_back_stress(self) -> bool:
        """Whether it slides, and its own dislocations then push on each other."""
        return FORCES[self.force].conjugate and self.speed > 0


type BoundaryRule = Callable[[int, int, Floats, bool], Boundary]
"""From two grain indices, the mean normal and whether the interface is flat."""


@dataclass(frozen=True)
class Origin:
    """What input files have added to a case. The solver does not use it."""

    inputs: Checksums = field(default_factory=dict)
    c_over_a: dict[str, float | None] = field(default_factory=dict)
    """By phase."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Model:
    grains: Grains
    boundary: BoundaryRule
    load: Program
    laws: Laws = field(default_factory=Laws)
    origin: Origin = field(default_factory=Origin)
    finite: bool = False
    warmed: Callable[[float | None], tuple[Grains, BoundaryRule]] | None = None
    """The grains and their boundaries at another temperature."""

    def at_temperature(self, temperature: float | None) -> "Model":
        assert self.warmed is not None
        grains, boundary = self.warmed(temperature)
        return replace(self, grains=grains, boundary=boundary)

    @property
    def mean_basis(self) -> Floats:
        """The tensors of which the mean F − I is made. Small strain has no mean rotation."""
        return np.eye(9).reshape(9, 3, 3) if self.finite else BASIS


@dataclass(frozen=True)
class Settings:
    """How to solve."""

    tolerance: float = 1e-8
    max_iterations: int = 25
    linear: str = "auto"
    elastic: str = "auto"
    petsc: dict[str, str | float | bool] = field(default_factory=dict)
    mean_dilatation: bool = False
