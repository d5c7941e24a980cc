"""EBSD maps: their formats, grids and sample frames."""

import warnings

import numpy as np
import pytest
import writers
from scipy.spatial.transform import Rotation
from support import EXAMPLES, SHARED, needs_shared
from writers import MAP_WRITERS

import fe_ibc
from fe_ibc import orientation_matrix
from fe_ibc.base.arrays import unit
from fe_ibc.crystal.orientation import bunge_angles, misorientation, symmetries
from fe_ibc.meshing.formats import edax, oxford
from fe_ibc.meshing.maps.conventions import MapChoices, settle
from fe_ibc.meshing.maps.frames import SAMPLE_FRAMES
from fe_ibc.meshing.maps.reading import read_map
from fe_ibc.meshing.reading import read_mesh
from fe_ibc.transfer.sources import read_pairs

SAME = MapChoices("same")
COPPER, NICKEL = "measured/copper/ebsd_clean.ctf", "measured/nickel/testDataEBSD.cpr"


@pytest.mark.parametrize("kind", MAP_WRITERS)
def test_what_is_written_is_read(tmp_path, kind):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        scan = writers.two_grains(rng, (0.5, rng.choice([0.5, 0.51, 1.25])))
        mesh = read_mesh(MAP_WRITERS[kind](rng, scan, tmp_path), choices=SAME)
        assert np.array_equal(mesh.grain_ids.reshape(12, 10).T.ravel(), scan.grains + 1)
        assert mesh.points.max(axis=0) == pytest.approx(np.multiply(scan.steps, (12, 10)))
        assert (mesh.phases, mesh.warnings) == ({1: "Alpha", 2: "Beta"}, [])
        assert mesh.stated_phases["Alpha"].c_over_a == pytest.approx(1.6)
        found = np.array([mesh.orientations[1], mesh.orientations[2]])
        assert found == pytest.approx(orientation_matrix("euler_rad", scan.angles), abs=1e-6)
        assert any("1.7 % of" in remark for remark in mesh.remarks)


@pytest.mark.parametrize("kind", MAP_WRITERS)
def test_one_microstructure_reads_the_same_in_every_convention(tmp_path, kind):
    """In any frame and unit, with any of each point's equivalent orientations."""
    lattices = {"Alpha": "hcp", "Beta": "bcc"}
    for seed, frame in enumerate([*SAMPLE_FRAMES] * 2):
        rng = np.random.default_rng(seed)
        scan, truth = writers.two_grains(rng), Rotation.random(2, rng).as_matrix()
        turns = [rng.choice(symmetries([*lattices.values()][grain])) for grain in scan.grains]
        stated = np.array(turns) @ truth[scan.grains] @ SAMPLE_FRAMES[frame].T
        scan.euler = np.radians(bunge_angles(stated))
        scan.euler[:, 2] = (scan.euler[:, 2] + 1) % (2 * np.pi) - 1  # room for Oxford's 30°
        scan.other_unit = bool(seed % 2)
        path = MAP_WRITERS[kind](rng, scan, tmp_path)
        labels = [*lattices]
        if "dream3d" in kind and seed % 3 == 0:
            labels = [1, 2]
            with writers.h5py.File(path, "a") as file:
                del next(iter(file.values()))["Image/Ensembles/CrystalStructures"]
        left_out = ["Alpha"] * (seed == 5)
        mesh = read_mesh(path, choices=MapChoices(frame, leave_out=left_out, lattices=lattices))

        grains = mesh.grain_ids.reshape(12, 10).T.ravel()
        names = np.array(labels)[scan.grains | bool(left_out)]
        assert [mesh.phases[grain] for grain in grains] == names.tolist()
        for grain, name in mesh.phases.items():
            expected, lattice = truth[labels.index(name)], ("hcp", "bcc")[labels.index(name)]
            assert misorientation(mesh.orientations[grain], expected, lattice) < 1e-3
        assert any("should be in" in note for note in mesh.warnings) == scan.other_unit
        assert len(mesh.warnings) == scan.other_unit + len(left_out)


def test_degrees_that_were_added_to_radians_are_refused(tmp_path):
    scan = writers.two_grains(rng := np.random.default_rng(0))
    scan.euler[:, 2] += 30
    with pytest.raises(fe_ibc.InputError, match="more than a full turn in radians"):
        read_mesh(writers.dream3d(rng, scan, tmp_path, features=True))


def test_normals_allow_for_pixels_that_are_not_square(tmp_path):
    rng = np.random.default_rng(0)
    edges = read_map(writers.ang(rng, writers.two_grains(rng, (1, 3)), tmp_path)).edges
    assert unit(edges.normals.mean(axis=0)) == pytest.approx(unit([3, 1]), abs=0.02)


