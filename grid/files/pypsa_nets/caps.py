"""A PyPSA network's global constraints, such as a cap on CO2, as constraints on the mean over its snapshots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...case import Array, Case, SeriesBound
from ...constraints import GEN, Constraint, Constraints
from .components import Components

# These bound only the sizes of extendable parts, which are fixed here.
_ON_SIZES = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


def with_caps(case: Case, network: Any, kinds: dict[str, Components]) -> Case:
    given = Components(network, "GlobalConstraint")
    hours = float(network.snapshot_weightings["generators"].sum())
    found = []
    attributes = map(given.texts, ("type", "carrier_attribute", "sense"))
    for k, (kind, attribute, sense, total) in enumerate(zip(*attributes, given.fixed("constant"), strict=True)):
        is_this = np.arange(len(given)) == k
        if kind in _ON_SIZES:
            continue
        if kind not in ("primary_energy", "operational_limit") or sense not in ("<=", ">=", "=="):
            given.refuse(is_this, f"has the type '{kind}' and the sense '{sense}', which is not modelled; remove it")
        if kind == "primary_energy" and attribute not in network.carriers:
            given.refuse(is_this, f"names '{attribute}', which is no column of the carriers")
        batteries = kinds["StorageUnit"]
        draws_down = (_of_carriers(network, batteries, kind, attribute) != 0) & (
            batteries.fixed("cyclic_state_of_charge") == 0
        )
        batteries.refuse(draws_down, f"counts for '{given.names[k]}' and is not cyclic, which is not modelled")
        units = kinds["Generator"]
        weights = _of_carriers(network, units, kind, attribute) / units.fixed("sign")
        if kind == "primary_energy" and weights.any():
            weights = np.divide(weights, units.fixed("efficiency"), out=weights, where=weights != 0)
        bounds = -math.inf if sense == "<=" else total / hours, math.inf if sense == ">=" else total / hours
        if weights.any() and np.isfinite(total):  # PyPSA passes over one that weighs nothing
            found.append(
                Constraint(
                    given.names[k], [(GEN, row, weights[row]) for row in np.flatnonzero(weights).tolist()], *bounds
                )
            )
    means = tuple(SeriesBound(row, one.lower, one.upper) for row, one in enumerate(found))
    return replace(case, constraints=Constraints.of(found), series_bounds=means) if found else case


def _of_carriers(network: Any, units: Components, kind: str, attribute: str) -> Array:
    """What a MWh of each unit's carrier counts."""
    carriers = np.array(units.texts("carrier"), dtype=object)
    if kind == "operational_limit":
        return np.asarray(carriers == attribute, dtype=float)
    by_carrier = {" ".join(str(name).split()): value for name, value in network.carriers[attribute].items()}
    return np.asarray(np.nan_to_num([float(by_carrier.get(carrier, 0.0)) for carrier in carriers]))
