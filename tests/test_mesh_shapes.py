"""Layers at boundaries, smoothed maps, slabs, films and pillars."""

import numpy as np
import pytest
import writers
from scipy.ndimage import gaussian_filter
from support import EXAMPLES, ROOT, SHARED, needs_shared

import fe_ibc
from fe_ibc.case.meshes import build_mesh
from fe_ibc.case.reading import load_case
from fe_ibc.meshing.checks import check_mesh
from fe_ibc.meshing.faces import outer_facets
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.outlines import smoothed
from fe_ibc.meshing.simplices import split_into_simplices

CASE = EXAMPLES / "polycrystal.toml"
FLAT = {"kind": "voronoi", "size": ["24 um"] * 2, "grains": 5, "cell_size": "3 um"}
SOLID = FLAT | {"size": ["14 um"] * 3}
KINDS = {
    "2D": FLAT,
    "2D periodic": FLAT | {"periodic": True},
    "2D pixels": FLAT | {"periodic": True, "element": "quadrilateral"},
    "3D": SOLID,
    "3D periodic": SOLID | {"periodic": True},
    "3D film": SOLID | {"periodic": "xy"},
    "3D voxel film": SOLID | {"periodic": "xz", "element": "hexahedron"},
    "pillar": SOLID | {"pillar": "z"},
    "slab": FLAT | {"thickness": "5 um", "periodic": "y"},
    "slab of boxes": FLAT | {"thickness": "5 um", "element": "quadrilateral"},
    "1D": {"kind": "bicrystal", "widths": ["9 um", "12 um"], "cells": 3},
    "layers": {"kind": "bicrystal", "widths": ["9 um", "12 um"], "cells": 3, "dim": 2},
}


def mesh_of(table, **more):
    return build_mesh(load_case(CASE, {"mesh": table | more}))


def volumes(mesh):
    split_into_simplices(mesh, np.arange(len(mesh.points)))
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    return np.bincount(mesh.grain_ids, np.linalg.det(edges)) / (1, 2, 6)[mesh.dim - 1]


def area(mesh, facets):
    if facets.shape[1] == 4:
        facets = facets[:, [[0, 1, 2], [1, 2, 3]]].reshape(-1, 3)
    edges = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layers", [1, 3, "auto"])
def test_layers_conform_and_keep_grains_and_faces(kind, layers):
    for seed in range(2):
        plain, layered = (mesh_of(KINDS[kind], seed=seed, boundary_layers=n) for n in (0, layers))
        check_mesh(layered)
        assert len(layered.points) > len(plain.points)
        assert np.array_equal(layered.endless_axes(), plain.endless_axes())
        outer = outer_facets(layered)
        assert area(layered, outer) == pytest.approx(
            area(plain, outer_facets(plain)), rel=1e-9, abs=0
        )
        for name, facets in plain.faces.items():
            assert area(layered, layered.faces[name]) == pytest.approx(
                area(plain, facets), rel=1e-9, abs=0
            )
            assert {*map(frozenset, layered.faces[name].tolist())} <= {
                *map(frozenset, outer.tolist())
            }
        assert volumes(layered) == pytest.approx(volumes(plain), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("kind", "volume", "endless"),
    [
        ("3D film", 14**3, "xy"),
        ("3D voxel film", 14**3, "xz"),
        ("pillar", 14**3 * np.pi / 4, ""),
        ("slab", 24 * 24 * 5, "y"),
    ],
)
def test_shapes_have_their_volume(kind, volume, endless):
    for seed in range(4):
        mesh = mesh_of(KINDS[kind], seed=seed)
        check_mesh(mesh)
        assert mesh.endless_axes().tolist() == [axis in endless for axis in "xyz"]
        assert volumes(mesh).sum() * 1e18 == pytest.approx(volume)


def test_a_slab_has_free_faces_and_a_pillar_a_uniform_stress():
    """One isotropic crystal's Young's modulus, in any shape."""
    elastic = {"lattice": "fcc", "shear_modulus": "40 GPa", "poisson_ratio": 0.25}
    phase = elastic | {"power_law": {"rate": "1e-3 / s", "resistance": "1 GPa", "exponent": 9}}
    for kind, axis in (("slab", "x"), ("pillar", "z"), ("3D film", "y")):
        changes = {
            "mesh": KINDS[kind] | {"cell_size": "4 um"},
            "phases.copper": phase,
            "interface": None,
        }
        changes |= {"time": {"steps": ["0.1 s"]}, "load.tension.axis": axis}
        stress = fe_ibc.run(CASE, changes=changes).summary["stress"]
        assert stress == pytest.approx(np.diag([1e7 * (a == axis) for a in "xyz"]), abs=10)


