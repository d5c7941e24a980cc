"""From a case to the solver's model."""

import numpy as np

from fe_ibc import laws
from fe_ibc.case.load_tables import component_index
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import Case
from fe_ibc.crystal.elasticity import MANDEL_FACTORS, isotropic_stiffness
from fe_ibc.errors import InputError
from fe_ibc.fem.domain import Domain
from fe_ibc.meshing.bicrystal import layered_mesh
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.solver.model import Boundary, Grains, Load, Model, Settings
from fe_ibc.solver.stepping import Schedule


def build_mesh(loaded: LoadedCase) -> Microstructure:
    mesh = loaded.case.mesh
    return layered_mesh(
        mesh.dim,
        mesh.widths,
        mesh.cells,
        grading=mesh.grading,
        simplices=mesh.simplices,
        lateral_cells=mesh.lateral_cells,
        height=mesh.height,
        seed=mesh.seed if mesh.unstructured else None,
    )


def build_model(loaded: LoadedCase, domain: Domain) -> Model:
    case = loaded.case
    if len(case.grains) != len(domain.grain_ids):
        raise InputError(f"grains: give one for each of the {len(domain.grain_ids)} mesh.widths")
    if case.interface is None:
        raise InputError("interface: missing; add it, with kappa = 0 for a blocking interface")
    table, glide = case.interface, case.interface.glide
    boundary = Boundary(
        table.kappa,
        table.width,
        table.burgers,
        table.initial_density,
        *((glide.speed, glide.resistance, glide.exponent) if glide else (0.0, 1.0, 1.0)),
    )

    def mandel(components: dict[str, float]) -> dict[int, float]:
        indexed = {component_index(name): value for name, value in components.items()}
        return {index: value * MANDEL_FACTORS[index] for index, value in indexed.items()}

    stress = np.array([mandel(case.load.stress).get(index, 0.0) for index in range(6)])
    load = Load(stress, mandel(case.load.strain), mandel(case.load.strain_rate))
    return Model(_grains(case), lambda *_: boundary, load)


def _grains(case: Case) -> Grains:
    names = list(case.phases)
    for number, grain in enumerate(case.grains, 1):
        if grain.phase is None and len(names) > 1:
            raise InputError(f"grains.{number}.phase: missing; choose from {', '.join(names)}")
    phases = [case.phases[grain.phase or names[0]] for grain in case.grains]
    angles = np.radians([grain.angle_deg for grain in case.grains])
    cos, sin, zero = np.cos(angles), np.sin(angles), 0 * angles
    axes = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]).transpose(
        2, 0, 1
    )
    mu, nu, spacing = np.array(
        [(p.shear_modulus, p.poisson_ratio, p.plane_spacing) for p in phases]
    ).T
    return Grains(
        phases=np.array([names.index(grain.phase or names[0]) for grain in case.grains]),
        orientations=axes,
        stiffness=np.array([isotropic_stiffness(*pair) for pair in zip(mu, nu, strict=True)]),
        shear_modulus=mu,
        plane_spacing=spacing,
        back_stress_modulus=laws.back_stress_modulus(mu, nu, spacing),
        system_counts=np.ones(len(phases), int),
        directions=axes[:, :1],
        normals=axes[:, 1:2],
        burgers=np.array([[p.burgers] for p in phases]),
        initial_density=np.array([[p.initial_density] for p in phases]),
        speed=np.array([[p.glide.speed] for p in phases]),
        resistance=np.array([[p.glide.resistance] for p in phases]),
        exponent=np.array([[p.glide.exponent] for p in phases]),
        source_rate=np.array([[p.sources.rate if p.sources else 0.0] for p in phases]),
        source_exponent=np.array([[p.sources.exponent if p.sources else 1.0] for p in phases]),
        capture_radius=np.array([[p.capture_radius] for p in phases]),
    )


def build_settings(case: Case) -> Settings:
    solver = case.solver
    return Settings(solver.tolerance, solver.max_iterations, solver.linear, dict(solver.petsc))


def build_schedule(case: Case) -> Schedule:
    time = case.time
    end = time.steps[-1] if time.steps else np.inf if time.end == "steady" else time.end
    assert end is not None
    return Schedule(
        end=end,
        stops=tuple(t for t in (*(time.steps or ()), *case.output.times) if t < end),
        fixed=time.steps is not None,
        tolerance=time.tolerance or (1e-3 if time.end == "steady" else 2e-4),
        steady_tolerance=time.steady_tolerance,
        max_step=time.max_step or np.inf,
        max_steps=time.max_steps,
    )
