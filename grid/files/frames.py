"""A case as a MATPOWER struct whose tables are data frames, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import columns as c
from ..case import Array, Case
from ..inputs import InputError, listing, nearest

_GEN = "bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max"
_COLUMNS = {
    "bus": "bus type pd qd gs bs area vm va base_kv zone vmax vmin",
    "gen": f"{_GEN} ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax",
    "dcline": "from_bus to_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
}
_COSTS = ("gencost", "dclinecost")


def _columns(table: str, width: int) -> list[str]:
    if table in _COSTS:
        return ["model", "startup", "shutdown", "ncost", *(f"cost_{k + 1}" for k in range(width - c.COST))]
    return _COLUMNS[table].split()


def as_frames(case: Case) -> dict[str, Any]:
    """Rows are numbered from 1, as scenarios name them."""
    import pandas

    struct: dict[str, Any] = {"version": "2", "baseMVA": case.base_mva}
    for name in (*_COLUMNS, *_COSTS):
        if len(table := getattr(case, name)) or name in ("gen", "branch"):
            rows = pandas.RangeIndex(1, len(table) + 1, name="row")
            struct[name] = pandas.DataFrame(table.copy(), rows, _columns(name, table.shape[1]))
    if np.any(case.limits_current):
        struct["flow_lim"] = "I"
    limits = dict(case.stated_limits)
    if "if.map" in limits:
        struct |= {"if": {"map": limits.pop("if.map"), "lims": limits.pop("if.lims")}, "interfaces_on": True}
    return struct | limits


def left_out_of_frames(case: Case) -> list[str]:
    has = {
        "the elements' own names": case.naming is not None,
        "the snapshots after the first": case.snapshots is not None,
        "the ramps": case.ramps_mw_per_h is not None,
        "the storage units": case.storage is not None,
        "the coordinates": bool(case.places),
        "the fact that the generators' Q limits are unknown, and so zero": bool(case.assumed_reactive_limits),
    }
    return [what for what, is_there in has.items() if is_there]


def without_frames(struct: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Columns are known by their names, so that their order cannot mislead."""
    tables = {
        name: _table(name, frame, label)
        for name in (*_COLUMNS, *_COSTS)
        if hasattr(frame := struct.get(name, ()), "columns") and _has_our_names(name, list(frame.columns))
    }
    return {**struct, **tables}


def _has_our_names(table: str, titles: list[Any]) -> bool:
    """Frames with other programs' titles are read by position, like any array."""
    return len(set(titles) & set(_columns(table, len(titles)))) > len(titles) / 2


def _table(name: str, frame: Any, label: str) -> Array:
    titles = list(frame.columns)
    costs = sum(str(title).startswith("cost_") for title in titles)
    wanted = _columns(name, c.COST + costs)
    if unknown := [str(title) for title in titles if title not in wanted]:
        raise InputError(f"{label}: '{name}' has the unknown column '{unknown[0]}'. {nearest(unknown[0], wanted)}")
    if missing := [title for title in wanted if titles.count(title) != 1]:
        raise InputError(f"{label}: '{name}' needs one column for each of {listing(missing)}")
    try:
        return np.asarray(frame[wanted].to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{label}: '{name}' is not a table of real numbers: {error}") from None
