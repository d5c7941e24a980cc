"""Twins shear as their lattices demand, use up their parent, and cross boundaries."""

import itertools

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from support import EXAMPLES, assert_close, assert_same_summary, needs_shared, summary_on
from twinning import CRYSTALS, misses
from weak_forms import STEPS, assembled

import fe_ibc
from fe_ibc.case.foreign.damask_phases import phase_table
from fe_ibc.case.writing import toml_text
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.solver.grain.flow_rule import PowerFlow
from fe_ibc.solver.grain.twin_flow import LimitedFlow

MODULUS, SHEAR = 17000.0, 0.13
ONE_TWIN = {
    "mesh": {"kind": "bicrystal", "widths": [1.0], "cells": 3},
    "phases": {
        "metal": {
            "lattice": "custom",
            "systems": [{"direction": [1, 0, 0], "normal": [0, 1, 0], "twin_shear": SHEAR}],
            "shear_modulus": MODULUS,
            "poisson_ratio": 0.3,
            "power_law": {"rate": 1e-3, "resistance": 35.0, "exponent": 10},
        }
    },
    "grains": [{"angle_deg": 0}],
}
MAGNESIUM = {
    "lattice": "hcp",
    "c_over_a": 1.624,
    "shear_modulus": MODULUS,
    "poisson_ratio": 0.3,
    "power_law": {"rate": 1e-3, "exponent": 10, "resistance": 20},
    "families": {
        "basal": {},
        "prismatic": {"power_law": {"resistance": 70}},
        "pyramidal_ca2": {"power_law": {"resistance": 110}},
        "twin_extension": {"power_law": {"resistance": 35}},
    },
}
BICRYSTAL = {
    "mesh": {"kind": "bicrystal", "widths": [10.0, 10.0], "cells": 6},
    "phases": {"Mg": MAGNESIUM | {"plane_spacing": 4.0, "burgers": 3.2e-4}},
    "grains": [{"euler_deg": [20, 12, 7]}, {"euler_deg": [50, 25, 0]}],
    "interface": {
        "force": "energetic",
        "reaction": {"rate": 1e-3, "resistance": 0.004, "exponent": 10},
        "alignment_deg": 15,
        "residual_cost": 1,
    },
    "load": {"strain_rate": {"yy": -1e-3}},
    "time": {"end": 8},
}


@pytest.mark.parametrize("lattice", ["fcc", "bcc"])
def test_a_cubic_twin_shears_the_lattice_into_its_mirror_image(lattice):
    primitive = (1 - np.eye(3)) / 2 if lattice == "fcc" else (1 - 2 * np.eye(3)) / 2
    twins = fe_ibc.slip_systems(lattice, ["twin"])
    assert len(twins.labels) == 12
    for s, n, shear, b in zip(
        twins.directions, twins.normals, twins.twin_shears, twins.lengths, strict=True
    ):
        sheared = primitive @ (np.eye(3) + shear * np.outer(n, s))
        mirrored = sheared @ (np.eye(3) - 2 * np.outer(n, n)) @ np.linalg.inv(primitive)
        assert_close(mirrored, np.rint(mirrored), 1e-12)
        heights = np.abs(primitive @ n)
        assert b == pytest.approx(shear * heights[heights > 1e-9].min())


@pytest.mark.parametrize("ratio", [1.4, 1.587, 1.624, 1.856])
@pytest.mark.parametrize(("family", "rise"), [("twin_extension", 1), ("twin_contraction", 2 / 3)])
def test_a_hexagonal_twin_keeps_the_length_of_its_conjugate_direction(family, rise, ratio):
    """These are ⟨101̄1⟩ and ⟨303̄2⟩. The shear must be of the right size and sense for that."""
    twins = fe_ibc.slip_systems("hcp", [family], ratio)
    assert len(twins.labels) == 6
    for s, n, shear in zip(twins.directions, twins.normals, twins.twin_shears, strict=True):
        conjugate = np.append(np.sqrt(3) * n[:2] / np.hypot(*n[:2]), np.sign(n[2]) * rise * ratio)
        after = conjugate + shear * s * (n @ conjugate)
        assert np.linalg.norm(after) == pytest.approx(np.linalg.norm(conjugate), rel=1e-12)
        assert (s[2] * n[2] > 0) == (ratio < np.sqrt(3) if rise == 1 else ratio < 1.5)


def test_the_return_map_meets_the_limited_law():
    random, shape = np.random.default_rng(0), (2000, 2)
    law = PowerFlow(
        10 ** random.uniform(-8, 0, shape), np.array(35.0), random.uniform(1, 50, shape)
    )
    volumes = tuple(random.random((2, *shape)) ** 8 * (random.random((2, *shape)) > 0.1))
    flow = LimitedFlow(law, volumes, tuple(SHEAR * x for x in volumes), np.full(shape, 1e-6))
    trial, stiffness = random.normal(0, 300, shape), np.full(shape, MODULUS)
    stress, softness = flow.project(trial, stiffness)
    assert_close(stress + stiffness * flow.slip(stress), trial, 1e-11)
    slope = (flow.project(trial + 1e-5, stiffness)[0] - stress) / 1e-5
    assert_close(slope, 1 / (1 + softness), 1e-3)


