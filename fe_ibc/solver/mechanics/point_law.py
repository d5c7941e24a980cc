"""The stress at a material point, and its derivatives. Each is compiled from its NumPy form."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.base.tracing import changes, inverse, unit_changes
from fe_ibc.crystal.elasticity import BASIS, from_mandel, to_mandel
from fe_ibc.fem.kernels import compiled
from fe_ibc.physics.deformation import IDENTITY, Small, contract

type Kinematics = type[Small]


class Motion(NamedTuple):
    """What the unknowns come to at the points, or a change of that. None is zero or absent."""

    gradient: Any
    """F − I of the continuous displacement."""
    slip: Any
    """Σ γ s⊗n."""
    lift: Any = None
    """The gradient of the displacement that carries the sliding."""
    dilatation: Any = None
    """The cell's mean, where it stands in for the point's own."""


class Forces(NamedTuple):
    """What does work on each part of a `Motion`, and the elastic strain."""

    nominal: Any
    mandel: Any
    """With the opposite sign: it drives the slip."""
    on_lift: Any
    pressure: Any
    """Positive in tension."""
    strain: Any
    """Green's, as a Mandel vector."""


def distortions(kinematics: Kinematics, motion: Motion, plastic: Any) -> tuple[Any, ...]:
    """Of Fe and Fp⁻¹, of the continuous part of F, and of the swelling that this part includes.

    Sliding moves the material before the body deforms, so the jump turns with the boundary.
    """
    body, swelling = motion.gradient, None
    if motion.dilatation is not None:
        swelling = kinematics.swelling(body, motion.dilatation)[:, None, None] * IDENTITY
        body = kinematics.compose(body, swelling)
    whole = body if motion.lift is None else kinematics.compose(body, motion.lift)
    plastic = kinematics.unslipped(plastic, motion.slip)
    return kinematics.compose(whole, plastic), plastic, body, swelling


def forces(kinematics: Kinematics, *given: Any) -> Forces:
    """For a `Motion`'s parts, then Fp⁻¹ − I before its slip, the mean pressure and C.

    S = C : E and P = Fe S Fp⁻ᵀ. With a mean dilatation these are the derivatives of one energy
    (F-bar), in which the cell's mean pressure takes the place of the point's.
    """
    motion, (plastic, mean_pressure, stiffness) = Motion(*given[:4]), given[4:]
    elastic, plastic, body, swelling = distortions(kinematics, motion, plastic)
    strain, full = kinematics.strain(elastic), kinematics.full
    stress = from_mandel(apply(symmetric(stiffness), to_mandel(strain)))
    nominal, on_lift, pressure = full(elastic) @ stress @ full(plastic).mT, None, None
    if motion.lift is not None:
        on_lift, nominal = full(body).mT @ nominal, nominal @ full(motion.lift).mT
    if swelling is not None:
        cofactors = kinematics.cofactors(motion.gradient)
        volume = contract(cofactors, full(motion.gradient)) / 3
        stretch, work = full(swelling)[:, 0, 0], contract(nominal, full(body)) / 3
        pressure = work / (volume * stretch * stretch * stretch)
        excess = (0.0 if mean_pressure is None else mean_pressure) - work / volume
        nominal = stretch[:, None, None] * nominal + excess[:, None, None] * cofactors
    mandel = kinematics.mandel_stress(strain, stress)
    return Forces(nominal, mandel, on_lift, pressure, to_mandel(strain))


def symmetric(matrices: Floats) -> Floats:
    """From the upper triangle alone, which halves what a kernel reads."""
    rows, columns = np.indices(matrices.shape[1:])
    return matrices[:, np.minimum(rows, columns), np.maximum(rows, columns)]


def _changed(kinematics: Kinematics, given: Any, change: Motion) -> Forces:
    return Forces(*changes(partial(forces, kinematics), given, change))


def _strain_by(kinematics: Kinematics, given: Any, part: str) -> Floats:
    """(points, 6, components): the derivative of the elastic strain by one part of the motion."""

    def strain(*parts: Any) -> list[Floats]:
        return [to_mandel(kinematics.strain(distortions(kinematics, Motion(*parts), given[4])[0]))]

    units = unit_changes(getattr(Motion(*given[:4]), part))
    along = (Motion(None, None)._replace(**{part: unit}) for unit in units)
    return np.stack([changes(strain, given[:4], change)[0] for change in along], axis=-1)


