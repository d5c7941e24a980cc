"""Means over seeds and over regions, and a field on the user's axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import BICRYSTAL, EXAMPLES, assert_close, fe_ibc_command, flags

import fe_ibc
from fe_ibc.studies.ensembles import hall_petch_rows

VOCE = EXAMPLES / "voce.toml"
FEW = {
    "mesh": {"kind": "voronoi", "dim": 2, "grains": 3, "grain_size": 1, "cell_size": 0.6},
    "load": {"tension": {"axis": "x", "rate": 1e-3}},
    "time": {"steps": [0.5, 2, 6]},
}


def test_an_ensemble_has_the_means_of_its_members_and_resumes_on_two_ranks(tmp_path):
    vary = {"load.tension.rate": [1e-3, 2e-3]}
    first = fe_ibc.sweep(VOCE, vary, tmp_path, changes=FEW, seeds=2)
    words = "--vary", "load.tension.rate=1e-3,2e-3", "--seeds", 3, "--resume"
    done = fe_ibc_command("sweep", VOCE, "--out", tmp_path, *words, *flags(FEW), ranks=2)
    assert done.returncode == 0, done.stderr
    members, means = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("sweep", "ensemble"))
    assert members["stress_xx"][3] == pytest.approx(first[2]["stress"][0][0], rel=1e-12)
    alone = fe_ibc.run(VOCE, changes=FEW | {"mesh.seed": 2}).summary["stress"][0][0]
    assert members["stress_xx"][2] == pytest.approx(alone, rel=1e-9)
    grouped = members.groupby("load.tension.rate")["stress_xx"]
    assert_close(means["stress_xx_mean"], grouped.mean(), 1e-12)
    assert_close(means["stress_xx_std"], grouped.std(), 1e-9)
    assert means["stress_xx_std"].min() > 0.1
    bands = pd.read_csv(tmp_path / "ensemble_curves.csv")
    assert_close(bands[bands["time"] == 6]["stress_xx_std"], means["stress_xx_std"], 1e-9)


def test_the_slopes_error_covers_the_true_slope_as_often_as_it_should():
    random, inside = np.random.default_rng(0), []
    for _ in range(300):
        summaries = [
            {
                "point": {"mesh.grain_size": f"{size} um", "mesh.seed": seed},
                "yield_stress": 30e6 * factor + 1e5 * factor / np.sqrt(1e-6 * size),
            }
            for seed, factor in enumerate(random.normal(1, 0.08, 20))
            for size in (5, 20, 80)
        ]
        (row,) = hall_petch_rows(summaries)
        inside.append(abs(row["slope"] - 1e5) < row["slope_error"])
    assert np.mean(inside) == pytest.approx(0.67, abs=0.07)


def test_seeds_need_something_random():
    with pytest.raises(fe_ibc.InputError, match="nothing in this case is drawn at random"):
        fe_ibc.sweep(BICRYSTAL, {}, seeds=3)
    with pytest.raises(fe_ibc.InputError, match="also varied"):
        fe_ibc.sweep(VOCE, {"mesh.seed": [1, 2]}, changes=FEW, seeds=3)


def test_a_fit_over_seeds_finds_the_value_behind_their_mean():
    key = "phases.copper.hardening.initial"
    members = fe_ibc.sweep(VOCE, {}, changes=FEW | {key: 75}, seeds=3)
    stresses = np.array([member["history"]["stress_xx"][2:] for member in members])
    data = {"time": [2, 6], "stress_xx": stresses.mean(axis=0)}
    found = fe_ibc.fit(VOCE, data, [key], changes=FEW, seeds=3)["parameters"][key]
    assert found["value"] == pytest.approx(75, rel=2e-3)
    alone = [fe_ibc.fit(VOCE, data, [key], changes=FEW | {"mesh.seed": seed}) for seed in range(3)]
    values = [fit["parameters"][key]["value"] for fit in alone]
    assert found["seed_uncertainty"] == pytest.approx(np.std(values, ddof=1) / np.sqrt(3), rel=0.15)
    assert found["uncertainty"] >= found["seed_uncertainty"]


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    layers = [{"thickness": f"{size} um", "grain_size": f"{size} um"} for size in (3, 1)]
    mesh = {"kind": "voronoi", "size": ["3 um", "4 um"], "layers": layers, "axis": "y"}
    changes = {"mesh": mesh | {"periodic": True}, "time": {"steps": ["1 s", "2 s"]}}
    changes["output.pictures"] = False
    out = tmp_path_factory.mktemp("layered")
    return fe_ibc.run(EXAMPLES / "polycrystal.toml", out, changes=changes)


def test_regions_add_up_to_the_whole_however_they_are_named(layered):
    layers = layered.regions("layer")
    assert_close(layers["share"], [0.75, 0.25], 1e-9)
    assert_close(layers["share"] @ layers["stress_xx"], layered.summary["stress"][0][0], 1e-6)
    assert_close(pd.read_csv(layered.folder / "regions.csv")["slip"], layers["slip"], 1e-12)
    sizes = layered.regions("size", bins=[2e-6])
    assert_close(sizes["region"], [1e-6, 3e-6], 1e-6)
    assert_close(sizes["gnd_density"][::-1], layers["gnd_density"], 1e-9)
    masked = layered.regions(lambda x, y: y > 3e-6)
    assert_close(masked["stress_xx"], layers["stress_xx"], 2e-3)
    depths, stresses = layered.depth_profile("stress", "y", [0, 3e-6, 4e-6])
    assert_close(depths, [1.5e-6, 3.5e-6], 1e-12)
    assert_close(stresses[:, 0, 0], layers["stress_xx"], 2e-3)
    assert_close(*layered.depth_profile(layered.fields["position"][:, 1], "y", 5), 2e-3)
    with pytest.raises(fe_ibc.InputError, match="choose from layer"):
        layered.regions("population")


def test_a_field_is_drawn_on_the_given_axes_in_the_reports_units(layered):
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    drawn = fe_ibc.plot_field(layered, "stress_xx", left, vmin=0, colorbar=False)
    assert drawn.axes is left
    assert drawn.get_array().max() == pytest.approx(
        layered.fields["stress"][:, 0, 0].max() / 1e6, rel=0.05
    )
    assert left.dataLim.max == pytest.approx([3, 4], rel=1e-3)
    assert any(text.get_text().endswith("µm") for text in left.texts)
    assert len(fe_ibc.plot_field(layered, "sliding", middle).get_segments()) > 10
    fe_ibc.plot_field(layered, "orientation", right)
    assert len(figure.axes) == 4
    with pytest.raises(fe_ibc.InputError, match="stress_xx"):
        fe_ibc.plot_field(layered, "stress", left)
