"""Every mesh format gives what was written, and damage gives a clear error."""

import os
import re
import shutil
import tracemalloc

import numpy as np
import pytest
import writers
from support import ROOT, python
from writers import MAP_WRITERS, MESH_WRITERS

from fe_ibc import InputError, orientation_matrix
from fe_ibc.meshing.checks import check_mesh
from fe_ibc.meshing.faces import face_names, find_faces
from fe_ibc.meshing.periodicity import pair_box_faces
from fe_ibc.meshing.reading import read_mesh
from fe_ibc.meshing.simplices import split_into_simplices

INPUTS = ROOT / "tests/inputs"
CUBE = "*Node\n" + "".join(
    f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(writers.CORNERS, 1)
)
ONE_CELL = CUBE + "*Element, type=C3D8, elset=Grain1\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"


def volumes(mesh):
    split_into_simplices(mesh, np.arange(len(mesh.points)))
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    sums = np.bincount(mesh.grain_ids, np.linalg.det(edges) / (2 if mesh.dim == 2 else 6))
    return {grain: sums[grain] for grain in np.unique(mesh.grain_ids).tolist()}


def read_text(tmp_path, name, text, *arguments):
    (tmp_path / name).write_text(text)
    return read_mesh(tmp_path / name, *arguments)


@pytest.mark.parametrize("kind", MESH_WRITERS)
def test_what_is_written_is_read(tmp_path, kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        model = writers.block(rng, 2 + seed % 2, mixed=seed > 1)
        mesh = read_mesh(MESH_WRITERS[kind](rng, model, tmp_path))
        assert mesh.warnings == []
        name = "77" if kind[0] in "vx" else next(n for n in face_names(mesh) if " " in n).lower()
        mesh.vertex_sets = {key.lower(): nodes for key, nodes in mesh.vertex_sets.items()}
        named, far = find_faces(mesh, [name, "xmax"])
        assert np.array_equal(named, far)
        assert mesh.points[far][..., 0] == pytest.approx(4)
        pair_box_faces(mesh, range(mesh.dim))  # so split faces must match across the box too
        check_mesh(mesh)
        assert volumes(mesh) == pytest.approx(model.volumes)


def test_dolfinx_files_with_cell_and_facet_tags(tmp_path):
    script = f"""
from mpi4py import MPI
import numpy as np
from dolfinx import io, mesh
box = mesh.create_unit_cube(MPI.COMM_WORLD, 4, 3, 3, mesh.CellType.hexahedron)
box.topology.create_connectivity(2, 3)
cells = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
far = mesh.locate_entities_boundary(box, 2, lambda x: x[0] > 0.99)
with io.XDMFFile(box.comm, "{tmp_path}/m.xdmf", "w") as file:
    file.write_mesh(box)
    grains = 5 + (mesh.compute_midpoints(box, 3, cells)[:, 0] > 0.25).astype(np.int32)
    for name, tags in (("facets", (2, far, 7)), ("cells", (3, cells, grains))):
        tags = mesh.meshtags(box, *tags)
        tags.name = name
        file.write_meshtags(tags, box.geometry)
"""
    assert python("-c", script, ranks=2).returncode == 0
    mesh = read_mesh(tmp_path / "m.xdmf")
    assert np.array_equal(*find_faces(mesh, ["7", "xmax"]))
    assert volumes(mesh) == pytest.approx({5: 0.25, 6: 0.75})


def test_a_face_of_facets_is_not_widened_to_all_that_share_its_nodes(tmp_path):
    text = ONE_CELL + "*Surface, name=ends\nGrain1, S1\n1, S2\n*Surface, name=all\nGrain1,\n"
    mesh = read_text(tmp_path, "m.inp", text)
    ends, every = find_faces(mesh, ["ends", "all"])
    assert (mesh.points[ends][..., 2].tolist(), len(every)) == ([[1] * 4, [0] * 4][::-1], 6)


def test_rounded_coordinates_leave_a_box_face_whole(tmp_path):
    mesh = read_text(tmp_path, "m.inp", ONE_CELL.replace("2, 1, 0, 0", "2, 0.99999, 0, 0"))
    assert len(find_faces(mesh, ["xmax"])[0]) == 1


def test_a_collapsed_box_is_a_wedge(tmp_path):
    mesh = read_text(tmp_path, "m.inp", ONE_CELL.replace("3, 4, 5, 6, 7, 8", "3, 3, 5, 6, 7, 7"))
    assert (len(mesh.cells), volumes(mesh)) == (3, pytest.approx({1: 0.5}))


def test_tied_instances_are_joined_and_what_is_not_used_is_named(tmp_path):
    text = f"*Part, name=P\n{ONE_CELL}*End Part\n*Assembly\n" + "".join(
        f"*Instance, name=P{i}, part=P\n{i}, 0, 0\n*End Instance\n" for i in (0, 1)
    )
    text += "*Tie, name=T\n*End Assembly\n*Boundary\nP0.1, 1, 3\n"
    mesh = read_text(tmp_path, "m.inp", text, "instance")
    check_mesh(mesh)
    assert (len(mesh.points), volumes(mesh)) == (12, pytest.approx({1: 1, 2: 1}))
    assert "not used: *Boundary" in mesh.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Include, input=m.inp", "in a cycle"),
        ("*Include, input=loop.inp", "in a cycle"),
        ("*Include, input=twice0.inp", "times as large"),
        ("*Include, input=none.inp", "none.inp is missing"),
        ("*Include, input=.", "is missing"),
        *(
            (f"{keyword}\n*Include, input=private.txt", "line 12: its data")
            for keyword in ("*Node", "*Element, type=C3D8", "*Nset, nset=a")
        ),
        ("*Node, input=private.txt", "data line 1 is not a label"),
        ("*Elgen\n1, 4", r"\*ELGEN .* not supported"),
        ("*Elset, elset=Grain2\n1", "sets 1 and 2 overlap"),
        ("*Node\n1, 5, 5, 5", "two different nodes have the label 1"),
        ("*Element, type=C3D8, elset=Grain1\n2, 1, 2, 3, 4, 5, 6, 7, 9", "nodes that it does not"),
    ],
)
def test_abaqus_faults(tmp_path, text, message):
    (tmp_path / "private.txt").write_text("secret, words\n*secret\n")
    (tmp_path / "loop.inp").write_text("*Include, input=m.inp\n")
    for i in range(18):
        (tmp_path / f"twice{i}.inp").write_text(
            f"*Include, input=twice{i + 1}.inp\n" * 3 * (i < 17)
        )
    with pytest.raises(InputError, match=message) as caught:
        read_text(tmp_path, "m.inp", ONE_CELL + text)
    assert not re.search("secret|cut short", str(caught.value).lower())


