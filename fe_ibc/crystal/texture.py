"""Drawing orientations from a texture, and changing some for a share of special boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats, Ints, members_by_value, unit
from fe_ibc.crystal.orientation import misorientation, symmetries
from fe_ibc.crystal.twins import BRANDON_DEG, half_turns, nearest_twin, twin_normals

# The plane of the sheet, along z, and the rolling direction, along x.
ROLLED = {
    "cube": ((0, 0, 1), (1, 0, 0)),
    "goss": ((0, 1, 1), (1, 0, 0)),
    "brass": ((0, 1, 1), (2, -1, 1)),
    "copper": ((1, 1, 2), (1, 1, -1)),
    "s": ((1, 2, 3), (6, 3, -4)),
}
LOW_ANGLE_DEG = 15.0
SPECIAL = ("low_angle_share", "sigma3_share")


@dataclass(frozen=True)
class Component:
    share: float
    spread_deg: float
    """The rms angle from its orientations, or from its fibre."""
    orientations: Floats
    weights: Floats | None = None
    fibre: int | None = None
    """A sample axis about which all turns are as likely."""


def rolled(name: str) -> Floats:
    """The four orientations that a sheet's symmetry makes of a component."""
    normal, direction = unit(ROLLED[name])
    halves = np.vstack([np.eye(3)[None], half_turns(np.eye(3))])
    return np.column_stack([direction, np.cross(normal, direction), normal]) @ halves


def aligned(orientation: Floats, in_crystal: Floats, in_sample: Floats) -> Floats:
    """After the least turn that puts a direction of the crystal along one of the sample."""
    return orientation @ Rotation.align_vectors(in_crystal @ orientation, in_sample)[0].as_matrix()


def drawn(components: Sequence[Component], volumes: Floats, rng: np.random.Generator) -> Floats:
    """For grains of these volumes, of which each component gets its share. The rest is random."""
    found, order = Rotation.random(len(volumes), rng).as_matrix(), rng.permutation(len(volumes))
    places = (np.cumsum(volumes[order]) - volumes[order] / 2) / volumes.sum()
    chosen = np.searchsorted(np.cumsum([component.share for component in components]), places)
    for number, component in enumerate(components):
        if not len(grains := order[chosen == number]):
            continue
        shuffled = rng.permutation(len(component.orientations))
        weights = np.ones(len(shuffled)) if component.weights is None else component.weights
        ends = np.cumsum(weights[shuffled]) / weights.sum()
        picks = np.searchsorted(ends, (np.arange(len(grains)) + rng.random()) / len(grains))
        centres = component.orientations[shuffled[np.minimum(picks, len(ends) - 1)]]
        turns = rng.normal(0, np.radians(component.spread_deg), (len(grains), 3))
        if component.fibre is not None:
            axis = np.eye(3)[component.fibre]
            about = np.outer(rng.uniform(0, 2 * np.pi, len(grains)), axis)
            centres, turns = centres @ Rotation.from_rotvec(about).as_matrix(), turns * (1 - axis)
        free = 3 if component.fibre is None else 2
        found[grains] = centres @ Rotation.from_rotvec(turns / np.sqrt(free)).as_matrix()
    return found


def special_kinds(first: Floats, second: Floats, lattice: str) -> Floats:
    """(..., 2): whether each pair has a low angle, and whether it is Σ3."""
    is_twin = nearest_twin(first, second, "fcc", twin_normals("fcc"))[1] < BRANDON_DEG
    is_low = misorientation(first, second, lattice) < LOW_ANGLE_DEG
    return np.stack([is_low, is_twin & (len(symmetries(lattice)) == 24)], axis=-1).astype(float)


def with_special_boundaries(
    orientations: Floats,
    lattice: str,
    pairs: Ints,
    shares: Floats,
    wanted: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """And the shares of low-angle and Σ3 area that they have. NaN in `wanted` keeps that share.

    A grain takes a neighbour's orientation, turned a little or twinned, if that comes nearer.
    """
    orientations = orientations.copy()
    kinds = special_kinds(orientations[pairs[:, 0]], orientations[pairs[:, 1]], lattice)
    found, twins = shares @ kinds, half_turns(twin_normals("fcc"))
    asked = np.isfinite(wanted)
    wanted, sides = np.where(asked, wanted, found), members_by_value(pairs.ravel())
    weights = np.where(asked, 1.0, 0.5)
    for side in rng.integers(pairs.size, size=min(20 * pairs.size, 40 * len(sides) + 2000)):
        if np.abs(wanted - found)[asked].max() < 0.003:
            break
        grain, other = pairs.flat[side], pairs.flat[side ^ 1]
        turn = Rotation.from_rotvec(unit(rng.normal(size=3)) * rng.uniform(2, 10), degrees=True)
        is_twinned = np.argmax((wanted - found) * rng.random(2)) == 1
        trial = (twins[rng.integers(4)] if is_twinned else turn.as_matrix()) @ orientations[other]
        rows = sides[grain] // 2
        after = special_kinds(trial, orientations[pairs.flat[sides[grain] ^ 1]], lattice)
        reached = found + shares[rows] @ (after - kinds[rows])
        if weights @ np.abs(wanted - reached) < weights @ np.abs(wanted - found):
            orientations[grain], kinds[rows], found = trial, after, reached
    return orientations, found
