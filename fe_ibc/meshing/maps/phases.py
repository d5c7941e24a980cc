"""Which of a map's phases are used, and which count as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.scan import UNINDEXED, Phases, Scan
from fe_ibc.meshing.microstructure import names_phase

LEFT_OUT = -2


def choose_phases(
    scan: Scan, leave_out: Sequence[str], merged: Mapping[str, str]
) -> tuple[Ints, Phases]:
    """Each point's phase number. Phases that are merged take that of the most frequent."""
    numbers, phases = scan.phase_numbers.copy(), dict(scan.phases)
    for number in np.setdiff1d(numbers, [UNINDEXED, *phases])[:1]:
        raise InputError(
            f"{scan.path}: {np.sum(numbers == number):,} points have the phase {number}, which its "
            "header does not describe; export the map again"
        )
    for name in leave_out:
        numbers[np.isin(numbers, _named(scan, name, needed=True))] = LEFT_OUT
    groups: dict[str, set[int]] = {}
    for name, target in merged.items():
        groups.setdefault(target, set()).update(_named(scan, name, needed=True))
    taken = {number for group in groups.values() for number in group}
    for target, group in groups.items():
        group |= {*_named(scan, target, needed=False)} - taken
        by_size = sorted(group, key=lambda n: (not phases[n][1].symmetry, -np.sum(numbers == n)))
        if len({phases[n][1].symmetry for n in group} - {None}) > 1:
            labels = " and ".join(str(phases[number][0]) for number in by_size)
            raise InputError(f"{scan.path}: {labels} differ in symmetry, so they cannot be merged")
        numbers[np.isin(numbers, by_size)] = by_size[0]
        # So that each of the user's names still finds it.
        label, phase = phases[by_size[0]]
        names = [name for name, other in merged.items() if other == target]
        phases[by_size[0]] = label, replace(phase, aliases=(*phase.aliases, *names))
    return numbers, phases


def _named(scan: Scan, name: str, needed: bool) -> list[int]:
    found = [n for n, (label, phase) in scan.phases.items() if names_phase(name, label, phase)]
    found = found or [number for number in scan.phases if needed and str(number) == name]
    if needed and not found:
        labels = ", ".join(str(label) for label, _ in scan.phases.values())
        raise InputError(f'{scan.path} has no phase "{name}"; choose from {labels}')
    return found
