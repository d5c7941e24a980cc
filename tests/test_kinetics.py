"""The energetic force and power-law reactions: their equations, their input and their limits."""

import warnings

import numpy as np
import pytest
from scipy.linalg import null_space
from support import (
    BICRYSTAL,
    EXAMPLES,
    SHARED,
    assert_close,
    assert_same_summary,
    bicrystal,
    needs_shared,
    summary_on,
)

import fe_ibc
from fe_ibc.facet import FacetState, update_facet
from fe_ibc.physics.interface import kinetics

POLYCRYSTAL, FAST = EXAMPLES / "polycrystal.toml", SHARED / "cases/fast-reactions.toml"
COARSE = {"mesh.cell_size": "0.7 um", "mesh.grains": 4, "solver.linear": "iterative"}
REACTION = {"rate": "1e-3 / s", "resistance": "1e11 Pa/m", "exponent": 20}
ACTIVATED = {"prefactor": "3e4 K/s", "energy": "30 kJ/mol", "temperature": "300 K"}


def reacting(reaction):
    return {"interface.kappa": None, "interface.reaction": reaction}


def random_facets(seed):
    """Five facets with ten lattice systems of two phases, and a made-up G of rank four."""
    random = np.random.default_rng(seed)
    bases = np.array([null_space(random.normal(size=(4, 14))) for _ in range(5)])
    given = {
        "pile_up": random.normal(size=(5, 10)) * 10.0 ** random.uniform(-2, 4),
        "stress": random.normal(size=(5, 10)),
        "traction": random.normal(size=(5, 2)),
        "dt": 10.0 ** random.uniform(-2, 1),
        "state": FacetState(random.normal(size=(5, 4)), np.zeros((5, 2))),
        "burgers": np.repeat([1.0, 1.3], 5),
        "interface_burgers": 0.4,
        "width": 0.7,
        "incidence": random.uniform(size=(5, 10)),
        "back_stress_modulus": np.repeat([1.0, 3.0], 5),
    }
    return bases @ bases.swapaxes(1, 2), given


def stated_force(name, given, density):
    stress, reach, pile_up = given["stress"], given["incidence"], given["pile_up"]
    if name == "paper":
        lattice = stress * given["burgers"] * np.maximum(0, np.sign(stress) * pile_up)
        return np.hstack(
            [lattice, np.linalg.norm(given["traction"], axis=1)[:, None] * 0.4 * density]
        )
    level = np.sqrt(np.average(stress**2, axis=1, weights=reach))[:, None]
    return level * np.hstack(
        [given["back_stress_modulus"] / 2 * given["burgers"] * pile_up, 0.4 * density]
    )


@pytest.mark.parametrize("force", ["paper", "energetic"])
@pytest.mark.parametrize("exponent", [1, 2.5, 20, 100])
def test_a_facets_step_meets_the_stated_equations(force, exponent):
    for seed in range(20):
        projector, given = random_facets(seed)
        # The pile-ups are held, so nothing relieves a force far above the resistance.
        start = np.einsum(
            "fij,fj->fi", projector, stated_force(force, given, given["state"].density)
        )
        resistance = np.linalg.norm(start, axis=1) / 1e4 ** (1 / exponent)
        step = update_facet(
            3 * projector, **given, force=force, reaction=(0.1, resistance, exponent)
        )
        driving = np.einsum("fij,fj->fi", projector, stated_force(force, given, step.state.density))
        size = np.linalg.norm(driving, axis=1, keepdims=True)
        assert_close(
            step.flux, 0.1 * (size / resistance[:, None]) ** exponent * driving / size, 1e-7
        )
        assert_close(
            step.state.density,
            given["state"].density - given["dt"] * step.flux[:, 10:] / 0.28,
            1e-12,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force": "thermal"}, "choose from paper, energetic"),
        ({"force": "energetic", "incidence": None}, "needs the `incidence`"),
        ({"reaction": (1, 2)}, "give rate, resistance, exponent"),
        ({"reaction": {"rate": 1, "resistance": 0, "exponent": 2}}, "resistance > 0"),
    ],
)
def test_a_facets_bad_law_is_refused(options, message):
    projector, given = random_facets(0)
    with pytest.raises(fe_ibc.InputError, match=message):
        update_facet(projector, **(given | options))


