"""The files in inputs/, each of a kind that libraries misread or refuse."""

import csv

import numpy as np
import pytest
from support import ROOT

import fe_ibc
from fe_ibc.case.assignment import assign
from fe_ibc.case.meshes import MeshFacts, build_mesh
from fe_ibc.case.reading import load_case
from fe_ibc.cli import main
from fe_ibc.crystal.orientation import bunge_angles, misorientation, orientation_matrix
from fe_ibc.meshing.formats import edax
from fe_ibc.meshing.maps.reading import read_map

INPUTS = ROOT / "tests/inputs"


def loaded(name, **changes):
    """`name` is a folder, or a mesh file in one."""
    folder, _, file = name.partition("/")
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return load_case(INPUTS / folder / "case.toml", changes | ({"mesh.file": file} if file else {}))


def mesh_of(name, **changes):
    return build_mesh(loaded(name, **changes))


def crystals(name, **changes):
    case = loaded(name, **changes)
    return assign(case, MeshFacts.of(build_mesh(case)))


def summary(name, changes=None):
    return fe_ibc.run(INPUTS / name / "case.toml", changes=changes).summary


def transfer(capsys, tmp_path, file, *words):
    out = tmp_path / "out"
    flags = ["--tension", "x", "--out", str(out), "--overwrite", "--lattice", *words]
    assert main(["transfer", str(INPUTS / file), *flags]) == 0
    said = capsys.readouterr()
    with (out / "transfer.csv").open() as table:
        return list(csv.DictReader(table)), said.out + said.err


@pytest.mark.parametrize(
    ("name", "cells", "grains"),
    [
        ("abaqus-comment-drops-cells", 16, 2),
        ("abaqus-grain-set-names", 16, 2),
        ("abaqus-dream3d", 8, 2),
        ("abaqus-instance-repeats", 8, 2),
        ("abaqus-reference-point", 16, 2),
        *((f"abaqus-element-types/{name}.inp", 4, 2) for name in ("CPE3", "CPS3")),
        *((f"abaqus-element-types/{name}.inp", 2, 2) for name in ("CPE4", "CPE4R", "CPS4")),
        *((f"abaqus-element-types/{name}.inp", 16, 2) for name in ("lower", "generate2")),
        ("gmsh-save-all", 4, 2),
        *(
            (f"gmsh-refusals/{name}", 86, 2)
            for name in ("m.msh", "part22.msh", "saveall.msh", "o1.inp", "o2.inp")
        ),
        ("mtex2gmsh-cells", 12, 2),
        ("xdmf-from-dolfinx", 16, 2),
        ("damask-mesh-roundtrip/raw.vti", 60, 3),
    ],
)
def test_cells_and_grains(name, cells, grains):
    mesh = mesh_of(name)
    assert (len(mesh.cells), len(np.unique(mesh.grain_ids)), mesh.warnings) == (cells, grains, [])


@pytest.mark.parametrize(
    ("name", "axis", "stress"),
    [
        ("gmsh-face-in-two-groups", 0, 10),
        ("gmsh-face-reversed-curve", 1, 20),
        ("abaqus-nset-twice", 0, 20),
        ("neper-nsets", 0, 20),
    ],
)
def test_the_whole_face_is_loaded(name, axis, stress):
    assert summary(name)["stress"][axis][axis] == pytest.approx(stress, rel=1e-5)


@pytest.mark.parametrize("file", ["m.msh", "ascii.msh"])
def test_cells_in_two_groups_are_refused_until_the_user_chooses(file):
    with pytest.raises(fe_ibc.InputError, match="entity 1 is in the physical groups 1 and 11"):
        mesh_of(f"gmsh-binary-two-groups/{file}")
    mesh = mesh_of(f"gmsh-binary-two-groups/{file}", mesh__grain_tags="gmsh:geometrical")
    assert np.bincount(mesh.grain_ids).tolist() == [0, 42, 44]


@pytest.mark.parametrize(("changes", "area"), [({}, 2), ({"mesh.periodic": False}, 1)])
def test_gmshs_periodicity(changes, area):
    (boundary,) = summary("gmsh-periodic-ignored", changes)["interfaces"]
    assert boundary["area"] == pytest.approx(area)


def test_group_names_that_differ_from_their_tags():
    by_tag, by_name = (
        mesh_of("gmsh-named-grains"),
        mesh_of("gmsh-named-grains", mesh__grain_tags="Grain"),
    )
    assert np.array_equal(
        by_tag.grain_ids, 2 - (by_tag.points[by_tag.cells].mean(axis=1)[:, 0] > 1)
    )
    assert np.array_equal(by_name.grain_ids, 3 - by_tag.grain_ids)
    assert 'mesh.grain_tags = "Grain"' in by_tag.warnings[0]
    assert not by_name.warnings


