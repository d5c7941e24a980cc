"""One case on several microstructures: their seeds, and the means and scatter over them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fe_ibc.case.schema import Case
from fe_ibc.case.units import in_si
from fe_ibc.errors import InputError
from fe_ibc.studies.sweep_folder import Point, Summary, as_text

SEED_KEYS = ("mesh.seed", "orientations.seed")
_MOST_SEEDS = 10_000

type Row = dict[str, Any]


def seed_changes(case: Case, count: int, varied: Iterable[str]) -> list[dict[str, int]]:
    """The first is the case's own microstructure."""
    if not 2 <= count <= _MOST_SEEDS:
        raise InputError(f"--seeds: give a count from 2 to {_MOST_SEEDS:,}")
    for key in {key.lower() for key in varied} & {*SEED_KEYS}:
        raise InputError(f"--seeds sets {key}, which is also varied; remove one of them")
    firsts, orientations = {}, case.orientations
    if case.mesh.kind == "voronoi":
        firsts["mesh.seed"] = case.mesh.seed
    if orientations.seed is not None or (orientations.is_textured and not firsts):
        firsts["orientations.seed"] = orientations.seed or 0
    if not firsts:
        raise InputError(
            '--seeds: nothing in this case is drawn at random; use a mesh of kind "voronoi", or '
            "give orientations.seed"
        )
    return [{key: first + n for key, first in firsts.items()} for n in range(count)]


def without_seeds(point: Point) -> Row:
    return {key: value for key, value in point.items() if key not in SEED_KEYS}


def ensembles_of(summaries: Sequence[Summary]) -> list[list[Summary]]:
    """The points that differ only in their seeds."""
    groups = defaultdict(list)
    for summary in summaries:
        groups[as_text(without_seeds(summary["point"]))].append(summary)
    return list(groups.values())


def ensemble_row(point: Point, outcomes: Sequence[Mapping[str, float]]) -> Row:
    """A failed member has no outcome. A column that any other lacks is left out."""
    solved = [outcome for outcome in outcomes if outcome]
    row = without_seeds(point) | {"seeds": len(solved), "failed": len(outcomes) - len(solved)}
    for name in solved[0] if solved else ():
        values = np.array([outcome.get(name) for outcome in solved], float)
        if np.isfinite(values).all():
            row[f"{name}_mean"] = float(values.mean())
            row[f"{name}_std"] = float(values.std(ddof=1)) if len(values) > 1 else None
    return row


def mean_history(histories: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
    """`NAME_mean` and `NAME_std`, at the first one's times as far as all of them go."""
    times = np.array(histories[0]["time"])
    times = times[times <= min(history["time"][-1] for history in histories)]
    found = {"time": times.tolist()}
    for name in (name for name in histories[0] if name != "time"):
        values = np.array([np.interp(times, h["time"], h[name]) for h in histories])
        found[f"{name}_mean"] = values.mean(axis=0).tolist()
        found[f"{name}_std"] = values.std(axis=0, ddof=int(len(values) > 1)).tolist()
    return found


def hall_petch_rows(summaries: Sequence[Summary]) -> list[Row]:
    """yield stress = intercept + slope/√D, for each choice of the other varied keys.

    A seed has the same grains at every size. So each gives its own line, and the errors are the
    standard errors of their mean. Only seeds that have yielded at every size count.
    """
    key = next((key for key in summaries[0]["point"] if key.lower() == "mesh.grain_size"), None)
    series: dict[str, dict[str, list[Summary]]] = defaultdict(lambda: defaultdict(list))
    for summary in summaries if key else ():
        others = {name: value for name, value in summary["point"].items() if name != key}
        series[as_text(without_seeds(others))][as_text(others)].append(summary)
    rows = []
    for by_seed in series.values():
        whole = [some for some in by_seed.values() if all(s.get("yield_stress") for s in some)]
        if len(whole) < 2:
            continue
        x = np.array([in_si(summary["point"][key], "m") for summary in whole[0]]) ** -0.5
        if not np.ptp(x):
            continue
        stresses = np.array([[summary["yield_stress"] for summary in some] for some in whole])
        lines = np.polyfit(x, stresses.T, 1)
        means, errors = lines.mean(axis=1), lines.std(axis=1, ddof=1) / np.sqrt(len(whole))
        misses = np.polyval(means, x) - stresses.mean(axis=0)
        row = {k: v for k, v in without_seeds(whole[0][0]["point"]).items() if k != key}
        for name, mean, error in zip(("slope", "intercept"), means, errors, strict=True):
            row |= {name: float(mean), f"{name}_error": float(error)}
        rows.append(row | {"misfit": float(np.sqrt(np.mean(misses**2))), "seeds": len(whole)})
    return rows
