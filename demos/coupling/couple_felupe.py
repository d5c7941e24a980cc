"""FElupe as the host: its mesh, elasticity and Newton solver, with fe_ibc's flow. One rank."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from demos.common import options, say
from demos.coupling import octants
from dolfinx import fem

from fe_ibc.coupling import Plasticity

try:
    import felupe
except ImportError:
    raise SystemExit("This demo needs FElupe: pip install felupe") from None
if MPI.COMM_WORLD.size > 1:
    raise SystemExit("FElupe runs on one rank: start this demo without mpiexec")

SHEAR, POISSON, END = 48e9, 0.34, 1.5
ISOTROPIC = {"stiffness": None, "shear_modulus": f"{SHEAR} Pa", "poisson_ratio": POISSON}
changes = {f"phases.copper.{key}": value for key, value in ISOTROPIC.items()}
cells = 2 if options(__doc__).quick else 6

# FElupe's side, in units of the edge and the shear modulus. Tensors are (3, 3, points, cells).
cube = felupe.Cube(n=cells + 1)
region = felupe.RegionHexahedron(cube)
field = felupe.FieldContainer([felupe.Field(region, dim=3)])
elastic = felupe.LinearElastic(E=2 * (1 + POISSON), nu=POISSON)
inelastic = np.zeros((3, 3, *region.dV.shape))
material = felupe.Material(lambda x: elastic.gradient([x[0] - inelastic, x[-1]]), elastic.hessian)
solid = felupe.SolidBody(material, field)
faces = felupe.dof.uniaxial(field, clamped=True, sym=False, return_loadcase=False)

# fe_ibc's side: the same cells, and a Function with FElupe's quadrature points.
shape = basix.ufl.element("Lagrange", "hexahedron", 1, shape=(3,))
corners = cube.cells[:, [0, 1, 3, 2, 4, 5, 7, 6]].astype(np.int64)
mesh = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, corners, shape, octants.SIDE * cube.points)
order, own = mesh.topology.original_cell_index, np.arange(cube.ncells, dtype=np.int32)
grains = octants.grain_at(dolfinx.mesh.compute_midpoints(mesh, 3, own))
plasticity = Plasticity(
    mesh, dolfinx.mesh.meshtags(mesh, 3, own, grains), octants.CASE, changes=changes
)
places, weights = (region.quadrature.points + 1) / 2, region.quadrature.weights / 8
rule = basix.ufl.quadrature_element("hexahedron", (3, 3), points=places, weights=weights)
stress = fem.Function(fem.functionspace(mesh, rule))
strain = fem.Expression(plasticity.inelastic_strain, places)


def equilibrate(time: float) -> None:
    """Hand the latest inelastic strain to FElupe, and take its stress back."""
    inelastic[..., order] = strain.eval(mesh, own).reshape(len(own), -1, 3, 3).transpose(2, 3, 1, 0)
    faces["move"].update(octants.STRAIN_RATE * time)
    held, free = felupe.dof.partition(field, faces)
    moved = felupe.dof.apply(field, faces, held)
    felupe.newtonraphson(items=[solid], dof0=held, dof1=free, ext0=moved, verbose=False)
    values = SHEAR * solid.results.stress[0][..., order].transpose(3, 2, 0, 1)
    stress.x.array.reshape(-1, 3, 3)[stress.function_space.dofmap.list] = values


time, dt, tries = 0.0, END / 10, []
while time < END * (1 - 1e-9):
    plasticity.trial(stress, dt := min(dt, END - time))
    before = stress.x.array.copy()
    equilibrate(time + dt)
    review = plasticity.review(stress, tolerance=2e-3)
    if review.accepted:
        plasticity.commit()
        time += dt
    else:
        plasticity.rollback()
        stress.x.array[:] = before
    dt, tries = review.next_step, [*tries, review.accepted]

ours = stress.x.array[::9].mean()
theirs = octants.built_in(cells, END, changes | {"solver.displacement_degree": 1})
say(f"{sum(tries)} steps of {len(tries)} tried: {ours / 1e6:.2f} MPa; built in: {theirs / 1e6:.2f}")
say(f"Difference: {abs(ours / theirs - 1):.1e}")
