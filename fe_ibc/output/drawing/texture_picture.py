"""Pole figures and inverse pole figures, before and after the deformation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.crystal.colours import standard_corners
from fe_ibc.crystal.orientation import orientation_matrix, symmetries
from fe_ibc.output.drawing.pictures import Arrays
from fe_ibc.output.reading.tables import phase_numbers

_CUBIC = {"{111}": [1, 1, 1], "{100}": [1, 0, 0], "{110}": [1, 1, 0]}
_HEXAGONAL = {
    "{0001}": [0, 0, 1],
    r"$\{10\bar{1}0\}$": [3**0.5, 1, 0],
    r"$\{11\bar{2}0\}$": [1, 0, 0],
}
_POLES: dict[str, Any] = {"fcc": _CUBIC, "bcc": _CUBIC, "hcp": _HEXAGONAL}
_AXES = {"crystal x": [1, 0, 0], "crystal y": [0, 1, 0], "crystal z": [0, 0, 1]}
_HALF_WIDTH = np.radians(7)
MOST_PHASES = 3


def pole_density(poles: Floats, weights: Floats, directions: Floats) -> Floats:
    """In multiples of random, for (rows, equivalent, 3) unit poles whose sign does not count."""
    flat = poles.reshape(-1, 3) * np.where(poles[..., 2] < 0, -1, 1).reshape(-1, 1)
    weights = np.repeat(weights, poles.shape[1]) / (weights.sum() * poles.shape[1])
    # Poles within about two degrees are merged, which bounds the cost.
    keys = np.rint(30 * flat + 32).astype(int) @ [4096, 64, 1]
    bins = np.unique(keys, return_inverse=True)[1]
    merged = np.column_stack([np.bincount(bins, weights * column) for column in flat.T])
    sharpness = np.log(2) / (1 - np.cos(_HALF_WIDTH))
    centres, masses, density = unit(merged).T.astype(np.float32), np.bincount(bins, weights), []
    for some in np.array_split(directions.astype(np.float32), len(directions) // 256 + 1):
        exponents = np.float32(sharpness) * (np.abs(some @ centres) - 1)
        density.append(sharpness * np.exp(np.maximum(exponents, -50)) @ masses)
    return np.concatenate(density)


def texture_picture(summary: dict[str, Any], texture: Arrays, axis: int) -> Figure:
    """Stereographic, from +z. The inverse figure is that of `axis`."""
    grains = summary["grains"]
    start = {key: np.array([grain[key] for grain in grains]) for key in ("euler_deg", "volume")}
    stages = {"before": start | {"grain": np.array([g["id"] for g in grains])}, "after": texture}
    used = {grain["phase"] for grain in grains}
    phases = [(n, name) for n, name in enumerate(summary["case"]["phases"]) if name in used]
    phases = phases[:MOST_PHASES]
    figure = Figure(figsize=(12.6, 5.4 * len(phases) + 0.3), layout="constrained")
    figure.suptitle(summary["title"][:120], parse_math=False)
    grid = figure.subplots(2 * len(phases), 4).reshape(-1, 2, 4)
    for pair, (number, name) in zip(grid, phases, strict=True):
        rows = {}
        for stage, table in stages.items():
            inside = phase_numbers(summary, table["grain"]) == number
            orientations = orientation_matrix("euler_deg", table["euler_deg"][inside])
            rows[stage] = orientations, table["volume"][inside]
        lattice = summary["case"]["phases"][name]["lattice"]
        draw_textures(pair, rows, lattice, axis, f"{name}, " * (len(used) > 1))
    return figure


def draw_textures(
    grid: Any, rows: Mapping[str, tuple[Floats, Floats]], lattice: str, axis: int, label: str
) -> None:
    """A row of four panels for each named set of orientations and weights, on shared scales."""
    panels = []
    for row, (stage, (orientations, weights)) in zip(grid, rows.items(), strict=True):
        views = _views(lattice, orientations, axis)
        for axes, (title, poles, corners) in zip(row, views, strict=True):
            directions = _outline(axes, corners)
            axes.set_title(f"{label}{title}, {stage}", fontsize="medium")
            panels.append((axes, directions, pole_density(poles, weights, directions)))
    for columns in (slice(3), slice(3, 4)):
        shown = [panel for panel in panels if panel[0] in grid[:, columns]]
        levels = MaxNLocator(10).tick_values(0, max(panel[2].max() for panel in shown))
        for axes, directions, density in shown:
            drawn = axes.tricontourf(*_projected(directions).T, density, levels, cmap="magma_r")
        axes.figure.colorbar(drawn, ax=grid[:, columns], shrink=0.7, label="multiples of random")


def _views(lattice: str, orientations: Floats, axis: int) -> list[tuple[str, Floats, Any]]:
    """Each panel's title, its poles, and the named corners of its sector if it has one."""
    group, views = symmetries(lattice), []
    for title, pole in _POLES.get(lattice, _AXES).items():
        family = np.unique(np.round(group @ unit(pole), 9) + 0.0, axis=0)
        views.append((title, family @ orientations, None))
    in_crystal = np.einsum("sij,rj->rsi", group, orientations[:, :, axis])
    return [
        *views,
        (f"{'xyz'[axis]} in the crystal", in_crystal, standard_corners(lattice) or None),
    ]


def _projected(directions: Floats) -> Floats:
    return directions[..., :2] / (1 + directions[..., 2:])


def _outline(axes: Any, corners: dict[str, list[float]] | None) -> Floats:
    """Draws the rim and its labels, and returns directions that fill it."""
    if corners is None:
        tilts = np.linspace(0, np.pi / 2, 31)
        rings = [
            (t, turn) for n, t in enumerate(tilts) for turn in np.arange(5 * n + 1) / (5 * n + 1)
        ]
        tilt, turn = np.array(rings).T * [[1], [2 * np.pi]]
        inside = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]) * np.sin(tilt)[:, None]
        inside[:, 2] = np.cos(tilt)
        rim, labels = inside[tilt == tilts[-1]], {"x": [1.1, 0], "y": [0, 1.1]}
    else:
        points, along = unit(list(corners.values())), np.linspace(0, 1, 31)[:, None]
        shares = [(i, j, 30 - i - j) for i in range(31) for j in range(31 - i)]
        inside = unit(shares @ points)
        rim = unit(np.vstack([(1 - along) * points[i - 1] + along * points[i] for i in range(3)]))
        flat = _projected(points)
        labels = dict(zip(corners, flat + 0.16 * (flat - flat.mean(axis=0)), strict=True))
    axes.fill(*_projected(rim).T, fill=False, lw=0.8, zorder=3)
    for text, place in labels.items():
        axes.text(*place, text, ha="center", va="center", fontsize="small")
    axes.update_datalim(list(labels.values()))
    axes.set(aspect="equal")
    axes.set_axis_off()
    return inside
