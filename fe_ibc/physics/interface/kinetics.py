"""The fluxes q that the forces f drive.

The paper's law is linear. Any other gives the size of q from that of Πf, the part of f that can
react, and q points along Πf, so it conserves Burgers content too. To add one, list its function in
`KINETICS`, and give `case.interface_table.InterfaceValues` a table of its constants by that name.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.errors import InputError
from fe_ibc.physics.grain import Value

BOLTZMANN = 1.380649e-23


def flux(mobility: ArrayLike, force: ArrayLike) -> Floats:
    """The Robin condition q = L f: Burgers flux into the interface per area, (..., n)."""
    return apply(np.asarray(mobility, float), np.asarray(force, float))


def power_law(force: Value, rate: Value, resistance: Value, exponent: Value) -> Value:
    """|q| = q* (|Πf| / f*)ⁿ. With n = 1 it is the paper's law, with κ det(Σ s⊗s) = q*/f*."""
    return rate * (force / resistance) ** exponent


KINETICS: dict[str, Callable[..., Value]] = {"reaction": power_law}
"""By case key. Each takes |Πf|, a `rate` q*, a `resistance` f*, and any constants of its own."""


def constant_names(name: str) -> list[str]:
    return list(inspect.signature(KINETICS[name]).parameters)[1:]


def arrhenius_kappa(
    prefactor: ArrayLike, energy: ArrayLike, temperature: ArrayLike, boltzmann: float = BOLTZMANN
) -> Floats:
    """κ = (κ₀/T) exp(−Q / k_B T). With the default k_B, Q is in joules and T in kelvin.

    A reaction's rate q* follows the same law.
    """
    temperature = np.asarray(temperature, float)
    return prefactor / temperature * np.exp(-np.asarray(energy) / (boltzmann * temperature))


@dataclass(frozen=True)
class Kinetics:
    """One of `KINETICS`, with its constants: numbers, or arrays over some points."""

    name: str
    constants: Mapping[str, Value]

    @classmethod
    def of(cls, name: str, given: Mapping[str, Value] | Sequence[Value]) -> "Kinetics":
        """From a caller's constants, by name or in order."""
        keys = constant_names(name)
        if len(given) != len(keys) or (isinstance(given, Mapping) and set(given) != set(keys)):
            raise InputError(f"{name}: give {', '.join(keys)}, by name or in that order")
        values = [given[key] for key in keys] if isinstance(given, Mapping) else given
        constants = {key: np.asarray(v, float) for key, v in zip(keys, values, strict=True)}
        valid = (constants["rate"] >= 0) & (constants["resistance"] > 0)
        if not np.all(valid & (constants.get("exponent", 1) >= 1)):
            raise InputError(f"{name}: needs rate ≥ 0, resistance > 0 and exponent ≥ 1")
        return cls(name, constants)

    @property
    def linear_rate(self) -> Value:
        """q*/f*. The linear law that stands closest to this one has L = (q*/f*) Π."""
        return self.constants["rate"] / self.constants["resistance"]

    def speed_up(self, force: Floats) -> Floats:
        """|q| over that of the linear law, for a |Πf|."""
        return ratio(KINETICS[self.name](force, **self.constants), self.linear_rate * force)

    def steepness(self, force: Floats) -> Floats:
        """d ln|q| / d ln|Πf|, by a difference that is exact for a power law."""
        rise = ratio(self.speed_up(force * 1.0001), self.speed_up(force / 1.0001))
        return 1 + np.log(np.where(np.isfinite(rise) & (rise > 0), rise, 1.0)) / np.log(1.0001**2)
