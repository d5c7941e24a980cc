"""The unit of every column and field."""

import re
from collections.abc import Mapping

from fe_ibc.errors import InputError

# The names of each unit, in SI and for a case without units. Components and sides are left off.
_UNITS = {
    ("s", "time"): "time began",
    ("m", "length"): "position displacement sliding jump",
    ("m/s", "length/time"): "sliding_rate",
    ("Pa", "stress"): "stress nominal_stress von_mises_stress resolved_stress resistance "
    "flow_stress yield_stress max_stress min_stress mean_stress back_stress friction_stress "
    "peak_stress reverse_yield_stress",
    ("J/m^3", "stress"): "work elastic_energy pile_up_energy boundary_energy glide_dissipation "
    "reaction_dissipation sliding_dissipation kinematic_energy loop_work cycle_dissipation",
    ("m^-2", "length^-2"): "total_density mean_total_density positive_density negative_density "
    "net_density net_screw_density gnd_density density interface_density pile_up max_pile_up",
    ("m^-1", "length^-1"): "nye_tensor",
    ("m/(Pa*s)", "length/(stress*time)"): "kappa",
    ("1/s", "1/time"): "reaction_rate",
    ("Pa/m", "stress/length"): "reaction_resistance",
    ("", ""): "strain true_strain elastic_strain plastic_strain gradient slip edge_slip mean_slip "
    "transmitted reflected absorbed normal reaction_exponent burgers_residual energy_residual "
    "newton_iterations linear_iterations id grain grains cells phase coincidence force "
    "residual_cost debris stage cycle jumped component max_strain min_strain plastic_strain_range "
    "fatemi_socie fatemi_socie_system cycle_slip cycle_transmission cycle_residual "
    "layer population parent region share",
}
_BY_NAME = {name: units for units, names in _UNITS.items() for name in names.split()}
_OTHER_KEYS = ("format_version", "status", "error", "feeds", "burgers_vectors", "reaction")
_DIMENSIONS = dict(_UNITS.keys())


def column_unit(
    name: str, dim: int = 3, si: bool = True, declared: Mapping[str, str] | None = None
) -> str:
    """Empty for pure numbers and labels. A volume is an area in 2D, and so on.

    `declared` has the SI units of a run's state variables.
    """
    for stem in (name, re.sub(r"_\d+$", "", name)):
        if declared and stem in declared:
            return declared[stem] if si else _DIMENSIONS.get(declared[stem], declared[stem])
    stem = re.sub(r"_([xyz]{1,2}|\d+)$", "", re.sub(r"_\d+$", "", name))
    if stem.endswith("_deg") or "_deg_" in name:
        return "degree"
    if stem.endswith("_rank"):
        return ""
    if stem in ("volume", "area"):
        power, length = dim - (stem == "area"), "m" if si else "length"
        return {0: "", 1: length}.get(power, f"{length}^{power}")
    if stem not in _BY_NAME:
        raise InputError(f'no column or field is called "{name}"; docs/outputs.md lists them')
    return _BY_NAME[stem][not si]


def is_taken(name: str) -> bool:
    """Whether results have a column, key or field of this name, the state variables' aside."""
    try:
        column_unit(name)
    except InputError:
        return name in _OTHER_KEYS
    return True