@pytest.mark.parametrize("detwins", [True, False])
def test_one_variant_twins_through_and_back_as_its_equation_says(detwins):
    def rate(time, fraction):
        strain = 2e-3 * (70 - abs(time - 70))
        stress = MODULUS * (strain - SHEAR * fraction[0])
        volume = 1 - fraction[0] if stress > 0 else -fraction[0] * detwins
        return [volume * 1e-3 * (abs(stress) / 35) ** 10 / SHEAR]

    load = {
        "strain_rate": {"xy": 1e-3},
        "history": [{"until": 70, "factor": 1}, {"until": 145, "factor": -1}],
    }
    changes = {"load": load, "time": {"end": "load", "tolerance": 1e-4}}
    changes["phases.metal.twinning.detwinning"] = detwins
    history = fe_ibc.run(ONE_TWIN, changes=changes).history
    exact = solve_ivp(rate, (0, 145), [0], "LSODA", history["time"], rtol=1e-9, atol=1e-12).y[0]
    assert_close(history["twin_fraction"], exact, 3e-4)
    assert history["twin_fraction"].max() > 0.9999
    assert history["twin_fraction"][-1] == pytest.approx(0 if detwins else 1, abs=1e-4)


@needs_shared
@pytest.mark.parametrize("name", CRYSTALS)
def test_crystals_meet_damask(name):
    stress, fraction = misses(name)
    assert stress < 0.01
    assert fraction < 0.01


def test_a_crystal_that_has_twinned_through_slips_as_its_twin_and_shows_the_turn():
    """Pulled along c it twins, and then has that axis across the load, where prisms slip."""
    case = ONE_TWIN | {"phases": {"Mg": MAGNESIUM | {"twinning": {"slip_in_twins": True}}}}
    case |= {"grains": [{"euler_deg": [90, 90, 0]}], "kinematics": "finite"}
    result = fe_ibc.run(case | {"load": {"strain_rate": {"xx": 1e-3}}, "time": {"end": 100}})
    (grain,), texture = result.summary["grains"], result.texture
    assert grain["twin_fraction"] > 0.999
    assert np.abs(grain["slip"][:12]).sum() < 0.05 * np.abs(grain["slip"][18:]).sum()
    assert result.history["stress_xx"][-1] == pytest.approx(70 / 0.433, rel=0.1)
    assert texture["volume"].sum() == pytest.approx(1, rel=1e-9)
    orientations = fe_ibc.orientation_matrix("euler_deg", texture["euler_deg"])
    turns = misorientation(orientations[texture["variant"] > 0], orientations[0], "hcp")
    assert_close(turns, 2 * np.degrees(np.arctan(1.624 / np.sqrt(3))), 1e-6)


def test_families_harden_each_other_by_their_coefficients():
    hardening = {"law": "voce", "initial": 20, "saturation": 1e9, "modulus": 100}
    hardening["by_family"] = {"basal": {"twin_extension": 3}, "twin_extension": {"basal": 0}}
    phase = MAGNESIUM | {"families": ["basal", "twin_extension"], "hardening": hardening}
    phase["power_law"] = {"rate": 1e-3, "exponent": 10}
    case = ONE_TWIN | {"phases": {"Mg": phase}, "grains": [{"euler_deg": [80, 62, 0]}]}
    load = {"load": {"strain_rate": {"xx": 1e-3}}, "time": {"end": 10}}
    (grain,) = fe_ibc.run(case | load).summary["grains"]
    slip, twins = np.abs(grain["slip"][:3]).sum(), sum(grain["slip"][3:])
    assert min(slip, twins) > 1e-3
    rises = np.array(grain["resistance"]) - 20
    assert_close(rises, [100 * (slip + 3 * twins)] * 3 + [100 * twins] * 6, 1e-3)


def test_twins_cross_a_boundary_with_content_and_energy_conserved(tmp_path):
    result = fe_ibc.run(BICRYSTAL, tmp_path / "whole")
    (boundary,) = result.summary["interfaces"]
    assert min(np.abs(side[12:]).sum() for side in boundary["slip"]) > 1e-3
    assert result.summary["burgers_residual"] < 1e-10
    assert np.abs(result.history["energy_residual"]).max() < 5e-3
    assert "twin fraction" in (tmp_path / "whole/report.html").read_text()
    assert "variant_fraction_13" in result.to_pandas("grains")
    (path := tmp_path / "case.toml").write_text(toml_text(BICRYSTAL))
    summary_on(2, path, {"time.end": 4}, tmp_path / "halves")
    resumed = fe_ibc.run(path, tmp_path / "halves", resume=True, changes={"output.pictures": False})
    assert_same_summary(resumed.summary, result.summary, 2e-3)