@pytest.mark.parametrize("force", ["paper", "energetic"])
def test_an_exponent_of_one_is_the_papers_kinetics(force):
    theta = np.radians([15, 40, 90, 0])
    directions = np.array([np.cos(theta), np.sin(theta)])[:, :3]
    # The interface's second system lies along z, and adds an eigenvalue of one.
    rate = 0.7 * np.linalg.det(directions @ directions.T)
    law = {"interface.force": force}
    power = bicrystal(law, reacting({"rate": 2 * rate, "resistance": 2, "exponent": 1})).summary
    assert_same_summary(power, bicrystal(law, {"interface.kappa": 0.7}).summary, 1e-6)


def test_one_function_makes_another_kind_of_kinetics(monkeypatch):
    def thermal(force, rate, resistance, exponent):
        return rate * np.sinh(exponent * force / resistance)

    monkeypatch.setitem(kinetics.KINETICS, "reaction", thermal)
    projector, given = random_facets(3)
    resistance = (
        np.linalg.norm(stated_force("energetic", given, given["state"].density), axis=1) / 3
    )
    step = update_facet(projector, **given, force="energetic", reaction=(0.1, resistance, 3.0))
    driving = np.einsum(
        "fij,fj->fi", projector, stated_force("energetic", given, step.state.density)
    )
    assert_close(
        np.linalg.norm(step.flux, axis=1),
        thermal(np.linalg.norm(driving, axis=1), 0.1, resistance, 3),
        1e-7,
    )


def laws_of(changes, laws=None):
    quick = COARSE | {"time": {"steps": ["0.01 s"]}}
    summary = fe_ibc.run(POLYCRYSTAL, changes=quick | changes, laws=laws).summary
    return summary, {tuple(b["grains"]): b for b in summary["interfaces"]}


def test_arrhenius_gives_kappa_or_the_rate_from_an_energy_per_mole():
    factor = np.exp(-30e3 / (8.314462618 * 300)) / 300
    activated = {"arrhenius": ACTIVATED, "resistance": "1e11 Pa/m", "exponent": 20}
    rule = {"grains": [1, 2], "arrhenius": ACTIVATED | {"prefactor": "1e-9 m*K/(Pa*s)"}}
    summary, found = laws_of(reacting(activated) | {"interface.rules": [rule]})
    assert found[1, 2]["kappa"] == pytest.approx(1e-9 * factor, rel=1e-8, abs=0)
    assert found[1, 3]["reaction"]["rate"] == pytest.approx(3e4 * factor, rel=1e-8)
    assert fe_ibc.run(summary["case"]).summary["interfaces"] == summary["interfaces"]


def test_rules_and_custom_laws_choose_force_and_kinetics():
    rules = [
        {"grains": [1, 2], "force": "paper", "kappa": 0},
        {"grains": [1, 3], "reaction": {"exponent": 3}},
        {"grains": [1, 4], "reaction": {"arrhenius": ACTIVATED | {"energy": "0 eV"}}},
    ]
    custom = {(2, 3): {"force": "paper", "reaction": {"resistance": 5e10}}}
    laws = fe_ibc.Laws(interface=lambda pair: custom.get(pair.grains, {}))
    found = laws_of(reacting(REACTION) | {"interface.rules": rules}, laws)[1]
    plain = {"rate": 1e-3, "resistance": 1e11, "exponent": 20}
    assert {pair: (b["force"], b["kappa"], b["reaction"]) for pair, b in found.items()} == {
        (1, 2): ("paper", 0, None),
        (1, 3): ("energetic", None, plain | {"exponent": 3}),
        (1, 4): ("energetic", None, plain | {"rate": 100}),
        (2, 3): ("paper", None, plain | {"resistance": 5e10}),
        (2, 4): ("energetic", None, plain),
        (3, 4): ("energetic", None, plain),
    }


