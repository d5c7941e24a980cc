"""The whole model as UFL terms, and one of your own: copper under a thermal strain.

The box is held along x and cooled. That is the same as a pull, which the built-in solver can check.
"""

import numpy as np
import ufl
from demos.common import EXAMPLES, options, say

import fe_ibc
from fe_ibc.coupling import WeakForm

chosen = options(__doc__)
case = EXAMPLES / "copper.toml"
changes = {"mesh.grains": 4, "time.end": "1 s", "output.pictures": False} if chosen.quick else {}

m = WeakForm(case, changes=changes | {"load": {"strain": {"xx": 0}}})
shrinkage = -1e-3 * m.t * ufl.Identity(3)
stress = m.hooke(m.elastic_strain - shrinkage)

equilibrium = m.equilibrium(stress) - m.load()
slip = m.driving_stress(stress) + m.back_stress() + m.robin() + m.flow_rule()
density = m.transport() + m.outflow() - m.sources() + m.annihilation()
boundaries = m.traces(stress) + m.reactions() + m.sliding_jump() + m.sliding()

problem = m.problem(equilibrium + slip + density + boundaries)
cooled = m.solve(problem, chosen.out / "cooled", overwrite=True)
say(f"Wrote {chosen.out / 'cooled/report.html'}")

pulled = fe_ibc.run(case, changes=changes | {"load": {"strain_rate": {"xx": "1e-3 / s"}}})
differences = []
for name in ("stress", "slip", "forest_density"):
    ours, theirs = (np.array([g[name] for g in r.summary["grains"]]) for r in (cooled, pulled))
    differences.append(np.abs(ours - theirs).max() / np.abs(theirs).max())
    say(f"The grains' {name} differs from the built-in solver's by {differences[-1]:.1e}")
say(f"Difference: {max(differences):.1e}")
