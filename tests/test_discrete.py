"""From discrete lines to pile-ups, and from fluxes to whole events."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fe_ibc
from fe_ibc import interface_law
from fe_ibc.discrete import pile_ups, whole_events

FCC, NORMAL = fe_ibc.slip_systems("fcc"), np.array([0.6, 0.0, 0.8])


def columns_of(turns):
    sides = zip(turns, (NORMAL, -NORMAL), strict=True)
    return np.hstack(
        [
            interface_law.tensor_columns(FCC.directions @ turn.T, FCC.normals @ turn.T, outward)
            for turn, outward in sides
        ]
    )


def test_evenly_spaced_lines_give_their_density_whatever_their_angle():
    """Lines that a positive stress drives along `heading` have g = ρ heading, and p = g·PN/|PN|."""
    plane, outward, heading = (
        np.array([0, 0.6, 0.8]),
        np.array([0, 0, 1.0]),
        np.array([1, 2.4, -1.8]),
    )
    heading, count = heading / np.linalg.norm(heading), 300
    segments = np.tile(np.cross(heading, plane), (count, 1))
    found = pile_ups(
        segments, [1] * count, (np.arange(count) + 0.5) / 100,
        plane_normals=[outward, plane], outward=[outward] * 2, area=4.0, depth=2.0,
    )  # fmt: skip
    towards = outward - plane * (outward @ plane)
    assert found == pytest.approx([0, 100 / 4 * heading @ towards / np.linalg.norm(towards)])


@pytest.mark.parametrize("seed", range(5))
def test_events_follow_the_fluxes_and_conserve_burgers_content(seed):
    random = np.random.default_rng(seed)
    columns, burgers = columns_of(Rotation.random(2, random).as_matrix()), random.uniform(1, 2, 24)
    allowed = interface_law.aligned_mobility(columns)
    owed, extent, passed, kept = np.zeros(24), np.zeros(24), np.zeros(24), np.zeros(9)
    for _ in range(40):
        flux, waiting = allowed @ random.normal(size=24), random.integers(-1, 2, 24)
        extent += flux
        events, owed = whole_events(
            owed + flux / burgers, waiting, columns=columns, burgers=burgers, first_count=12
        )
        for event in events:
            kept += event.kept
            for system, sign in event.passed.items():
                passed[system] += sign
                assert (waiting[system] * sign > 0) == (system == event.source)
                waiting[system] -= sign * (system == event.source)
        assert np.abs(owed).max() < 1
    assert (passed + owed) * burgers == pytest.approx(extent)
    assert kept == pytest.approx(columns @ (passed * burgers))
    assert kept == pytest.approx(-columns @ (owed * burgers))


def test_the_kinds_of_event():
    columns = columns_of([np.eye(3)] * 2)

    def events(owed, waiting):
        full = np.zeros((2, 24))
        full[0, list(owed)], full[1, list(waiting)] = list(owed.values()), list(waiting.values())
        return whole_events(*full, columns=columns, burgers=1.0, first_count=12)[0]

    (through,) = events({0: 1.0, 12: 0.9}, {0: 3})
    assert (through.kind, through.source, through.target) == ("transmit", 0, 12)
    assert through.kept == pytest.approx(0, abs=1e-15)
    assert [event.kind for event in events({0: 2.5}, {0: 1})] == ["absorb", "emit"]
    along = columns[:, 0] @ columns[:, :12]
    other = np.flatnonzero((np.abs(along) > 0.51) & (np.arange(12) > 0))[0]
    assert events({0: 1.0, other: -np.sign(along[other])}, {0: 1})[0].kind == "reflect"
    assert events({0: 0.99}, {0: 1}) == []
