"""What the paper says of its figures, each with a verdict from our numbers."""

from collections.abc import Iterator, Sequence

import numpy as np
from demos.paper.criteria import Criteria
from demos.paper.maps import LOAD_ANGLES, Maps

ROWS = (15, 30, 45, 60)

type Statement = tuple[str, str, str]


def _verdict(checks: Sequence[bool] | np.ndarray) -> str:
    return "holds" if np.all(checks) else "holds in part" if np.any(checks) else "does not hold"


def _trend(correlation: float) -> str:
    """A rank correlation of 0.3 in the stated direction is a trend, and 0.1 a weak one."""
    return _verdict([correlation > 0.1, correlation > 0.3])


def _listed(values: Sequence[float] | np.ndarray, digits: int = 0) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def statements(maps: Maps) -> list[Statement]:
    """Rows of (statement, verdict, our number)."""
    return [*_lines(maps), *_maps(maps), *_criteria(Criteria(maps))]


def _lines(maps: Maps) -> Iterator[Statement]:
    p, rate, rows = maps.reacting[0], maps.sliding_rate[0], [maps.at(angle) for angle in ROWS]
    near = {angle: p[i, [i - 1, i + 1]] for angle, i in zip(ROWS, rows, strict=True)}
    left = max(
        np.abs(p[rows, rows]).max() / np.abs(p[rows]).max(), rate[rows, rows].max() / rate.max()
    )
    yield (
        "No pile-up and no sliding at θα = θβ",
        _verdict([left < 1e-3]),
        f"at most {left:.0e} of the peak",
    )
    for name, values in (("\\|ρα\\|", np.abs(p)), ("The sliding rate", rate)):
        rises = [
            values[i, i] < values[i, i + s] < values[i, i + 2 * s] for i in rows for s in (-1, 1)
        ]
        yield (
            f"{name} rises with small misorientations",
            _verdict(rises),
            f"on {sum(rises)} of 8 sides, over two steps",
        )
    both = np.append(near[15], near[30])
    yield (
        "ρα > 0 beside the diagonal for θα < 45°",
        _verdict(both > 0),
        f"below, above 15° and 30°: {_listed(both)}",
    )
    yield (
        "ρα < 0 beside the diagonal for θα = 60°",
        _verdict(near[60] < 0),
        f"below, above: {_listed(near[60])}",
    )
    yield (
        "For θα = 45°, ρα < 0 below the diagonal and > 0 above",
        _verdict(near[45] * [-1, 1] > 0),
        _listed(near[45]),
    )
    zero = maps.at(0)
    cusps = [p[i, zero] < min(p[i, zero - 1], p[i, zero + 1]) for i in rows]
    yield (
        "ρα has a cusp at θβ = 0 for every θα",
        _verdict(cusps),
        f"a local minimum in {sum(cusps)} of 4 rows",
    )
    yield "ρα is negative at that cusp", _verdict(p[rows, zero] < 0), _listed(p[rows, zero])
    blocked = maps.blocked[0, [maps.at(angle) for angle in (0, 15, 30)], 0]
    sharp = [
        blocked[0] == maps.blocked[0].max(),
        blocked[0] - blocked[1] > 3 * (blocked[1] - blocked[2]),
    ]
    yield (
        "The blocked pile-up peaks sharply, within 15° of θ = 0",
        _verdict(sharp),
        f"at 0°, 15°, 30°: {_listed(blocked)}",
    )


