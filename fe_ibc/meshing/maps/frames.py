"""How the axes of a map's Euler angles lie against the map, and what twins tell of that."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.crystal.twins import nearest_twin, twin_normals
from fe_ibc.meshing.microstructure import StatedPhase

# The map's x, y and z axes, as columns in the axes that the file's Euler angles refer to.
SAMPLE_FRAMES = {
    "same": np.eye(3),
    "oxford": np.diag([1.0, -1, -1]),
    "edax": np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]]),
    "turn-z": np.diag([-1.0, -1, 1]),
    "turn-y": np.diag([-1.0, 1, -1]),
    "edax-1": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}
_AXES = {"oxford": "x", "edax": "x − y", "turn-z": "z", "turn-y": "y", "edax-1": "x + y"}
# Frames that differ by a half turn about z put every trace in the same place.
_ALIKE = {"turn-z": "same", "turn-y": "oxford", "edax-1": "edax"}
_TWIN_DEG, _TRACE_DEG = 4.0, 15.0
_LEAST_TWINS, _LEAST_EDGES = 3, 60


def describe_frame(frame: str, chosen: bool) -> str:
    turn = f"turned by 180° about {_AXES[frame]}" if frame in _AXES else "as they are"
    default = "" if chosen else ", the default for this kind of file"
    return f'The sample frame is "{frame}"{default}: the Euler axes are the map\'s, {turn}.'


def twin_planes(first: Floats, second: Floats, phase: StatedPhase) -> Floats:
    """For each pair of orientations the normal of its twin plane, or zero if it is no twin."""
    lattice = phase.symmetry or ""
    family = twin_normals(lattice, phase.c_over_a)
    nearest, angles = nearest_twin(first, second, lattice, family)
    return np.einsum("pi,pij->pj", family[nearest], first) * (angles < _TWIN_DEG)[:, None]


def judge_frame(frame: str, planes: Floats, pairs: Ints, normals: Floats) -> tuple[str, str | None]:
    """A remark, and any frame that fits much better. `pairs` and `normals` are by pixel edge."""
    twins = np.flatnonzero(planes[pairs].any(axis=1))
    if len(twins) < _LEAST_EDGES or len(np.unique(pairs[twins])) < _LEAST_TWINS:
        return "", None
    shares = {}
    for name in _ALIKE.values():
        traces = unit((planes[pairs[twins]] @ SAMPLE_FRAMES[frame].T @ SAMPLE_FRAMES[name])[:, :2])
        along = np.abs(np.sum(traces * normals[twins], axis=1)) > np.cos(np.radians(_TRACE_DEG))
        shares[name] = float(along.mean())
    listed = ", ".join(f'{100 * share:.0f} % in "{name}"' for name, share in shares.items())
    best = max(shares, key=lambda name: shares[name])
    better = shares[best] > max(0.5, shares[_ALIKE.get(frame, frame)] + 0.25)
    return f"Of the twin boundaries' length, this lies along the twin plane: {listed}.", (
        best if better else None
    )