def test_a_huge_generated_set_costs_nothing(tmp_path):
    text = ONE_CELL + "*Nset, nset=all, generate\n1, 4000000000\n"
    assert len(read_text(tmp_path, "m.inp", text).vertex_sets["all"]) == 8


@pytest.mark.parametrize(
    "values",
    [
        "rodrigues 0.267949192 0 0",
        "euler-bunge 0 30 0",
        "euler-kocks 270 30 90",
        "euler-roe 270 30 90",
        "axis-angle 1 0 0 30",
        "quaternion 0.965925826 0.258819045 0 0",
    ],
)
def test_the_example_in_nepers_manual(tmp_path, values):
    text = (INPUTS / "neper-descriptor/m.msh").read_text().partition("$ElsetO")[0]
    text += (
        f"$ElsetOrientations\n1 {values.replace(' ', ':passive\n1 ', 1)}\n$EndElsetOrientations\n"
    )
    found = read_text(tmp_path, "m.msh", text).orientations[1]
    assert found == pytest.approx(orientation_matrix("euler_deg", [0, 30, 0]), abs=1e-8)


@pytest.mark.parametrize("name", ["gmsh-refusals/m.msh", "vtu-material-before-grain/m.vtu"])
def test_only_a_file_that_is_cut_short_is_called_so(tmp_path, name):
    path, text = INPUTS / name, (INPUTS / name).read_text()
    with pytest.raises(InputError, match="cut short"):
        read_text(tmp_path, path.name, text[:-150])
    lines = text.split("\n")
    with pytest.raises(InputError, match="does not hold") as caught:
        read_text(tmp_path, path.name, "\n".join(lines[:-8] + lines[-7:]))
    assert "cut short" not in str(caught.value)


HOSTILE = [
    b"-1",
    b"0",
    b"1e308",
    b"nan",
    b"99999999999",
    b"4294967295",
    b"2.5",
    b"",
    b"x",
    b"9" * 30,
]


def damaged(rng, content):
    start = rng.integers(len(content))
    stop = start + rng.integers(1, 60)
    match rng.integers(6):
        case 0:
            return content[:start]
        case 1:
            return content[:start] + content[stop:]
        case 2:
            return content[:stop] + content[start:]
        case 3:
            return content[:start] + rng.bytes(2) + content[start + 2 :]
    numbers = list(re.finditer(rb"[\d.]+", content)) or [re.match(b"", content)]
    found = numbers[int(len(numbers) * rng.random() ** 3)]  # headers most of all
    return content[: found.start()] + HOSTILE[rng.integers(len(HOSTILE))] + content[found.end() :]


ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
COPIED = ["neper-nsets/m.msh", "gmsh-periodic-ignored/m.msh", "damask-mesh-roundtrip/g.vti"]


@pytest.mark.parametrize("kind", [*MESH_WRITERS, *MAP_WRITERS, *COPIED])
def test_damage_gives_a_mesh_or_an_input_error_in_little_memory(tmp_path, kind):
    rng = np.random.default_rng(1)
    if kind in COPIED:
        path = shutil.copytree((INPUTS / kind).parent, tmp_path / "in") / kind.partition("/")[2]
    elif kind in MESH_WRITERS:
        path = MESH_WRITERS[kind](rng, writers.block(rng, 3, mixed=True), tmp_path)
    else:
        path = MAP_WRITERS[kind](rng, writers.two_grains(rng), tmp_path)
    # HDF5's own bytes are the library's to check.
    names = ("m.*", "nodes.inp", "g.vti", "material.yaml")
    files = sorted(f for name in names for f in path.parent.glob(name) if f.suffix != ".h5")
    read_mesh(path)
    causes = []
    tracemalloc.start()
    try:
        for _ in range(ROUNDS):
            whole = (file := files[rng.integers(len(files))]).read_bytes()
            if file.suffix in (".h5oina", ".dream3d"):
                damage_a_dataset(rng, file)
            else:
                file.write_bytes(damaged(rng, whole))
            try:
                check_mesh(read_mesh(path))
            except InputError as error:
                causes.append(type(error.__cause__))
            file.write_bytes(whole)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert len(causes) > ROUNDS / 6
    assert not any(issubclass(cause, MemoryError) for cause in causes)


def damage_a_dataset(rng, path):
    with writers.h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        del file[name := names[rng.integers(len(names))]]
        choice = rng.integers(7)
        if choice == 0:
            file.create_dataset(name, (10**6, 10**4), float, chunks=(10, 10))
        elif choice < 6:
            file[name] = [[b"x"], [np.nan] * 3, [10**12] * 3, [-1], np.zeros((2, 2, 2))][choice - 1]
