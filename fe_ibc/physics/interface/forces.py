"""The forces f that drive reactions, and their derivatives.

Leading axes are batches. There are n lattice systems, those of both grains, and k systems of the
interface's own. The n + 2k columns are the lattice systems, then two tangents for each own system.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, ratio, shared_norms, shared_norms_slope
from fe_ibc.errors import InputError
from fe_ibc.physics.grain import Value


@dataclass(frozen=True)
class Site:
    """What the forces at some points depend on."""

    stress: Floats
    """(..., n): τ_el."""
    traction: Floats
    """(..., k): s_k·σN."""
    content: Floats
    """(..., n + 2k): b p, then b g_ka."""
    sharing: Floats
    """(..., k, k): one where two own systems are the components of one vector."""
    incidence: Floats
    """(..., n): |PN|."""
    relative_modulus: Floats
    """(..., n + 2k): A_i/Ā, where Ā is the mean of the two grains' A; one for the own columns."""

    @property
    def piled_up(self) -> Floats:
        return self.content[..., : self.stress.shape[-1]]

    @property
    def absorbed(self) -> Floats:
        return self.content[..., self.stress.shape[-1] :]


@dataclass(frozen=True)
class Force:
    value: Callable[[Site], Floats]
    """f, (..., n + 2k). It uses arithmetic and `abs` alone, so the arrays may hold UFL scalars."""
    by_content: Callable[[Site], Floats]
    """The derivative of each f by its own content, which is all the content that it depends on."""
    by_stress: Callable[[Site, Floats, Floats], Floats]
    """The changes of f, (..., n + 2k, m), for m changes of τ_el and of the traction."""
    conjugate: bool = False
    """Whether f is one number times the force that the stored energy puts on q. Sliding then feels
    that energy too, so that the energy balance closes."""
    through_level: Callable[[Site], tuple[Floats, Floats]] | None = None
    """If the stress acts through one number alone: the derivative of f by it, and its by τ_el."""


def pile_up_force(stress: Value, content: Value) -> Value:
    """The paper's f = τ b max(0, sgn(τ) p), in a form that also takes UFL expressions."""
    return (stress * abs(content) + abs(stress) * content) / 2


def absorbed_force(traction_size: Value, content: Value) -> Value:
    """The paper's force on the interface's own dislocations, f_ka = |τ_k| b g_ka."""
    return traction_size * content


def driving_force(stress: ArrayLike, pile_up: ArrayLike, burgers: ArrayLike) -> Floats:
    """f = τ b max(0, sgn(τ) p): only a pile-up that the resolved stress presses in pushes."""
    return pile_up_force(np.asarray(stress, float), np.multiply(burgers, pile_up))


def paper_force(site: Site) -> Floats:
    """Each system's content is weighed by its own stress."""
    own = absorbed_force(_traction_sizes(site), site.absorbed)
    return np.concatenate([pile_up_force(site.stress, site.piled_up), own], axis=-1)


def paper_force_by_content(site: Site) -> Floats:
    return np.concatenate([np.abs(site.stress) * _pressed(site), _traction_sizes(site)], axis=-1)


def paper_force_by_stress(site: Site, stress_change: Floats, traction_change: Floats) -> Floats:
    count = site.stress.shape[-1]
    changes = np.empty((*site.content.shape, stress_change.shape[-1]))
    by_stress = np.abs(site.piled_up) * _pressed(site)
    np.multiply(by_stress[..., None], stress_change, out=changes[..., :count, :])
    size_change = shared_norms_slope(site.sharing, site.traction) @ traction_change
    changes[..., count:, :] = site.absorbed[..., None] * np.repeat(size_change, 2, axis=-2)
    return changes


def _pressed(site: Site) -> Floats:
    return site.stress * site.piled_up >= 0


def _traction_sizes(site: Site) -> Floats:
    return np.repeat(shared_norms(site.sharing, site.traction), 2, axis=-1)


def stress_level(site: Site) -> Floats:
    """τ̄, (..., 1), with τ̄² = Σ |PN_i| τ_el,i² / Σ |PN_i| over the systems of both grains."""
    return np.sum(_shares(site) * site.stress**2, axis=-1, keepdims=True) ** 0.5


def energetic_force(site: Site) -> Floats:
    """f_i = τ̄ (A_i/Ā) b p_i and f_ka = τ̄ b g_ka: one stress level weighs all content."""
    return stress_level(site) * site.relative_modulus * site.content


def energetic_force_by_content(site: Site) -> Floats:
    return stress_level(site) * site.relative_modulus


def energetic_force_through_level(site: Site) -> tuple[Floats, Floats]:
    level_by_stress = ratio(_shares(site) * site.stress, stress_level(site))
    return site.relative_modulus * site.content, level_by_stress


def energetic_force_by_stress(site: Site, stress_change: Floats, _: Floats) -> Floats:
    by_level, level_by_stress = energetic_force_through_level(site)
    return by_level[..., None] * (level_by_stress[..., None, :] @ stress_change)


def _shares(site: Site) -> Floats:
    return site.incidence / (site.incidence.sum(axis=-1, keepdims=True) + 1e-100)


FORCES = {
    "paper": Force(paper_force, paper_force_by_content, paper_force_by_stress),
    "energetic": Force(
        energetic_force,
        energetic_force_by_content,
        energetic_force_by_stress,
        conjugate=True,
        through_level=energetic_force_through_level,
    ),
}


def force_named(name: str) -> Force:
    if name not in FORCES:
        raise InputError(f"force: there is no {name!r}; choose from {', '.join(FORCES)}")
    return FORCES[name]
