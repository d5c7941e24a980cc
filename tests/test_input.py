"""Files as people save them, the field's usual slips, and the commands that inspect."""

import os
import re

import numpy as np
import pytest
from support import BICRYSTAL, EXAMPLES, fe_ibc_command

import fe_ibc
from fe_ibc.case.assignment import assign
from fe_ibc.case.grains import build_grains
from fe_ibc.case.meshes import MeshFacts, build_mesh
from fe_ibc.case.reading import load_case
from fe_ibc.cli import main
from fe_ibc.output.recording.provenance import resolved_case

TWIN = EXAMPLES / "twin.toml"
ANGLES = [[10.5, 20, 30], [200, 75.25, 130]]
TABLE = "id,phi1 (°),Phi (°),phi2 (°)\n1,10.5,20,30\n2,200,75.25,130\n"


def grains_of(changes):
    loaded = load_case(TWIN, changes)
    return build_grains(assign(loaded, MeshFacts.of(build_mesh(loaded))))


def from_table(tmp_path, content):
    (tmp_path / "o.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return grains_of({"grains": [], "orientations.file": str(tmp_path / "o.csv")}).orientations


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_letter_case(encoding, tmp_path):
    text = (
        TWIN.read_text().replace(" um", " µm").replace("[mesh]", "[Mesh]").replace('"fcc"', '"FCC"')
    )
    (tmp_path / "c.toml").write_bytes(
        text.replace("\n", "\r\n").replace("kappa", "KAPPA").encode(encoding)
    )
    assert load_case(tmp_path / "c.toml").case == load_case(TWIN).case
    expected = fe_ibc.orientation_matrix("euler_deg", ANGLES)
    assert from_table(tmp_path, TABLE.replace("\n", "\r\n").encode(encoding)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        "My scan, 2026\n\n" + TABLE.upper().replace("\n2", "\n,,,\n\n2"),
        "sep=;\n" + TABLE.replace(",", ";"),
        "# Grain phi1 Phi phi2\n 2 200  75.25 130\n 1 10.5 20 30\n",
        'φ1\tΦ\tφ2\tID\tnote\n"10,5"\t20°\t30\t1\tleft\n200\t"75,25"\t130\t2\n',
        "id,phi1_rad,Phi_rad,phi2_rad\n"
        + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(np.radians(ANGLES), 1)),
    ],
)
def test_table_dialects(text, tmp_path):
    assert from_table(tmp_path, text) == pytest.approx(
        fe_ibc.orientation_matrix("euler_deg", ANGLES)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace(".", ","), "line 2: 5 values stand under 4 column names"),
        ("id;phi1;Phi;phi2\n1;10,5;20;30\n2;200.5;75;130\n", "one decimal mark"),
        ("id,phi1,Phi,phi2\n1,0.18,0.35,0.52\n2,3.49,1.31,2.27\n", "as if in radians"),
        (
            "id,phi1_rad,Phi_rad,phi2_rad\n1,10,20,30\n2,1,1,1\n",
            "line 2: an angle is more than a full turn",
        ),
        (TABLE.replace("\n2,", "\n1,"), "line 3: grain 1 is listed twice"),
        (TABLE.replace("\n2,", "\n0,"), "grain 0 is not in the mesh"),
        (TABLE.replace("200", ""), "line 3: phi1_deg must be a plain number"),
        ("id,q0,q1,q2,q3\n1,1,0,0,0\n2,1,1,0,0\n", "line 3: the quaternion"),
        (TABLE + "Total,210.5,95.25,160\n", "line 4: the row"),
        ("1,10,20,30\n2,200,75,130\n", "no header line"),
        (b"PK\x03\x04\x00\x00\xff\xd8\x81", "not text"),
    ],
)
def test_ambiguous_tables_are_refused(text, message, tmp_path):
    with pytest.raises(fe_ibc.InputError, match=message):
        from_table(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("poisson_ratio = 0.3", "poisson_ratio = 0,3", "write decimals with a point"),
        ('"crystal"', "“crystal”", "straight quotation marks"),
        ("# Two grains", "Two grains", "start a title or remark with #"),
        ("width = 0.01", "width = 10 nm", "in quotation marks"),
    ],
)
def test_syntax_errors_come_with_their_fix(old, new, message, tmp_path):
    (tmp_path / "c.toml").write_text(BICRYSTAL.read_text().replace(old, new))
    with pytest.raises(fe_ibc.InputError, match=message):
        load_case(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phases.copper.initial_density": "10 m^-2"}, "initial_density: .* per µm²"),
        ({"phases.copper.initial_density": "1e13 um^-2"}, "initial_density: .* per µm²"),
        ({"interface.width": 5e-8}, "interface.width: 5e-08 has no unit"),
        ({"interface.width": "50 MPa"}, "interface.width: .* is not a unit of this quantity"),
        ({"interface.width": "0,5 nm"}, "decimals with a point"),
        ({"interface.width": "1 m**9**9**9"}, "cannot read the unit"),
        ({"interface.width": "1 __import__('os').getcwd()"}, "cannot read the unit"),
        ({"phases.copper.glide.exponent": "5 deg"}, "not a unit of this quantity"),
        ({"phases.copper.stiffness.c12": "200 GPa"}, "stiffness: is not positive definite"),
        (
            {"phases.copper.systems": [{"direction": [1, 1, 0], "normal": [1, 1, 1]}]},
            "systems.1.direction: lies 54.7° outside",
        ),
        ({"phases.copper.families": ["112"]}, "families.112: no such family"),
        ({"phases.copper.burger": "1 nm"}, 'did you mean "burgers"'),
        ({"grains.1": {"euler_rad": [30, 40, 50]}}, "for degrees use euler_deg"),
        ({"grains.1": {"matrix": [[1, 0, 0], [0, 1, 0], [0, 0, -1]]}}, "not a rotation"),
        ({"mesh.cells": 10**9}, "limit of 50,000,000 cells"),
        (
            {"mesh": {"kind": "voronoi", "size": ["1 m"] * 3, "cell_size": "1 um", "grains": 5}},
            "mesh.cell_size: .* limit",
        ),
    ],
)
def test_usual_slips_are_caught(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        grains_of(changes)


def test_an_unknown_code_page_draws_a_warning(tmp_path):
    (tmp_path / "c.toml").write_bytes(
        BICRYSTAL.read_text().replace("Periodic", "Медь").encode("cp1251")
    )
    with pytest.warns(fe_ibc.ModelWarning, match="save it as UTF-8"):
        load_case(tmp_path / "c.toml")


def test_angles_and_densities_take_units():
    changes = {"grains.1": {"angle_deg": "0.5 rad"}, "phases.copper.initial_density": "10 µm⁻²"}
    grains = grains_of(changes)
    assert grains.orientations[0, 0] == pytest.approx([np.cos(0.5), np.sin(0.5), 0])
    assert grains.initial_density == pytest.approx(1e13)


def test_check_counts_what_a_run_has(capsys):
    case, changes = (
        EXAMPLES / "polycrystal.toml",
        {"time.end": "1e-3 s", "mesh.cell_size": "0.5 um"},
    )
    coarse = ["mesh.cell_size=0.5 um", "phases.copper.plane_spacing=0.25 um"]
    assert main(["check", str(case), "--set", *coarse]) == 0
    said, summary = capsys.readouterr().out, fe_ibc.run(case, changes=changes).summary
    assert f"unknowns    {summary['solver']['unknowns']:,}\n" in said
    assert re.search(rf"interfaces  {len(summary['interfaces'])}\b", said)
    assert "pile-ups    not resolved" in said
    assert main(["check", str(case), "--set", "load.tension.axis=w"]) == 2


def test_check_suspects_radians(capsys):
    assert main(["check", str(TWIN), "--set", "grains.2={euler_deg=[0.18, 0.35, 0.52]}"]) == 0
    assert "use euler_rad" in capsys.readouterr().out


def test_doctor_names_what_is_broken_and_only_that(tmp_path):
    fake = tmp_path / "mpiexec"
    fake.write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    fake.chmod(0o755)
    variables = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CC": "no-such-compiler"}
    done = fe_ibc_command("doctor", env=variables)
    assert done.returncode == 1
    assert re.findall(r"FAILED  ([^:]+)", done.stdout) == ["C compiler", "MPI launcher"]
    assert "ok      real-valued PETSc" in done.stdout


@pytest.mark.parametrize("name", ["polycrystal", "twin", "voce"])
def test_a_resolved_case_is_the_same_case(name):
    case = load_case(EXAMPLES / f"{name}.toml").case
    assert load_case(resolved_case(case)).case.model_dump() == case.model_dump()
