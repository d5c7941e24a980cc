"""Reading, generating and checking meshes."""

import shlex

import meshio
import numpy as np
import pytest
from support import (
    BICRYSTAL,
    ROOT,
    SHARED,
    assert_same_summary,
    bicrystal,
    fe_ibc_command,
    needs_shared,
    summary_on,
)

import fe_ibc
from fe_ibc.base.installation import load_h5py
from fe_ibc.meshing import voronoi
from fe_ibc.meshing.bicrystal import layered_mesh
from fe_ibc.meshing.checks import check_mesh
from fe_ibc.meshing.formats.gmsh import mesh_text
from fe_ibc.meshing.reading import read_mesh

NEPER = SHARED / "data/neper"


def volumes(mesh):
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    return np.abs(np.linalg.det(edges)) / (2 if mesh.dim == 2 else 6)


def matrices(mesh):
    return np.array([mesh.orientations[i] for i in sorted(mesh.orientations)]).reshape(-1, 9)


@needs_shared
def test_every_neper_descriptor_gives_nepers_own_matrices():
    files = sorted((NEPER / "ori").glob("*.msh"))
    assert len(files) == 6
    for path in files:
        expected = np.loadtxt(NEPER / "n8_3d.stcell")[:, 1:10]
        assert matrices(read_mesh(path)) == pytest.approx(expected, abs=1e-9)


@needs_shared
def test_old_and_new_neper_labels_agree():
    old, new = (read_mesh(path) for path in sorted((SHARED / "data/public/neper").glob("*.msh")))
    assert matrices(old) == pytest.approx(matrices(new))


@needs_shared
@pytest.mark.parametrize("path", sorted(NEPER.glob("*.*[hp4]")), ids=lambda path: path.name)
def test_neper_meshes_are_read_whole(path):
    mesh = read_mesh(path)
    check_mesh(mesh)
    assert len(np.unique(mesh.grain_ids)) == int(path.name.split("_")[0][1:])
    assert mesh.endless_axes().all() == ("periodic" in path.name)
    if "hexelt" not in path.name:
        assert volumes(mesh).sum() == pytest.approx(1)


@needs_shared
def test_damask_grid():
    mesh = read_mesh(SHARED / "data/public/damask/grid/20grains16x16x16.vti")
    check_mesh(mesh)
    assert mesh.cells.shape == (4096, 8)
    assert np.unique(mesh.grain_ids).tolist() == list(range(20))
    assert mesh.orientations[0] == pytest.approx(np.eye(3))
    assert mesh.phases[19] == "Aluminum"


def test_damask_grid_order_and_quaternion_sense(tmp_path):
    (tmp_path / "g.vti").write_text(
        '<VTKFile><ImageData WholeExtent="0 4 0 3 0 1" Origin="0 0 0" Spacing="1 2 1"><Piece>'
        '<CellData><DataArray type="Int64" Name="material" format="ascii">'
        f"{'0 0 1 1 ' * 3}</DataArray></CellData></Piece></ImageData></VTKFile>"
    )
    entry = "  - constituents: [{phase: a, O: [0.7071068, 0, 0, 0.7071068]}]\n"
    (tmp_path / "material.yaml").write_text("material:\n" + 2 * entry)
    mesh = read_mesh(tmp_path / "g.vti")
    assert np.array_equal(mesh.grain_ids, mesh.points[mesh.cells].mean(axis=1)[:, 0] > 2)
    assert mesh.orientations[1] == pytest.approx(fe_ibc.orientation_matrix("euler_deg", [90, 0, 0]))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("dim", "cell"), [(2, 0.06), (3, 0.17)])
@pytest.mark.parametrize("seed", range(4))
def test_voronoi_meshes_conform_and_fill_the_box(seed, dim, cell, periodic):
    size = np.array([1.0, 1.3, 0.9])[:dim]
    seeds = voronoi.scatter_seeds(size, 9, seed, periodic)
    mesh = voronoi.conforming_mesh(seeds, size, cell, periodic)
    check_mesh(mesh)
    assert volumes(mesh).sum() == pytest.approx(size.prod())
    offsets = mesh.points[mesh.cells].mean(axis=1)[:, None] - seeds
    offsets -= periodic * size * np.round(offsets / size)
    assert np.array_equal(np.linalg.norm(offsets, axis=2).argmin(axis=1) + 1, mesh.grain_ids)


def test_the_shipped_meshes_come_from_their_commands(tmp_path):
    commands = [
        line
        for line in (ROOT / "meshes/README.md").read_text().splitlines()
        if "fe-ibc mesh" in line
    ]
    assert len(commands) == len(list((ROOT / "meshes").glob("*.msh"))) > 0
    for command in commands:
        *words, name = shlex.split(command)[1:]
        assert fe_ibc_command(*words, tmp_path / "m.msh", cwd=ROOT).returncode == 0
        made, shipped = read_mesh(tmp_path / "m.msh"), read_mesh(ROOT / name)
        (tmp_path / "m.msh").unlink()
        assert np.bincount(made.grain_ids, volumes(made)) == pytest.approx(
            np.bincount(shipped.grain_ids, volumes(shipped)), rel=1e-9, abs=0
        )


def strip():
    mesh = layered_mesh(2, [1.0, 1.0], 12)
    mesh.images = None
    return mesh


def solve_file(path, **keys):
    return bicrystal({"mesh": {"file": str(path), "periodic": True, **keys}, "time.end": 0.5})