def test_a_false_boundary_lets_twins_pass():
    same = {"grains.2.euler_deg": [20, 12, 7]}
    full, blocked, local = (
        fe_ibc.run(BICRYSTAL, changes=same | more).history["stress_yy"][-1]
        for more in (
            {},
            {"interface": {"kappa": 0, "systems": "bonded"}},
            {"phases.Mg.plane_spacing": 0, "interface": None},
        )
    )
    assert abs(full - local) < 0.02 * abs(local) < 0.1 * abs(blocked - local)


def test_the_weak_form_twins_as_the_built_in_solver_does():
    """One twin in each grain, forward and then back."""
    twin = ONE_TWIN["phases"]["metal"]["systems"]
    changes = {
        f"phases.crystal.{key}": None
        for key in ("glide", "initial_density", "sources", "capture_radius")
    }
    changes |= {"phases.crystal.systems": twin, "mesh.cells": 8}
    changes |= {"phases.crystal.power_law": {"rate": 0.5, "resistance": 0.1, "exponent": 3}}
    changes |= {"load.history": [{"until": 0.2, "factor": 1}, {"until": 0.3, "factor": -1}]} | STEPS
    expected = fe_ibc.run(EXAMPLES / "bicrystal.toml", changes=changes)
    result = assembled(EXAMPLES / "bicrystal.toml", changes)
    fractions = expected.history["twin_fraction"]
    assert fractions.max() > 1.05 * fractions[-1] > 0.01
    assert_close(result.history["twin_fraction"], fractions, 5e-3)


def test_twins_go_with_transported_slip():
    phase = {key: value for key, value in BICRYSTAL["phases"]["Mg"].items() if key != "power_law"}
    phase |= {"glide": {"speed": 3.0, "resistance": 20, "exponent": 10}, "initial_density": 1.0}
    phase["families"] = {"basal": {}, "twin_extension": {"power_law": MAGNESIUM["power_law"]}}
    result = fe_ibc.run(BICRYSTAL, changes={"phases.Mg": phase, "time.end": 4})
    assert result.history["twin_fraction"][-1] > 0.01
    assert np.abs(result.history["energy_residual"]).max() < 5e-3


def test_transfer_gives_no_flux_to_a_twin_against_its_sense():
    systems = fe_ibc.slip_systems("hcp", ["basal", "prismatic", "twin_extension"], 1.624)
    first, second = fe_ibc.orientation_matrix("euler_deg", [[0, 3, 0], [0, 8, 4]])
    for sign, normal in itertools.product((1, -1), ([1, 0.3, 0], [0.2, 1, 0.5])):
        stress = np.diag([0, 0, sign])
        found = fe_ibc.slip_transfer(
            first, second, normal, stress, systems, alignment_deg=15, residual_cost=1
        )
        assert (found.incoming >= 6) == (sign > 0)
        assert found.flux[6:].sum() > 0.5 if sign > 0 else found.flux[6:].max() < 1e-9


def test_damasks_twins_are_read():
    phase = yaml.safe_load("""
        lattice: hP
        c/a: 1.624
        mechanical:
          elastic: {type: Hooke, C_11: 59.5e+9, C_12: 25.6e+9, C_13: 21.4e+9,
            C_33: 61.5e+9, C_44: 16.4e+9}
          plastic: {type: phenopowerlaw, N_sl: [3], dot_gamma_0_sl: [0.001], n_sl: [10], a_sl: [1],
            xi_0_sl: [2.0e+7], xi_inf_sl: [4.0e+7], h_0_sl-sl: [0], h_sl-sl: [1, 1],
            N_tw: [6, 6], dot_gamma_0_tw: [0.001, 0.001], n_tw: [10, 10], xi_0_tw: [3.5e+7, 9.0e+7],
            h_0_tw-tw: [5.0e+7, 0], h_0_tw-sl: [1.5e+8, 0], h_tw-tw: [1, 1], h_tw-sl: [1]}
    """)
    case = {
        "phases": {"Mg": phase_table("Mg", phase, notes := [])},
        "mesh": {"kind": "bicrystal", "widths": ["1 um"], "cells": 3},
        "grains": [{"euler_deg": [80, 70, 0]}],
        "load": {"strain_rate": {"xx": "1e-3 / s"}},
    }
    assert notes == ["the twins of family 2 of phase Mg"]
    (grain,) = fe_ibc.run(case | {"time": {"end": "10 s"}}).summary["grains"]
    rise = 1.5e8 * np.abs(grain["slip"][:3]).sum() + 5e7 * sum(grain["slip"][3:])
    assert_close(np.array(grain["resistance"][3:]) - 3.5e7, rise, 1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c_over_a": 1.732}, "no shear"),
        ({"families": ["basal"], "twinning.detwinning": False}, "no twin family"),
        ({"families.twin_extension.power_law.activation.p": 1}, "twins take a power_law"),
        (
            {
                "families.pyramidal_ca1": {},
                "families.twin_contraction": {},
                "twinning.slip_in_twins": True,
            },
            "limit",
        ),
    ],
)
def test_twins_that_cannot_be_are_refused(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        fe_ibc.run(BICRYSTAL, changes={f"phases.Mg.{key}": x for key, x in changes.items()})
