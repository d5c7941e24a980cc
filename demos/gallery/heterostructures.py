"""Copper with uniform, bimodal, laminated, gradient and twinned grains, pulled until it necks."""

import numpy as np
from demos.common import options, panels, save, say

import fe_ibc

COARSE, FINE = 12, 3
BOX = {"size": ["24 um", "24 um"]}


def uniform(size, grains=16):
    return {"dim": 2, "grains": grains, "grain_size": f"{size} um"}


def twinned(axis):
    return uniform(COARSE, 6) | {
        "twins": {"spacing": f"{FINE} um", "normal": np.eye(3)[axis].tolist()}
    }


def fibre(axis):
    """The twinned samples' texture, with no twins."""
    texture = {"fibre": [1, 1, 1], "axis": "xy"[axis], "spread_deg": 0}
    return uniform(COARSE, 6) | {"populations": [{"share": 1, "texture": texture}]}


halves = [{"grain_size": f"{size} um"} for size in (COARSE, FINE)]
SAMPLES = {
    "coarse": uniform(COARSE) | {"size_spread": 0.1},
    "fine": uniform(FINE) | {"size_spread": 0.1},
    "bimodal": BOX | {"populations": [half | {"share": 0.5} for half in halves]},
    "laminated": BOX | {"axis": "y", "layers": [half | {"thickness": "12 um"} for half in halves]},
    "gradient": {"size": ["24 um", "30 um"], "axis": "y", "periodic": "x"}
    | {"gradient": [f"{FINE} um", f"{COARSE} um"]},
    "twins along": twinned(1),
    "twins across": twinned(0),
    "untwinned along": fibre(1),
    "untwinned across": fibre(0),
}
# Each sample's shares of coarse and fine grains. A gradient's sizes count by their 1/√D.
sizes = np.linspace(FINE, COARSE, 100) ** -0.5
graded = np.mean((sizes - sizes.min()) / np.ptp(sizes))
FINE_SHARES = {"bimodal": 0.5, "laminated": 0.5, "gradient": graded}

chosen = options(__doc__)
end, seeds = (0.004, 2) if chosen.quick else (0.42, 3)
turn = min(0.02, end / 2)
stages = [
    {"tension": {"axis": "x", "rate": f"{sign}1e-3 / s"}, "until": {"strain": {"xx": strain}}}
    for sign, strain in (("", turn), ("-", turn - 0.002), ("", end))
]
case = {
    "material": "annealed-copper",
    "kinematics": "small" if chosen.quick else "finite",
    "load": {"stages": stages},
    "time": {"tolerance": 0.05 if chosen.quick else 0.01},
}


def measures(run):
    """In MPa and %. Considère's criterion holds where the nominal stress is largest."""
    history = {name: np.array(values) for name, values in run["history"].items()}
    first = run["unloadings"][0]
    found = [
        run["yield_stress"] or first["peak_stress"],
        first["back_stress"],
        first["peak_stress"],
    ]
    if chosen.quick:
        return np.array(found) / 1e6
    nominal, strain = history["nominal_stress_xx"], history["strain_xx"]
    near = slice(min(nominal.argmax(), len(nominal) - 2) - 1, None)
    parabola = np.polynomial.Polynomial.fit(strain[near][:3], nominal[near][:3], 2)
    return np.array([*np.array([*found, nominal.max()]) / 1e6, 100 * parabola.deriv().roots()[0]])


results = {}
figure, (curves, trade) = panels(1, 2, height=3.8)
for number, name in enumerate(["coarse", "twins across"] if chosen.quick else SAMPLES):
    mesh = {"kind": "voronoi", "periodic": True} | SAMPLES[name]
    mesh |= {"grains": 2, "cell_size": "6 um"} if chosen.quick else {}
    out = None if chosen.quick else chosen.out / "heterostructures" / name
    runs = fe_ibc.sweep(case | {"mesh": mesh}, {}, out, seeds=seeds, resume=bool(out))
    for run in runs:
        assert run["status"] == "done", run["error"]
    values = np.array([measures(run) for run in runs])
    results[name] = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(seeds)
    history, colour = runs[0]["history"], f"C{number}"
    stress = history.get("nominal_stress_xx", history["stress_xx"])
    if not name.startswith("untwinned"):
        curves.plot(100 * np.array(history["strain_xx"]), np.array(stress) / 1e6, c=colour, lw=1)
        (x, y), (dx, dy) = (part[[-1, 0]] for part in results[name])
        trade.errorbar(x, y, dy, dx, "o", color=colour, label=name)

say("| Sample | Yield | Back stress | Stress at 2 % | Strength | Uniform elongation | Excess |")
say("|---" * 7 + "|")
for name, (means, errors) in results.items():
    cells, excess = [f"{m:.1f} ± {e:.1f}" for m, e in zip(means, errors, strict=True)], ""
    if share := FINE_SHARES.get(name):
        (coarse, coarse_error), (fine, fine_error) = results["coarse"], results["fine"]
        over = means - (1 - share) * coarse - share * fine
        error = np.hypot(errors, (1 - share) * coarse_error + share * fine_error)
        excess = f"{over[2]:.1f} ± {error[2]:.1f}"
    say(f"| {name} | {' | '.join(cells)} | {excess} |")
curves.set(xlabel="engineering strain (%)", ylabel="nominal stress (MPa)", ylim=(0, None))
trade.set(xlabel="uniform elongation (%)", ylabel="0.2 % proof stress (MPa)")
figure.legend(loc="outside right center", fontsize="small")
save(figure, chosen.out / "heterostructures.png")