respond = compiled(forces)


@compiled
def distort(kinematics: Kinematics, *given: Any) -> tuple[Any, ...]:
    """Fe − I and Fp⁻¹ − I, for the arguments of `forces`."""
    return distortions(kinematics, Motion(*given[:4]), given[4])[:2]


@compiled
def dilate(kinematics: Kinematics, gradient: Floats) -> tuple[Floats, Floats]:
    """det F − 1, and its derivative."""
    return kinematics.dilatation(gradient), kinematics.cofactors(gradient)


@compiled
def respond_to_change(kinematics: Kinematics, *given: Any) -> Forces:
    """The arguments of `forces`, then the parts of a change of the motion."""
    return _changed(kinematics, given[:7], Motion(*given[7:]))


def _relieved(kinematics: Kinematics, given: Any) -> Forces:
    gradient, dilatation, slip, relief = given[7:]
    change = Motion(gradient, slip, None, dilatation)
    caused = apply(relief, _changed(kinematics, given[:7], change).strain).reshape(-1, 3, 3)
    change = change._replace(slip=caused if slip is None else slip + caused)
    return _changed(kinematics, given[:7], change)


@compiled
def nominal_with_relief(kinematics: Kinematics, *given: Any) -> tuple[Any, Any]:
    """The changes of P and the pressure, where further slip relieves a change of the strain.

    After the arguments of `forces` come the changes of F, dilatation and slip, and `relief`.
    """
    changed = _relieved(kinematics, given)
    return changed.nominal, changed.pressure


@compiled
def mandel_with_relief(kinematics: Kinematics, *given: Any) -> list[Floats]:
    """That of the Mandel stress, for the same arguments."""
    return [_relieved(kinematics, given).mandel]


@compiled
def relieve(kinematics: Kinematics, *given: Any) -> tuple[Floats, Floats]:
    """`relief`, the (9, 6) slip that a strain causes, and the (6, 6) moduli that are left.

    After the arguments of `forces` come C⁻¹, and the upper triangle of the (9, 9) response of slip
    to the Mandel stress.
    """
    places = np.zeros((1, 9, 9), int)
    places[0, *np.triu_indices(9)] = np.arange(45)
    compliance, flow = symmetric(given[7]), given[8][:, symmetric(places)[0]]
    strain = forces(kinematics, *given[:7]).strain
    state = from_mandel(strain), from_mandel(apply(symmetric(given[6]), strain))

    def mandel(*parts: Floats) -> list[Floats]:
        return [kinematics.mandel_stress(*parts).reshape(-1, 9)]

    along = ((from_mandel(compliance[:, k]), BASIS[None, k]) for k in range(6))
    slip = flow @ np.stack([changes(mandel, state, change)[0] for change in along], axis=-1)
    moduli = inverse(compliance - _strain_by(kinematics, given, "slip") @ slip)
    return slip @ moduli, moduli


@compiled
def strain_maps(kinematics: Kinematics, *given: Any) -> tuple[Floats, Floats | None]:
    """The elastic strain's derivatives by F and by the mean dilatation."""
    by_dilatation = None if given[3] is None else _strain_by(kinematics, given, "dilatation")
    return _strain_by(kinematics, given, "gradient"), by_dilatation


@compiled
def mandel_of_strain(kinematics: Kinematics, strain: Floats, stiffness: Floats) -> list[Floats]:
    """The Mandel stress of a Green strain, as (9,), and its (9, 6) derivative."""

    def mandel(strain: Floats) -> list[Floats]:
        stress = from_mandel(apply(symmetric(stiffness), strain))
        return [kinematics.mandel_stress(from_mandel(strain), stress).reshape(-1, 9)]

    slopes = [changes(mandel, [strain], [unit])[0] for unit in unit_changes(strain)]
    return [*mandel(strain), np.stack(slopes, axis=-1)]
