"""The flow rule of twin systems over one step, beside that of the slip systems."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from fe_ibc.base.arrays import Floats, Ints, ratio
from fe_ibc.physics.twinning import admissible, lattice_shares, limited_shear
from fe_ibc.solver.grain.flow_rule import Flow, PowerFlow
from fe_ibc.solver.model import Grains
from fe_ibc.solver.state import Values


@dataclass(frozen=True)
class LimitedFlow:
    """A power law whose volume runs out, by `limited_shear`. Pairs are forward and backward."""

    law: PowerFlow
    volumes: tuple[Floats, Floats]
    """The factors of the power law, before this step has used any."""
    most: tuple[Floats, Floats]
    forced: Floats
    """A shear that comes whatever the stress is."""

    def slip(self, stress: Floats) -> Floats:
        volume, most = self._toward(stress)
        unlimited = volume * np.abs(self.law.slip(stress))
        return self.forced + np.sign(stress) * limited_shear(unlimited, most)

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        stress = trial - stiffness * self.forced
        volume, most = self._toward(stress)
        law, softness = self.law, np.zeros(stress.shape)
        pace, drive = ratio(law.reference * volume, most), np.abs(stress) / law.resistance
        relief = stiffness * most / law.resistance
        # Most variants are at rest.
        active = relief * pace * drive ** (law.exponent - 1) > 1e-14
        given = (np.broadcast_to(x, stress.shape)[active] for x in (pace, relief, law.exponent))
        share, softness[active] = _limited_root(drive[active], *given)
        stress[active] *= share
        return stress, softness

    def _toward(self, stress: Floats) -> tuple[Floats, Floats]:
        forward = stress > 0
        return np.where(forward, *self.volumes), np.where(forward, *self.most)


def _limited_root(drive: Floats, pace: Floats, relief: Floats, n: Floats) -> tuple[Floats, Floats]:
    """For x + relief · u = drive, with u/(1 − u) = pace · xⁿ: x/drive, and relief · du/dx.

    It is Newton's method in z = logit u, within a bracket.
    """
    level = np.log(pace)

    def within(share: float) -> Floats:
        """The z up to which neither term passes a share of the drive."""
        by_shear = logit(np.minimum(share * drive / relief, 1.0))
        return np.minimum(level + n * np.log(share * drive), by_shear)

    low, high = within(0.5), within(1.0)
    z = high
    for _ in range(100):
        x, used = np.exp((z - level) / n), expit(z)
        miss, slope = x + relief * used - drive, relief * used * expit(-z)
        open_ = np.abs(miss) > 1e-14 * drive
        if not open_.any():
            break
        low, high = np.where(miss < 0, z, low), np.where(miss > 0, z, high)
        newton = z - miss / (x / n + slope)
        z = np.where(open_, np.where((low < newton) & (newton < high), newton, (low + high) / 2), z)
    return x / drive, slope * n / x


@dataclass(frozen=True)
class TwinnedFlow:
    """`twins` has only the `columns` in which some phase twins."""

    slips: Flow
    twins: LimitedFlow
    columns: Ints
    is_twin: np.ndarray

    def slip(self, stress: Floats) -> Floats:
        return self._joined(self.slips.slip(stress), self.twins.slip(stress[:, self.columns]))

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        stiffness = np.broadcast_to(stiffness, trial.shape)
        twins = self.twins.project(trial[:, self.columns], stiffness[:, self.columns])
        stress, softness = map(self._joined, self.slips.project(trial, stiffness), twins)
        return stress, softness

    def _joined(self, slips: Floats, twins: Floats) -> Floats:
        slips[:, self.columns] = np.where(self.is_twin, twins, slips[:, self.columns])
        return slips


class Twins:
    """The variants at each node, in the columns of the systems that are twins in some phase."""

    def __init__(self, grains: Grains, node_grains: Ints) -> None:
        self.columns = np.flatnonzero(grains.twin_shear.any(axis=0))
        self.shear = grains.twin_shear[:, self.columns][node_grains]
        self._is_twin, self._detwins = self.shear > 0, grains.detwinning[node_grains, None]
        self._count = np.maximum(self._is_twin.sum(axis=1, keepdims=True), 1)
        self._hosts = None
        if grains.host.max() >= 0:
            # The parent's place comes after the variants', and then that of the whole volume.
            parents = len(self.columns) + (grains.host.max(axis=1, keepdims=True) < 0)
            places = np.where(grains.host < 0, parents, np.searchsorted(self.columns, grains.host))
            self._hosts = places[node_grains]

    def slip_factors(self, values: Values, exponent: Floats) -> Floats | float:
        """Of each system's rate, where twins slip in their own lattices."""
        if self._hosts is None:
            return 1.0
        fractions = admissible(values["variant_fraction"])
        parent = np.maximum(1 - fractions.sum(axis=1, keepdims=True), 0.0)
        steepest = exponent.max(axis=1, keepdims=True) if np.ndim(exponent) else exponent
        shares = lattice_shares(np.hstack([fractions, parent]), steepest)
        return np.take_along_axis(np.hstack([shares, np.ones(parent.shape)]), self._hosts, axis=1)

    def flow(self, slips: Flow, law: PowerFlow, values: Values) -> TwinnedFlow:
        """The parent is shared out: to each variant what the guess has, and a part of the rest.

        So each variant is solved for alone, F cannot pass 1, and a right guess gives backward
        Euler's step.
        """
        base = values["variant_base"]
        start = admissible(base)
        parent = np.maximum(1 - start.sum(axis=1, keepdims=True), 0.0)
        grown = np.maximum(values["variant_fraction"] - start, 0.0)
        grown *= np.minimum(ratio(parent, grown.sum(axis=1, keepdims=True)), 1.0)
        rest = np.maximum(parent - grown.sum(axis=1, keepdims=True), 0.0)
        share, back = grown + rest / self._count, start * self._detwins
        own = {key: x[:, self.columns] for key, x in vars(law).items() if np.ndim(x)}
        twins = LimitedFlow(
            replace(law, **own),
            (self._count * share, back),
            (self.shear * share, self.shear * back),
            self.shear * (start - base),
        )
        return TwinnedFlow(slips, twins, self.columns, self._is_twin)
