"""Coupling 2: fe_ibc's plasticity beside a host that owns the mechanics. Run it on one rank."""

import numpy as np
import ufl
from demos.common import options, say
from demos.coupling import strip
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy.sparse.linalg import LinearOperator, gmres

from fe_ibc.coupling import Plasticity

LU = {"ksp_type": "preonly", "pc_type": "lu"}


class Host:
    """Linear elasticity with an inelastic strain."""

    def __init__(self, changes: dict | None = None) -> None:
        self.mesh, self.tags = mesh, tags = strip.tagged_mesh()
        self.plasticity = Plasticity(mesh, tags, strip.MATERIAL, changes=changes)
        self.inelastic = fem.Function(fem.functionspace(mesh, ("DG", 1, (3, 3))))
        space = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
        self.u, trial, test = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
        self.loaded = fem.Constant(mesh, 1.0)
        clamp, load = strip.clamp_and_load(space, test)
        self.stress = strip.hooke(strip.strain(self.u) - self.inelastic)
        work = (
            ufl.inner(strip.hooke(strip.strain(trial) - self.inelastic), strip.strain(test))
            * ufl.dx
        )
        self._elasticity = LinearProblem(
            *ufl.system(work - self.loaded * load), u=self.u, bcs=clamp,
            petsc_options_prefix="host_", petsc_options=LU,
        )  # fmt: skip
        points = self.inelastic.function_space.element.interpolation_points
        self._strain, self._change = (
            fem.Expression(e, points)
            for e in (self.plasticity.inelastic_strain, self.plasticity.inelastic_change)
        )

    def equilibrate(self, inelastic: np.ndarray, loaded: float = 1.0) -> None:
        self.inelastic.x.array[:], self.loaded.value = inelastic, loaded
        self._elasticity.solve()

    def _values(self, expression: fem.Expression) -> np.ndarray:
        function = fem.Function(self.inelastic.function_space)
        function.interpolate(expression)
        return function.x.array.copy()

    def latest_strain(self) -> np.ndarray:
        return self._values(self._strain)

    def explicit_step(self, dt: float) -> None:
        """One exchange a step: cheap, and stable for short steps."""
        self.equilibrate(self.latest_strain())
        self.plasticity.trial(self.stress, dt)
        self.plasticity.commit()

    def tangent(self, change: np.ndarray) -> np.ndarray:
        """How the trial's inelastic strain follows a change of the host's."""
        self.equilibrate(change, loaded=0.0)
        self.plasticity.tangent(self.stress)
        return self._values(self._change)

    def implicit_step(self, dt: float) -> None:
        """Newton's method on the inelastic strain: stable for any step."""
        guess = self.latest_strain()
        for _ in range(20):
            self.equilibrate(guess)
            self.plasticity.trial(self.stress, dt)
            mismatch = self.latest_strain() - guess
            if np.abs(mismatch).max() < 1e-8:
                self.plasticity.commit()
                return
            jacobian = LinearOperator((len(guess),) * 2, lambda x: x - self.tangent(x), dtype=float)
            guess += gmres(jacobian, mismatch, rtol=1e-3, restart=50)[0]
        self.plasticity.rollback()
        raise SystemExit("The coupling did not converge.")

    def mean_slips(self) -> np.ndarray:
        return strip.grain_means(self.plasticity.slip[0], self.tags, self.mesh)


def settled_host() -> Host:
    """A host at time 2, reached by short explicit steps."""
    host = Host()
    for _ in range(20):
        host.explicit_step(0.1)
    host.equilibrate(host.latest_strain())
    return host


def amplification(host: Host, dt: float) -> float:
    """λ, by power iteration. An explicit step turns the worst disturbance e into (1 − λ) e."""
    host.equilibrate(host.latest_strain())
    host.plasticity.trial(host.stress, dt)
    disturbance = np.random.default_rng(0).normal(size=len(host.inelastic.x.array))
    for _ in range(25):
        disturbance = host.tangent(disturbance / np.linalg.norm(disturbance))
    host.plasticity.rollback()
    return float(np.linalg.norm(disturbance))


if __name__ == "__main__":
    chosen, host = options(__doc__), settled_host()
    times = [0.1 * step for step in range(1, 21)]
    say(f"Explicit, 20 steps: mean slips {host.mean_slips()}; built in: {strip.built_in(times)}")
    bound = host.plasticity.stable_step(host.stress)
    say(f"stable_step is now {bound:.2f}; the split is unstable once λ passes 2")
    for factor in () if chosen.quick else (0.5, 1, 1.5, 2, 3, 4):
        say(f"  at {factor:g} times that step, λ = {amplification(host, factor * bound):.2f}")

    # The host's traction is a trace of its stress, and the built-in one a nodal force.
    for name, changes in (("with sliding", {}), ("without", {"interface.glide.speed": 0})):
        host = Host(changes)
        host.implicit_step(5.0)
        ours, theirs = host.mean_slips(), strip.built_in([5.0], changes)
        say(f"Implicit, one step of 5, {name}: mean slips {ours}; built in: {theirs}")
    say(f"Difference: {np.abs(ours - theirs).max() / np.abs(theirs).max():.1e}")
