"""The key to a grain map's inverse-pole-figure colours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.base.arrays import unit
from fe_ibc.crystal.colours import direction_colours, key_corners
from fe_ibc.output.drawing.scene import Scene

_ROW = 1.5


def draw_key(axes: Any, scene: Scene) -> None:
    """The stereographic triangle of each kind of lattice, one above the other."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for phase, lattice in scene.lattices.items():
        kinds.setdefault(tuple(key_corners(lattice)), []).append(phase)
    steps = np.linspace(0, 1, 25)
    outward, across = (grid[..., None] for grid in np.meshgrid(steps, steps))
    for row, (names, phases) in enumerate(kinds.items()):
        lattice = scene.lattices[phases[0]]
        red, green, blue = unit([*key_corners(lattice).values()])
        rim = unit((1 - across) * green + across * blue)
        directions = unit((1 - outward) * red + outward * rim)
        places = directions[..., :2] / (1 + directions[..., 2:])
        places = places / places.max() - [0, _ROW * row]
        colours = direction_colours(directions, lattice)
        axes.pcolormesh(*np.moveaxis(places, -1, 0), colours, shading="gouraud")
        corners = places[[0, 0, -1], [0, -1, -1]]
        for name, corner, rise in zip(names, corners, (-8, -8, 7), strict=True):
            style = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 9}
            axes.annotate(name, corner, (0, rise), **style)
        if len(kinds) > 1:
            label = "\n".join(phases)
            axes.text(0.1, 0.5 - _ROW * row, label, ha="right", size=9, parse_math=False)
    axes.update_datalim([(-0.3, 1.3 - _ROW * len(kinds)), (1.3, 1.2)])
    axes.set_title(f"crystal direction along {'xyz'[scene.axis]}", size="medium", y=1.0)


def key_picture(scene: Scene) -> Figure:
    figure = Figure(figsize=(2.2, 2.2))
    axes = figure.add_axes((0, 0, 1, 0.88), aspect="equal", adjustable="datalim")
    axes.set_axis_off()
    draw_key(axes, scene)
    return figure
