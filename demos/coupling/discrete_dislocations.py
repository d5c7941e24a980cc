"""Discrete edge dislocations in the periodic bicrystal, beside the continuum's steady state.

Each grain has one slip plane in a period along y, so each dislocation stands for a wall of them.
They feel each other's exact elastic fields, also across the boundary, and know nothing of `A`.
By symmetry, the model runs from the middle of one grain to that of the other.
"""

from collections import Counter

import numpy as np
from demos.common import options, panels, save, say

import fe_ibc
from fe_ibc import interface_law
from fe_ibc.discrete import pile_ups, whole_events
from fe_ibc.facet import update_facet
from fe_ibc.reference.walls import wall_stress

# Reduced units: a grain's width is 1, and so is μ / (2π(1 − ν)).
ANGLES_DEG, SHEAR, WIDTH, SIDES = np.array([15, 30]), 0.2, 0.01, np.array([-1, 1])
ANGLES = np.radians(ANGLES_DEG)
APPLIED, HARDENING = SHEAR * np.cos(2 * ANGLES), np.pi * np.sin(2 * ANGLES) ** 2
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), [0, 0]])
PLANES, OUTWARD = np.cross([0, 0, 1], DIRECTIONS), np.outer(-SIDES, [1, 0, 0])
COLUMNS = np.hstack(
    [
        *(interface_law.tensor_columns(DIRECTIONS[[i]], PLANES[[i]], OUTWARD[i]) for i in range(2)),
        interface_law.interface_columns([[0, 1, 0]], OUTWARD[0]),
    ]
)
MOBILITY = interface_law.projector_mobility(COLUMNS, 1.0, [*DIRECTIONS, [0, 1, 0]])


class Bicrystal:
    def __init__(self, period, burgers):
        self.period, self.burgers = period, burgers
        self.spacings = period * np.cos(ANGLES)
        # For each grain: its lines' distances from the boundary, in order; the sign of their p;
        # and the signed number that has passed the boundary.
        self.lines, self.signs, self.passed = [np.zeros(0), np.zeros(0)], [1, 1], np.zeros(2)

    def slip(self, grain, distance):
        crossed = self.signs[grain] * np.searchsorted(self.lines[grain], distance)
        return (self.passed[grain] + crossed) * self.burgers / self.spacings[grain]

    def near_stress(self, grain, at, other, places):
        """On a grain's plane, from each wall of p > 0 in the other, less its far field."""
        x, source_x = SIDES[grain] * at[:, None], SIDES[other] * places
        # The two grains' planes meet the boundary half a period apart.
        y = x * np.tan(ANGLES[grain]) - source_x * np.tan(ANGLES[other])
        apart, shift = (x - source_x) / self.period, 0.5 * (grain != other)
        with np.errstate(all="ignore"):
            xx, yy, xy = wall_stress(apart, y / self.period + shift, ANGLES[other])
        yy = yy - 2 * np.sign(apart) * np.sin(ANGLES[other])
        resolved = (yy - xx) / 2 * np.sin(2 * ANGLES[grain]) + xy * np.cos(2 * ANGLES[grain])
        return -SIDES[other] * np.pi * self.burgers / self.period * np.nan_to_num(resolved)

    def stress(self, grain, at):
        """The resolved stress, less that of the grain's own lines in this half."""
        own, other = self.lines[grain], 1 - grain
        mirrored = -self.signs[grain] * self.near_stress(grain, at, grain, 1 - own)
        across = self.signs[other] * self.near_stress(grain, at, other, self.lines[other])
        return APPLIED[grain] + mirrored.sum(axis=1) + across.sum(axis=1)

    def glide(self, grain):
        """A linearly implicit step. The first line rests at the boundary, if it is pressed in."""
        lines, sign = self.lines[grain], self.signs[grain]
        slip = (self.slip(grain, lines) + self.slip(grain, lines + 1e-14)) / 2
        pairs, shifted = (self.near_stress(grain, lines + h, grain, lines) for h in (0, 1e-9))
        stress = self.stress(grain, lines) - HARDENING[grain] * slip + sign * pairs.sum(axis=1)
        springs = np.maximum((pairs - shifted) / -1e-9, 0) * (1 - np.eye(len(lines)))
        matrix = np.diag(springs.sum(axis=1) + 0.1) - springs
        move = np.linalg.solve(matrix, -sign * stress)
        if len(lines) and lines[0] == 0 and move[0] < 0:
            move = np.r_[0, np.linalg.solve(matrix[1:, 1:], -sign * stress[1:])]
        closing = -np.diff(move) / np.diff(lines)
        move /= max(1, 2 * closing.max(initial=0), 20 * abs(move).max(initial=0))
        if len(lines) and lines[0] + move[0] < 0:
            move *= lines[0] / -move[0]
        lines = np.where(lines + move < 1e-12, 0, lines + move)
        self.lines[grain] = lines[lines < 0.5]  # beyond that, a line has met its mirror image

    def nucleate(self, grain):
        """A pair starts in the grain's middle, where the stress can part it."""
        lines, sign = self.lines[grain], self.signs[grain]
        place = np.array([(0.5 + max(lines.max(initial=0), 0.4)) / 2])
        stress = self.stress(grain, place) - HARDENING[grain] * self.slip(grain, place)
        stress += sign * self.near_stress(grain, place, grain, lines).sum()
        sign = sign if len(lines) else int(np.sign(stress[0]))
        own = HARDENING[grain] * self.burgers / (2 * self.spacings[grain])
        if sign * stress > own + self.near_stress(grain, place, grain, 1 - place)[0]:
            self.lines[grain], self.signs[grain] = np.append(lines, place), sign

    def pile_ups(self):
        grains = np.repeat([0, 1], [len(lines) for lines in self.lines])
        segments = np.outer((-SIDES * self.signs)[grains], [0, 0, 1])
        return pile_ups(
            segments, grains, np.concatenate(self.lines),
            plane_normals=PLANES, outward=OUTWARD, area=self.period, depth=self.period,
        )  # fmt: skip

    def apply(self, event):
        for grain, sign in event.passed.items():
            lines = self.lines[grain]
            self.passed[grain] += sign
            if grain == event.source:
                self.lines[grain] = lines[1:]
            else:  # it enters at the boundary, and the one there makes room
                room = lines[1] / 2 if len(lines) > 1 else self.period / 4
                moved = np.maximum(lines[:1], room)
                self.lines[grain], self.signs[grain] = np.r_[0, moved, lines[1:]], -sign


