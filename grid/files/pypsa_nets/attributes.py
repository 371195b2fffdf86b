"""What PyPSA's attributes mean for a dispatch, in the release that tieline follows whichever one is installed."""

import re
from typing import Any

FOLLOWED_RELEASE = (1, 4)
MODELLED_KINDS = ("Bus", "Load", "ShuntImpedance", "Generator", "Line", "Transformer", "Link", "StorageUnit")
# A type acts through the impedances that PyPSA computes from it, and a carrier through a global constraint.
DESCRIPTIVE_KINDS = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")

# These change no dispatch, or matter only together with one that is refused.
_WITHOUT_EFFECT = """
    name carrier type control unit location weight length terrain_factor v_mag_pu_set efficiency model
    capital_cost overnight_cost discount_rate fom_cost build_year lifetime p_nom_mod p_nom_min p_nom_max
    s_nom_mod s_nom_min s_nom_max start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before
    down_time_before spill_cost cyclic_delay state_of_charge_initial_per_period cyclic_state_of_charge_per_period
    maintenance_duration maintenance_pu maintenance_events v_ang_min
"""
_BUT_WITH_EFFECT_IN = {
    "Bus": {"carrier"},
    "Line": {"type", "length", "carrier"},
    "Transformer": {"type"},
    "Link": {"efficiency"},
    "GlobalConstraint": {"type"},
}
# PyPSA 1.2 takes these for columns of the user's own. The inputs have their defaults here.
_MAINTENANCE = {"maintainable": False, "maintenance_duration": 0.0, "maintenance_pu": 1.0, "maintenance_events": 1}
NEWER_INPUTS: dict[str, dict[str, Any]] = {
    "Generator": _MAINTENANCE,
    "Link": _MAINTENANCE,
    "Transformer": {"phase_shift_min": 0.0, "phase_shift_max": 0.0},
}
_NEWER_OUTPUTS = "maintenance maintenance_start phase_shift_opt capital_cost_piecewise_opt marginal_cost_piecewise_opt"


def inputs_of(kind: Any) -> dict[str, Any]:
    """With their defaults. `kind` is one of a network's `components`."""
    installed = kind.defaults[kind.defaults["status"].str.strip().str.startswith("Input")]
    return NEWER_INPUTS.get(kind.name, {}) | dict(installed["default"])


def attributes_of(kind: Any) -> list[str]:
    """Inputs and outputs."""
    return list(dict.fromkeys([*kind.defaults.index, *inputs_of(kind), *_NEWER_OUTPUTS.split()]))


def inputs_with_effect(kind: Any) -> dict[str, Any]:
    """An input that a later release adds is among them, since nothing says that it is harmless."""
    if kind.name in ("Carrier", "Shape", "SubNetwork"):
        return {}
    harmless = set(_WITHOUT_EFFECT.split()) - _BUT_WITH_EFFECT_IN.get(kind.name, set())
    if kind.name == "Bus":
        harmless |= {"x", "y"}
    return {attribute: default for attribute, default in inputs_of(kind).items() if attribute not in harmless}


def release_of(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])
