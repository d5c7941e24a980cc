"""The packaged materials."""

import numpy as np
import pytest
from aligned import LAYERS
from demos.metals import SOLID_RATIO, TYPICAL_SEED, measured, sized, tension_test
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


@pytest.mark.parametrize(("prefix", "ratio"), [("", 1), ("annealed-", SOLID_RATIO)])
@pytest.mark.parametrize(
    ("metal", "size", "tolerance"), [("copper", 20, 5), ("aluminium", 45, 2), ("nickel", 40, 5)]
)
def test_a_size_that_was_not_fitted_lies_on_the_measured_line(
    prefix, ratio, metal, size, tolerance
):
    """The lines of series at one strain are averaged. The annealed sets are fitted for 3D."""
    for strain in {series.strain for series in measured(metal)}:
        lines = [
            np.polyfit(s.sizes**-0.5, s.stresses, 1) for s in measured(metal) if s.strain == strain
        ]
        expected = np.polyval(np.mean(lines, axis=0), size**-0.5)
        found = ratio * flow_stress(prefix + metal, size, strain)
        assert found == pytest.approx(expected, abs=tolerance)


def test_finer_copper_is_stronger_at_every_strain_and_never_softens():
    case, times = tension_test("annealed-copper", 2, 3, 1, 0.05), [3, 10, 25, 50]
    stresses = []
    for size in (0.3, 3, 30):
        history = fe_ibc.run(case, changes=sized(size, 2) | {"time.tolerance": 0.01}).history
        assert np.all(np.diff(history["stress_xx"]) > 0)
        stresses.append(np.interp(times, history["time"], history["stress_xx"]))
    assert np.all(np.diff(stresses, axis=0) < 0)


def test_a_boundary_adds_strength_only_with_its_misorientation():
    def stress(angle, changes):
        grains = [{"euler_deg": [10, 20, 30]}, {"euler_deg": [10 + angle, 20, 30]}]
        case = {key: LAYERS[key] for key in ("mesh", "load")} | {"material": "annealed-copper"}
        return fe_ibc.run(
            case, changes={"grains": grains, "time.end": "3 s"} | changes
        ).yield_stress()

    local = {"phases.copper.plane_spacing": 0, "interface": None}
    added = [stress(angle, {}) / stress(angle, local) - 1 for angle in (0, 3, 20)]
    assert 0 < added[0] < 0.03 < added[1] < added[2]


@pytest.mark.parametrize(
    ("changes", "warnings"),
    [
        ({}, []),
        ({"material": "copper"}, ['successor is "annealed-copper"']),
        ({"mesh.widths": ["0.3 um"] * 2}, ["this case has 0.3 µm"]),
        ({"load.tension.rate": "100 / s", "time.end": "1e-5 s"}, ["this case has 1e+02/s"]),
        (
            {"material": "nickel", "mesh.widths": ["50 um"] * 2, "time.end": "9 s"},
            ["successor", "a strain of 0.9"],
        ),
    ],
)
def test_a_run_outside_its_materials_range_is_warned(changes, warnings):
    case = {key: LAYERS[key] for key in ("mesh", "grains", "load")}
    case |= {"material": "Annealed Cu", "time": {"end": "1 s"}}
    found = fe_ibc.run(case, changes=changes).summary["warnings"]
    assert len(found) == len(warnings)
    assert all(part in note for part, note in zip(warnings, found, strict=True))


def test_copper_has_a_metals_rate_sensitivity():
    faster = {"load.tension.rate": "1e-2 / s", "time.end": "0.4 s"}
    slow, fast = (flow_stress("annealed-copper", 20, 0.002, changes) for changes in ({}, faster))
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
