"""Load programs: stages and their conditions, cycles, true rates and measured records."""

import json

import numpy as np
import pytest
from aligned import GRAINS
from points import (
    ELASTIC,
    ONE_SYSTEM,
    SHEAR_MODULUS,
    STEEP,
    VOCE,
    at,
    history_of,
    point,
    sheared,
    stage_ends,
)
from scipy.linalg import expm
from support import assert_close, assert_same_summary, fe_ibc_command, flags

import fe_ibc
from fe_ibc.case.writing import toml_text

FCC = {"lattice": "fcc", **ELASTIC, **VOCE}
HOOKE = ONE_SYSTEM | {"power_law": {"rate": 1e-3, "resistance": 1e6, "exponent": 20}}
YOUNG = 2.6 * SHEAR_MODULUS
PULL, PUSH = ({"tension": {"axis": "x", "rate": rate}} for rate in (1e-3, -1e-3))


def test_an_unloading_ends_at_zero_stress_and_leaves_the_plastic_strain():
    history = history_of(
        ONE_SYSTEM | STEEP,
        sheared(1e-3, until={"strain": {"xy": 0.005}}),
        sheared(-1e-3, until={"stress": {"xy": 0}}),
    )
    assert stage_ends(history, "stress_xy") == pytest.approx([50, 0], abs=2e-3)
    left = 0.005 - 50 / (2 * SHEAR_MODULUS)
    assert stage_ends(history, "strain_xy") == pytest.approx([0.005, left], rel=2e-3)
    assert history["plastic_strain_xy"][-1] == pytest.approx(history["strain_xy"][-1], rel=1e-4)


def test_creep_goes_on_from_the_stress_that_a_strain_rate_left():
    phase = ONE_SYSTEM | {"power_law": {"rate": 1e-3, "resistance": 50.0, "exponent": 5}}
    history = history_of(
        phase,
        sheared(1e-2, until={"stress": {"xy": 40}}),
        {"stress_rate": {"xy": 0}, "duration": 30},
        sheared(0, duration=2),
    )
    _, crept, _ = stresses = stage_ends(history, "stress_xy")
    assert stresses[:2] == pytest.approx([40, 40], rel=1e-4)
    slip = 2 * np.diff(stage_ends(history, "strain_xy"))
    assert slip == pytest.approx([30 * 1e-3 * 0.8**5, 0], rel=1e-3, abs=1e-12)
    relaxed = (crept**-4 + 4 * SHEAR_MODULUS * 1e-3 * 2 / 50**5) ** -0.25
    assert stresses[2] == pytest.approx(relaxed, rel=2e-3)


@pytest.mark.parametrize("kinematics", ["small", "finite"])
def test_cutting_a_load_into_stages_changes_nothing(kinematics):
    changes = {"kinematics": kinematics, "time.tolerance": 3e-4}
    whole = fe_ibc.run(GRAINS, changes=changes)
    pull = GRAINS["load"]
    stages = [pull | {"until": {"stress": {"xx": "30 MPa"}}}, pull | {"duration": "3 s"}]
    stages += [pull | {"until": {"strain": {"xx": 0.01}}}]
    cut = fe_ibc.run(GRAINS, changes=changes | {"load": {"stages": stages}, "time.end": "load"})
    assert_same_summary(cut.summary, whole.summary, 5e-3)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (PULL | {"until": {"stress": {"xx": 900}}}, "ask for less"),
        (PULL | {"until": {"strain": {"xx": -0.01}}}, "reverse the load"),
        ({"stress": {"xx": 0.01}, "until": {"strain": {"xx": 0.01}}}, "after a time of"),
    ],
)
def test_a_condition_that_is_never_reached_ends_the_run(stage, message):
    with pytest.raises(fe_ibc.SolveError, match=f"load.stages.2.until: .*{message}"):
        history_of(FCC, {"duration": 1}, stage)