@pytest.mark.parametrize("kind", ["gmsh22", "gmsh", "xdmf", "abaqus"])
def test_every_format_gives_the_generated_meshs_result(tmp_path, kind):
    mesh, path = strip(), tmp_path / f"m.{ {'xdmf': 'xdmf', 'abaqus': 'inp'}.get(kind, 'msh') }"
    points, ids = np.pad(mesh.points, ((0, 0), (0, 1))), mesh.grain_ids
    if kind == "gmsh22":
        path.write_text(mesh_text(mesh))
    elif kind == "gmsh":
        path.write_text(gmsh41(mesh, ["1 1", "1 2"]))
    else:
        tags = {"cell_data": {"label": [ids]}}
        if kind == "abaqus":
            tags = {"cell_sets": {f"GRAIN-{i}": [np.flatnonzero(ids == i)] for i in (1, 2)}}
        load_h5py()
        meshio.write(path, meshio.Mesh(points, [("triangle", mesh.cells)], **tags))
    generated = {"mesh.dim": 2, "mesh.cells": 12, "time.end": 0.5}
    expected = bicrystal(generated, {"time.tolerance": 1e-3}).summary
    # In a process of its own, because the order in which libraries load matters for HDF5.
    changes = {"mesh": {"file": str(path), "periodic": True}, "time.end": 0.5}
    assert_same_summary(summary_on(1, BICRYSTAL, changes, tmp_path / "out"), expected, 1e-6)


def gmsh41(mesh, groups):
    count, cells = len(mesh.points), len(mesh.cells)
    lines = ["$MeshFormat", "4.1 0 8", "$EndMeshFormat", "$Entities", "0 0 2 0"]
    lines += [f"{i} 0 0 0 2 1 0 {tags} 0" for i, tags in enumerate(groups, 1)]
    lines += ["$EndEntities", "$Nodes", f"1 {count} 1 {count}", f"2 1 0 {count}"]
    lines += [*map(str, range(1, count + 1)), *(f"{x} {y} 0" for x, y in mesh.points)]
    lines += ["$EndNodes", "$Elements", f"2 {cells} 1 {cells}"]
    for grain in (1, 2):
        own = np.flatnonzero(mesh.grain_ids == grain)
        lines.append(f"2 {grain} 2 {len(own)}")
        lines += [" ".join(map(str, [i + 1, *(mesh.cells[i] + 1)])) for i in own]
    return "\n".join([*lines, "$EndElements", ""])


def untagged(mesh):
    mesh.grain_ids[:] = 0


def inverted(mesh):
    mesh.cells[40] = mesh.cells[40, ::-1]


def folded(mesh):
    mesh.points[21, 0] += 0.3


def unjoined(mesh):
    mesh.cells[mesh.grain_ids == 2] += len(mesh.points)
    mesh.points = np.vstack([mesh.points, mesh.points])


def apart(mesh):
    unjoined(mesh)
    mesh.points[len(mesh.points) // 2 :, 1] += 0.01


def unmatched(mesh):
    mesh.points[1, 1] += 0.01


def repeated(mesh):
    mesh.cells, mesh.grain_ids = (
        np.vstack([mesh.cells, mesh.cells[:1]]),
        np.append(mesh.grain_ids, 7),
    )


def third_grain(mesh):
    mesh.grain_ids[-6:] = 3


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (untagged, "no grain tags"),
        (inverted, r"cell 41 \(grain 1.* is inverted"),
        (folded, r"cell \d+ \(grain 1.* is inverted"),
        (unjoined, r"grain 1.*grain 2.*share no nodes"),
        (apart, r"grain 2 shares no nodes"),
        (unmatched, r"faces do not match.*cell \d+ \(grain"),
        (repeated, r"grain 7.* repeats cell 1 .*physical group"),
        (third_grain, "grain 3 has no orientation"),
    ],
)
def test_a_bad_mesh_is_refused_by_name(tmp_path, damage, message):
    mesh = strip()
    damage(mesh)
    (tmp_path / "m.msh").write_text(mesh_text(mesh))
    keys = {"periodic": False} if damage in (unjoined, apart, folded) else {}
    with pytest.raises(fe_ibc.InputError, match=message):
        solve_file(tmp_path / "m.msh", **keys)


def test_an_entity_in_two_physical_groups_is_refused(tmp_path):
    (tmp_path / "m.msh").write_text(gmsh41(strip(), ["2 9 1", "2 9 2"]))
    with pytest.raises(fe_ibc.InputError, match="entity 1 is in the physical groups 9 and 1"):
        solve_file(tmp_path / "m.msh")


def test_a_damaged_file_ends_all_ranks_with_one_message(tmp_path):
    (tmp_path / "m.msh").write_text(mesh_text(strip())[:900])
    change = f'mesh={{file="{tmp_path / "m.msh"}"}}'
    done = fe_ibc_command("run", BICRYSTAL, "--out", tmp_path / "o", "--set", change, ranks=2)
    assert (done.returncode, done.stderr.count("cannot read")) == (2, 1)


def test_coarse_cells_draw_a_warning_that_layers_lift():
    with pytest.warns(fe_ibc.ModelWarning, match=r"2\.5 plane spacings deep.* about 18 %.*auto"):
        bicrystal({"mesh.cells": 2})
    assert bicrystal({"mesh.cells": 2, "mesh.boundary_layers": "auto"}).summary["warnings"] == []
    assert bicrystal({"mesh.cells": 7}).summary["warnings"] == []
