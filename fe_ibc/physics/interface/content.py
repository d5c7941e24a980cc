"""The Burgers content that is held at an interface: b p in pile-ups, and b g in the interface.

Both follow from slips and extents, the fluxes q integrated over time. The functions use arithmetic
alone, so they take arrays or UFL expressions.
"""

from fe_ibc.physics.grain import Value


def piled_up_content(slip: Value, passed: Value, thickness: Value) -> Value:
    """b p = (γ − Γ) / t: over a thin layer, slip drops to what has passed, Γ = ∫ q dt / |PN|."""
    return (slip - passed) / thickness


def absorbed_content(slip_gradient: Value, extent: Value, width: Value) -> Value:
    """b g_ka = −∂_a γ_k − ∫ q_ka dt / δ: glide along the interface, and reactions."""
    return -slip_gradient - extent / width


def stored_energy(modulus: Value, thickness: Value, content: Value) -> Value:
    """½ A t (b ρ)² per area: with A, t |PN| and b p in a pile-up's layer; Ā, δ and b g inside."""
    return modulus * thickness * content**2 / 2


def debris_rate(debris: Value, reaction_size: Value, burgers: Value) -> Value:
    """β |q| / (2b): the length of line, per area and time, that reactions leave on one side."""
    return debris * reaction_size / (2 * burgers)
