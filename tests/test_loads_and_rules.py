"""Loads on faces, histories, slip families and the choice of each boundary's law."""

import numpy as np
import pytest
from support import EXAMPLES, angles, assert_same_summary, bicrystal

import fe_ibc
from fe_ibc import interface_law

MU, NU = 4.39822971502571, 0.3
YOUNG = 2 * MU * (1 + NU)
BLOCK = {
    "mesh": {
        "kind": "inclined-bicrystal",
        "size": [2.0, 1.0],
        "cell_size": 0.25,
        "inclination_deg": 30,
    },
    "phases.crystal.glide.speed": 0,
    "interface": {"kappa": 0, "systems": "bonded"},
}


@pytest.mark.parametrize("size", [[2.0, 1.0], [2.0, 1.0, 0.7]])
@pytest.mark.parametrize(
    "load",
    [
        {"tension": {"axis": "x", "rate": 0.005}},
        {"stress": {"xx": 0.01 * YOUNG}},
        {"faces": {"xmin": {"displacement": {"x": 0}}, "xmax": {"displacement": {"x": 0.02}}}},
        {"faces": {"xmin": {"displacement": {"x": 0}}, "xmax": {"traction": {"x": 0.01 * YOUNG}}}},
    ],
)
def test_uniaxial_stress_follows_hookes_law(size, load):
    summary = bicrystal(BLOCK, {"mesh.size": size, "load": load}).summary
    assert np.array(summary["stress"]) == pytest.approx(np.diag([0.01 * YOUNG, 0, 0]), abs=1e-8)
    assert np.array(summary["strain"]) == pytest.approx(np.diag([0.01, -0.003, -0.003]), abs=1e-8)


def test_an_inclined_boundary_slides_at_its_resolved_traction():
    glide = {"speed": 2.0, "resistance": 0.5, "exponent": 2}
    interface = {"kappa": 0, "width": 0.01, "burgers": 1e-3, "initial_density": 500, "glide": glide}
    summary = bicrystal(BLOCK, {"interface": interface, "load": {"stress": {"xx": 0.1}}}).summary
    sin, cos = 0.5, np.sqrt(0.75)
    sliding = 0.01 * 1e-3 * 500 * 2.0 * (0.1 * sin * cos / 0.5) ** 2 * 2
    assert summary["interfaces"][0]["sliding"] == pytest.approx(sliding, rel=1e-5)
    assert summary["strain"][0][0] == pytest.approx(0.1 / YOUNG + sliding * sin / 2, rel=1e-6)


def test_a_passivated_surface_blocks_and_an_open_one_does_not(tmp_path):
    from fe_ibc.meshing.bicrystal import layered_mesh
    from fe_ibc.meshing.formats.gmsh import mesh_text

    mesh = layered_mesh(1, [1.0], 100)
    mesh.images = None
    (tmp_path / "m.msh").write_text(mesh_text(mesh))
    film = {
        "mesh": {"file": str(tmp_path / "m.msh")},
        "grains": [{"angle_deg": 15}],
        "time.end": "steady",
    }
    exact = fe_ibc.steady_bicrystal(
        [15, 15],
        stress=0.2,
        shear_modulus=MU,
        poisson_ratio=NU,
        burgers=1e-3,
        plane_spacing=0.2,
        reacting=False,
    )
    blocked = bicrystal(film, {"load.surfaces": "passivated"}).summary["grains"][0]
    assert blocked["slip"][0] == pytest.approx(exact.mean_slip[0], rel=1e-3)
    assert bicrystal(film).summary["grains"][0]["resolved_stress"][0] == pytest.approx(0, abs=1e-6)


def test_a_history_ramps_values_and_switches_rates():
    history = [{"until": 1, "factor": 1}, {"until": 2, "factor": 0}, {"until": 4, "factor": -1}]
    load = {"stress": {"xx": 0.1}, "strain_rate": {"xy": 0.01}, "history": history}
    got = bicrystal({"load": load, "time.end": 5}).history
    time = got["time"]
    assert got["stress_xx"] == pytest.approx(
        np.interp(time, [0, 1, 2, 4], [0, 0.1, 0, -0.1]), abs=1e-8
    )
    assert got["strain_xy"] == pytest.approx(np.interp(time, [0, 1, 2, 5], [0, 0.01, 0.01, -0.02]))