def pixels(grid):
    return box_grid([np.arange(n + 1.0) for n in grid.shape], grid + 1, False)


def boundary_length(mesh):
    pairs = mesh.neighbours()[0]
    grains = mesh.grain_ids[pairs // 3]
    return area(mesh, mesh.facet_vertices(pairs[grains[:, 0] != grains[:, 1], 0]))


def test_a_stepped_circle_becomes_round():
    x, y = np.mgrid[:60, :50] + 0.5
    mesh = smoothed(pixels(1 * (np.hypot(x - 30, y - 24) < 18)), 4.0)
    assert boundary_length(mesh) == pytest.approx(
        2 * np.pi * 18, rel=0.01
    )  # the steps have 27 % more
    assert volumes(mesh)[2] == pytest.approx(np.pi * 18**2, rel=0.02)
    assert len(mesh.cells) == pytest.approx(3000 / (0.433 * 16), rel=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_any_pixels_give_a_conforming_mesh(seed):
    rng = np.random.default_rng(seed)
    grid = gaussian_filter(rng.random((7, 50, 40)), (0, *[0.5 + seed] * 2)).argmax(axis=0)
    mesh = smoothed(pixels(grid), rng.uniform(0.7, 9))
    check_mesh(mesh)
    assert volumes(mesh).sum() == pytest.approx(2000)
    assert volumes(mesh)[1:] == pytest.approx(np.bincount(grid.ravel()), abs=0.2 * 2000 / 7)


def test_a_map_becomes_a_layered_slab(tmp_path):
    rng = np.random.default_rng(0)
    path = writers.ang(rng, writers.two_grains(rng, (0.5, 0.7)), tmp_path)
    table = {"file": str(path), "scale": "5 um", "cell_size": "6 um", "thickness": "8 um"}
    mesh = mesh_of(table, boundary_layers="auto")
    check_mesh(mesh)
    assert volumes(mesh)[1:] * 1e18 == pytest.approx(np.array([45, 75]) * 8.75 * 8, rel=0.03)
    assert mesh.phases == {1: "Alpha", 2: "Beta"}


@needs_shared
def test_the_copper_map_keeps_its_grains():
    table = {"file": str(SHARED / "data/measured/copper/ebsd_clean.ctf"), "scale": "1 um"}
    stepped, smooth = mesh_of(table), mesh_of(table, cell_size="4 um")
    assert len(smooth.cells) < len(stepped.cells) / 4
    assert np.abs(volumes(smooth) - volumes(stepped)).sum() < 0.02 * volumes(stepped).sum()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FLAT | {"boundary_layers": 1.5}, 'expected "auto", or a count'),
        (FLAT | {"pillar": "z"}, "three lengths"),
        (FLAT | {"periodic": "z"}, "no z axis"),
        (SOLID | {"thickness": "1 um"}, "only a 2D mesh"),
        ({"kind": "voronoi", "grains": 4, "grain_size": "1 um"}, "dim: .* 2 or 3"),
        (
            {"file": str(ROOT / "meshes/inclined_2d.msh"), "scale": "1 m", "cell_size": "1 um"},
            "only a map",
        ),
    ],
)
def test_faults(table, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        mesh_of(table)


def test_layers_stand_in_for_a_fine_mesh():
    """Two copper crystals 100 plane spacings wide, against 400 cells across each."""

    def solved(mesh, spacing="1 um"):
        phase = {
            "lattice": "fcc",
            "shear_modulus": "45 GPa",
            "poisson_ratio": 0.33,
            "burgers": "0.256 nm",
        }
        phase |= {
            "plane_spacing": spacing,
            "power_law": {"rate": "1e-3 / s", "resistance": "15 MPa", "exponent": 20},
        }
        changes = {
            "mesh": {"kind": "bicrystal", "widths": ["100 um"] * 2} | mesh,
            "phases.copper": phase,
        }
        changes |= {
            "orientations.seed": 1,
            "interface.glide": None,
            "time": {"steps": [f"{t} s" for t in range(1, 6)]},
        }
        summary = fe_ibc.run(CASE, changes=changes).summary
        return np.array(
            [summary["stress"][0][0], np.abs(summary["interfaces"][0]["pile_up"]).sum()]
        )

    local = solved({"cells": 4}, 0)
    fine, plain, layered = (
        solved(mesh) - local
        for mesh in ({"cells": 400}, {"cells": 6}, {"cells": 6, "boundary_layers": "auto"})
    )
    assert layered == pytest.approx(fine, rel=0.05)
    assert np.abs(plain / fine - 1).min() > 0.3