def test_cycles_have_a_mean_holds_and_a_lag():
    cycles = {"count": 2, "period": 8, "mean": {"stress": {"xx": 5}}}
    lagged = history_of(
        HOOKE, {"stress": {"xx": 10, "xy": 4}, "cycles": cycles | {"lag_deg": {"xy": 90}}}
    )
    times = [8, 10, 12, 14, 16]
    assert_close(at(times, lagged, "stress_xx"), [5, 15, 5, -5, 5], 1e-6)
    assert_close(at(times, lagged, "stress_xy"), [-4, 0, 4, 0, -4], 1e-6)
    held = history_of(HOOKE, {"stress": {"xx": 10}, "cycles": cycles | {"hold": [3, 1]}})
    assert_close(at([9, 12, 13, 14, 15, 16], held, "stress_xx"), [15, 15, 5, -5, -5, 5], 1e-6)


def test_a_block_of_stages_is_a_cycle_and_ratchets_about_a_mean_stress():
    """Armstrong and Frederick's ratchet: ln((C² − D² χ_min²) / (C² − D² χ_max²)) / D a cycle."""
    modulus, recovery, high, low = 4000.0, 100.0, 80.0, -60.0
    phase = ONE_SYSTEM | STEEP | {"kinematic": [{"modulus": modulus, "recovery": recovery}]}
    block = [sheared(rate, until={"stress": {"xy": s}}) for rate, s in ((1e-3, high), (-1e-3, low))]
    result = fe_ibc.run(point(phase, {"stages": [{"stages": block, "repeat": 4}]}))
    assert result.cycles["max_stress"] == pytest.approx([high] * 4, rel=1e-3)
    room = [modulus**2 - (recovery * (abs(s) - 50)) ** 2 for s in (low, high)]
    ratchet = np.log(room[0] / room[1]) / recovery
    assert 2 * np.diff(result.cycles["max_strain"])[1:] == pytest.approx([ratchet] * 2, rel=0.03)


def test_faces_go_from_a_displacement_to_a_force_and_back():
    mesh = {"kind": "voronoi", "size": [2.0, 1.0, 1.0], "grains": 1, "cell_size": 1.0}
    stages = [
        {"faces": {"xmax": {"velocity": {"x": 1e-3}}}, "until": {"stress": {"xx": 26}}},
        {"faces": {"xmax": {"traction": {"x": 13}}}, "ramp": 2},
        {"faces": {"xmax": {"velocity": {"x": -1e-3}}}, "duration": 1},
    ]
    load = {"faces": {"xmin": {"displacement": {"x": 0}}}, "stages": stages}
    history = fe_ibc.run(point(HOOKE, load, mesh=mesh)).history
    assert_close(stage_ends(history, "stress_xx"), [26, 13, 13 - 5e-4 * YOUNG], 1e-4)
    assert_close(at(stage_ends(history, "time")[0] + 1, history, "stress_xx"), 19.5, 1e-4)


def test_a_true_rate_is_constant_in_the_logarithmic_strain():
    stage = {"tension": {"axis": "x", "true_rate": -1e-2}, "until": {"true_strain": {"xx": -0.4}}}
    history = history_of(FCC, stage, kinematics="finite", time={"end": "load"})
    assert_close(history["strain_xx"], np.expm1(-1e-2 * history["time"]), 1e-9)
    assert history["true_strain_xx"][-1] == pytest.approx(-0.4, rel=2e-4)


def test_whole_velocity_gradients_compose_as_their_exponentials():
    rng = np.random.default_rng(0)
    flows = [flow - np.trace(flow) / 3 * np.eye(3) for flow in rng.normal(0, 1e-2, (2, 3, 3))]
    stages = [
        {"velocity_gradient": {"xyz"[i] + "xyz"[j]: x for (i, j), x in np.ndenumerate(flow)}}
        | {"duration": 10}
        for flow in flows
    ]
    case = point(FCC, {"stages": stages}, kinematics="finite", time={"end": "load"})
    found = np.eye(3) + fe_ibc.run(case).summary["gradient"]
    assert_close(found, expm(10 * flows[1]) @ expm(10 * flows[0]), 1e-8)


