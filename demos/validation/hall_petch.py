"""The annealed materials against their Hall–Petch series in 3D, and from 0.3 to 1,000 µm in 2D."""

import warnings

import numpy as np
from demos.common import options, panels, save, say
from demos.metals import ELEMENTS, SOLID, TYPICAL_SEED, flow_stresses, measured, sized, tension_test
from scipy.interpolate import PchipInterpolator

import fe_ibc

SIZES = {
    "copper": {2: [0.3, 1, 6, 20, 60, 300, 1000], 3: [1, 6, 12, 25, 60, 300]},
    "aluminium": {2: [0.3, 12, 40, 200, 2000], 3: [12, 60]},
    "nickel": {2: [0.3, 18, 35, 100, 1000], 3: [35, 100]},
}
STRAINS = [0.002, 0.01, 0.02, 0.05]

chosen = options(__doc__, metals=list(ELEMENTS), dims=["2", "3"])
metals, dims = (["nickel"], ["2"]) if chosen.quick else (chosen.metals, chosen.dims)
warnings.filterwarnings("ignore", "material .* holds for", fe_ibc.ModelWarning)


def stresses(metal, dim, size, strains):
    grains, seed = (3, 1) if chosen.quick else {2: (9, TYPICAL_SEED), 3: SOLID}[dim]
    case = tension_test(f"annealed-{metal}", dim, grains, seed, max(strains))
    changes = sized(size, dim) | ({"time.tolerance": 0.05} if chosen.quick else {})
    out = chosen.out / "hall_petch" / f"{metal}-{dim}D-{grains}-{size}"
    return flow_stresses(case, changes, strains, out)


def miss(series, curve):
    """Over the sizes that the curve covers."""
    return np.sqrt(np.nanmean((curve(series.sizes**-0.5) - series.stresses) ** 2))


figure, grid = panels(1, len(metals), squeeze=False)
for axes, metal in zip(grid[0], metals, strict=True):
    all_series = measured(metal)
    strains = [s for s in STRAINS if s <= max(series.strain for series in all_series)]
    x = np.linspace(0.03, 1.05 * max(series.sizes.min() ** -0.5 for series in all_series), 300)
    for i, series in enumerate(all_series):
        label = f"measured, {100 * series.strain:g} % (series {series.number})"
        axes.plot(series.sizes**-0.5, series.stresses, "o", ms=3.5, color=f"C{i}", label=label)
        line = np.polynomial.Polynomial.fit(series.sizes**-0.5, series.stresses, 1)
        say(f"{metal}, series {series.number}: a line misses by {miss(series, line):.1f} MPa rms")
    for dim in map(int, dims):
        sizes = np.array(SIZES[metal][dim][1:4] if chosen.quick else SIZES[metal][dim], float)
        table = np.array([stresses(metal, dim, size, strains) for size in sizes])
        say(f"{metal} in {dim}D, at {sizes} µm:")
        for strain, column in zip(strains, table.T, strict=True):
            say(f"  {100 * strain:g} %: {column.round(1)} MPa")
        for i, series in enumerate(all_series):
            column = table[:, strains.index(series.strain)]
            curve = PchipInterpolator(sizes[::-1] ** -0.5, column[::-1], extrapolate=False)
            say(f"  series {series.number}: {miss(series, curve):.1f} MPa rms")
            style, label = {2: "k:", 3: "k-"}[dim], None if i else f"fe_ibc, {dim}D"
            axes.plot(x, curve(x), style, lw=1.2, label=label)
            if dim == 3:
                shown = sizes**-0.5 <= x[-1]
                axes.plot(sizes[shown] ** -0.5, column[shown], "ks", mfc="none")
    axes.set(title=metal, xlabel="1/√D (µm$^{-1/2}$)", ylabel="flow stress (MPa)")
    axes.set(xlim=(0, None), ylim=(0, 1.3 * axes.get_ylim()[1]))
    axes.legend(fontsize="x-small", loc="upper left")
save(figure, chosen.out / "hall_petch.png")