def test_a_hexagonal_grid_keeps_its_areas(tmp_path):
    lines = ["# MaterialName Ni", "# Symmetry 43", "# GRID: HexGrid"]
    lines += ["# NCOLS_ODD: 30", "# NCOLS_EVEN: 29", "# NROWS: 31"]
    for row in range(31):
        for x in np.arange(30 - row % 2) + row % 2 / 2:
            lines.append(f"0.1 0.2 {0.3 + (x > 9.7)} {x} {row * 0.75**0.5:.5f} 90 0.9 0")
    (tmp_path / "m.ang").write_text("\n".join(lines) + "\n")
    found = read_map(tmp_path / "m.ang")
    assert np.mean(found.grains) == pytest.approx(2 / 3, abs=0.02)
    assert (found.warnings, found.grains.shape) == ([], (30, 27))
    assert "Nothing is filled in." in found.remarks


def test_merged_phases_make_one_grain(tmp_path):
    rng = np.random.default_rng(0)
    scan = writers.two_grains(rng)
    scan.euler[:], scan.phases[:] = scan.euler[0], rng.integers(1, 3, 120)
    path = writers.ang(rng, scan, tmp_path)
    path.write_text(path.read_text().replace("Symmetry 62", "Symmetry 42"))
    with pytest.raises(fe_ibc.InputError, match="Alpha has the Laue group 4/mmm"):
        read_map(path)
    merged = read_map(path, MapChoices(merged={"Alpha": "Beta"}))
    assert (merged.phases, merged.warnings) == (["Beta"], [])


def test_a_map_is_the_mesh_of_a_run(tmp_path):
    rng = np.random.default_rng(0)
    path = writers.ctf(rng, writers.two_grains(rng), tmp_path)
    mesh = {"file": str(path), "scale": "0.4 um", "phases": {"Beta": "copper"}}
    changes = {"mesh": mesh, "time.end": "0.3 s", "grains": [{"id": 1, "phase": "copper"}]}
    summary = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes).summary
    assert [grain["volume"] / 0.04e-12 for grain in summary["grains"]] == pytest.approx([45, 75])
    assert summary["interfaces"][0]["normal"] == pytest.approx(unit([1, 1, 0]), abs=0.1)
    assert summary["strain"][0][0] == pytest.approx(3e-4)
    assert ["hexagonal" in note for note in summary["warnings"]] == [True, False]


def test_tsl_boundaries_in_degrees_are_converted(tmp_path):
    header = ["1-3: right hand average orientation (radians)", "4-6: left hand average (radians)"]
    lines = [f"# Column {text}" for text in (*header, "7-10: x,y coordinates of endpoints")]
    (tmp_path / "b.txt").write_text("\n".join([*lines, "131 20 30 40 50 60 0 0 1 1", ""]))
    pairs = read_pairs(tmp_path / "b.txt", SAME, "fcc")
    assert pairs.first[0] == pytest.approx(orientation_matrix("euler_deg", [131, 20, 30]))
    assert "read as degrees" in pairs.warnings[0]


def test_a_binary_map_is_checked_against_its_counts(tmp_path):
    rng = np.random.default_rng(0)
    path = writers.crc(rng, writers.two_grains(rng), tmp_path).with_suffix(".crc")
    path.write_bytes(path.read_bytes()[: 29 * 54])
    with pytest.raises(fe_ibc.InputError, match="cut short, with 54 of the 120 points"):
        read_map(path)


@needs_shared
@pytest.mark.parametrize(("name", "frame"), [(COPPER, "same"), (NICKEL, "oxford")])
def test_twins_tell_the_frame_of_real_maps(name, frame):
    for tried in ("same", "oxford"):
        notes = "".join(read_map(SHARED / "data" / name, MapChoices(tried)).warnings)
        assert (f'but fit "{frame}"' in notes) == (tried != frame)


@needs_shared
def test_the_copper_map_keeps_its_pixels():
    found = read_map(SHARED / "data" / COPPER)
    assert (found.grains.shape, found.steps) == ((184, 108), pytest.approx([0.842, 0.8581], 1e-4))


@needs_shared
@pytest.mark.parametrize(
    ("name", "read"),
    [(COPPER, oxford.read_ctf), ("public/ebsd/mtex_DC06_2uniax.ang", edax.read_scan)],
)
def test_real_maps_agree_with_orix(name, read):
    from orix import io

    with warnings.catch_warnings(action="ignore"):
        theirs = io.load(SHARED / "data" / name)
    ours = read(SHARED / "data" / name)
    assert ours.positions == pytest.approx(np.column_stack([theirs.x, theirs.y]))
    assert np.array_equal(settle(ours, SAME).numbers >= 0, theirs.is_indexed)
    matrices = orientation_matrix("euler_deg" if ours.degrees else "euler_rad", ours.euler)
    assert misorientation(matrices, theirs.rotations.to_matrix(), "").max() < 1e-4
