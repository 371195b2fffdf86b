"""What a case knows of its rows beyond MATPOWER's columns, as further fields of a struct. MATPOWER passes over them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from . import columns as c
from .case import KINDS_THAT_MATTER, Array, Case
from .inputs import InputError
from .voltage_limits import ASSUMED_VOLTAGE_LIMITS

_END_SHUNTS = ("gs_from", "bs_from", "gs_to", "bs_to")  # the parts of its buses' GS and BS that are a branch's own
# Each field has an entry for each row of this table.
SIDE_COLUMNS = {
    "bus_name": "bus",
    "gen_name": "gen",
    "gen_kind": "gen",  # such as pandapower's "load" or "ext_grid"
    "branch_gs": "bus",  # the part of GS that is branches' losses, which the DC model leaves out
    "branch_gs_left_out": "bus",  # the same, in a case that was solved in the DC model, whose GS lacks it
    "host_bus": "bus",  # of a bus that a reader has added, such as a star point
    "assumed_v_limits": "bus",
    "assumed_q_limits": "gen",
    "limits_current": "branch",
    "is_jumper": "branch",
    "circuits": "branch",
    **dict.fromkeys(_END_SHUNTS, "branch"),
}
TEXTS = ("bus_name", "gen_name", "gen_kind")


def side_columns(case: Case) -> dict[str, Any]:
    """Those that say something."""
    numbers = case.bus[:, c.BUS_I].astype(int).tolist()
    hosts = {**(case.naming.hosts if case.naming else {}), **case.star_points}
    kinds = [kind if kind in KINDS_THAT_MATTER else "" for kind in case.gen_kinds]
    limits_current = np.full(len(case.branch), case.limits_current)
    found: dict[str, Any] = {
        "gen_name": [*case.gen_names, *[""] * (len(case.gen) - len(case.gen_names))],  # batteries have none
        "gen_kind": [*kinds, *[""] * (len(case.gen) - len(kinds))],
        "branch_gs" if case.model == "ac" else "branch_gs_left_out": case.branch_losses_mw,
        "assumed_v_limits": np.isin(numbers, case.assumed_voltage_limits),
        "assumed_q_limits": np.isin(range(len(case.gen)), case.assumed_reactive_limits),
        "limits_current": None if limits_current.all() else limits_current,  # or else `flow_lim` says it
        "is_jumper": np.isin(range(len(case.branch)), case.jumpers),
    }
    if case.circuits:
        found["circuits"] = np.array([case.circuits.get(row, 1) for row in range(len(case.branch))])
    if (shunts_mva := case.branch_shunts_mva) is not None:
        found |= zip(_END_SHUNTS, (part for end in shunts_mva.T for part in (end.real, end.imag)), strict=True)
    found = {name: column for name, column in found.items() if column is not None and any(column)}
    found |= {"bus_name": list(case.bus_names)} if case.bus_names else {}
    return found | ({"host_bus": np.array([hosts.get(number, np.nan) for number in numbers])} if hosts else {})


def with_side_columns(case: Case, struct: Mapping[str, Any], label: str) -> Case:
    def numbers(name: str, missing: float = 0.0) -> Array:
        count = len(getattr(case, SIDE_COLUMNS[name]))
        try:
            column = np.array(struct.get(name, np.full(count, np.nan)), dtype=float).reshape(count)
        except (TypeError, ValueError):
            raise InputError(f"{label}: '{name}' needs one number for each row of '{SIDE_COLUMNS[name]}'") from None
        return np.where(np.isfinite(column), column, missing)

    left_out_mw = numbers("branch_gs_left_out")
    losses_mw = numbers("branch_gs") + left_out_mw
    bus = case.bus.copy()
    bus[:, c.GS] += left_out_mw
    has_host = np.isin(hosts := numbers("host_bus", np.nan), bus[:, c.BUS_I])
    # Limits that the user has since changed are no longer assumed.
    assumes_v = (numbers("assumed_v_limits") != 0) & (bus[:, [c.VMAX, c.VMIN]] == ASSUMED_VOLTAGE_LIMITS).all(axis=1)
    assumes_q = (numbers("assumed_q_limits") != 0) & ~case.gen[:, [c.QMAX, c.QMIN]].any(axis=1)
    limits_current = numbers("limits_current") != 0
    gs_from, bs_from, gs_to, bs_to = map(numbers, _END_SHUNTS)
    shunts_mva = np.column_stack([gs_from + 1j * bs_from, gs_to + 1j * bs_to])
    circuits = numbers("circuits", 1.0)
    if ((circuits < 1) | (circuits % 1 != 0)).any():
        raise InputError(f"{label}: 'circuits' needs a whole number from 1 for each row of 'branch'")
    kinds = tuple(element.kind for element in case.naming.rows["gen"][: len(case.gen)]) if case.naming else ()
    return replace(
        case,
        bus=bus,
        bus_names=_texts(struct.get("bus_name"), len(bus)),
        gen_names=tuple(" ".join(name.split()) for name in _texts(struct.get("gen_name"), len(case.gen))),
        gen_kinds=kinds or _texts(struct.get("gen_kind"), len(case.gen)),
        branch_losses_mw=losses_mw if losses_mw.any() else None,
        branch_shunts_mva=shunts_mva if shunts_mva.any() else None,
        circuits={row: int(circuits[row]) for row in np.flatnonzero(circuits > 1).tolist()},
        star_points={int(added): int(host) for added, host in zip(bus[has_host, 0], hosts[has_host], strict=True)},
        assumed_voltage_limits=tuple(bus[assumes_v, c.BUS_I].astype(int).tolist()),
        assumed_reactive_limits=tuple(np.flatnonzero(assumes_q).tolist()),
        limits_current=case.limits_current or (limits_current if limits_current.any() else False),
        jumpers=tuple(np.flatnonzero(numbers("is_jumper")).tolist()),
    )


def _texts(cells: Any, count: int) -> tuple[str, ...]:
    """The first of each row, since RTS-GMLC has a unit's type and fuel beside its name. Empty if they do not fit."""
    if not isinstance(cells, list | tuple | np.ndarray):
        return ()
    rows = getattr(cells, "rows", [])  # of a cell array in a file
    rows = rows if len(rows) == count else cells
    if len(rows) != count:
        return ()
    return tuple(str(next(iter(np.ravel(row)), "")) for row in rows)
