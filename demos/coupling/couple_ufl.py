"""Coupling 1: the interface law as terms in your own DOLFINx residual."""

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np
import ufl
from demos.common import options, say
from demos.coupling import strip
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from fe_ibc import coupling, orientation_matrix

STEEP = {"rate": 2e-3, "resistance": 1e-3, "exponent": 20}
LAWS = {
    "paper": {"kappa": 1.0},
    "steep": {"force": "energetic", "reaction": STEEP},
    "aligned": {"force": "energetic", "reaction": STEEP, "alignment_deg": 15, "residual_cost": 1},
}
law = LAWS[options(__doc__, law=[*LAWS]).law[0]]
mesh, tags = strip.tagged_mesh()
boundaries = coupling.GrainBoundaries(mesh, tags)
axes = orientation_matrix("euler_deg", [[angle, 0, 0] for angle in strip.ANGLES])
s, n = boundaries.by_grain(axes[:, 0]), boundaries.by_grain(axes[:, 1])
modulus = strip.MU * strip.SPACING**2 / (6 * (1 - strip.NU))
reactions = boundaries.reactions(
    axes[:, :1], axes[:, 1:2], burgers=strip.BURGERS, back_stress_modulus=modulus,
    width=0.01, thickness=0.1 * (2 / strip.CELLS[0]) ** 2 / strip.SPACING, **law,
)  # fmt: skip

spaces = (
    fem.functionspace(mesh, ("Lagrange", 2, (2,))),
    boundaries.grain_space((1,)),
    reactions.space,
)
u, slip, extent = unknowns = [fem.Function(space) for space in spaces]
old_slip, old_extent = fem.Function(spaces[1]), fem.Function(spaces[2])
v, w, z = map(ufl.TestFunction, spaces)
dt, viscosity = 0.5, 5.0
dx, lumped = ufl.dx(mesh, degree=4), ufl.dx(mesh, scheme="vertex", degree=1)

# Your mechanics and your flow rule, here a linear one ...
stress = strip.hooke(strip.strain(u) - slip[0] * ufl.sym(ufl.outer(s, n)))
clamp, load = strip.clamp_and_load(spaces[0], v)
equilibrium = ufl.inner(stress, strip.strain(v)) * dx - load
flow = viscosity * (slip - old_slip)[0] / dt * w[0] * lumped - ufl.dot(s, stress * n) * w[0] * dx
# ... and the three terms that bring in pile-ups and reactions.
flow += coupling.back_stress_term(slip[0], w[0], n, modulus, dx) + reactions.robin_term(
    slip, extent, w
)
reaction = reactions.reaction_term(slip, extent, (extent - old_extent) / dt, stress, z)

problem = NonlinearProblem(
    [equilibrium, flow, reaction], unknowns, bcs=clamp, entity_maps=boundaries.entity_maps,
    petsc_options_prefix="strip_",
    petsc_options={
        "snes_linesearch_type": "none", "snes_rtol": 1e-9, "snes_error_if_not_converged": True,
        "ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps",
    },
)  # fmt: skip
times = [dt * step for step in range(1, 5)]
for _ in times:
    problem.solve()
    old_slip.x.array[:], old_extent.x.array[:] = slip.x.array, extent.x.array

linear = {
    key: strip.CRYSTAL[key]
    for key in ("lattice", "shear_modulus", "poisson_ratio", "burgers", "plane_spacing")
}
linear["power_law"] = {"rate": 1 / viscosity, "resistance": 1.0, "exponent": 1}
ours = strip.grain_means(slip[0], tags, mesh)
interface = {"width": 0.01, "burgers": strip.BURGERS} | law
theirs = strip.built_in(times, {"phases.crystal": linear, "interface": interface})
say(f"Mean slips {ours}; the built-in solver gives {theirs}")
say(f"Difference: {np.abs(ours - theirs).max() / np.abs(theirs).max():.1e}")
