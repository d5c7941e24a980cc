"""Slip transfer without a mesh, and EBSD maps."""

import csv
import re

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import SHARED, assert_close, needs_shared

from fe_ibc import interface_law as law
from fe_ibc import orientation_matrix, slip_systems, slip_transfer
from fe_ibc.base.arrays import unit
from fe_ibc.cli import main

PUBLIC = SHARED / "data/public"
TENSION = np.diag([0.0, 0, 1])


def random_pairs(count):
    first, second = (Rotation.random(count, rng=seed).as_matrix() for seed in (1, 2))
    return first, second, unit(np.random.default_rng(3).normal(size=(count, 3)))


@needs_shared
def test_patriarcas_residual_burgers_vectors():
    systems, errors = slip_systems("bcc", ["110", "112", "123"]), []

    def find(pair, side):
        # One file has spaces where the others have commas.
        s, n = (re.findall(r"-?\d", str(pair[f"Slip{side}_{key}"])) for key in ("dir", "norm"))
        along = systems.directions @ unit(s)
        index = np.abs(along * (systems.normals @ unit(n))).argmax()
        assert abs(along[index]) == pytest.approx(1)
        return index, np.sign(along[index])

    for path in sorted((PUBLIC / "stabix/patriarca_2013").glob("*.yaml")):
        pair = yaml.safe_load(path.read_text(encoding="cp1252"))
        (incoming, one), (outgoing, other) = find(pair, "A"), find(pair, "B")
        grains = orientation_matrix("euler_deg", [pair["eulerA"], pair["eulerB"]])
        result = slip_transfer(*grains, [1, 0, 0], TENSION, systems, incoming=incoming)
        both = result.residual_difference[outgoing], result.residual_sum[outgoing]
        errors.append(np.abs(np.array(both[:: int(one * other)]) - pair["rbv"]))
    assert np.min(errors, axis=1).max() < 0.01
    assert np.bincount(np.argmin(errors, axis=1)).tolist() == [9, 3]


def test_in_a_single_crystal_the_same_system_ranks_first():
    first, _, normals = random_pairs(50)
    result = slip_transfer(first, first, normals, TENSION)
    best = np.arange(50), result.incoming
    assert np.mean(result.ranking[:, 0] == result.incoming) > 0.9
    for measure, value in ((result.m_prime, 1), (result.lrb, 1), (result.residual_burgers, 0)):
        assert measure[best] == pytest.approx(value)


def test_frame_side_of_the_normal_and_sign_of_the_stress_do_not_matter():
    first, second, normals = random_pairs(30)
    turn = Rotation.random(rng=4).as_matrix()
    base = slip_transfer(first, second, normals, TENSION, "fcc", "hcp")
    turned = slip_transfer(
        first @ turn, second @ turn, -normals @ turn, -3 * turn.T @ TENSION @ turn, "fcc", "hcp"
    )
    assert base.transmitted + base.reflected + base.absorbed == pytest.approx(1)
    for name in ("flux", "transmitted", "absorbed", "schmid", "m_prime", "lrb"):
        assert_close(getattr(turned, name), getattr(base, name), 1e-8, name)


def test_the_ranking_flux_is_the_limit_of_the_law_in_time():
    """Pile-ups grow on the systems that are driven against their stress."""
    (first,), (second,), (normal,) = random_pairs(1)
    result, fcc = slip_transfer(first, second, normal, TENSION), slip_systems("fcc")
    s, n = (np.vstack([v @ first, v @ second]) for v in (fcc.directions, fcc.normals))
    stress, tangents = np.sum(s @ TENSION * n, axis=1), law.tangent_frame(normal)
    columns = [
        law.tensor_columns(s[:12], n[:12], normal),
        law.tensor_columns(s[12:], n[12:], -normal),
    ]
    columns = np.hstack([*columns, law.interface_columns(tangents, normal)])
    mobility = law.projector_mobility(columns, 1.0, np.vstack([s, tangents]))

    def flux(pile_up):
        pile_up = np.where(np.arange(24) == result.incoming, np.sign(stress), pile_up)
        return law.flux(mobility, np.pad(law.driving_force(stress, pile_up, 1.0), (0, 4)))[:24]

    final = flux(
        solve_ivp(lambda _, p: -flux(p), (0, 1e3), np.zeros(24), "LSODA", rtol=1e-9).y[:, -1]
    )
    assert_close(result.flux, np.abs(final[12:] / final[result.incoming]), 1e-4)


def transfer(capsys, *words):
    status = main(["transfer", *map(str, words)])
    return status, capsys.readouterr()


def rows_in(folder):
    with (folder / "transfer.csv").open() as file:
        return list(csv.DictReader(file))


def test_one_pair_and_a_table_agree(tmp_path, capsys):
    (tmp_path / "p.csv").write_text(
        "name,phi1_a,Phi_a,phi2_a,phi1_b,Phi_b,phi2_b,normal_x,normal_y,normal_z\n"
        "=1+1,10,20,30,40,50,60,1,0,0.2\n"
    )
    load = ["--tension", "z", "--lattice", "bcc:110,112", "--incoming", "(0 -1 1)[-1 1 1]"]
    pair = ["--first", 10, 20, 30, "--second", 40, 50, 60, "--normal", 1, 0, 0.2]
    assert transfer(capsys, *pair, *load, "--out", tmp_path / "one")[0] == 0
    assert transfer(capsys, tmp_path / "p.csv", *load, "--out", tmp_path / "all")[0] == 0
    ranked, (row,) = rows_in(tmp_path / "one"), rows_in(tmp_path / "all")
    assert len(ranked) == 24
    assert ranked[0]["incoming_system"] == "(0 1 -1)[1 -1 -1]"
    assert row == ranked[0] | {"name": "'=1+1"}


@needs_shared
@pytest.mark.parametrize(
    ("name", "lattice", "outcome"),
    [
        ("stabix/ebsd/MPIE_cpTi_reconstructed_boundaries_2013.txt", "hcp", "652 pairs"),
        (
            "stabix/ebsd/MPIE_cpTi_grain_file_type2_2013.txt",
            "hcp",
            "export reconstructed boundaries",
        ),
        ("ebsd/mtex_DC06_2uniax.ang", "bcc", "perpendicular to the surface"),
        ("ebsd/mtex_DC06_2uniax.ang", "hcp", "needs fcc or bcc"),
        ("ebsd/damask_simple.ang", "bcc", "4 pairs"),
        ("ebsd/mtex_testdata_sqr.ctf", "fcc", "Glaucophane has the Laue group 2/m"),
    ],
)
def test_public_files_serve_or_say_why_not(tmp_path, capsys, name, lattice, outcome):
    status, said = transfer(
        capsys, PUBLIC / name, "--tension", "x", "--lattice", lattice, "--out", tmp_path
    )
    assert outcome in (said.err if status == 2 else said.out)
    assert (tmp_path / "transfer.png").exists() == (status == 0)
