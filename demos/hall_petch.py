"""The packaged materials against their measured Hall–Petch series, in 2D and in 3D."""

import numpy as np
from common import options, panels, save, say
from metals import ELEMENTS, TYPICAL_SEED, measured, sized, tension_test
from scipy.interpolate import PchipInterpolator

import fe_ibc

# Grains and seeds, by dimension.
CELLS = {2: (9, TYPICAL_SEED), 3: (20, 1)}
SIZES = {"copper": [6, 12, 30, 90, 220], "aluminium": [12, 40, 200, 2000], "nickel": [35, 100, 460]}
# In 3D, larger grains than these need several layers of cells and take much longer.
SOLID_SIZES = {"copper": [8, 14, 60], "aluminium": [12, 60], "nickel": [35]}

chosen = options(__doc__, materials=list(ELEMENTS), dims=["2", "3"])
materials = ["nickel"] if chosen.quick else chosen.materials


def flow_stresses(material, dim, size, strains):
    """In MPa, at each plastic strain. Finished runs are kept, so the demo can be stopped."""
    grains, seed = (4, 1) if chosen.quick else CELLS[dim]
    case = tension_test(material, dim, grains, seed, max(strains))
    out = chosen.out / "hall_petch" / f"{material}-{dim}D-{grains}-{size}"
    changes = sized(size, dim) | {"output": {"pictures": False, "frames": 0}}
    changes |= {"time.tolerance": 0.05} if chosen.quick else {}
    history = fe_ibc.run(case, out, changes=changes, resume=True).history
    stress, strain = history["stress_xx"], history["strain_xx"]
    return np.interp(strains, strain - stress * strain[1] / stress[1], stress) / 1e6


figure, grid = panels(1, len(materials), squeeze=False)
for axes, material in zip(grid[0], materials, strict=True):
    series, sizes = measured(material), np.array(SIZES[material])
    strains = [one.strain for one in series]
    flat = np.array([flow_stresses(material, 2, size, strains) for size in sizes])
    solid_sizes = [] if chosen.quick or "3" not in chosen.dims else SOLID_SIZES[material]
    solid = np.array([flow_stresses(material, 3, size, strains) for size in solid_sizes])
    for i, one in enumerate(series):
        curve = PchipInterpolator(sizes[::-1] ** -0.5, flat[::-1, i])
        miss = np.sqrt(np.mean((curve(one.sizes**-0.5) - one.stresses) ** 2))
        line = np.polynomial.Polynomial.fit(one.sizes**-0.5, one.stresses, 1)
        scatter = np.sqrt(np.mean((line(one.sizes**-0.5) - one.stresses) ** 2))
        say(f"{material}, series {one.number}, {100 * one.strain:g} %: {miss:.1f} MPa rms")
        say(f"  a straight line in 1/√D misses by {scatter:.1f}")
        say(f"  2D: {flat[:, i].round(1)} MPa at {sizes} µm")
        label = f"measured, {100 * one.strain:g} % (series {one.number})"
        axes.plot(one.sizes**-0.5, one.stresses, "o", ms=3.5, color=f"C{i}", label=label)
        x = np.linspace(*sizes[[0, -1]] ** -0.5)
        axes.plot(x, curve(x), "k-", lw=1.2, label=None if i else "fe_ibc, 2D")
        if solid_sizes:
            x = np.array(solid_sizes) ** -0.5
            say(f"  3D: {solid[:, i].round(1)} MPa at {solid_sizes} µm")
            say(f"  the measured line there: {line(x).round(1)}")
            axes.plot(x, solid[:, i], "ks", mfc="none", label=None if i else "fe_ibc, 3D")
    axes.set(title=material, xlabel="1/√D (µm$^{-1/2}$)", ylabel="flow stress (MPa)")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.legend(fontsize="x-small", loc="lower right")
save(figure, chosen.out / "hall_petch.png")