def test_families_have_their_own_parameters():
    """Homogeneous slip in a hexagonal crystal: γ = b ρ v* (τ/τ*) t on each system."""
    families = {"basal": {}, "pyramidal_ca2": {"glide": {"resistance": 4.0}}}
    crystal = {
        "lattice": "hcp",
        "c_over_a": 1.6,
        "families": families,
        "capture_radius": 0,
        "sources.rate": 0,
    }
    grain = bicrystal(
        {f"phases.crystal.{key}": value for key, value in crystal.items()},
        {"mesh.widths": [1.0], "grains": [{"euler_deg": [10, 50, 70]}], "load.strain": {}},
    ).summary["grains"][0]
    mobility = 1e-3 * 200 * np.repeat([1, np.hypot(1, 1.6) / 4], [3, 6])
    assert grain["slip"] == pytest.approx(mobility * grain["resolved_stress"] * 2, rel=1e-6)


def test_phases_with_different_numbers_of_systems_share_a_mesh():
    """A second system that can neither move nor reach the interface changes nothing."""
    systems = [
        {"direction": [1, 0, 0], "normal": [0, 1, 0]},
        {"direction": [0, 1, 0], "normal": [1, 0, 0], "family": "idle"},
    ]
    from fe_ibc.case.reading import read_tables

    crystal = read_tables(EXAMPLES / "bicrystal.toml")[0]["phases"]["crystal"]
    other = crystal | {
        "lattice": "custom",
        "systems": systems,
        "families": {"idle": {"glide": {"speed": 0}}},
    }
    mixed = bicrystal(
        angles(0, 30), {"phases.other": other, "grains.1.phase": "other", "time.tolerance": 1e-6}
    ).summary
    plain = bicrystal(angles(0, 30), {"time.tolerance": 1e-6}).summary
    assert [len(grain["slip"]) for grain in mixed["grains"]] == [2, 1]
    assert mixed["interfaces"][0]["density"] == pytest.approx(
        plain["interfaces"][0]["density"], rel=1e-3
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"interface.rules": [{"grains": [2, 1], "kappa": 0.05}]},
        {
            "interface.rules": [
                {"phases": ["crystal", "crystal"], "kappa": 0.05},
                {"coincidence": 3, "kappa": 9},
            ]
        },
        {"interface.rules": [{"misorientation_deg": [24, 26], "kappa": 0.05}]},
        {
            "interface.rules": [
                {
                    "grains": [1, 2],
                    "arrhenius": {
                        "prefactor": 0.1 * np.e,
                        "energy": 6,
                        "temperature": 2,
                        "boltzmann": 3,
                    },
                }
            ]
        },
        {"interface.kappa": 0.05, "interface.directions": [[0, 1, 0]]},
        {"interface.kappa": 0.05, "interface.line_direction": [0, 0, 1]},
    ],
)
def test_equivalent_statements_of_a_boundary(changes):
    assert_same_summary(
        bicrystal(changes).summary, bicrystal({"interface.kappa": 0.05}).summary, 1e-7
    )


def test_a_function_sets_kappa_or_the_whole_mobility():
    def by_angle(pair):
        return {"kappa": pair.misorientation_deg / 500 * abs(pair.normal[0])}

    def enumerated(columns):
        return np.array([interface_law.enumerated_mobility(one.T, 0.05) for one in columns])

    def by_reaction(_):
        return {"line_direction": [0, 0, 1], "mobility": enumerated}

    expected = bicrystal({"interface.kappa": 0.05}).summary
    for law in (by_angle, by_reaction):
        result = fe_ibc.run(
            EXAMPLES / "bicrystal.toml", changes={"mesh.cells": 24}, laws=fe_ibc.Laws(interface=law)
        )
        assert_same_summary(result.summary, expected, 1e-7)


def test_a_bonded_boundary_allows_no_residual():
    boundary = bicrystal({"interface.systems": "bonded"}).summary["interfaces"][0]
    assert (boundary["slip"], boundary["sliding"]) == ([[0], [0]], 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"load": {"strain": {"xx": 0.1}}}, "load.strain.xx: the mesh is not periodic"),
        ({"load": {"faces": {"xmx": {}}}}, 'load.faces.xmx: no such face; did you mean "xmax"'),
        ({"load": {"faces": {"xmax": {"traction": {"x": 1}}}}}, "not in balance"),
        (
            {"load": {"tension": {"axis": "x", "rate": 1}, "stress": {"xx": 1}}},
            "conflicts with load.tension",
        ),
        (
            {
                "load": {
                    "faces": {
                        "xmin": {"displacement": {"x": 0}},
                        "ymin": {"displacement": {"x": 1}},
                    }
                }
            },
            "conflicts",
        ),
        ({"load": {}, "interface.rules": [{"grains": [1, 5], "kappa": 1}]}, "no grain 5"),
        ({"load": {}, "interface": {"kappa": 1}}, "interface.width: missing"),
    ],
)
def test_bad_loads_and_rules(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        bicrystal(BLOCK, changes)
