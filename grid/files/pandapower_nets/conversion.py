"""A network as a case, whose bus numbers are the network's indices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import columns as c
from ...case import Array, Case, Element, Naming, Unheld
from ...inputs import InputError, listing
from ...model import components
from ...structs import make_case
from . import injections
from .electrical import Electrical, electrical_model
from .injections import DRAWING, Costs, DcLine, Unit, as_table
from .rows import Net, in_service, options_of, rows

# Elements whose behaviour a MATPOWER case cannot hold.
_REFUSED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "xward")
_HAS_CURVE = "reactive_capability_curve"
# Saved options that change the model and are not followed, each with the value that tieline works with.
_FIXED_OPTIONS = {
    "calculate_voltage_angles": True,
    "neglect_open_switch_branches": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
}


def case_of_net(net: Net, name: str, label: str) -> Case:
    if not in_service(net, "bus"):
        raise InputError(f"{label}: has no bus in service")
    for kind in _REFUSED:
        if in_service(net, kind):
            raise InputError(f"{label}: its '{kind}' elements are not modelled; take them out of service")
    try:
        model = electrical_model(net)
    except Exception as error:  # pandapower raises many kinds for data that it cannot take
        raise InputError(f"{label}: its lines and transformers cannot be converted: {error}") from None
    try:
        conversion = _Conversion(net, model, label)
        struct = conversion.struct()
        naming = conversion.naming()
    except (ValueError, TypeError) as error:
        raise InputError(f"{label}: {error}") from None
    case = make_case(struct, name, label, dc_lines=True, naming=naming)
    return replace(
        case,
        warnings=(*_simplifications(net), *conversion.warnings, *case.warnings),
        unheld=(*conversion.unheld, *case.unheld),
        branch_losses_mw=model.branch_losses_mw,
        branch_shunts_mva=model.branch_shunts_mva,
        circuits=_circuits(net, model.branches),
    )


def _circuits(net: Net, branches: Sequence[Element]) -> dict[int, int]:
    kinds = {branch.kind for branch in branches}
    counts = {(kind, row.number): int(row.get("parallel", 1)) for kind in kinds for row in rows(net, kind)}
    return {row: count for row, branch in enumerate(branches) if (count := counts[branch.kind, branch.number]) > 1}


def _simplifications(net: Net) -> Iterator[str]:
    """Those that pandapower's own OPF makes too."""
    options = options_of(net)
    if ignored := [name for name, value in _FIXED_OPTIONS.items() if options.get(name, value) not in (value, "auto")]:
        yield f"the network's user_pf_options change its model by {listing(ignored)}, which tieline does not follow"
    if in_service(net, "storage"):
        yield "'storage' is modelled for one period, with no state of charge"
    if in_service(net, "controller"):
        yield "the network's 'controller' entries are not run"
    if net["load"].filter(regex="^const_[zi]").fillna(0).to_numpy().any():
        yield "voltage-dependent loads are modelled as constant power"


