"""One number or trend for each demo's quick run, and for each page of the manual that runs.

Each takes what was printed, and the folder in which it ran.
"""

import json
import re

import numpy as np
import pytest

import fe_ibc

NUMBER = r"(?<![\w.])-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?"


def numbers(text, start=""):
    """Those that follow `start`, in the first line that begins with it."""
    line = next(line for line in text.splitlines() if line.lstrip().startswith(start))
    return [float(n.replace(",", "")) for n in re.findall(NUMBER, line.split(start or "\n", 1)[-1])]


def firsts(text, *starts):
    return [numbers(text, start)[0] for start in starts]


def table(text):
    rows = [line for line in text.splitlines() if line.startswith("|")][2:]
    return np.array([numbers(row) for row in rows])


def rises(values):
    return (np.diff(values) > 0).all()


def last(folder, column):
    return fe_ibc.load_result(folder).history[column][-1]


def boundary_kinds(text, _):
    assert rises(firsts(text, "bonded local:", "reacting:", "blocked:"))


def boundary_layers(text, _):
    layered, fine = (numbers(text, f"| 2D, 6 µm | {cell} |")[-2] for cell in (3, 1))
    assert layered == pytest.approx(fine, rel=0.06)


def copper_map(text, _):
    """After an elastic step, both follow the grains' stiffnesses alone."""
    local, full = np.reshape(numbers(text, "| All points"), (-1, 3))[:2]
    assert full == pytest.approx(local, abs=0.03)
    assert local[1:].min() > 0.03


def discrete_dislocations(text, _):
    """Fifty lines come near the continuum's slips. The second grain has only about nine."""
    ratios = numbers(text, "| blocked")[2:] + numbers(text, "| reacting")[2:5]
    assert ratios == pytest.approx([1] * 5, abs=0.15)


def energy_balance(text, _):
    stored, glide, reactions, sliding = table(text)[0, -5:-1]
    assert stored + glide + reactions + sliding == pytest.approx(100, abs=0.5)


def first_bicrystal(text, _):
    assert numbers(text, "The slip") == pytest.approx([0.0792, 0.5], rel=0.01)


def fit_materials(text, _):
    """Three grains on a coarse mesh come near the material's own threshold."""
    assert numbers(text, "interface.reaction.resistance")[0] == pytest.approx(2.2e10, rel=0.4)


def fit_steel(text, _):
    assert numbers(text, "2D peaks over measured:") == pytest.approx([1, 1], abs=0.12)
    assert numbers(text, "2D widths over measured:") == pytest.approx([1, 1], abs=0.05)


def fit_temperatures(text, _):
    assert numbers(text, "473 K, 2000/s:")[-2] == pytest.approx(1, abs=0.2)


def flow_curves(text, _):
    ratios = [float(ratio) for ratio in re.findall(r"measured is ([\d.]+)", text)]
    assert ratios == pytest.approx([1] * 4, abs=0.35)


def grain_size(text, _):
    (*_, small, large, _, _), (*_, relieved, _, _, _) = (
        numbers(text, name) for name in ("blocked:", "reacting:")
    )
    assert small > max(large, relieved)


def hall_petch(text, _):
    assert rises(numbers(text, "0.2 %:")[::-1])
    assert numbers(text, "series 96:")[0] < 10


def reactions_soften(text, _):
    reacting, blocked = firsts(text, "reacting:", "blocked:")
    assert reacting < 0.9 * blocked


def load_reversal(text, _):
    """Blocked pile-ups harden kinematically, and reactions drain them."""
    blocked, reacting = numbers(text, "blocked:"), numbers(text, "reacting:")
    assert -blocked[1] == pytest.approx(blocked[0], rel=0.02)
    assert -reacting[1] > 1.05 * reacting[0]


def magnesium(text, _):
    (pulled, few), (pressed, many) = numbers(text, "tension:"), numbers(text, "compression:")
    assert pressed < 0.85 * pulled
    assert many > 0.05 > 5 * few


