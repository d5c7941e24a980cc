"""The stress of a wall of edge dislocations, from the paper's last appendix.

Stresses are in units of μb / (2(1−ν)D) and lengths in D, the spacing along the wall (the y axis).
"""

import numpy as np

from fe_ibc.base.arrays import Floats


def wall_stress(x: Floats, y: Floats, angle: float) -> tuple[Floats, Floats, Floats]:
    """σ_xx, σ_yy and σ_xy of a wall whose Burgers vector lies at `angle` to x.

    The paper's two partial walls carry b cos θ and b sin θ.
    """
    # The fields have reached their limits long before the hyperbolic functions overflow.
    X, Y = np.clip(2 * np.pi * x, -100, 100), 2 * np.pi * y
    gap = 2 * (np.sinh(X / 2) ** 2 + np.sin(Y / 2) ** 2)  # cosh X − cos Y
    shear = X * (np.cosh(X) * np.cos(Y) - 1)
    minus, plus = (-np.sin(Y) * (gap + sign * X * np.sinh(X)) for sign in (-1, 1))
    along_x = np.array([plus, minus, shear])
    along_y = np.array([shear, 2 * np.sinh(X) * gap - shear, minus])
    xx, yy, xy = (np.cos(angle) * along_x + np.sin(angle) * along_y) / gap**2
    return xx, yy, xy


def near_field(x: Floats, angle: float) -> Floats:
    """The resolved stress on the wall's own slip planes, less its limit far from the wall."""
    xx, yy, xy = wall_stress(x, x * np.tan(angle), angle)
    resolved = (yy - xx) / 2 * np.sin(2 * angle) + xy * np.cos(2 * angle)
    return resolved - np.sign(x) * np.sin(angle) * np.sin(2 * angle)
