"""The speed of the array API."""

import os
import timeit

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from scipy.spatial.transform import Rotation

import fe_ibc
from fe_ibc import interface_law as law

first, second = (Rotation.random(10_000, rng=seed).as_matrix() for seed in (1, 2))
normals = Rotation.random(10_000, rng=3).as_matrix()[:, 0]
bcc = fe_ibc.slip_systems("bcc", ["110", "112", "123"])


def mobilities(count: int = 1000) -> None:
    normal, tangents = normals[:count], law.tangent_frame(normals[:count])
    sides = [(bcc.directions @ g[:count], bcc.normals @ g[:count]) for g in (first, second)]
    columns = [law.tensor_columns(*sides[0], normal), law.tensor_columns(*sides[1], -normal)]
    columns.append(law.interface_columns(tangents, normal))
    directions = np.concatenate([sides[0][0], sides[1][0], tangents], axis=1)
    law.projector_mobility(np.concatenate(columns, axis=-1), 1.0, directions)


def transfers() -> None:
    fe_ibc.slip_transfer(first, second, normals, np.diag([0.0, 0, 1]))


print("Method: the best of 3 calls on random grain pairs, with one thread.")
print(
    f"L of two 48-system grains: {min(timeit.repeat(mobilities, number=1, repeat=3)):.2f} "
    "ms a facet"
)
print(
    "slip transfer of 10,000 FCC pairs: "
    f"{min(timeit.repeat(transfers, number=1, repeat=3)):.1f} s (target 10)"
)
