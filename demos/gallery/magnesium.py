"""A magnesium sheet in tension and compression, and what its boundaries do to twins."""

import numpy as np
from demos.common import EXAMPLES, options, panels, save, say
from demos.metals import curves

import fe_ibc

SHEET, PHASE = EXAMPLES / "magnesium.toml", "phases.magnesium"
PARENT_ONLY = {f"{PHASE}.twinning.slip_in_twins": False}
WITH_BOUNDARIES = PARENT_ONLY | {f"{PHASE}.plane_spacing": "8 um", "kinematics": "small"}
# Plausible for an alloy: slip out of the basal plane is harder, and does not harden twins.
ALLOY = {
    f"{PHASE}.families.prismatic.hardening.initial": "70 MPa",
    f"{PHASE}.families.pyramidal_ca2.hardening": {"initial": "130 MPa", "saturation": "250 MPa"},
    f"{PHASE}.hardening.by_family.twin_extension": {"basal": 0, "prismatic": 0, "pyramidal_ca2": 0},
}

chosen = options(__doc__, parts=["sheet", "boundaries"])
few = {"mesh.grains": 3, "time.tolerance": 0.05} if chosen.quick else {}


def pulled(*stages):
    """To each strain in turn."""
    starts = [0, *stages]
    return {
        "time.end": "load",
        "load": {
            "stages": [
                {
                    "tension": {"axis": "x", "rate": f"{np.sign(end - start)}e-3 / s"},
                    "duration": f"{1e3 * abs(end - start)} s",
                }
                for start, end in zip(starts, stages, strict=False)
            ]
        },
    }


def sheet():
    figure, (left, middle, right) = panels(1, 3)
    end = 0.01 if chosen.quick else 0.14
    tests = {"tension": pulled(end), "compression": pulled(-end)}
    if not chosen.quick:
        tests["compression, alloy"] = pulled(-end) | ALLOY
        tests["the same, no slip in twins"] = pulled(-end) | ALLOY | PARENT_ONLY
    for name, changes in tests.items():
        result = fe_ibc.run(SHEET, changes=changes | few)
        history, strain = result.history, 100 * np.abs(result.history["strain_xx"])
        left.plot(strain, np.abs(history["stress_xx"]) / 1e6, label=name)
        middle.plot(strain, history["twin_fraction"])
        twinned = history["twin_fraction"][-1]
        say(f"{name}: yields at {result.yield_stress() / 1e6:.0f} MPa, twinned {twinned:.2f}")
    left.set(xlabel="strain (%)", ylabel="true stress (MPa)")
    middle.set(xlabel="strain (%)", ylabel="twin fraction")
    left.legend(fontsize="small")
    if not chosen.quick:
        if (path := curves.DATA / "Mg4Al_compression_tension.csv").exists():
            _, strain, stress = np.loadtxt(path, delimiter=",", skiprows=1).T
            right.plot(100 * strain, stress, color="0.6", label="Mg–4Al, measured")
        history = fe_ibc.run(SHEET, changes=pulled(-0.025, 0.01)).history
        right.plot(
            100 * history["strain_xx"], history["nominal_stress_xx"] / 1e6, "C3", label="computed"
        )
        right.set(xlabel="strain (%)", ylabel="nominal stress (MPa)")
        right.legend(fontsize="small")
    save(figure, chosen.out / "magnesium.png")


def transmitted(angle):
    """Two layers, both pulled near c: the twin shear that has passed, over that in the layers."""
    first = fe_ibc.orientation_matrix("euler_deg", [90, 90, 10])
    second = first @ fe_ibc.orientation_matrix(
        "rodrigues", np.tan(np.radians(angle / 2)) * np.array([0.6, 0, 0.8])
    )
    mesh = {"kind": "bicrystal", "widths": ["30 um"] * 2, "cells": 16}
    changes = {"mesh": mesh, "orientations": None, "load": {"strain_rate": {"xx": "1e-3 / s"}}}
    changes |= {"grains": [{"matrix": g.tolist()} for g in (first, second)], "time.end": "10 s"}
    summary = fe_ibc.run(SHEET, changes=WITH_BOUNDARIES | changes).summary
    passed = np.abs(summary["interfaces"][0]["slip"])[:, 12:].sum(axis=1)
    inside = np.array([sum(grain["slip"][12:]) for grain in summary["grains"]])
    return passed / inside[0]


def boundaries():
    figure, (left, right) = panels(1, 2)
    angles, sizes = [0, 2, 5, 10, 15, 20, 30, 45, 60], np.array([8, 16, 32, 64])
    shares = np.array([transmitted(angle) for angle in angles])
    say(f"Twin shear that enters the second grain, at {angles}°: {shares[:, 1].round(2)}")
    left.plot(angles, shares, ".-", label=["leaves the first grain", "enters the second"])
    left.set(xlabel="misorientation (°)", ylabel="twin shear passed, over its mean")
    left.legend(fontsize="small")
    for name, end in (("slip, in tension", 0.008), ("twins, in compression", -0.008)):
        changes = WITH_BOUNDARIES | pulled(end) | {"mesh.grains": 6, "mesh.boundary_layers": "auto"}
        points = [{"mesh.grain_size": f"{d} um", "mesh.cell_size": f"{d / 2.5} um"} for d in sizes]
        runs = fe_ibc.sweep(SHEET, points, changes=changes | {"time.tolerance": 0.01}, seeds=3)
        stresses = np.reshape([run["yield_stress"] / 1e6 for run in runs], (len(sizes), -1))
        slopes = np.polyfit(sizes**-0.5, stresses, 1)[0]
        say(f"{name}: {slopes.mean():.0f} ± {slopes.std(ddof=1) / 3**0.5:.0f} MPa √µm")
        right.errorbar(sizes**-0.5, stresses.mean(axis=1), stresses.std(axis=1), label=name)
    right.set(xlabel="1/√D (1/√µm)", ylabel="0.2 % proof stress (MPa)")
    right.legend(fontsize="small")
    save(figure, chosen.out / "twin_transmission.png")


if "sheet" in chosen.parts:
    sheet()
if "boundaries" in chosen.parts and not chosen.quick:
    boundaries()
