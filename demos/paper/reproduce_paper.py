"""The figures and statements of Yu, Ngan, Srolovitz and Han, from the finite-element solver."""

import time

import numpy as np
from demos.common import FIRST_RANK, options, save, say
from demos.paper import figures, maps
from demos.paper.criteria import Criteria
from demos.paper.statements import statements

from fe_ibc.base.files import write_csv

chosen, began = options(__doc__), time.perf_counter()
angles = np.arange(-90.0, 90.0, 45 if chosen.quick else 5)
solved = maps.solve(angles)
if FIRST_RANK:
    exact, lrb = maps.exact(angles), Criteria(solved)
    np.savez(chosen.out / "paper_maps.npz", format_version=1, **vars(solved))
    save(figures.lines(solved, exact), chosen.out / "paper_lines.png")
    save(figures.six_maps(solved), chosen.out / "paper_maps.png")
    save(figures.criteria(lrb), chosen.out / "paper_criteria.png")
    write_csv(
        chosen.out / "lrb_failures.csv", [row for name in lrb.scores for row in lrb.failures(name)]
    )
    if not chosen.quick:
        say("| The paper says | Verdict | Our number |\n|---|---|---|")
        say("\n".join(f"| {' | '.join(row)} |" for row in statements(solved)))
    errors = maps.worst_errors(solved, exact)
    say(f"Worst errors: {', '.join(f'{name} {error:.2%}' for name, error in errors.items())}")
    say(f"Took {time.perf_counter() - began:.0f} s")
    if max(errors.values()) > 0.01:
        raise SystemExit("The solver is more than 1 % from the exact solution.")
