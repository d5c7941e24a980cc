"""Whether a run stays within what its packaged material was fitted to."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe_ibc.case.materials import scope_of
from fe_ibc.case.schema import Case
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.fem.discretisation import Discretisation

# The limits are round figures, and a flat grain stands for a somewhat larger solid one.
_SLACK = 1.2
# More than these metals' elastic strain, which a run needs on top of the plastic one.
_ELASTIC_STRAIN = 0.002


def before_run(case: Case, space: Discretisation) -> list[str]:
    if case.material is None:
        return []
    scope, notes = scope_of(case.material), []
    if scope.successor:
        notes.append(
            f'the boundaries of material "{scope.name}" do not depend on misorientation: one '
            f'between identical crystals strengthens too. Its successor is "{scope.successor}"'
        )
    if not scope.cycles and case.load.has_cycles:
        notes.append(_note(scope.name, "loads that do not turn back", "cycles"))
    low, high = scope.temperature_k
    for kelvin in [t for t in case.temperatures if not low <= t <= high][:1]:
        notes.append(_note(scope.name, f"{low:g} to {high:g} K", f"{kelvin:g} K"))
    size = 1e6 * space.grain_volumes.mean() ** (1 / space.domain.dim)
    if len(space.points.pairs) and not case.is_local and _is_outside(size, scope.grain_size_um):
        low, high = scope.grain_size_um
        notes.append(_note(scope.name, f"grains of {low:g} to {high:g} µm", f"{size:.3g} µm"))
    return notes


def after_run(case: Case, history: Sequence[Mapping[str, float]]) -> list[str]:
    if case.material is None or len(history) < 2:
        return []
    scope, notes = scope_of(case.material), []
    kind = "true_strain" if case.kinematics == "finite" else "strain"
    strains = np.array([[row[f"{kind}_{c}"] for c in COMPONENTS] for row in history])
    if (peak := np.abs(strains).max()) > _SLACK * (scope.plastic_strain + _ELASTIC_STRAIN):
        fitted = f"plastic strains up to {100 * scope.plastic_strain:g} %"
        notes.append(_note(scope.name, fitted, f"a strain of {100 * peak:.3g} %"))
    # The median over the strain, so that holds and pauses do not count.
    changes = np.abs(np.diff(strains, axis=0)).max(axis=1)
    if changes.sum() > 1e-6:
        rates = changes / np.diff([row["time"] for row in history])
        order = np.argsort(rates)
        rate = rates[order][np.searchsorted(np.cumsum(changes[order]), changes.sum() / 2)]
        low, high = (case.temperatures and scope.thermal_rate_per_s) or scope.rate_per_s
        if _is_outside(rate, (low, high)):
            notes.append(_note(scope.name, f"rates of {low:g} to {high:g}/s", f"{rate:.2g}/s"))
    return notes


def _is_outside(value: float, limits: Sequence[float]) -> bool:
    return not limits[0] / _SLACK <= value <= limits[1] * _SLACK


def _note(name: str, fitted: str, found: str) -> str:
    return (
        f'material "{name}" holds for {fitted}, and this case has {found}. The result is an '
        "extrapolation: compare it with measurements, or fit your own values"
    )
