"""An implicit host for FCC crystals, with error-controlled steps, on any number of ranks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from demos.common import options, say
from demos.coupling import octants
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc

import fe_ibc
from fe_ibc.coupling import Plasticity

PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
MANDEL = np.array([np.outer(*np.eye(3)[list(pair)]) for pair in PAIRS])
MANDEL += MANDEL.swapaxes(1, 2)
MANDEL = ufl.as_tensor(MANDEL / np.linalg.norm(MANDEL, axis=(1, 2), keepdims=True))


class Host:
    """Elasticity with an inelastic strain e. A step solves e = trial(σ(e)) by Newton's method."""

    def __init__(self, cells: int) -> None:
        corners, shape = [np.zeros(3), np.full(3, octants.SIDE)], dolfinx.mesh.CellType.hexahedron
        mesh = dolfinx.mesh.create_box(MPI.COMM_WORLD, corners, [cells] * 3, shape)
        own = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
        grains = octants.grain_at(dolfinx.mesh.compute_midpoints(mesh, 3, own))
        self.plasticity = Plasticity(
            mesh, dolfinx.mesh.meshtags(mesh, 3, own, grains), octants.CASE
        )

        space, dx = fem.functionspace(mesh, ("Lagrange", 2, (3,))), ufl.dx(mesh, degree=4)
        strains = fem.functionspace(mesh, ("DG", 1, (3, 3)))
        self.u, self.inelastic, self._work = map(fem.Function, (space, strains, strains))
        self.stress = self.hooke(ufl.grad(self.u) - self.inelastic)
        virtual = ufl.grad(ufl.TestFunction(space))
        self._force = fem.form(ufl.inner(self.stress, virtual) * dx)
        self._mean = fem.form(self.stress[0, 0] / octants.SIDE**3 * dx)
        self._strain, self._change = (
            fem.Expression(e, strains.element.interpolation_points)
            for e in (self.plasticity.inelastic_strain, self.plasticity.inelastic_change)
        )

        ends = fem.locate_dofs_geometrical(
            space, lambda x: abs(2 * x[0] / octants.SIDE - 1) > 0.999
        )
        self._held = fem.dirichletbc(np.zeros(3), ends, space)
        self._stretch = (space.tabulate_dof_coordinates() * [1, 0, 0]).ravel()
        stiffness = fem.form(
            ufl.inner(self.hooke(ufl.grad(ufl.TrialFunction(space))), virtual) * dx
        )
        self._elastic = PETSc.KSP().create(mesh.comm)
        self._elastic.setOperators(matrix := assemble_matrix(stiffness, bcs=[self._held]))
        matrix.assemble()
        self._elastic.setType("preonly")
        self._elastic.getPC().setType("cholesky")
        self._elastic.getPC().setFactorSolverType("mumps")

        self._krylov, sizes = PETSc.KSP().create(mesh.comm), self._work.x.petsc_vec.sizes
        self._krylov.setOperators(PETSc.Mat().createPython((sizes, sizes), self, mesh.comm).setUp())
        self._krylov.getPC().setType("none")
        self._krylov.setTolerances(rtol=1e-2, max_it=60)
        self.settled, self._rate = (self._work.x.petsc_vec.copy() for _ in range(2))

    def hooke(self, strain):
        a, b, i, j, k, m = ufl.indices(6)
        stress = (
            MANDEL[a, i, j] * self.plasticity.stiffness[a, b] * (MANDEL[b, k, m] * strain[k, m])
        )
        return ufl.as_tensor(stress, (i, j))

    def equilibrate(self, inelastic: PETSc.Vec, strain: float) -> None:
        inelastic.copy(self.inelastic.x.petsc_vec)
        self.inelastic.x.scatter_forward()
        self.u.x.array[:] = strain * self._stretch
        force = assemble_vector(self._force)
        force.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._held.set(force.array_w)
        self._elastic.solve(force, change := force.copy())
        self.u.x.petsc_vec.axpy(-1.0, change)
        self.u.x.scatter_forward()

    def _values(self, expression: fem.Expression) -> PETSc.Vec:
        self._work.interpolate(expression)
        return self._work.x.petsc_vec

    def mult(self, _, change: PETSc.Vec, result: PETSc.Vec) -> None:
        """The Jacobian of e − trial(σ(e)), for PETSc."""
        self.equilibrate(change, 0.0)
        self.plasticity.tangent(self.stress)
        result.waxpy(-1.0, self._values(self._change), change)

    def step(self, time: float, dt: float) -> tuple[bool, float]:
        """Try a step from `time`. Gives whether it was taken, and the length of the next try."""
        guess, strain = self.settled + dt * self._rate, octants.STRAIN_RATE * (time + dt)
        for _ in range(10):
            self.equilibrate(guess, strain)
            try:
                self.plasticity.trial(self.stress, dt)
            except fe_ibc.SolveError:
                break
            mismatch = self._values(self._strain) - guess
            if mismatch.norm(PETSc.NormType.INFINITY) < 1e-3 * strain:
                review = self.plasticity.review(self.stress, tolerance=3e-3)
                if review.accepted:
                    self.plasticity.commit()
                    self._rate, self.settled = (guess - self.settled) / dt, guess
                return review.accepted, review.next_step
            self._krylov.solve(mismatch, change := guess.duplicate())
            guess += change
        return False, dt / 3

    def mean_stress(self) -> float:
        return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(self._mean))


if __name__ == "__main__":
    cells, end = (2, 1.0) if options(__doc__).quick else (6, 2.0)
    host, time, dt, tries = Host(cells), 0.0, end / 10, []
    while time < end * (1 - 1e-9):
        taken, following = host.step(time, dt := min(dt, end - time))
        time, dt, tries = time + taken * dt, following, [*tries, taken]
    ours, theirs = host.mean_stress(), octants.built_in(cells, end)
    say(f"{sum(tries)} steps of {len(tries)} tried")
    say(f"Mean stress: {ours / 1e6:.2f} MPa; built in: {theirs / 1e6:.2f}")
    say(f"Difference: {abs(ours / theirs - 1):.1e}")
