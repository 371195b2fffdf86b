"""Buses, branches and shunts, as pandapower's converter sees them once switches have fused and split the buses."""

import copy
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ... import columns as c
from ...case import Array, Element
from .rows import Net, options_of, rows

CONVERTER_OPTIONS = ("trafo_model", "switch_rx_ratio")  # those of `user_pf_options` that `to_ppc` takes
DEFAULT_ALPHA = 4e-3
_INJECTIONS = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "dcline")
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_ENDS |= {"switch": ("bus", "element"), "xward": ("bus", "bus")}


@dataclass(frozen=True)
class Electrical:
    bus: Array  # with no load, and with no voltage limits
    branch: Array
    row_of: dict[int, int]  # for each of the network's buses in service
    branches: list[Element]
    branch_losses_mw: Array  # what the branches have added to each bus's shunt
    branch_shunts_mva: Array  # the same, for each branch and end


def electrical_model(net: Net) -> Electrical:
    working, ppc = _converted(net)
    bus = np.real(ppc["bus"][:, : c.LAM_P]).copy()
    branch = np.real(ppc["branch"][:, : c.PF]).copy()
    lookup = working["_pd2ppc_lookups"]["bus"]
    row_of = {int(index): int(lookup[index]) for index in working.bus.index[working.bus.in_service]}
    is_kept = ppc["internal"]["branch_is"]
    branches = list(compress(_branch_elements(working), is_kept))
    branch[branch[:, c.F_BUS] == branch[:, c.T_BUS], c.BR_STATUS] = 0  # a switch has shorted it

    def extra(name: str) -> Array:
        column = np.real(ppc.get(f"branch_{name}", np.zeros(len(branch))))
        return np.asarray(column if len(column) == len(branch) else column[is_kept])

    odd = (extra("r_asym") != 0) | (extra("x_asym") != 0)
    if odd.any():
        raise ValueError(
            f"{branches[odd.argmax()].in_words()} differs between its two directions, which is not modelled"
        )
    bus[:, [c.PD, c.QD, c.VA, c.VMIN]] = 0.0
    bus[:, c.VM] = 1.0
    bus[:, c.VMAX] = 2.0
    bus[:, c.BUS_TYPE] = c.PQ
    own_shunts_mw = bus[:, c.GS].copy()
    moved_mva = _move_to_buses(bus, branch, *(extra(name) * ppc["baseMVA"] for name in ("g", "g_asym", "b_asym")))
    # For a power flow the converter makes up a rating where the network has none: an impedance's is its base.
    limited = [e.kind not in ("impedance", "switch") and "max_loading_percent" in net[e.kind] for e in branches]
    branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A], posinf=0.0) * limited
    branch[:, [c.RATE_B, c.RATE_C]] = 0.0
    return Electrical(bus, branch, row_of, branches, bus[:, c.GS] - own_shunts_mw, moved_mva)


def _converted(net: Net) -> tuple[Any, Any]:
    """A copy of the network and its conversion. A source at every bus keeps the converter from dropping any."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    working: Any = copy.deepcopy(net)
    for kind in (*_INJECTIONS, "poly_cost", "pwl_cost"):
        working[kind] = working[kind].iloc[:0]
    buses = working.bus.index[working.bus.in_service]
    source = pandapower.create_ext_grid(working, buses[0])
    working.ext_grid = working.ext_grid.loc[[source] * len(buses)].reset_index(drop=True).assign(bus=buses)
    options = options_of(net)
    if options.get("consider_line_temperature"):
        working.line["r_ohm_per_km"] *= _resistance_factors(working.line)
    given = {name: options[name] for name in CONVERTER_OPTIONS if name in options}
    ppc = to_ppc(working, mode="pf", init="flat", calculate_voltage_angles=True, check_connectivity=False, **given)
    return working, ppc


def _resistance_factors(lines: Any) -> Any:
    """As in pandapower, where a line's resistance is that at 20 degrees. A line with no temperature keeps it."""
    if "temperature_degree_celsius" not in lines:
        return 1.0
    per_degree = lines["alpha"].astype(float) if "alpha" in lines else DEFAULT_ALPHA
    return 1 + (per_degree * (lines["temperature_degree_celsius"].astype(float) - 20)).fillna(0)


def _branch_elements(working: Any) -> list[Element]:
    """A three-winding transformer has three rows, whose star point the user knows as its high side's bus."""
    found: list[Element] = []
    places = working["_pd2ppc_lookups"]["branch"]
    for kind in sorted(places, key=places.get):
        table = rows(working, kind)
        if kind == "switch":
            table = list(compress(table, working["_impedance_bb_switches"]))
        sides = [("hv_bus", f"{side}_bus") for side in ("hv", "mv", "lv")] if kind == "trafo3w" else [_ENDS[kind]]
        found += [Element(kind, row.number, (int(row[a]), int(row[b]))) for a, b in sides for row in table]
    return found


def _move_to_buses(bus: Array, branch: Array, g: Array, g_asymmetry: Array, b_asymmetry: Array) -> Array:
    """MATPOWER's branches have no shunt conductance and no asymmetry, so those shunts move to the buses."""
    ends = branch[:, :2].astype(int)
    half = branch[:, c.BR_STATUS] / 2
    ratio = np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP])
    moved_mva = np.column_stack([g * half / ratio**2, (g + g_asymmetry + 1j * b_asymmetry) * half])
    np.add.at(bus[:, c.GS], ends, moved_mva.real)
    np.add.at(bus[:, c.BS], ends, moved_mva.imag)
    return moved_mva
