"""Each cycle's loop and indicators, and jumps over cycles."""

import numpy as np
import pytest
from aligned import GRAINS, LAYERS
from points import ONE_SYSTEM, SHEAR_MODULUS, STEEP, VOCE, point, sheared

import fe_ibc

INDICATORS = ("fatemi_socie", "cycle_slip", "cycle_dissipation")
AT_BOUNDARIES = ("cycle_transmission", "cycle_residual")


def cycled(count, **more):
    return {"load.cycles": {"count": count, "period": "8 s", **more}, "time.end": "load"}


def test_one_system_has_the_indicators_of_its_rectangular_loop():
    cycles = {"count": 3, "period": 20, "mean": {"stress": {"yy": 30}}}
    fatigue = {"normal_weight": 0.6, "yield_stress": 90}
    result = fe_ibc.run(point(ONE_SYSTEM | STEEP, sheared(1e-3, cycles=cycles), fatigue=fatigue))
    width = 0.01 - 100 / SHEAR_MODULUS
    expected = {
        "max_stress": 50,
        "min_stress": -50,
        "plastic_strain_range": width / 2,
        "loop_work": 100 * width,
        "cycle_slip": 2 * width,
        "cycle_dissipation": 100 * width,
        "fatemi_socie": width / 2 * (1 + 0.6 * 30 / 90),
    }
    assert {name: result.cycles[name][-1] for name in expected} == pytest.approx(expected, rel=0.01)
    (grain,) = result.summary["grains"]
    travelled = np.abs(np.diff(2 * result.history["plastic_strain_xy"])).sum()
    assert grain["accumulated_slip"] == pytest.approx(travelled, rel=2e-3)
    assert grain["accumulated_slip"] > 20 * abs(grain["slip"][0])


def test_averaged_indicators_converge_under_refinement():
    changes = cycled(1) | {"fatigue.length": "3 um", "time.tolerance": 3e-4}
    runs = [fe_ibc.run(LAYERS, changes=changes | {"mesh.cells": n}).cycles for n in (8, 16, 64)]
    for name in INDICATORS + AT_BOUNDARIES:
        coarse, middle, fine = (run[name][-1] for run in runs)
        assert abs(middle - fine) < max(0.5 * abs(coarse - fine), 0.005 * fine), name


def test_a_blocked_boundary_has_no_indicators_and_an_elastic_cycle_none_at_all():
    blocked = fe_ibc.run(
        LAYERS, changes=cycled(1) | {"interface.reaction": None, "interface.kappa": 0}
    )
    assert [blocked.cycles[name][0] for name in AT_BOUNDARIES] == [0, 0]
    elastic = fe_ibc.run(LAYERS, changes=cycled(1, period="0.1 s"))
    for name in INDICATORS:
        assert elastic.cycles[name][0] < 1e-9 * blocked.cycles[name][0]


def test_the_steps_of_a_cycle_do_not_grow_and_the_files_rank_the_boundaries(tmp_path):
    mesh = GRAINS["mesh"] | {"grains": 9, "cell_size": "8 um"}
    case = {"material": "annealed-copper", "mesh": mesh, "load": GRAINS["load"]}
    result = fe_ibc.run(case, tmp_path, changes=cycled(4))
    steps = np.diff(np.searchsorted(result.history["time"], result.cycles["time"]))
    assert steps[-1] <= steps[0] <= 40
    table = np.genfromtxt(tmp_path / "cycle_boundaries.csv", names=True, delimiter=",")
    for cycle, largest in zip(result.cycles["cycle"], result.cycles["cycle_residual"], strict=True):
        rows = table[table["cycle"] == cycle]
        assert rows["cycle_residual"].max() == pytest.approx(largest, rel=1e-6)
    ranked = result.to_pandas("boundaries").sort_values("cycle_transmission_rank")
    assert np.all(np.diff(ranked["cycle_transmission"]) < 0)
    assert "Where a crack would start" in (tmp_path / "report.html").read_text()


def test_jumps_follow_the_direct_run_at_a_small_share_of_its_steps():
    phase = ONE_SYSTEM | VOCE | {"hardening": VOCE["hardening"] | {"modulus": 300.0}}
    direct, jumped = (
        fe_ibc.run(
            point(phase, sheared(1e-3, cycles=cycles), time={"end": "load", "tolerance": 0.01})
        )
        for cycles in ({"count": 40, "period": 16, "jump": jump} for jump in (False, True))
    )
    assert direct.cycles["max_stress"][-1] > 1.5 * direct.cycles["max_stress"][0]
    assert len(jumped.history["time"]) < 0.6 * len(direct.history["time"])
    assert jumped.cycles["max_stress"] == pytest.approx(direct.cycles["max_stress"], rel=0.02)
    for name in (*INDICATORS, "accumulated_slip"):
        assert jumped.cycles[name] == pytest.approx(direct.cycles[name], rel=0.05), name
