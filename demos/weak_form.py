"""The whole model as UFL forms: a periodic FCC polycrystal with reacting, sliding boundaries."""

import numpy as np
from common import EXAMPLES, options, say
from dolfinx.fem.petsc import NonlinearProblem

import fe_ibc
from fe_ibc.coupling import WeakForm

cell, steps = (0.8, 5) if options(__doc__).quick else (0.4, 10)
times = np.linspace(0, 1, steps + 1)[1:]
case = EXAMPLES / "polycrystal.toml"
changes = {"mesh.cell_size": f"{cell} um", "phases.copper.glide.exponent": 20}

model = WeakForm(case, changes=changes)
stress = model.hooke(model.elastic_strain)
equilibrium = model.equilibrium(stress) - model.load()
slip = model.driving_stress(stress) + model.back_stress() + model.robin() + model.flow_rule()
density = model.transport() + model.outflow() - model.sources() + model.annihilation()
boundaries = model.traces(stress) + model.reactions() + model.sliding_jump() + model.sliding()

equations = model.equations(equilibrium + slip + density + boundaries)
problem = NonlinearProblem(
    equations,
    model.unknowns,
    J=model.jacobian(equations),
    bcs=model.bcs,
    entity_maps=model.entity_maps,
    petsc_options=model.solver_options,
    petsc_options_prefix="crystal_",
)
for time in times:
    model.advance(problem, time)
    say(f"t = {time:.2f} s: {problem.solver.getIterationNumber()} Newton iterations")

same_steps = {"time": {"steps": [f"{time} s" for time in times]}}
built_in = fe_ibc.run(case, changes=changes | same_steps).summary["grains"]
differences = []
for name, field in (("stress", stress), ("slip", model.slip), ("total_density", model.density)):
    ours, theirs = model.grain_means(field), np.array([grain[name] for grain in built_in])
    differences.append(np.abs(ours - theirs).max() / np.abs(theirs).max())
    say(f"The grains' {name} differs from the built-in solver's by {differences[-1]:.1e}")
say(f"Difference: {max(differences):.1e}")
