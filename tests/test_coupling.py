"""The three ways to couple, against the built-in solver and finite differences."""

import importlib.util
import json
import re

import numpy as np
import pytest
from support import EXAMPLES, assert_close, run_demo

import fe_ibc
from fe_ibc import interface_law as law
from fe_ibc.cli import main
from fe_ibc.facet import FacetState, update_facet


@pytest.mark.parametrize(
    ("demo", "ranks", "limit"),
    [
        ("couple_ufl", 1, 1e-3),
        ("couple_ufl --law steep", 2, 1e-4),
        ("couple_ufl --law aligned", 1, 1e-4),
        ("couple_host", 1, 1e-3),
        ("couple_crystals", 2, 5e-3),
        ("couple_felupe", 1, 5e-3),
        ("couple_arrays", 1, 5e-3),
    ],
)
def test_a_coupled_program_agrees_with_the_built_in_solver(demo, ranks, limit, tmp_path):
    if demo == "couple_felupe" and not importlib.util.find_spec("felupe"):
        pytest.skip("FElupe is not installed")
    demo, *words = demo.split()
    done = run_demo(demo, *words, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    assert float(re.search(r"Difference: (\S+)", done.stdout)[1]) < limit
    assert "MPI was loaded: True" not in done.stdout


@pytest.fixture
def host():
    from demos.coupling.couple_host import Host

    host = Host()
    host.explicit_step(0.3)
    return host


def test_the_hosts_tangent_against_finite_differences(host):
    start = host.latest_strain()
    change = np.random.default_rng(0).normal(size=(len(start) // 9, 3, 3))
    change = (change + change.swapaxes(1, 2)).ravel()

    def response(length):
        host.equilibrate(start + length * change)
        host.plasticity.trial(host.stress, 1.0)
        return host.latest_strain()

    expected = (response(1e-7) - response(-1e-7)) / 2e-7
    response(0.0)
    assert_close(host.tangent(change), expected, 1e-4)


def test_trials_leave_no_trace_until_they_are_committed(host):
    plasticity = host.plasticity
    before = plasticity.slip.x.array.copy(), plasticity.plastic_strain.x.array.copy()
    plasticity.trial(host.stress, 0.2)
    first = plasticity.slip.x.array.copy()
    assert plasticity.plastic_increment.x.array == pytest.approx(
        plasticity.plastic_strain.x.array - before[1]
    )
    plasticity.trial(host.stress, 5.0)
    plasticity.rollback()
    assert np.array_equal(plasticity.slip.x.array, before[0])
    plasticity.trial(host.stress, 0.2)
    assert plasticity.slip.x.array == pytest.approx(first)
    assert np.abs(first - before[0]).max() > 0


def test_the_explicit_split_with_sliding_approaches_the_built_in_solver():
    from demos.coupling import strip
    from demos.coupling.couple_host import Host

    def error(steps):
        host = Host()
        for _ in range(steps):
            host.explicit_step(1 / steps)
        return np.abs(
            host.mean_slips() - strip.built_in(list(np.arange(1, steps + 1) / steps))
        ).max()

    assert error(16) < 0.35 * error(4)


def test_the_stable_step_is_safe_and_not_far_off():
    from demos.coupling.couple_host import amplification, settled_host

    host = settled_host()
    bound = host.plasticity.stable_step(host.stress)
    assert amplification(host, bound) < 2 < amplification(host, 4 * bound)


def test_cells_without_a_tag_are_refused():
    import dolfinx
    from demos.coupling import strip

    from fe_ibc.coupling import GrainBoundaries

    mesh, tags = strip.tagged_mesh()
    with pytest.raises(fe_ibc.InputError, match="every cell"):
        GrainBoundaries(mesh, dolfinx.mesh.meshtags(mesh, 2, tags.indices[1:], tags.values[1:]))


@pytest.mark.parametrize("force", ["paper", "energetic"])
def test_the_host_coupling_with_steep_reactions(force):
    from demos.coupling import strip
    from demos.coupling.couple_host import Host

    reaction = {"rate": 0.01, "resistance": 0.03, "exponent": 5}
    changes = {"interface.force": force, "interface.kappa": None, "interface.reaction": reaction}
    for speed, tolerance in ((0, 1e-6), (0.1, 5e-3)):
        changes["interface.glide.speed"] = speed
        host = Host(changes)
        host.implicit_step(2.0)
        assert_close(host.mean_slips(), strip.built_in([2.0], changes), tolerance)


@pytest.mark.parametrize("steep", [False, True])
@pytest.mark.parametrize("force", ["paper", "energetic"])
@pytest.mark.parametrize("name", ["polycrystal", "twin"])
def test_the_facet_update_with_an_exported_boundary(name, force, steep, tmp_path):
    words = ["export", str(EXAMPLES / f"{name}.toml"), "--out", str(tmp_path / "L.json")]
    words += ["--set", f"interface.force={force}"]
    if steep:
        reaction = '{rate = "1e-3 / s", resistance = "2e11 Pa/m", exponent = 8}'
        words += ["interface.kappa=", f"interface.reaction={reaction}"]
    assert main(words) == 0
    exported = json.loads((tmp_path / "L.json").read_text())
    assert exported["format_version"] == (2 if steep or force != "paper" else 1)
    boundary = exported["boundaries"][0]
    keys = ("burgers", "interface_burgers", "width", "glide", "isotropic")
    keys += ("force", "reaction", "incidence", "back_stress_modulus")
    random, own = np.random.default_rng(1), len(boundary["interface_directions"])
    inputs = [
        1e13 * random.normal(size=24),
        3e7 * random.normal(size=24),
        3e7 * random.normal(size=own),
    ]
    state = FacetState(1e12 * random.normal(size=2 * own), np.zeros(own))

    def update(values):
        return update_facet(
            boundary["L"], *values, 0.5, state, **{key: boundary[key] for key in keys}
        )

    step, normal = update(inputs), np.array(boundary["normal"])
    s, n = np.array(boundary["directions"]), np.array(boundary["plane_normals"])
    columns = [
        law.tensor_columns(s[:12], n[:12], normal),
        law.tensor_columns(s[12:], n[12:], -normal),
    ]
    columns.append(law.interface_columns(boundary["interface_directions"], normal))
    assert np.abs(np.hstack(columns) @ step.flux).max() < 1e-10 * np.abs(step.flux).max()

    for which, tangent in enumerate(
        (step.flux_by_pile_up, step.flux_by_stress, step.flux_by_traction)
    ):
        change = 1e-6 * inputs[which] * random.normal(size=len(inputs[which]))
        up, down = (
            update([x + sign * change if i == which else x for i, x in enumerate(inputs)])
            for sign in (1, -1)
        )
        assert_close(tangent @ change, (up.flux - down.flux) / 2, 1e-6)