def test_a_noisy_cyclic_record_drives_a_run_and_is_fitted(tmp_path):
    phase = ONE_SYSTEM | STEEP | {"kinematic": [{"modulus": 4000.0, "recovery": 100.0}]}
    made = history_of(phase, sheared(1e-3, cycles={"count": 1, "period": 40}))
    times, rng = np.arange(0, 40.1, 0.1), np.random.default_rng(1)
    strain = at(times, made, "strain_xy") + rng.normal(0, 2e-6, len(times))
    table = np.transpose([times, strain, at(times, made, "stress_xy")])
    np.savetxt(tmp_path / "test.csv", table, delimiter=",", header="time,gauge,load", comments="")
    record = {"file": "test.csv", "strain": {"xy": "gauge"}}
    case = point(phase, {"record": record}, time={"end": "load", "tolerance": 3e-4})
    (tmp_path / "case.toml").write_text(toml_text(case))
    keys = [f"phases.metal.kinematic.1.{name}" for name in ("modulus", "recovery")]
    fitted = fe_ibc.fit(
        tmp_path / "case.toml",
        {"time": times[1:], "stress_xy": table[1:, 2]},
        keys,
        tmp_path / "fit",
        changes=dict(zip(keys, (2000.0, 30.0), strict=True)),
    )
    assert [p["value"] for p in fitted["parameters"].values()] == pytest.approx([4e3, 100], 0.02)
    assert len(fe_ibc.run(tmp_path / "fit/fitted.toml").history["time"]) < len(times) / 2


def test_a_run_resumes_in_each_stage_on_other_ranks(tmp_path):
    pull, push = ({"tension": {"axis": "x", "rate": f"{r} / s"}} for r in (1e-3, -1e-3))
    stages = [
        pull | {"until": {"strain": {"xx": 0.003}}},
        push | {"until": {"stress": {"xx": 0}}},
        {"stress": {"xx": "20 MPa"}, "ramp": "1 s", "temperature": "400 K"},
        pull | {"cycles": {"count": 2, "period": "4 s"}},
    ]
    case = {name: GRAINS[name] for name in ("output",)} | {"material": "annealed-copper"}
    case |= {"mesh": GRAINS["mesh"] | {"periodic": False}, "load": {"stages": stages}}
    case |= {"phases": {"copper": {"kinematic": [{"modulus": "2 GPa", "recovery": 300}]}}}
    (tmp_path / "case.toml").write_text(toml_text(case | {"time": {"end": "load"}}))
    whole = fe_ibc.run(tmp_path / "case.toml")
    ends = stage_ends(whole.history, "time")
    stops = [*((ends[:-1] + ends[1:]) / 2 + 0.01), ends[-1] - 1.5]
    for end, ranks in zip([*stops, "load"], (1, 2, 1, 1, 2), strict=True):
        changes = {"time.end": end if end == "load" else f"{end} s"}
        if ranks == 1:
            fe_ibc.run(tmp_path / "case.toml", tmp_path / "out", changes=changes, resume=True)
            continue
        options = ["--out", tmp_path / "out", "--resume", *flags(changes)]
        done = fe_ibc_command("run", tmp_path / "case.toml", *options, ranks=2)
        assert done.returncode == 0, done.stderr
    assert_same_summary(
        json.loads((tmp_path / "out/summary.json").read_text()), whole.summary, 0.03
    )
    cycles = fe_ibc.load_result(tmp_path / "out").cycles
    for name in ("max_stress", "plastic_strain_range", "fatemi_socie", "cycle_transmission"):
        assert cycles[name] == pytest.approx(whole.cycles[name], rel=0.03), name


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (PULL, "stages.1.duration: missing"),
        (PULL | {"until": {"stress": {"xx": 1, "yy": 1}}}, "give one value"),
        (PULL | {"stress": {"xx": 1}, "duration": 1}, "conflicts with load.tension"),
        ({"velocity_gradient": {"xx": 1}, "duration": 1}, 'needs kinematics = "finite"'),
        (PUSH | {"cycles": {"count": 1, "period": 2, "hold": 1}}, "must be shorter"),
        (PUSH | {"cycles": {"count": 1, "period": 2, "lag_deg": {"xy": 9}}}, "no such part"),
        (PUSH | {"repeat": 2, "duration": 1}, "repeats a stage's own stages"),
    ],
)
def test_bad_stages(stage, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        history_of(FCC, stage)
