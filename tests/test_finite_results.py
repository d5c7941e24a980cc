"""What a run at finite strain writes, and the studies that build on it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import EXAMPLES, assert_close, assert_same_summary, fe_ibc_command, flags
from test_finite_strain import COARSE, FINITE, POLYCRYSTAL, crystal, final_orientation

import fe_ibc
from fe_ibc.base.arrays import unit
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.output.drawing.texture_picture import pole_density

SHEAR = {"gradient_rate": {"xy": 1e-3, "yx": 0}}


@pytest.mark.parametrize("local", [True, False])
def test_a_run_resumes_on_other_ranks(local, tmp_path):
    changes = FINITE | COARSE | {"output.pictures": False, "output.times": ["40 s"]}
    changes |= {"phases.copper.plane_spacing": 0, "interface": None} if local else {}
    changes |= {"time.tolerance": 0.02, "mesh.periodic": "x"}
    whole = fe_ibc.run(POLYCRYSTAL, changes=changes | {"time.end": "80 s"})
    first = flags(changes | {"time.end": "40 s"})
    done = fe_ibc_command("run", POLYCRYSTAL, "--out", tmp_path, *first, ranks=2)
    assert done.returncode == 0, done.stderr
    with pytest.raises(fe_ibc.InputError, match="kinematics"):
        fe_ibc.run(POLYCRYSTAL, tmp_path, changes=changes | {"kinematics": "small"}, resume=True)
    resumed = fe_ibc.run(POLYCRYSTAL, tmp_path, changes=changes | {"time.end": "80 s"}, resume=True)
    assert_same_summary(resumed.summary, whole.summary, 1e-5)
    for name in ("displacement", "euler_deg", "nominal_stress"):
        assert_close(resumed.fields[name], whole.fields[name], 1e-5, name)
    assert_close(
        fe_ibc.load_result(tmp_path).texture["euler_deg"], whole.texture["euler_deg"], 1e-5
    )


def test_the_fields_of_a_sheared_crystal_are_its_means():
    result = fe_ibc.run(crystal(SHEAR, 300), changes={"time.tolerance": 1e-2, "mesh.dim": 2})
    summary, fields, (grain,) = result.summary, result.fields, result.summary["grains"]
    for name, mean in (
        ("stress", summary["stress"]),
        ("nominal_stress", summary["nominal_stress"]),
        ("resolved_stress", grain["resolved_stress"]),
        ("euler_deg", grain["final_euler_deg"]),
    ):
        assert_close(fields[name], np.broadcast_to(mean, fields[name].shape), 1e-6, name)
    assert_close(
        fields["displacement"], fields["position"] @ np.transpose(summary["gradient"]), 1e-6
    )
    total = np.eye(3) + summary["gradient"]
    squares, axes = np.linalg.eigh(total @ total.T)
    assert_close(summary["true_strain"], axes * np.log(squares) / 2 @ axes.T, 1e-10)
    assert result.history["gradient_xy"][-1] == pytest.approx(0.3)
    assert grain["spread_deg"] < 1e-4 < 1 < grain["rotation_deg"]


def test_orix_opens_the_orientations_of_two_phases(tmp_path):
    case = crystal(SHEAR, 100, mesh={"kind": "bicrystal", "widths": [1.0, 3.0], "cells": 3})
    stiffness = {"c11": 162e3, "c12": 92e3, "c13": 69e3, "c33": 181e3, "c44": 47e3}
    case["phases"]["alpha Ti"] = case["phases"]["metal"] | {
        "lattice": "hcp",
        "stiffness": stiffness,
    }
    case["grains"] = [{"phase": name} for name in case["phases"]]
    result = fe_ibc.run(case, tmp_path, changes={"time.tolerance": 1e-2, "orientations.seed": 2})
    found = pytest.importorskip("orix.io").load(tmp_path / "orientations.ang")
    assert [phase.point_group.name for _, phase in found.phases] == ["432", "622"]
    assert np.mean(found.phase_id == 2) == pytest.approx(0.75)
    table = np.genfromtxt(tmp_path / "orientations.csv", names=True, delimiter=",")
    assert table["volume"][table["phase"] == 2].sum() / table["volume"].sum() == pytest.approx(0.75)
    for number, grain in enumerate(result.summary["grains"], 1):
        matrices = found.rotations[found.phase_id == number].to_matrix()
        assert misorientation(matrices, final_orientation(grain), "custom").max() < 0.01
    assert {"texture.png", "orientations.ang"} <= {path.name for path in result.files}
    assert "final_Phi_deg" in (tmp_path / "grains.csv").read_text()


def test_pole_densities_are_multiples_of_random():
    directions = unit(np.random.default_rng(0).normal(size=(4000, 3)))
    random = Rotation.random(100_000, 1).as_matrix()
    assert pole_density(random, np.ones(len(random)), directions[:50]) == pytest.approx(1, abs=0.08)
    single = pole_density(np.array([[[0.6, 0.0, -0.8]]]), np.ones(1), directions)
    assert single.mean() == pytest.approx(1, abs=0.2)
    assert abs(directions[single.argmax()] @ [0.6, 0, -0.8]) > 0.998


def test_a_sweep_may_vary_the_kinematics_and_the_element():
    changes = {"mesh.element": "hexahedron", "mesh.cell_size": 0.34, "time": {"steps": [2, 20]}}
    kinds = ["finite", "small"]
    points = fe_ibc.sweep(EXAMPLES / "voce.toml", {"kinematics": kinds}, changes=changes)
    for kind, point in zip(kinds, points, strict=True):
        alone = fe_ibc.run(EXAMPLES / "voce.toml", changes=changes | {"kinematics": kind}).summary
        assert_same_summary(point, alone, 1e-9)
        assert point["case"]["solver"]["displacement_degree"] == 1 + (kind == "small")


def test_a_fit_to_a_nominal_curve_recovers_the_hardening(tmp_path):
    case = crystal({"tension": {"axis": "x", "rate": 1e-3}}, 300)
    case["time"]["tolerance"], key = 1e-2, "phases.metal.hardening.exponent"
    history, strains = fe_ibc.run(case).history, np.linspace(0.05, 0.28, 5)
    stress = np.interp(strains, history["strain_xx"], history["nominal_stress_xx"])
    data = {"strain_xx": strains, "nominal_stress_xx": stress}
    found = fe_ibc.fit(case, data, {key: None}, tmp_path, changes={key: 1.5})
    assert found["parameters"][key]["value"] == pytest.approx(2.25, rel=0.02)
