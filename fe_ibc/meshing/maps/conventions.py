"""What a file's angles and phase numbers mean. Every map and image takes this one path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.crystal.orientation_columns import looks_like_radians
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.scan import UNINDEXED, Phases, Scan, has_no_solution
from fe_ibc.meshing.maps import frames
from fe_ibc.meshing.maps.phases import choose_phases
from fe_ibc.meshing.microstructure import LAUE_GROUPS, StatedPhase, names_phase


@dataclass(frozen=True)
class MapChoices:
    frame: str | None = None
    threshold_deg: float = 5.0
    min_pixels: int | None = None
    leave_out: Sequence[str] = ()
    merged: Mapping[str, str] = field(default_factory=dict)
    """Phases that get the same name here are one."""
    lattices: Mapping[str, str] = field(default_factory=dict)
    """Of the case's phases, in their order, for a file that states no symmetry."""


@dataclass(frozen=True)
class Settled:
    matrices: Floats
    """Each point's orientation, in the map's axes and with this package's hexagonal axes."""
    numbers: Ints
    """Each point's phase, or `UNINDEXED` or `LEFT_OUT`."""
    phases: Phases
    frame: str


def settle(scan: Scan, choices: MapChoices, merge: bool = True) -> Settled:
    """Adds to the scan's remarks and warnings. Where grains are given, phases need not `merge`."""
    stated = {
        n: (label, _with_symmetry(label, p, choices)) for n, (label, p) in scan.phases.items()
    }
    counted = replace(scan, phase_numbers=_phase_numbers(scan), phases=stated)
    numbers, phases = choose_phases(counted, choices.leave_out, choices.merged if merge else {})
    if not np.any(numbers >= 0):
        raise InputError(f"{scan.path} has no indexed point that is not left out")
    unit = _in_radians(scan, scan.euler[counted.phase_numbers != UNINDEXED])
    matrices = orientation_matrix(
        "euler_rad", np.where(numbers[:, None] >= 0, scan.euler * unit, 0)
    )
    if scan.oxford_axes:
        hexagonal = np.isin(numbers, [n for n, (_, p) in phases.items() if p.symmetry == "hcp"])
        matrices[hexagonal] = orientation_matrix("euler_deg", [-30, 0, 0]) @ matrices[hexagonal]
    frame = choices.frame or scan.frame
    scan.remarks.append(frames.describe_frame(frame, chosen=bool(choices.frame)))
    return Settled(matrices @ frames.SAMPLE_FRAMES[frame], numbers, phases, frame)


def _phase_numbers(scan: Scan) -> Ints:
    """Phase 0 is no solution, unless the header has it, or the points count their phases from 0."""
    numbers = np.where(has_no_solution(scan.euler), UNINDEXED, scan.phase_numbers)
    is_zero = numbers == 0
    if 0 in scan.phases or not is_zero.any():
        return numbers
    seem_solved = np.mean(scan.euler[is_zero].any(axis=1)) > 0.5
    if scan.confidence is not None and np.any(numbers > 0):
        own, others = (np.median(scan.confidence[rows]) for rows in (is_zero, numbers > 0))
        seem_solved &= own >= others / 2
    if seem_solved and len(scan.phases) > 1 and max(scan.phases) not in numbers:
        signs = (
            f"{scan.path.name}: its header numbers the phases from 1, but points of phase 0 have "
            f"orientations and none has phase {max(scan.phases)}"
        )
        if scan.may_count_from_zero:
            scan.warnings.append(
                f"{signs}. They are taken to count from 0, as EMSphInx writes them"
            )
            return np.where(numbers >= 0, numbers + 1, numbers)
        scan.warnings.append(
            f"{signs}. Phase 0 is taken as not indexed; if it is one, add 1 to all"
        )
    return np.where(is_zero, UNINDEXED, numbers)


def _with_symmetry(label: int | str, phase: StatedPhase, choices: MapChoices) -> StatedPhase:
    """A file that states no symmetry has that of the case's phase."""
    if phase.laue:
        return phase
    names = [*choices.lattices]
    if len({LAUE_GROUPS.get(lattice) for lattice in choices.lattices.values()}) > 1:
        renamed = [new for old, new in choices.merged.items() if names_phase(old, label, phase)]
        counted = names[label - 1 : label] if isinstance(label, int) else []
        names = renamed or [name for name in names if names_phase(name, label, phase)] or counted
    lattice = choices.lattices.get(names[0], "") if names else ""
    return replace(phase, laue=LAUE_GROUPS.get(lattice))


def _in_radians(scan: Scan, euler: Floats) -> float:
    """The factor for the angles, which may not be in the unit that their format has."""
    sizes, degrees = np.abs(euler).max(axis=1, initial=0), scan.degrees
    beyond = sizes > 2 * np.pi + 0.01
    # Where φ2 alone is too large, a turn in degrees was added to radians.
    seem_degrees = np.sum(beyond) > len(sizes) / 4 and not looks_like_radians(euler * [1, 1, 0])
    if looks_like_radians(euler) if degrees else seem_degrees:
        degrees = not degrees
        unit, usual = ("degrees", "radians") if degrees else ("radians", "degrees")
        scan.warnings.append(
            f"{scan.path.name}: its Euler angles should be in {usual}, but the largest is "
            f"{sizes.max():.4g}, so they are read as {unit}"
        )
    if count := np.sum(sizes > 361 if degrees else beyond):
        raise InputError(
            f"{scan.path}: {count:,} of {len(sizes):,} points have an Euler angle of more than a "
            f"full turn in {'degrees' if degrees else 'radians'}; mend them, or mark them as not "
            "indexed"
        )
    return np.pi / 180 if degrees else 1.0
