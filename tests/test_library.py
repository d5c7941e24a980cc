"""The law in C and Fortran: equal to the one in Python, and right in a program of its own."""

import re
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from c_library import STRICT, Library, LibraryError
from scipy.spatial.transform import Rotation
from support import BICRYSTAL, ROOT, fe_ibc_command

import fe_ibc
from fe_ibc.facet import FacetState, update_facet
from fe_ibc.physics.interface.conservation import incidence
from fe_ibc.physics.interface.kinetics import KINETICS, Kinetics
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.model import Boundary


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "law"
    assert fe_ibc_command("export", "--library", path).returncode == 0
    return path


@pytest.fixture(scope="module")
def library(folder):
    return Library(folder)


def random_facet(random, identical=False):
    """The arguments of `Library.law`, and the same boundary for the built-in solver."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    systems = [fe_ibc.slip_systems(pick("fcc", "fcc", "bcc")) for _ in range(2)]
    count = pick(1, 3, 12)
    first = pick(Rotation.identity(), *Rotation.random(3, random))
    turns = first, first if identical else Rotation.random(None, random)
    directions, planes = (
        np.array(
            [t.apply(getattr(s, name)[:count].copy()) for t, s in zip(turns, systems, strict=True)]
        )
        for name in ("directions", "normals")
    )
    normal = pick(planes[0, 0], np.array([0.0, 0, 1]), *Rotation.random(3, random).apply([1, 0, 0]))
    own = pick(None, np.zeros((0, 3)), random.normal(size=(3, 3)))
    steep = pick(None, (0.3, 0.7, pick(1.0, 3.0, 50.0)))
    kappa = pick(0.0, 0.1, 3.0, 3.0) / count**3  # det(Σ s⊗s) grows as that cube
    boundary = Boundary(
        None if steep else kappa, 0.2, 0.8, 0.5, 0.3, 1.5, pick(1.0, 4.0), own,
        line_direction=pick(None, None, random.normal(size=3)),
        force=pick("paper", "energetic"),
        kinetics=steep and Kinetics.of("reaction", steep),
        alignment_deg=pick(None, 15.0, 50.0), residual_cost=pick(None, 0.5, 2.0), debris=0.3,
    )  # fmt: skip
    values = {
        "force": boundary.force == "energetic",
        "glide_speed": boundary.speed,
        "glide_resistance": boundary.resistance,
        "glide_exponent": boundary.exponent,
        "mean_modulus": pick(0.0, 1.3),
    }
    names = "kappa width burgers initial_density alignment_deg residual_cost debris"
    values |= {name: v for name in names.split() if (v := getattr(boundary, name)) is not None}
    values |= dict(zip(("rate", "resistance", "exponent"), steep or (), strict=False))
    if boundary.line_direction is not None:
        values["line_direction"] = tuple(boundary.line_direction)
    burgers, moduli = random.uniform(0.5, 1, 2 * count), random.uniform(0.5, 2, 2)
    arrays = directions, planes, burgers, moduli, normal
    return ((count, count), *arrays, boundary.own_systems, own, values), boundary


def assert_close(tolerance, found, expected):
    scale = np.abs(expected).max(initial=0)
    assert found == pytest.approx(expected, rel=0, abs=tolerance * scale + 1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_c_and_python_agree(library, seed):
    assert list(KINETICS) == ["reaction"], "the library has these kinetics alone"
    random = np.random.default_rng(seed)
    for _ in range(75):
        arguments, boundary = random_facet(random, identical=random.random() < 0.15)
        (count, _), directions, planes, burgers, moduli, normal, own, _, values = arguments
        law = library.law(*arguments)
        geometry = reaction_geometry(boundary, directions, planes, normal[None])
        mobility, columns = geometry.factors[0] @ geometry.factors[0].T, geometry.columns[0]
        # Where systems continue each other exactly, the least cost of 10⁻⁴ magnifies rounding.
        is_continued = boundary.has_costs and np.linalg.eigvalsh(geometry.cost[0])[0] < 1e-3
        assert_equal = partial(assert_close, 1e-6 if is_continued else 1e-10)
        assert_equal(law.columns[: len(columns)], columns)
        assert_equal(law.mobility, mobility)

        pile_up, stress = random.normal(size=(2, law.n)) / np.sqrt(law.n)
        traction, state = random.normal(size=own), 0.3 * random.normal(size=3 * own + 9)
        dt, layer = random.uniform(0.01, 1), random.choice([0.0, 0.3])
        if values.get("exponent") == 50:  # with held pile-ups, such fluxes would reach 10³⁰ q*
            layer = 0.3
        before = np.split(state, [2 * own, 3 * own, 3 * own + len(columns)])[:3]
        found = library.update(law, pile_up, stress, traction, dt, layer, state)
        step = update_facet(
            mobility, pile_up, stress, traction, dt, FacetState(*before),
            burgers=burgers, interface_burgers=boundary.burgers, width=boundary.width,
            glide=(boundary.speed, boundary.resistance, boundary.exponent),
            initial_density=boundary.initial_density, isotropic=boundary.directions is None,
            force=boundary.force, reaction=boundary.kinetics and boundary.kinetics.constants,
            incidence=incidence(planes.reshape(-1, 3), normal),
            back_stress_modulus=np.repeat(moduli, count),
            mean_modulus=values["mean_modulus"] or None,
            columns=columns, alignment_deg=boundary.alignment_deg,
            residual_cost=boundary.residual_cost, debris=boundary.debris, layer=layer,
        )  # fmt: skip
        residual = before[2] if step.state.residual is None else step.state.residual
        after = np.concatenate([step.state.density, step.state.slip, residual])
        assert_equal(found.state[: len(after)], after)
        for name in ("flux", "debris"):
            assert_equal(getattr(found, name), getattr(step, name))
        for name in ("by_pile_up", "by_stress", "by_traction"):
            assert_equal(getattr(found, name), getattr(step, f"flux_{name}"))


def test_the_tangents_are_the_derivatives_and_burgers_content_is_conserved(library):
    random = np.random.default_rng(7)
    for _ in range(60):
        arguments, boundary = random_facet(random)
        law = library.law(*arguments)
        sizes, state = (law.n, law.n, law.k), np.zeros(3 * law.k + 9)
        point, change = ([random.normal(size=size) for size in sizes] for _ in range(2))
        middle, ahead, behind = (
            library.update(
                law, *(x + h * dx for x, dx in zip(point, change, strict=True)), 0.5, 0.3, state
            )
            for h in (0, 1e-6, -1e-6)
        )
        tangents = middle.by_pile_up, middle.by_stress, middle.by_traction
        expected = sum(tangent @ dx for tangent, dx in zip(tangents, change, strict=True))
        assert (ahead.flux - behind.flux) / 2e-6 == pytest.approx(expected, rel=1e-5, abs=1e-6)
        assert 0.5 * law.columns @ middle.flux == pytest.approx(middle.state[-9:], abs=1e-12)
        assert boundary.residual_cost or not middle.state[-9:].any()


ONE_SYSTEM = {
    "counts": (1, 1), "directions": [[1, 0, 0], [1, 1, 0]], "planes": [[0, 1, 0], [-1, 1, 0]],
    "burgers": [1, 1], "moduli": [1, 1], "normal": [1, 0, 0], "own": 0, "own_directions": None,
    "values": {"kappa": 1},
}  # fmt: skip


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"values": {"kappa": -1}}, "constant"),
        ({"values": {"kappa": 1, "rate": 1, "resistance": 1}}, "constant"),
        ({"values": {"rate": 1}}, "constant"),
        ({"values": {"force": 2}}, "constant"),
        ({"values": {"residual_cost": np.nan}}, "constant"),
        ({"own": 2}, "constant"),
        ({"moduli": [1, 0]}, "constant"),
        ({"counts": (2, 0)}, "geometry"),
        ({"normal": [0, 0, 0]}, "geometry"),
        ({"planes": [[1, 0, 0], [-1, 1, 0]]}, "geometry"),
        ({"directions": [[np.inf, 0, 0], [1, 1, 0]]}, "geometry"),
        ({"own": 1, "own_directions": [[1, 0, 0]]}, "geometry"),
    ],
)
def test_a_bad_law_gives_an_error_code(library, change, cause):
    with pytest.raises(LibraryError, match=cause):
        library.law(**ONE_SYSTEM | change)


@pytest.mark.parametrize(("stress", "dt"), [(np.nan, 1), (1, -1)])
def test_a_bad_step_gives_an_error_code(library, stress, dt):
    with pytest.raises(LibraryError, match="step's input"):
        library.update(library.law(**ONE_SYSTEM), [1, 1], [stress, 1], [], dt, 0, np.zeros(9))


def test_the_library_has_no_global_state(folder, tmp_path):
    subprocess.run(["gcc", *STRICT, "-c", folder / "fe_ibc.c"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", tmp_path / "fe_ibc.o"], text=True)
    assert " T fe_ibc_update" in symbols
    assert not re.findall(r" [bBCdD] .*", symbols)


def test_an_edited_library_is_not_replaced(tmp_path):
    both = "export", BICRYSTAL, "--out", tmp_path / "L.json", "--library", tmp_path
    assert fe_ibc_command(*both).returncode == 0
    assert fe_ibc_command("export", "--library", tmp_path).returncode == 0
    (tmp_path / "fe_ibc.c").write_text("mine")
    for words in (["--library", tmp_path], [], [BICRYSTAL]):
        assert fe_ibc_command("export", *words).returncode == 2
    assert (tmp_path / "fe_ibc.c").read_text() == "mine"


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
@pytest.mark.parametrize("force", ["paper", "energetic"])
def test_a_fortran_program_meets_the_exact_steady_state(folder, tmp_path, force):
    sources = folder / "fe_ibc.f90", ROOT / "demos/coupling/hosts/bicrystal.f90"
    subprocess.run(["gcc", *STRICT, "-c", folder / "fe_ibc.c"], cwd=tmp_path, check=True)
    command = ["gfortran", "-std=f2018", "-fcheck=bounds", *sources, "fe_ibc.o", "-o", "bicrystal"]
    subprocess.run(command, cwd=tmp_path, check=True)
    exact = fe_ibc.steady_bicrystal(
        [15, 40], stress=0.2, shear_modulus=1.4 * np.pi, poisson_ratio=0.3, burgers=1e-3,
        plane_spacing=0.2, force=force,
    )  # fmt: skip
    expected = [*exact.pile_up, exact.slip(1, 0), exact.slip(2, 0), exact.interface_density]
    errors = []
    for cells in ("50", "100"):
        words = [tmp_path / "bicrystal", cells, *["steep"] * (force == "energetic")]
        found = np.array(re.findall(r"\S+E\S+", subprocess.check_output(words, text=True)), float)
        errors.append(np.abs(found / expected - 1).max())
    assert errors[1] < 1e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