def _maps(maps: Maps) -> Iterator[Statement]:
    angles, blocked, p = maps.angles, maps.blocked[:, :, 0], maps.reacting
    schmid = np.cos(2 * np.radians(angles - np.array(LOAD_ANGLES)[:, None]))
    peaks = np.abs(blocked).argmax(axis=1)
    at_peak = np.abs(schmid[range(3), peaks])
    yield (
        "Blocked, \\|ρα\\| is largest where mα = ±1",
        _verdict(at_peak > 0.99),
        f"\\|mα\\| there, by ψ: {_listed(at_peak, 2)}",
    )
    same = (np.sign(blocked) == np.sign(schmid))[:, 1:][np.abs(schmid[:, 1:]) > 1e-9]
    yield (
        "Blocked, ρα changes sign where mα = 0",
        _verdict(same),
        f"it has mα's sign at {same.sum()} of {same.size} angles",
    )
    left = np.abs(np.einsum("kii->ki", p)[:, 1:]).max(axis=1) / np.abs(blocked).max(axis=1)
    diagonal = np.abs(np.einsum("kii->ki", p)[:, 1:]) < 1e-3 * np.abs(blocked).max(axis=1)[:, None]
    yield (
        "Reacting, there is no pile-up along θα = θβ",
        _verdict(diagonal),
        f"at {diagonal.sum()} of {diagonal.size} points; the largest over the blocked "
        f"peak, by ψ: {_listed(left, 3)}",
    )
    zero = maps.at(0)
    extremes = [
        (p[0, i, zero] - p[0, i, zero - 1]) * (p[0, i, zero] - p[0, i, zero + 1]) > 0
        for i in range(1, len(angles))
    ]
    yield (
        "For ψ = 0, ρα has an extremum in θβ where mβ = 1",
        _verdict(extremes),
        f"for {sum(extremes)} of {len(extremes)} θα",
    )
    share = p[0, maps.at(15), zero] / blocked[0, maps.at(15)]
    yield (
        "ρα is nearly zero at θα = 15°, θβ = 0",
        _verdict([abs(share) < 0.2]),
        f"{share:.2f} of the blocked value",
    )
    mirrored = np.roll(p[:, ::-1, ::-1], 1, axis=(1, 2)).swapaxes(1, 2)
    gaps = np.abs(np.abs(mirrored) - np.abs(p.swapaxes(1, 2))).max(axis=(1, 2)) / np.abs(p).max(
        axis=(1, 2)
    )
    yield (
        "The ρβ map is the ρα map mirrored about θα = −θβ",
        _verdict(gaps < 0.01),
        f"in size, by ψ, it differs by {_listed(gaps, 2)} of the peak",
    )
    crossings = [
        bool(np.ptp(np.sign(p[k, 1:, maps.at(psi)].round())) == 2)
        for k, psi in enumerate(LOAD_ANGLES)
    ]
    yield (
        "ρα changes sign along the line mβ = 1",
        _verdict(crossings),
        f"for {sum(crossings)} of 3 ψ",
    )
    zeros = [
        angles[1:][np.flatnonzero(np.diff(row[1:] > 1) & (row[2:] > 1))[0] + 1] for row in blocked
    ]
    yield (
        "The contours ρα = 0 move to larger angles as ψ grows",
        _verdict(np.diff(zeros) > 0),
        f"blocked, ρα is positive from θα = {_listed(zeros)}",
    )


def _criteria(lrb: Criteria) -> Iterator[Statement]:
    for name, measure, sense, words in (
        ("misorientation", lrb.misorientation, -1, "falls with misorientation"),
        ("residual Burgers vector", lrb.residual, -1, "falls with the residual Burgers vector"),
        ("combined stress", lrb.combined_stress, 1, "rises with the combined resolved stress"),
    ):
        correlation, wrong = lrb.correlation(measure), lrb.wrong_pairs(name)
        yield (
            f"\\|Δρ\\| {words}",
            _trend(sense * correlation),
            f"rank correlation {correlation:.2f}",
        )
        cases = lrb.change.shape[0] * lrb.change.shape[1]
        yield (
            f"The {name} criterion fails in many cases",
            _verdict([wrong > 0.1]),
            f"{wrong:.0%} of two-way choices; a poor best choice in "
            f"{len(lrb.failures(name))} of {cases}",
        )
    tilt = np.zeros(lrb.change.shape, bool)
    tilt[0] = np.add.outer(lrb.angles, lrb.angles) == 0
    correlation = lrb.correlation(lrb.combined_stress, tilt & (lrb.misorientation > 0))
    yield (
        "For symmetric tilt boundaries the third criterion is exact",
        _verdict([correlation > 0.3, correlation > 0.99]),
        f"rank correlation with steady \\|Δρ\\| {correlation:.2f}; the paper's proof is "
        "for the first flux",
    )
    differ = (
        np.sign(np.diff(lrb.scores["misorientation"])) * np.sign(np.diff(lrb.combined_stress)) < 0
    )
    yield (
        "The criteria contradict each other",
        _verdict([differ.mean() > 0.1]),
        f"the first and third disagree on {differ.mean():.0%} of steps in θβ",
    )
    row = lrb.combined_stress[0, np.abs(lrb.angles).argmin(), lrb.angles >= 0]
    lowest = lrb.angles[lrb.angles >= 0][row.argmin()]
    yield (
        "For θα = 0 the combined stress is least near θβ = 45°",
        _verdict([abs(lowest - 45) <= 10]),
        f"τα + τβ is still falling at {lowest:.0f}°; \\|τα\\| + \\|τβ\\| is least at 45°",
    )