class _Conversion:
    def __init__(self, net: Net, model: Electrical, label: str) -> None:
        self._label = label
        self._net = net
        self._model = model
        self._costs = Costs(net)
        self.warnings = list[str]()
        self.unheld = list[Unheld]()
        self._numbers = np.arange(len(model.bus)) + int(net["bus"].index.max()) + 1  # for buses that pandapower adds
        for index, row in reversed(model.row_of.items()):
            self._numbers[row] = index
        units = [unit for unit in injections.units(net, self._costs.elements) if self._is_on(unit.element)]
        loads = [load for load in injections.loads(net, self._costs.elements) if self._is_on(load[0])]
        dc_lines = [line for line in injections.dc_lines(net) if self._is_on(line.element)]
        self._live = self._supplied(units, dc_lines)
        self._units = [unit for unit in units if self._live[self._row(unit.element)]]
        self._loads = [load for load in loads if self._live[self._row(load[0])]]
        self._dc_lines = [line for line in dc_lines if self._live[self._row(line.element)]]
        self._set_points = {self._row(u.element): u.set_voltage for u in self._units if u.regulates_voltage}
        curved = {(r.kind, r.number) for kind in ("gen", "sgen") for r in rows(net, kind) if r.get(_HAS_CURVE, False)}
        if named := [u.element.in_words() for u in self._units if u.element[:2] in curved and u.has_q_to_choose]:
            cause = f"the capability curve of {listing(named)} is not modelled, and only min_q_mvar and max_q_mvar hold"
            self.unheld.append(Unheld("capability_curves", cause, "ac"))
        lost = [(u.element, u.output) for u in units] + loads
        if named := [f"{e.in_words()} with {abs(s.real):g} MW" for e, s in lost if not self._live[self._row(e)]]:
            self.warnings.append(f"no path leads from a controllable source to {listing(named)}; left out")

    def _is_on(self, element: Element) -> bool:
        if unknown := [bus for bus in element.buses if bus not in self._net["bus"].index]:
            raise ValueError(f"{element.kind} {element.number} is at bus {unknown[0]}, which is not in the bus table")
        return all(bus in self._model.row_of for bus in element.buses)

    def _row(self, element: Element, end: int = 0) -> int:
        return self._model.row_of[element.buses[end]]

    def _closed_branches(self) -> Array:
        return np.asarray(self._model.branch[self._model.branch[:, c.BR_STATUS] > 0, :2], dtype=int)

    def _supplied(self, units: Sequence[Unit], dc_lines: Sequence[DcLine]) -> Array:
        """The buses that something can feed. pandapower would also drop an island that has no slack."""
        links = [[self._row(line.element, end) for end in (0, 1)] for line in dc_lines]
        island = components(len(self._numbers), *np.vstack([self._closed_branches(), *links]).T)
        sources = [self._row(u.element) for u in units if u.can_supply or u.reference_degrees is not None]
        if not sources:
            raise ValueError("no ext_grid and no controllable generator is in service")
        return np.isin(island, island[sources])

    def struct(self) -> dict[str, Any]:
        branch = self._model.branch.copy()
        branch[:, :2] = self._numbers[branch[:, :2].astype(int)]
        struct = {"version": "2", "baseMVA": self._net["sn_mva"], "flow_lim": "I", "branch": branch}
        struct |= {"bus": self._buses(), "gen": list(map(self._gen_row, self._units))}
        struct["dcline"] = list(map(self._dc_row, self._dc_lines))
        return struct | (self._cost_tables() if self._costs.elements else {})

    def _buses(self) -> Array:
        bus = self._model.bus.copy()
        row_of = self._model.row_of
        bus[:, c.BUS_I] = self._numbers
        for element, power in self._loads:
            bus[self._row(element), [c.PD, c.QD]] += power.real, power.imag
        ranges = [
            (row_of[b.number], (b.get("min_vm_pu", 0), b.get("max_vm_pu", 2))) for b in in_service(self._net, "bus")
        ]
        for row, (low, high) in ranges + [(self._row(unit.element), unit.voltage_range) for unit in self._units]:
            bus[row, [c.VMIN, c.VMAX]] = max(bus[row, c.VMIN], low), min(bus[row, c.VMAX], high)
        holders: dict[int, Unit] = {}
        references = self._references()
        for unit in self._units:
            row = self._row(unit.element)
            if unit in references:
                bus[row, [c.BUS_TYPE, c.VA]] = c.REF, unit.reference_degrees
            elif unit.regulates_voltage and bus[row, c.BUS_TYPE] == c.PQ:
                bus[row, c.BUS_TYPE] = c.PV
            if unit.held_voltage is not None:  # as in pandapower, even outside the bus's limits
                other = holders.setdefault(row, unit)
                assert other.held_voltage is not None
                bus[row, c.VM] = unit.held_voltage
                # Two that differ cross the limits, so that the tables alone show the fault too.
                bus[row, [c.VMAX, c.VMIN]] = sorted((unit.held_voltage, other.held_voltage))
                if other.held_voltage != unit.held_voltage:
                    cause = f"{other.element.in_words()} and {unit.element.in_words()} hold different voltages"
                    self.unheld.append(Unheld("", f"{self._label}: {cause}", "ac"))
        bus[~self._live, c.BUS_TYPE] = c.ISOLATED
        return bus

    def _references(self) -> set[Unit]:
        """The first slack of each island. As in pandapower's OPF, the angles of further ones are free."""
        island = components(len(self._numbers), *self._closed_branches().T)
        first: dict[int, Unit] = {}
        further = []
        for unit in self._units:
            if unit.reference_degrees is not None:
                row = self._row(unit.element)
                if self._row(first.setdefault(island[row], unit).element) != row:
                    further.append(unit.element.in_words())
        if further:
            self.warnings.append(
                f"an island has several slacks; as in pandapower's OPF only the first holds its angle, "
                f"and not {listing(further)}"
            )
        return set(first.values())

    def _gen_row(self, unit: Unit) -> list[float]:
        row = self._row(unit.element)
        reactive = unit.output.imag, unit.upper.imag, unit.lower.imag
        set_point = unit.set_voltage if unit.regulates_voltage else self._set_points.get(row, 1.0)
        limits = unit.upper.real, unit.lower.real
        return [self._numbers[row], unit.output.real, *reactive, set_point, self._net["sn_mva"], 1, *limits]

    def _dc_row(self, line: DcLine) -> list[float]:
        ends = [self._numbers[self._row(line.element, end)] for end in (0, 1)]
        state = line.sent_mw, 0, 0, 0, *line.set_voltages
        return [*ends, 1, *state, 0, line.max_mw, *line.q_limits, line.loss_mw, line.loss_share]

    def _cost_tables(self) -> dict[str, Array]:
        costs = self._costs
        elements = [unit.element for unit in self._units]
        p = [costs.row(e, "p", -1 if e.kind in DRAWING else 1) for e in elements]
        try:
            q = [costs.row(e, "q", -1 if e.kind in DRAWING else 1) for e in elements]
        except ValueError as error:
            q = []
            self.unheld.append(Unheld("costs_of_q", f"the costs of Q are not modelled, since {error}", "ac"))
        # A DC line's cost is of the power into its own from end.
        dc = [
            costs.row(line.element, "p", *((line.loss_share - 1, line.loss_mw) if line.is_reversed else ()))
            for line in self._dc_lines
        ]
        if any(any(costs.row(line.element, "q")[c.COST :]) for line in self._dc_lines):
            self.unheld.append(Unheld("dc_line_costs_of_q", "the costs of a DC line's Q are not modelled", "ac"))
        return {"gencost": as_table(p + q if any(any(row[c.COST :]) for row in q) else p), "dclinecost": as_table(dc)}

    def naming(self) -> Naming:
        numbers = self._numbers.tolist()
        row_of = self._model.row_of
        host_of = {row: numbers[row] for row in row_of.values()}
        ends = self._closed_branches().tolist()
        known = 0
        while known < len(host_of):  # a star point comes first with its high side
            known = len(host_of)
            for near, far in (pair for a, b in ends for pair in ((a, b), (b, a))):
                if near in host_of:
                    host_of.setdefault(far, host_of[near])
        zones = {row.number: row.get("zone", "") for row in rows(self._net, "bus")}
        hosts = {numbers[row]: host for row, host in host_of.items() if numbers[row] != host}
        buses = [
            Element("the point inside a branch at bus", hosts[number]) if number in hosts else Element("bus", number)
            for number in numbers
        ]
        tables = {"bus": buses, "branch": self._model.branches, "gen": [unit.element for unit in self._units]}
        return Naming(
            fused_into={index: numbers[row] for index, row in row_of.items()},
            hosts=hosts,
            zones={bus: f"{z:.12g}" if isinstance(z, float) else " ".join(str(z).split()) for bus, z in zones.items()},
            rows=tables | {"dcline": [line.element for line in self._dc_lines]},
        )