def test_an_instance_is_turned():
    points = mesh_of("abaqus-instance-rotation").points
    assert [points.min(axis=0), points.max(axis=0)] == pytest.approx(
        np.array([[-2, 0, 0], [0, 4, 2]])
    )


def test_what_is_not_used_is_named():
    assert "$ElementOrientations" in summary("neper-element-orientations")["warnings"][0]


def test_kocks_angles():
    angles = bunge_angles(crystals("neper-descriptor").orientations)
    assert angles == pytest.approx(np.array([[110, 35, 40], [200, 70, 75]]))


def test_a_damask_grid_comes_back_from_a_gmsh_file(tmp_path):
    case, file = INPUTS / "damask-mesh-roundtrip/case.toml", tmp_path / "m.msh"
    assert main(["mesh", str(case), "--out", str(file)]) == 0
    grid, back = mesh_of("damask-mesh-roundtrip"), mesh_of(f"damask-mesh-roundtrip/{file}")
    assert (back.checksum(), back.phases) == (grid.checksum(), grid.phases)
    assert back.orientations[0] == pytest.approx(grid.orientations[0])


@pytest.mark.parametrize(
    ("file", "first"),
    [("grains.csv", [0.4102, 0.7156, 1.1694]), ("dream3d.csv", [0.41, 0.72, 1.17])],
)
def test_other_tools_grain_tables(file, first):
    found = crystals("tool-table-header", orientations__file=file)
    assert np.radians(bunge_angles(found.orientations[0])) == pytest.approx(first)


@pytest.mark.parametrize(
    ("file", "control"),
    [
        ("ang-phase-shift/map.ang", "control.ang"),
        ("ang-unindexed-grain/map.ang", "control.ang"),
        ("ctf-decimal-comma/map.ctf", "control.ctf"),
        ("ctf-stray-phase/map.ctf", "../ctf-decimal-comma/control.ctf"),
        ("ang-in-degrees/map.ang", "../ang-unindexed-grain/control.ang"),
    ],
)
def test_maps_equal_their_controls(file, control):
    found, expected = read_map(INPUTS / file), read_map((INPUTS / file).parent / control)
    assert np.array_equal(found.grains, expected.grains)
    assert found.orientations == pytest.approx(expected.orientations, abs=1e-4)
    assert ("degrees" in "".join(found.warnings)) == ("degrees" in file)


def test_phases_go_by_either_name():
    assert crystals("ang-phase-shift").phases == ["Ti-622", "Ti-622"]
    assert crystals("ang-phase-names").phases == ["Iron (Alpha)", "Iron (Gamma)"]
    table = loaded("ang-phase-names").case.phases["Iron (Alpha)"].model_dump(exclude_none=True)
    names = ["Fe-432-A", "Fe-432-B"]
    assert crystals("ang-phase-names", phases=dict.fromkeys(names[::-1], table)).phases == names


