"""The packaged materials."""

import numpy as np
import pytest
from metals import TYPICAL_SEED, measured, sized, tension_test
from support import EXAMPLES

import fe_ibc
from fe_ibc.case.reading import load_case
from fe_ibc.output.reading.curves import offset_curve
from fe_ibc.output.recording.provenance import resolved_case

COPPER = EXAMPLES / "copper.toml"


def flow_stress(material, size, strain, changes=None):
    case = tension_test(material, 2, 9, TYPICAL_SEED, strain)
    history = fe_ibc.run(case, changes=sized(size, 2) | (changes or {})).history
    return np.interp(strain, *offset_curve(history).values()) / 1e6


@pytest.mark.parametrize(
    ("material", "size", "tolerance"), [("copper", 20, 5), ("aluminium", 45, 2), ("nickel", 40, 5)]
)
def test_a_size_that_was_not_fitted_lies_on_the_measured_line(material, size, tolerance):
    """The lines of series at one strain are averaged."""
    for strain in {series.strain for series in measured(material)}:
        lines = [
            np.polyfit(s.sizes**-0.5, s.stresses, 1)
            for s in measured(material)
            if s.strain == strain
        ]
        expected = np.polyval(np.mean(lines, axis=0), size**-0.5)
        assert flow_stress(material, size, strain) == pytest.approx(expected, abs=tolerance)


def test_copper_has_a_metals_rate_sensitivity():
    faster = {"load.tension.rate": "1e-2 / s", "time.end": "0.4 s"}
    slow, fast = (flow_stress("copper", 20, 0.002, changes) for changes in ({}, faster))
    assert 0.005 < np.log10(fast / slow) < 0.015


def test_a_cases_own_keys_override_the_material():
    base = load_case(COPPER).case
    changes = {"phases.copper.glide.resistance": "9 MPa", "interface.kappa": 0}
    changes |= {"phases.copper.shear_modulus": "40 GPa", "phases.copper.poisson_ratio": 0.3}
    case = load_case(COPPER, changes).case
    phase = case.phases["copper"]
    assert (phase.glide.resistance, phase.glide.speed) == (9e6, base.phases["copper"].glide.speed)
    assert (phase.stiffness, case.interface.reaction, case.interface.force) == (
        None,
        None,
        "energetic",
    )
    assert load_case(resolved_case(case)).case.phases == case.phases
    law = {"rate": "1e-3 / s", "resistance": "20 MPa", "exponent": 20}
    assert load_case(COPPER, {"phases.copper.power_law": law}).case.phases["copper"].glide is None
    assert list(load_case(COPPER, {"material": "Aluminum"}).case.phases) == ["aluminium"]
    with pytest.raises(fe_ibc.InputError, match='did you mean "nickel"'):
        load_case(COPPER, {"material": "nickle"})