def test_mixed_laws_on_one_rank_or_two(tmp_path):
    rules = [
        {"grains": [1, 2], "reaction": REACTION},
        {"grains": [1, 3], "force": "paper"},
        {"grains": [2, 3], "force": "paper", "reaction": REACTION, "systems": "bonded"},
    ]
    changes = COARSE | {"interface.rules": rules, "time.tolerance": 0.01}
    summary = fe_ibc.run(POLYCRYSTAL, changes=changes).summary
    parallel = summary_on(2, POLYCRYSTAL, changes, tmp_path)
    assert_same_summary(parallel, summary, 1e-6)
    assert parallel["energy"] == pytest.approx(summary["energy"], rel=1e-5, abs=1e-7)
    assert all(boundary["transmitted"] > 0 for boundary in summary["interfaces"])
    assert summary["burgers_residual"] < 1e-10


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"interface.reaction": REACTION}, "interface.reaction: conflicts with kappa"),
        ({"interface.force": "thermal"}, "interface.force: should be 'paper' or 'energetic'"),
        (reacting({"rate": "1 / s", "exponent": 2}), "interface.reaction.resistance: missing"),
        (reacting(REACTION | {"exponent": 0.5}), "interface.reaction.exponent"),
        (reacting(REACTION | {"resistance": "1 MPa"}), 'as "Pa/m" is'),
        (reacting(REACTION | {"arrhenius": ACTIVATED}), "reaction.arrhenius: conflicts with rate"),
        (reacting(REACTION) | {"interface.arrhenius": ACTIVATED}, "give reaction.arrhenius"),
    ],
)
def test_a_bad_law_is_refused_by_name(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        laws_of(changes)


def test_a_polycrystals_rate_sensitivity_is_a_metals():
    def stress(rate):
        phase = {"rate": "1e-3 / s", "resistance": "15 MPa", "exponent": 100}
        copper = dict.fromkeys(("glide", "initial_density", "capture_radius")) | {
            "power_law": phase
        }
        changes = COARSE | reacting(REACTION | {"exponent": 50}) | {"interface.glide": None}
        changes |= {f"phases.copper.{key}": value for key, value in copper.items()}
        changes |= {
            "load.tension.rate": f"{rate} / s",
            "time": {"end": f"{0.01 / rate} s", "tolerance": 0.01},
        }
        return fe_ibc.run(POLYCRYSTAL, changes=changes).summary["stress"][0][0]

    assert 0.005 < np.log10(stress(1e-2) / stress(1e-3)) < 0.015


@needs_shared
@pytest.mark.parametrize("kappa", [0, 1e-15, 1e-10])
def test_reactions_of_any_speed_take_few_steps(kappa):
    summary = fe_ibc.run(FAST, changes={"interface.kappa": f"{kappa} m/(Pa*s)"}).summary
    assert summary["solver"]["steps"] < 100
    assert summary["burgers_residual"] < 1e-10


@needs_shared
def test_creep_with_few_dislocations_left_takes_long_steps():
    changes = {"interface.force": "energetic", "solver.linear": "iterative", "time.max_steps": 300}
    summary = fe_ibc.run(SHARED / "cases/creep.toml", changes=changes).summary
    assert abs(summary["energy"]["energy_residual"]) < 1e-3


def test_the_papers_force_warns_early_of_its_collapse():
    changes = COARSE | {"interface.force": "paper", "interface.kappa": "1e-12 m/(Pa*s)"}
    changes |= {"time": {"end": "20 s", "tolerance": 3e-3, "max_steps": 60}}
    with (
        pytest.warns(fe_ibc.ModelWarning, match='collapsed.*interface.force = "energetic"'),
        pytest.raises(fe_ibc.SolveError, match=r"likely cause.*energetic"),
    ):
        fe_ibc.run(POLYCRYSTAL, changes=changes)


@pytest.mark.parametrize("changes", [{"interface.kappa": 1e6}, {"time.end": "steady"}])
def test_the_papers_bicrystal_draws_no_such_warning(changes):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*collapsed", fe_ibc.ModelWarning)
        assert not fe_ibc.run(BICRYSTAL, changes=changes).summary["warnings"]