def misorientation(text, _):
    false, real = numbers(text, "annealed-copper at")[2:4]
    assert 0 <= false < 0.1 * real


def predict_slopes(text, _):
    """μ√b is 1.8 times copper's, whose measured slope is 110."""
    assert numbers(text, "nickel:")[0] == pytest.approx(1.8 * 110, rel=0.25)


def refinement(text, _):
    coarse, fine = table(text)[:, 2]
    assert abs(fine - 130.54) < abs(coarse - 130.54) < 2


def reproduce_paper(text, _):
    assert max(numbers(text, "Worst errors:")) < 0.1


def rolling_texture(text, _):
    before, after = np.sum([numbers(text, name) for name in ("copper:", "S:", "brass:")], axis=0)
    assert after > before + 10


def twin_boundary(text, _):
    assert numbers(text, "Σ3 twin:")[-1] < 0.5 * numbers(text, "general:")[-1]


def wall_scheme(text, _):
    """An elastic pile-up's density has a square-root singularity."""
    assert numbers(text, "Blocked")[-1] == pytest.approx(-0.5, abs=0.1)


def api(text, _):
    assert numbers(text)[-2:] == pytest.approx([0, 0], abs=1e-15)
    assert min(numbers(text)[:3]) > 0.02


def coupling(text, folder):
    """The weak form against the built-in solver, with the same sources."""
    changes = {"phases.crystal.sources": {"rate": 150, "exponent": 2}}
    result = fe_ibc.run(folder / "bicrystal.toml", changes=changes)
    assert numbers(text, "[[")[0] == pytest.approx(result.summary["grains"][0]["slip"][0], rel=1e-4)


def custom_laws(text, _):
    """The back stress nears its saturation, 5/100, and the custom L conserves."""
    _, variables, residual = text.splitlines()
    assert 0.045 < numbers(variables)[0] < 0.05
    assert float(residual) < 1e-12


def first_run(text, _):
    computed, exact = numbers(text.splitlines()[-2])
    assert computed == pytest.approx(exact, rel=1e-3)


def fitting(_, folder):
    """The misses are under a third of what parts the two sizes."""
    assert json.loads((folder / "fitted/fit.json").read_text())["rms"]["flow_stress"] < 6e6


def how_to(_, folder):
    assert last(folder / "copper", "time") == 0.6
    assert last(folder / "pulled", "true_strain_zz") == pytest.approx(np.log(1.2), rel=1e-3)


def results(text, _):
    """The GND density grows from frame to frame."""
    frames = [numbers(line) for line in text.splitlines() if re.fullmatch(r"[\d.]+ [\d.]+", line)]
    assert len(frames) > 3
    assert rises(np.transpose(frames))


def slip_transfer(text, _):
    """The command and the function agree."""
    system, transmitted, _ = numbers(text.splitlines()[-1])
    assert transmitted == pytest.approx(numbers(text, "Shares:")[0], abs=1e-3)
    assert system + 1 == numbers(text.split("residual_burgers\n")[1])[0]


def study_bicrystal(text, _):
    assert firsts(text, "blocked ", "reacting ", "finer ") == pytest.approx([100, 88, 88], abs=0.5)


def study_ebsd(text, _):
    twins, others = (100 * numbers(text, name)[1] for name in ("Σ3 twins", "others"))
    assert (twins, others) == pytest.approx((0.23, 0.22), abs=0.005)


def study_fatigue(text, _):
    assert numbers(text, "Last loop")[:2] == pytest.approx([232, 170], abs=2)


def microstructures(text, _):
    assert numbers(text, "sizes")[:3] == [16, 25, 0.4]


def heterostructures(text, _):
    coarse, twinned = table(text)[:, 0]
    assert twinned > 1.2 * coarse


def study_grain_size(text, _):
    """Sets of four grains scatter widely."""
    measured = (67.5 - 38) / (7**-0.5 - 85**-0.5)
    assert numbers(text, "Hall–Petch slope:")[0] == pytest.approx(measured, rel=0.5)


laminate = pillar = reactions_soften
