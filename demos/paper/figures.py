"""The paper's figures, from our numbers."""

import numpy as np
from demos.common import panels
from demos.paper.criteria import Criteria
from demos.paper.maps import LOAD_ANGLES, Maps
from demos.paper.statements import ROWS
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure


def lines(solved: Maps, exact: Maps) -> Figure:
    figure, grid = panels(2, 2)
    labels = {
        "reacting": "pile-up ρα(0)",
        "resolved_stress": "mean resolved stress in α",
        "sliding_rate": "sliding strain rate",
    }
    for axes, (name, label) in zip(grid.flat, labels.items(), strict=False):
        for colour, angle in enumerate(ROWS):
            for maps, style in ((solved, "."), (exact, "-")):
                values = getattr(maps, name)[0, maps.at(angle), 1:]
                legend = f"θα = {angle}°" if maps is solved else None
                axes.plot(maps.angles[1:], values, style, color=f"C{colour}", lw=1, label=legend)
        axes.set(xlabel="θβ (°)", ylabel=label)
    grid[0, 0].legend(fontsize="small")
    for maps, style, legend in ((solved, "k.", "finite elements"), (exact, "k-", "exact")):
        grid[1, 1].plot(maps.angles[1:], maps.blocked[0, 1:, 0], style, lw=1, label=legend)
    grid[1, 1].set(xlabel="θβ (°)", ylabel="blocked pile-up in β")
    grid[1, 1].legend(fontsize="small")
    return figure


def six_maps(maps: Maps) -> Figure:
    figure, grid = panels(2, 3, 3.6, sharex=True, sharey=True)
    limit = np.abs(maps.blocked).max()
    scale = SymLogNorm(300, vmin=-limit, vmax=limit)
    for row, name in zip(grid, ("blocked", "reacting"), strict=True):
        for axes, psi, values in zip(row, LOAD_ANGLES, getattr(maps, name), strict=True):
            drawn = axes.pcolormesh(
                maps.angles[1:], maps.angles[1:], values[1:, 1:], norm=scale, cmap="RdBu_r"
            )
            axes.set(title=f"{name}, ψ = {psi:g}°", aspect="equal")
    figure.supxlabel("θβ (°)")
    figure.supylabel("θα (°)")
    figure.colorbar(drawn, ax=grid, label="ρα(0)", shrink=0.8)
    return figure


def criteria(lrb: Criteria) -> Figure:
    figure, row = panels(1, 3, sharey=True)
    measures = {
        "misorientation (°)": lrb.misorientation,
        "residual Burgers vector / b": lrb.residual,
        "combined resolved stress |τα + τβ|": lrb.combined_stress,
    }
    for axes, (label, measure) in zip(row, measures.items(), strict=True):
        for psi, x, y in zip(LOAD_ANGLES, measure, lrb.change, strict=True):
            axes.plot(x.ravel(), y.ravel(), ".", markersize=2.5, alpha=0.5, label=f"ψ = {psi:g}°")
        axes.set(
            xlabel=label,
            yscale="log",
            ylim=(1, 2 * lrb.change.max()),
            title=f"rank correlation {lrb.correlation(measure):.2f}",
        )
    row[0].set_ylabel("|Δρα|")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center", markerscale=4)
    return figure
