"""One temperature, for the elastic constants, the reactions, the recovery and the flow rule."""

import numpy as np
import pytest
from aligned import LAYERS
from points import ONE_SYSTEM, SHEAR_MODULUS, STEEP, history_of, sheared, stage_ends
from support import BICRYSTAL, CRYSTAL, assert_same_summary
from weak_forms import STEPS, assembled, assert_agrees

import fe_ibc
from fe_ibc.physics.thermal import activated_excess, activated_rate

ACTIVATION = {"energy": 9000.0, "peierls_stress": 350.0, "p": 0.6, "q": 1.4}
ACTIVATED = {"power_law": {"rate": 1e7, "resistance": 20.0, "activation": ACTIVATION}}


@pytest.mark.parametrize("rate", [1e-5, 1e-1, 1e3])
def test_activated_flow_has_its_stress_at_each_stages_temperature(rate):
    """Kocks, Argon and Ashby's law, solved for the stress. Here k_B is 1."""
    temperatures = np.array([250.0, 77.0, 160.0])
    stages = [sheared(rate, duration=0.03 / rate, temperature=t) for t in temperatures]
    history = history_of(ONE_SYSTEM | ACTIVATED | {"boltzmann": 1.0}, *stages)
    share = temperatures / 9000 * np.log(1e7 / rate)
    expected = 20 + 350 * (1 - share ** (1 / 1.4)) ** (1 / 0.6)
    assert stage_ends(history, "stress_xy") == pytest.approx(expected, rel=1e-3)


def test_the_activated_rate_has_its_inverse_and_its_slope():
    rng = np.random.default_rng(0)
    excess, barrier = rng.uniform(0.01, 1.5, 200), rng.uniform(1, 100, 200)
    shape = rng.uniform(0.3, 1, 200), rng.uniform(1, 2, 200)
    rate, slope = activated_rate(excess, barrier, *shape)
    assert activated_excess(rate, barrier, *shape) == pytest.approx(excess, rel=1e-6)
    ahead, behind = (activated_rate(excess + step, barrier, *shape)[0] for step in (1e-7, -1e-7))
    assert slope == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)


def test_a_held_strain_loses_stress_as_the_modulus_falls():
    thermal = {"reference": 300, "slopes": {"shear_modulus": -20}}
    stages = [sheared(1e-4, duration=5), sheared(0, duration=1, temperature=800)]
    history = history_of(ONE_SYSTEM | STEEP | {"thermal": thermal}, *stages)
    moduli = [SHEAR_MODULUS, SHEAR_MODULUS - 20 * 500]
    assert stage_ends(history, "stress_xy") == pytest.approx(5e-4 * np.array(moduli), rel=1e-6)


@pytest.mark.parametrize(("temperature", "rate"), [(300, 1e-3), (600, 1e-3), (600, 1e2)])
def test_the_forests_saturation_follows_kocks_and_meckings_line(temperature, rate):
    """√(τ_s/μ) falls in proportion to √(kT ln(Γ̇₀/Γ̇) / μb³)."""
    recovery = {"barrier": 1.2, "limit_rate": 1e7, "reference_rate": 1e-3}
    phase = ONE_SYSTEM | {
        "burgers": 1.0,
        "boltzmann": 0.5,
        "power_law": {"rate": rate, "resistance": 1e-3, "exponent": 50},
        "forest": {"total_density": 1e-7, "storage": 0.05, "recovery": 20.0, "coefficient": 0.3},
        "thermal": {"reference": 300, "recovery": recovery},
    }
    history = history_of(phase, sheared(rate, duration=1 / rate), temperature=temperature)

    def kept(temperature, rate):
        return (1 - np.sqrt(0.5 * temperature * np.log(1e7 / rate) / SHEAR_MODULUS / 1.2)) ** 2

    stated = 0.3 * SHEAR_MODULUS * 0.05 / 20
    expected = stated * kept(temperature, rate) / kept(300, 1e-3)
    assert history["stress_xy"][-1] == pytest.approx(expected, rel=2e-3)


def test_the_reactions_take_the_cases_temperature():
    law = {"prefactor": "1e-9 m*K/(Pa*s)", "energy": "0.2 eV"}
    changes = {"interface.reaction": None, "interface.arrhenius": law, "temperature": "450 K"}
    heated = fe_ibc.run(LAYERS, changes=changes).summary
    own = {"temperature": None, "interface.arrhenius": law | {"temperature": "450 K"}}
    assert_same_summary(heated, fe_ibc.run(LAYERS, changes=changes | own).summary, 1e-9)
    stages = [LAYERS["load"] | {"duration": "10 s", "temperature": t} for t in ("100 K", "450 K")]
    staged = fe_ibc.run(LAYERS, changes=changes | {"load": {"stages": stages}, "time.end": "load"})
    cold, warm = stage_ends(staged.history, "accumulated_transmission")
    assert cold < 1e-3 * warm


def test_the_weak_form_has_the_activated_rule():
    activation = {"energy": 5.0, "peierls_stress": 0.2}
    phase = CRYSTAL | {"lattice": "single-slip", "plane_spacing": 0.2, "boltzmann": 1.0}
    phase["power_law"] = {"rate": 1.0, "resistance": 0.01, "activation": activation}
    changes = STEPS | {"mesh.cells": 24, "temperature": 1.0, "phases.crystal": phase}
    expected = fe_ibc.run(BICRYSTAL, changes=changes)
    assert abs(expected.summary["grains"][0]["slip"][0]) > 1e-3
    assert_agrees(assembled(BICRYSTAL, changes), expected, 5e-3)


@pytest.mark.parametrize(
    ("phase", "tables", "message"),
    [
        (ACTIVATED | {"boltzmann": 1.0}, {}, "temperature: missing"),
        (ACTIVATED, {"temperature": 300}, "boltzmann: missing"),
        (STEEP | {"thermal": {"reference": 1, "slopes": {"c11": 1}}}, {}, "no such elastic"),
        (
            STEEP | {"thermal": {"reference": 300, "slopes": {"shear_modulus": -100}}},
            {"temperature": 900},
            "900",
        ),
    ],
)
def test_bad_thermal_input(phase, tables, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        history_of(ONE_SYSTEM | phase, sheared(1e-3, duration=1), **tables)
