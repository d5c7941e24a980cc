"""Kinematics at a point, for small and for finite strain.

Arrays are (points, 3, 3). A map F is held as its distortion F − I, so that tiny strains keep their
digits. Slip directions and normals are fixed in the lattice, whose axes are the sample's at time 0.
"""

import numpy as np

from fe_ibc.base.arrays import Floats

IDENTITY = np.eye(3)


def trace(tensors: Floats) -> Floats:
    return tensors[:, 0, 0] + tensors[:, 1, 1] + tensors[:, 2, 2]


def contract(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=(1, 2))


def _cofactors(tensors: Floats) -> Floats:
    below, above = tensors[:, [1, 2, 0]], tensors[:, [2, 0, 1]]
    right, left = [1, 2, 0], [2, 0, 1]
    return below[..., right] * above[..., left] - below[..., left] * above[..., right]


class Small:
    """Distortions add, and one stress serves for all. Each method is `Finite`'s to first order."""

    @staticmethod
    def full(distortion: Floats) -> Floats:
        """F, where it multiplies a stress or another distortion."""
        return IDENTITY[None]

    @classmethod
    def compose(cls, outer: Floats, inner: Floats) -> Floats:
        """The product of two maps."""
        return outer + cls.full(outer) @ inner

    @staticmethod
    def strain(distortion: Floats) -> Floats:
        return (distortion + distortion.mT) / 2

    @staticmethod
    def dilatation(distortion: Floats) -> Floats:
        return trace(distortion)

    @classmethod
    def cofactors(cls, distortion: Floats) -> Floats:
        """J F⁻ᵀ, the derivative of the dilatation."""
        return _cofactors(cls.full(distortion))

    @staticmethod
    def swelling(distortion: Floats, dilatation: Floats) -> Floats:
        """The stretch, less one, in all directions that gives a map this dilatation."""
        return (dilatation - trace(distortion)) / 3

    @staticmethod
    def unslipped(plastic: Floats | None, slip: Floats) -> Floats:
        """Fp⁻¹ after the further slip Σ Δγ s⊗n. Small strain takes all slip since time 0."""
        return -slip

    @staticmethod
    def mandel_stress(strain: Floats, stress: Floats) -> Floats:
        return stress


class Finite(Small):
    """F = Fe Fp, total Lagrangian."""

    @staticmethod
    def full(distortion: Floats) -> Floats:
        return IDENTITY + distortion

    @staticmethod
    def strain(distortion: Floats) -> Floats:
        """Green's strain ½(FᵀF − I)."""
        return (distortion + distortion.mT + distortion.mT @ distortion) / 2

    @staticmethod
    def dilatation(distortion: Floats) -> Floats:
        """det F − 1."""
        minors = _cofactors(distortion)
        return trace(distortion) + trace(minors) + (distortion[:, 0] * minors[:, 0]).sum(axis=1)

    @staticmethod
    def swelling(distortion: Floats, dilatation: Floats) -> Floats:
        own = Finite.dilatation(distortion)
        excess = (dilatation - own) / (1 + own)
        root = np.cbrt(1 + excess)
        return excess / (1 + root + root * root)

    @staticmethod
    def unslipped(plastic: Floats | None, slip: Floats) -> Floats:
        """Ḟp Fp⁻¹ = Σ γ̇ s⊗n, by the exponential to third order, scaled so that det Fp stays 1."""
        assert plastic is not None
        step = slip @ slip @ (IDENTITY / 2 - slip / 6) - slip
        step = step + Finite.swelling(step, np.zeros(1))[:, None, None] * (IDENTITY + step)
        return Finite.compose(plastic, step)

    @staticmethod
    def mandel_stress(strain: Floats, stress: Floats) -> Floats:
        """FeᵀFe S, so that τ_el = s·(FeᵀFe S) n."""
        return stress + 2 * strain @ stress


def lattice_rotation(elastic: Floats) -> Floats:
    """The R of Fe = R U, by Newton's iteration for the polar decomposition."""
    rotation = IDENTITY + elastic
    for _ in range(5):
        minors = _cofactors(rotation)
        determinant = contract(minors, rotation)[:, None, None] / 3
        rotation = (rotation + minors / determinant) / 2
    return rotation


def log_stretch(gradients: Floats) -> Floats:
    """ln V of each F = V R, from F − I."""
    squares, axes = np.linalg.eigh(2 * Finite.strain(gradients.mT))
    return axes * np.log1p(squares)[:, None] / 2 @ axes.mT


def gradient_after(last: Floats, guess: Floats, flow: dict[int, float]) -> Floats:
    """The 3×3 F − I at which ln(F F_last⁻¹), the integral of Ḟ F⁻¹, has some given components.

    `flow` has those by their place among the nine. F keeps the guess's other components.
    """
    from scipy.linalg import expm

    given = np.isin(np.arange(9), [*flow]).reshape(3, 3)
    before, logarithm = IDENTITY + last, np.zeros((3, 3))
    logarithm.flat[[*flow]] = [*flow.values()]
    for _ in range(30):
        missed = ~given * (IDENTITY + guess - expm(logarithm) @ before)
        if np.abs(missed).max() < 1e-15:
            break
        logarithm += ~given * (missed @ np.linalg.inv(before))
    return np.where(given, expm(logarithm) @ before - IDENTITY, guess)