def test_a_tilt_of_180_degrees():
    assert bunge_angles(crystals("ctf-phi-180").orientations[0]) == pytest.approx([25, 180, 0])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("map-phases-dropped", r"Iron \(Alpha\) and Iron \(Gamma\).* the case has steel"),
        ("phases-ignored", "Nickel and Titanium.* the case has metal"),
        ("phases-ignored/hex.msh", r"fcc \(cubic\), but hex.msh has hexagonal"),
    ],
)
def test_phases_that_the_case_lacks_are_refused(name, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        crystals(name)


def test_phases_can_be_merged_or_left_out():
    merged = {"Iron (Alpha)": "steel", "Iron (Gamma)": "steel"}
    assert crystals("map-phases-dropped", mesh__phases=merged).phases == ["steel", "steel"]
    left = mesh_of("phases-ignored", mesh__ebsd={"leave_out": ["titanium"]})
    assert left.phases == {1: "Nickel"}
    assert "50.0 % in phases that are left out" in left.warnings[0]
    with pytest.raises(fe_ibc.InputError, match="differ in symmetry"):
        mesh_of("phases-ignored", mesh__phases={"Nickel": "metal", "Titanium": "metal"})


def test_the_headers_c_over_a_is_used(capsys, tmp_path):
    stated, given, ideal = (
        transfer(capsys, tmp_path, "map-c-over-a/map.ang", "hcp:pyramidal_ca2", *words)[0]
        for words in ([], ["--c-over-a", repr(4.947 / 2.665)], ["--c-over-a", "1.633"])
    )
    assert stated == given != ideal
    changes = {"mesh__file": "../map-c-over-a/map.ang", "phases__metal__lattice": "hcp"}
    found = crystals("ang-unindexed-grain", **changes)
    assert found.tables["metal"].c_over_a == pytest.approx(1.856, abs=1e-3)
    found = crystals("ang-unindexed-grain", **changes, phases__metal__c_over_a=1.6)
    assert (found.tables["metal"].c_over_a, len(found.warnings)) == (1.6, 1)


@pytest.mark.parametrize(
    ("file", "pairs", "words"),
    [
        ("ang-unindexed-grain/map.ang", 10, "13.3 % not indexed"),
        ("map-gaps-filled/map.ctf", 0, "44.4 % of map.ctf is filled in"),
    ],
)
def test_transfer_says_what_was_not_measured(capsys, tmp_path, file, pairs, words):
    rows, said = transfer(capsys, tmp_path, file, "fcc")
    assert len(rows) == pairs
    assert words in said
    assert "The sample frame is" in said


def test_a_map_that_is_cut_short_says_so():
    notes = read_map(INPUTS / "map-cut-short/map.ctf").warnings
    assert "cut short: it has 54 points, and its header states 120" in notes[0]


def test_check_states_the_frame(capsys):
    assert main(["check", str(INPUTS / "ctf-phi-180/case.toml")]) == 0
    assert 'The sample frame is "same"' in capsys.readouterr().out


def test_grain_sets_may_differ_in_their_suffix():
    assert np.bincount(mesh_of("abaqus-grain-suffixes").grain_ids).tolist() == [0, 2, 2, 2]


@pytest.mark.parametrize(
    ("more", "edges"),
    [("", 2), ("difference\nRight, Low", 1), ("intersection\nright, HIGH", 1)],
)
def test_surfaces_may_be_combined(tmp_path, more, edges):
    text = (INPUTS / "abaqus-surface-union/m.inp").read_text()
    (tmp_path / "m.inp").write_text(text + f"*Surface, name=New, combine={more}\n" * bool(more))
    mesh = mesh_of("abaqus-surface-union", mesh__file=str(tmp_path / "m.inp"))
    places = mesh.points[mesh.facet_sets["New" if more else "Right"]]
    assert (len(mesh.cells), len(places)) == (8, edges)
    assert tuple(places[-1].max(axis=0)) == tuple(mesh.points.max(axis=0))


@pytest.mark.parametrize(
    ("name", "warning"),
    [("ang-phases-from-zero", "taken to count from 0"), ("ang-point-group-codes", "")],
)
def test_other_programs_number_phases_and_symmetries_in_their_own_way(name, warning):
    found, control = (read_map(INPUTS / name / file) for file in ("map.ang", "control.ang"))
    assert (found.phases, found.stated_phases) == (control.phases, control.stated_phases)
    assert np.array_equal(found.grains, control.grains)
    assert [warning in note for note in found.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "angles"),
    [
        ("dream3d-angles-not-radians", [[20, 35, 50], [130, 70, 15]]),
        ("dream3d-angles-not-radians/features.dream3d", [[20, 35, 50], [130, 70, 15]]),
        ("dream3d-frame-ignored", [[340, 145, 230], [230, 110, 195]]),
        ("dream3d-mean-without-symmetry", [[20, 35, 50], [130, 70, 15]]),
        ("dream3d-unindexed-in-mean", [[20, 35, 50], [130, 70, 15]]),
    ],
)
def test_the_orientations_of_dream3d(name, angles):
    expected = orientation_matrix("euler_deg", angles)
    assert misorientation(crystals(name).orientations, expected, "fcc").max() < 0.01


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("h5oina-specimen-turn", "Specimen Orientation Euler"),
        ("mesh-phases-dropped", "it varies within grain 2"),
        ("phase-sets-as-grains", "has phases"),
        ("vtu-material-before-grain", '"material" is not used for the phases'),
    ],
)
def test_what_is_not_used_is_warned(name, warning):
    (note,) = mesh_of(name).warnings
    assert warning in note


def test_a_material_file_is_refused_where_it_is_not_read():
    with pytest.raises(fe_ibc.InputError, match=r"mesh\.material: it serves"):
        mesh_of("mesh-material-ignored")


def test_phases_from_zero_are_not_merged_unasked():
    with pytest.raises(fe_ibc.InputError, match='"0" = "soft", "1" = "hard"'):
        crystals("mesh-phases-from-zero")
    for names in ({"0": "soft", "1": "hard"}, {"0": "hard"}):
        found = crystals("mesh-phases-from-zero", mesh__phases=names).phases
        assert sorted(found) == ["hard", "hard", "soft", "soft"]


def test_an_exported_map_has_the_axial_ratio_of_the_run(tmp_path):
    fe_ibc.run(
        INPUTS / "export-ang-c-over-a/case.toml", tmp_path, changes={"output.pictures": False}
    )
    (phase,) = edax.read_scan(tmp_path / "orientations.ang").phases.values()
    assert phase[1].c_over_a == pytest.approx(4.947 / 2.665, abs=1e-4)


def test_grains_come_before_materials():
    assert len(np.unique(mesh_of("vtu-material-before-grain").grain_ids)) == 4
