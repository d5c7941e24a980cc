"""Why FEPX's stress is higher: it prints each cell's value at its centre, one of its 15 points.

This solves FEPX's problem with the same rule, and averages the stress in both ways.
"""

import argparse

from mpi4py import MPI

import basix
import numpy as np
from timing import SHARED

from fe_ibc import Laws
from fe_ibc.case.build import build_schedule
from fe_ibc.case.reading import load_case
from fe_ibc.fem import material_points
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--until", type=float, default=200, help="the end time; 10 is 1 %% strain")
until = parser.parse_args().until

places, weights = basix.make_quadrature(basix.CellType.tetrahedron, 5)
centre = np.abs(places - 0.25).sum(axis=1).argmin()
material_points.quadrature_rule = lambda space: (places, weights)
loaded = load_case(SHARED / "cases/fepx-poly30-finite.toml")
problem = pose(loaded, discretise(loaded, MPI.COMM_SELF), Laws())
table = SHARED / "data/fepx/poly30_finite/stress_strain.csv"
theirs = dict(np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 2)))

print("| Strain (%) | Mean stress against FEPX (%) | From the centres (%) | Their σ_yy (MPa) |")
integrator = Integrator(problem, build_schedule(loaded.case, problem.model.load))
for _ in integrator.steps():
    if integrator.time in theirs:
        response = problem.response(integrator.state)
        nominal, ratios = response.forces.nominal, response.volume_ratio
        cauchy = (nominal + nominal @ response.motion.gradient.mT) / ratios[:, None, None]
        volumes = problem.space.volumes * ratios
        mean = np.average(cauchy, 0, volumes)
        cells = volumes.reshape(-1, len(weights)).sum(axis=1)
        sampled = np.average(cauchy[centre :: len(weights)], 0, cells)
        gaps = [100 * (stress[2, 2] / theirs[integrator.time] - 1) for stress in (mean, sampled)]
        row = (integrator.time / 10, *gaps, sampled[1, 1])
        print("| {:g} | {:.2f} | {:.2f} | {:.2f} |".format(*row), flush=True)
    if integrator.time >= until:
        break
