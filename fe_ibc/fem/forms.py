"""The model's weak forms as plain UFL functions.

Slip forms are written for one system whose direction, normal and constants are coefficients, so
one compiled kernel serves every system of every grain. Vectors have three components on a mesh
of any dimension; symmetric tensors are Mandel 6-vectors.
"""

from typing import Any

import ufl

from fe_ibc.crystal.elasticity import INDEX_PAIRS, MANDEL_FACTORS
from fe_ibc.physics import grain as laws

type Expr = Any


def in_3d(vector: Expr) -> Expr:
    """A vector of the mesh's dimension, completed with zeros."""
    return ufl.as_vector([vector[i] if i < vector.ufl_shape[0] else 0 for i in range(3)])


def gradient(scalar: Expr) -> Expr:
    """∇ with three components."""
    return in_3d(ufl.grad(scalar))


def mandel(tensor: Expr) -> Expr:
    """The symmetric part of a 3×3 tensor as a 6-vector."""
    return ufl.as_vector(
        [
            float(factor) * (tensor[i, j] + tensor[j, i]) / 2 if i != j else tensor[i, i]
            for (i, j), factor in zip(INDEX_PAIRS, MANDEL_FACTORS, strict=True)
        ]
    )


def from_mandel(vector: Expr) -> Expr:
    """The symmetric 3×3 tensor of a 6-vector."""
    entries = {pair: vector[k] / float(MANDEL_FACTORS[k]) for k, pair in enumerate(INDEX_PAIRS)}
    return ufl.as_tensor([[entries[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])


def strain(displacement: Expr) -> Expr:
    """sym ∇u."""
    return mandel(ufl.as_tensor([gradient(displacement[i]) for i in range(3)]))


def equilibrium(stress: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """div σ = 0."""
    return ufl.inner(stress, strain(test)) * dx


def surface_work(stress: Expr, traction: Expr, test: Expr, ds: ufl.Measure) -> ufl.Form:
    """The work of the traction PN + t on the outer surface, for a 3×3 nominal stress."""
    normal = in_3d(ufl.FacetNormal(ds.ufl_domain()))
    return ufl.inner(stress * normal + traction, test) * ds


def in_plane(vector: Expr, normal: Expr) -> Expr:
    """Pv, with the projector P = I − n⊗n on the slip plane."""
    return vector - ufl.dot(vector, normal) * normal


def incidence(boundary_normal: Expr, normal: Expr) -> Expr:
    """|PN|."""
    reach = in_plane(boundary_normal, normal)
    return ufl.sqrt(ufl.dot(reach, reach))


def net_density(slip: Expr, normal: Expr, burgers: Expr) -> Expr:
    """g = −P∇γ / b. With γ̇ = bρv this is the transport law ġ + P∇(ρv) = 0, integrated."""
    return -in_plane(gradient(slip), normal) / burgers


def back_stress_term(
    slip: Expr, test: Expr, normal: Expr, modulus: Expr, dx: ufl.Measure
) -> ufl.Form:
    """The back stress A b div g, integrated by parts. `robin_term` is its boundary part."""
    return modulus * ufl.inner(in_plane(gradient(slip), normal), gradient(test)) * dx


def robin_term(
    pile_up: Expr,
    test: Expr,
    normal: Expr,
    modulus: Expr,
    burgers: Expr,
    side: str,
    dS: Expr,
    boundary_normal: Expr | None = None,
) -> ufl.Form:
    """∫ A b p |PN| w dS on the '+' or '-' side of the interface.

    N is each facet's own unless `boundary_normal` is given. Only that and `pile_up` are restricted.
    """
    if boundary_normal is None:
        boundary_normal = in_3d(ufl.FacetNormal(dS.ufl_domain()))(side)
    return (
        pile_up * incidence(boundary_normal, normal(side)) * (modulus * burgers * test)(side) * dS
    )


def slip_resistance_term(
    slip_rate: Expr,
    stress: Expr,
    density: Expr,
    test: Expr,
    burgers: Expr,
    glide: tuple[Expr, Expr, Expr],
    dx: ufl.Measure,
) -> ufl.Form:
    """γ̇ = b ρ v(τ), with the power law's `glide` = (v*, τ*, n)."""
    velocity = laws.glide_velocity(stress, *glide)
    return (slip_rate - laws.orowan_rate(burgers, density, velocity)) * test * dx
