"""Invariances and limits of the full model on polycrystals."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import (
    EXAMPLES,
    SHARED,
    assert_close,
    assert_same_summary,
    needs_shared,
    quantities,
    summary_on,
)  # fmt: skip

import fe_ibc
from fe_ibc.crystal.elasticity import COMPONENTS, INDEX_PAIRS
from fe_ibc.crystal.orientation import random_orientation, symmetries
from fe_ibc.meshing import voronoi
from fe_ibc.meshing.formats.gmsh import mesh_text

POLYCRYSTAL, TWIN = EXAMPLES / "polycrystal.toml", EXAMPLES / "twin.toml"
STRESS = np.array([[70.0, 15, 0], [15, -10, 5], [0, 5, 0]])


def small_polycrystal():
    mesh = voronoi.conforming_mesh(
        voronoi.scatter_seeds(np.ones(3), 4, 1, False), np.ones(3), 0.3, False
    )
    mesh.orientations = {i: random_orientation(2, i) for i in range(1, 5)}
    return mesh


def creep(mesh, path, stress=STRESS):
    path.write_text(mesh_text(mesh))
    components = {c: f"{stress[ij]} MPa" for c, ij in zip(COMPONENTS, INDEX_PAIRS, strict=True)}
    return {
        "mesh": {"file": str(path), "scale": "2 um"},
        "load": {"stress": components},
        "interface.initial_density": "1e13 m^-2",
        "time": {"end": "0.5 s", "tolerance": 0.02},
    }


def invariants(summary, order=(0, 1, 2, 3)):
    """Quantities that depend on neither the axes nor the numbering of systems and grains."""
    grains = [summary["grains"][i] for i in order]
    found = {"stress": [np.linalg.eigvalsh(grain["stress"]) for grain in grains]}
    for name in ("slip", "total_density", "resolved_stress"):
        found[name] = [np.sort(np.abs(grain[name])) for grain in grains]
    boundaries = sorted(summary["interfaces"], key=lambda boundary: boundary["area"])
    for name in (
        "density",
        "sliding",
        "transmitted",
        "reflected",
        "absorbed",
        "misorientation_deg",
    ):
        found[name] = [boundary[name] for boundary in boundaries]
    found["pile_up"] = [np.sort(np.abs(np.ravel(b["pile_up"]))) for b in boundaries]
    return found | {"strain": np.linalg.eigvalsh(summary["strain"])}


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    changes = creep(small_polycrystal(), tmp_path_factory.mktemp("base") / "m.msh")
    return changes, fe_ibc.run(POLYCRYSTAL, changes=changes).summary


def test_reactions_and_sliding_happen_and_conserve(base):
    summary = base[1]
    assert 0 < summary["burgers_residual"] < 1e-10
    assert_close(summary["stress"], 1e6 * STRESS, 1e-6)
    for name in ("transmitted", "reflected", "absorbed", "sliding"):
        assert max(boundary[name] for boundary in summary["interfaces"]) > 0


@pytest.mark.parametrize("change", ["turn", "renumber", "symmetry"])
def test_an_equivalent_problem_has_the_same_result(base, change, tmp_path):
    mesh, stress, order = small_polycrystal(), STRESS, (0, 1, 2, 3)
    if change == "turn":
        turn = Rotation.random(rng=3).as_matrix()
        mesh.points, stress = mesh.points @ turn.T, turn @ STRESS @ turn.T
        mesh.orientations = {i: g @ turn.T for i, g in mesh.orientations.items()}
    elif change == "renumber":
        ids, order = np.array([0, 40, 7, 23, 11]), (3, 0, 2, 1)
        mesh.grain_ids = ids[mesh.grain_ids]
        mesh.orientations = {int(ids[i]): g for i, g in mesh.orientations.items()}
    else:
        mesh.orientations = {i: symmetries("fcc")[5 * i] @ g for i, g in mesh.orientations.items()}
    changed = fe_ibc.run(POLYCRYSTAL, changes=creep(mesh, tmp_path / "m.msh", stress)).summary
    got = invariants(changed, order)
    for name, expected in invariants(base[1]).items():
        assert_close(got[name], expected, 1e-6, name)


def test_two_ranks_agree(base, tmp_path):
    assert_same_summary(summary_on(2, POLYCRYSTAL, base[0], tmp_path), base[1], 1e-6)


@needs_shared
def test_the_copper_case_on_one_and_two_ranks(tmp_path):
    case, short = SHARED / "cases/copper-polycrystal.toml", {"time.end": "0.8 s"}
    parallel = summary_on(2, case, short | {"output.pictures": True}, tmp_path)
    assert_same_summary(parallel, fe_ibc.run(case, changes=short).summary, 1e-6)
    assert parallel["strain"][2][2] == pytest.approx(8e-4)
    assert len((tmp_path / "boundaries.csv").read_text().splitlines()) == 17
    assert (tmp_path / "microstructure.png").exists()


def test_si_and_reduced_units_give_the_same_run():
    quick = {"mesh.cells": 12, "time.tolerance": 0.01}
    si = fe_ibc.run(TWIN, changes=quick).summary
    copper = {
        "lattice": "fcc", "stiffness": {"c11": 168.4, "c12": 121.4, "c44": 75.4},
        "burgers": 0.256e-3, "plane_spacing": 0.5, "initial_density": 10, "capture_radius": 2e-3,
        "glide": {"speed": 0.4, "resistance": 0.03, "exponent": 5},
    }  # fmt: skip
    interface = {
        "force": "energetic",
        "kappa": 1e-2,
        "width": 0.05,
        "burgers": 1e-4,
        "glide": {"speed": 1, "resistance": 0.1},
    }
    micrometres_and_gigapascals = {
        "mesh.widths": [2, 2], "phases.copper": copper, "interface": interface,
        "load.tension.rate": 1e-3, "load.stress.xz": 0.015, "time.end": 2,
    }  # fmt: skip
    reduced = fe_ibc.run(TWIN, changes=quick | micrometres_and_gigapascals).summary
    got, expected = quantities(si), quantities(reduced)
    for name, unit in (
        ("stress", 1e9),
        ("grains.slip", 1),
        ("interfaces.pile_up", 1e12),
        ("interfaces.sliding", 1e-6),
    ):
        assert_close(got[name] / unit, expected[name], 1e-6, name)
    assert si["solver"]["steps"] == reduced["solver"]["steps"]


def test_a_twin_boundary_slides_by_partial_dislocations():
    summary = fe_ibc.run(TWIN, changes={"mesh.cells": 8, "time.end": "0.1 s"}).summary
    boundary = summary["interfaces"][0]
    lengths = np.linalg.norm(boundary["burgers_vectors"], axis=1)
    assert (boundary["coincidence"], boundary["misorientation_deg"]) == ("3", pytest.approx(60))
    assert lengths / 0.256e-9 == pytest.approx([3**-0.5] * 3)


@pytest.mark.parametrize(("force", "decades"), [("paper", 4), ("energetic", 5)])
def test_a_false_boundary_vanishes_as_kappa_grows(force, decades):
    crystal = {"euler_deg": [20.0, 35.0, 50.0]}
    quick = {"mesh.cells": 16, "time.end": "1 s", "interface.systems": "bonded"}
    quick["interface.force"] = force

    def stress(changes):
        return fe_ibc.run(TWIN, changes=quick | changes).summary["stress"][1][1]

    single = stress({"mesh.widths": ["4 um"], "grains": [crystal]})
    excess = [
        stress({"grains": [crystal] * 2, "interface.kappa": f"{kappa} m/(Pa*s)"}) / single - 1
        for kappa in (0, *np.logspace(-17, -18 + decades, decades))
    ]
    assert excess[0] > 0.05
    assert np.all(np.diff(np.abs(excess)) < 0)
    assert abs(excess[-1]) < 1e-3


def test_a_2d_polycrystal_converges_under_refinement():
    def stress(cell):
        changes = {
            "mesh.cell_size": f"{cell} um",
            "mesh.grains": 3,
            "time": {"steps": ["0.5 s", "1 s"]},
        }
        return fe_ibc.run(POLYCRYSTAL, changes=changes).summary["stress"][0][0]

    # From a quarter of the plane spacing, below which the error falls steadily.
    coarse, middle, fine = map(stress, (0.25, 0.125, 0.0625))
    assert abs(fine - middle) < 0.5 * abs(middle - coarse)