def relax(period, burgers, reacting):
    """Until all is at rest, but for one line that may go back and forth."""
    crystals, state, owed, kinds = Bicrystal(period, burgers), None, np.zeros(2), Counter()
    reach, numbers = np.cos(ANGLES), []
    for _ in range(5000):
        for grain in range(2):
            crystals.nucleate(grain)
            crystals.glide(grain)
        stress = APPLIED - HARDENING * crystals.passed * burgers / crystals.spacings
        dt = 10 * burgers / period * reacting
        step = update_facet(
            MOBILITY, crystals.pile_ups(), stress, [SHEAR], dt, state, force="energetic",
            burgers=burgers, interface_burgers=burgers, width=WIDTH, isotropic=False,
            incidence=reach, back_stress_modulus=crystals.spacings**2,
        )  # fmt: skip
        state, waiting = step.state, [*map(len, crystals.lines)] * np.array(crystals.signs)
        owed = owed + dt * step.flux[:2] * period / burgers
        events, owed = whole_events(owed, waiting, columns=COLUMNS, burgers=burgers, first_count=1)
        for event in events:
            crystals.apply(event)
            kinds[event.kind] += 1
        numbers.append([*map(len, crystals.lines), *crystals.passed])
        if len(numbers) > 200 and np.ptp(numbers[-200:], axis=0).max() <= 1:
            return crystals, kinds
    raise RuntimeError("the dislocations have not come to rest")


chosen = options(__doc__)
RUNS = [(0.1, 2e-3), (0.1, 5e-4), (0.1, 1.25e-4), (0.05, 6.25e-5), (0.025, 3.125e-5)]
figure, grid = panels(1, 2, sharey=True)
distances = (np.arange(200) + 0.5) / 400
say("| Boundary | Period | Lines | Mean slips, over the continuum's | Passed slip | Events |")
say("|---" * 6 + "|")
for axes, name in zip(grid, ("blocked", "reacting"), strict=True):
    for colour, (period, burgers) in enumerate(RUNS[1:2] if chosen.quick else RUNS):
        crystals, kinds = relax(period, burgers, name == "reacting")
        exact = fe_ibc.steady_bicrystal(
            ANGLES_DEG, stress=SHEAR, shear_modulus=1.4 * np.pi, poisson_ratio=0.3, burgers=burgers,
            plane_spacing=crystals.spacings, reacting=name == "reacting", force="energetic",
        )  # fmt: skip
        slips = np.array([crystals.slip(grain, distances) for grain in range(2)])
        means, count = slips.mean(axis=1) / exact.mean_slip, sum(map(len, crystals.lines))
        passed = f"{crystals.slip(1, 0) / exact.edge_slip[1]:.3f}" if kinds else ""
        events = ", ".join(f"{number} {kind}" for kind, number in kinds.most_common())
        slipped = f"{means[0]:.3f}, {means[1]:.3f}"
        say(f"| {name} | {period} | {count} | {slipped} | {passed} | {events} |")
        if colour in (0, 2, 4):
            smooth = [exact.slip(grain + 1, 0.5 - distances) for grain in range(2)]
            x, label = np.r_[-distances[::-1], distances], f"period {period}, {count} lines"
            axes.plot(x, np.r_[slips[0, ::-1], slips[1]], f"C{colour // 2}", lw=1, label=label)
            axes.plot(x, np.r_[smooth[0][::-1], smooth[1]], "k:", lw=1)
    axes.set(title=name, xlabel="distance from the boundary", ylabel="slip")
    if not chosen.quick:
        axes.legend(fontsize="small", title="dotted: continuum", title_fontsize="small")
save(figure, chosen.out / "discrete_dislocations.png")
