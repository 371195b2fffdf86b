"""From a PyPSA network to a `Case`, so that its DC OPF is PyPSA's own linear one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import columns as c
from ...case import Array, Case, Element, Naming, Snapshots, Storage
from ...model import components
from ...periods import with_batteries
from ...structs import make_case
from ...voltage_limits import NO_UPPER_LIMIT_PU
from .caps import with_caps
from .components import MODELLED_KINDS, Components, fix_sizes, refuse_other_problems

BASE_MVA = 100.0  # PyPSA's own base is 1 MVA
_ROUNDING_MW = 1e-6  # by which a solver's result, kept as p_set or p_init, may pass a limit
_DEGREES_ON_EARTH = 4326  # the number of that system of coordinates


def case_of_network(network: Any, name: str, label: str, extendable: str | None = None) -> Case:
    """Raises ValueError for what is not modelled."""
    is_plain = not (network.has_scenarios or network.has_investment_periods)
    warnings = fix_sizes(network, extendable) if extendable and is_plain else []
    refuse_other_problems(network)
    if not len(network.buses):
        raise ValueError("has no buses, so it is no PyPSA network")
    if not len(Components(network, "Generator")):
        raise ValueError("has no generators")
    return _Conversion(network).case(name, label).with_warnings(*warnings)


def _numbers_of(names: list[str]) -> list[int]:
    """A bus whose name is a whole number has that number, so that the two cannot be confused."""
    own = {name: int(name) for name in names if name.isascii() and name.isdecimal() and len(name) < 10}
    own = {name: number for name, number in own.items() if str(number) == name}
    free = iter(range(max(own.values(), default=0) + 1, 2**53))
    return [own[name] if name in own else next(free) for name in names]


class _Conversion:
    def __init__(self, network: Any) -> None:
        self._network = network
        given = Components(network, "Bus")
        self._row_of = {name: row for row, name in enumerate(given.names)}
        given.refuse(np.array([self._row_of[name] != k for k, name in enumerate(given.names)]), "stands twice")
        self._numbers = np.array(_numbers_of(given.names))
        for kind in ("Line", "Transformer"):  # refuse an end at an unknown bus before PyPSA computes with it
            for end in ("bus0", "bus1"):
                self._rows(Components(network, kind), end)
        network.calculate_dependent_values()  # which also lays the standard types over the impedances
        self._all = {kind: Components(network, kind) for kind in MODELLED_KINDS}
        self._bus = np.zeros((len(given), c.VMIN + 1))
        self._warnings: list[str] = []
        self._hours = self._hours_of_a_snapshot()
        self._branch_shunts_mva: list[Array] = []
        self._ratings_mva: list[Array] = []  # [snapshot, branch]

    def case(self, name: str, label: str) -> Case:
        load_mva = self._fill_buses()
        gen, gencost, least_mw, most_mw = self._generators()
        island, goes_by_resistance = self._islands()
        branch = np.vstack([self._branches(self._all[kind], goes_by_resistance) for kind in ("Line", "Transformer")])
        dcline, dclinecost, dc_limits_mw = self._links()
        self._choose_references(gen, island)
        ramps_mw, output_before_mw = self._ramps(least_mw, most_mw)
        storage, inflow_mw = self._storage()
        places = self._places()
        for of_a_kind in self._all.values():
            of_a_kind.refuse_the_unread()
            self._warnings += of_a_kind.stray_series()
        tables = {"bus": self._bus, "gen": gen, "branch": branch, "dcline": dcline}
        struct = {"version": "2", "baseMVA": BASE_MVA, "gencost": gencost, "dclinecost": dclinecost} | tables
        case = make_case(struct, name, label, dc_lines=True, naming=self._naming())
        labels = tuple(map(str, self._network.snapshots))
        varying = (_if_it_varies(values) for values in (np.hstack(self._ratings_mva), dc_limits_mw, inflow_mw))
        snapshots = Snapshots(labels, self._hours, load_mva, least_mw, most_mw, *varying)
        case = replace(
            case,
            bus_names=tuple(self._all["Bus"].names),
            warnings=(*self._warnings, *case.warnings),
            branch_losses_mw=self._bus[:, c.GS].copy(),  # PyPSA's linear model has no conductances
            branch_shunts_mva=np.vstack(self._branch_shunts_mva),
            assumed_reactive_limits=tuple(range(len(gen))),
            circuits=self._circuits(),
            places=places,
            ramps_mw_per_h=None if np.isinf(ramps_mw).all() else ramps_mw.T / self._hours,
            rated_mw=gen[:, c.MBASE].copy(),
            output_before_mw=output_before_mw,
            snapshots=snapshots if len(labels) > 1 else None,
        )
        case = with_caps(case, self._network, self._all)
        if not len(storage):
            return case
        units = self._all["StorageUnit"]
        return with_batteries(case, self._numbers[self._rows(units, "bus")], storage, units.fixed("marginal_cost"))

    def _rows(self, of_a_kind: Components, attribute: str) -> Array:
        rows = np.array([self._row_of.get(name, -1) for name in of_a_kind.texts(attribute)], dtype=int)
        of_a_kind.refuse(rows < 0, f"has a {attribute} that is not among the buses")
        return rows

    def _hours_of_a_snapshot(self) -> float:
        weights = self._network.snapshot_weightings
        if lacking := [title for title in ("objective", "stores") if title not in weights]:
            raise ValueError(f"its snapshots have no weighting '{lacking[0]}'; give objective, stores and generators")
        if (weights != weights.iloc[0]).to_numpy().any() or not (weights.to_numpy() > 0).all():
            raise ValueError("its snapshots have unequal weightings, and the intervals of a series are of one length")
        hours = float(weights["stores"].iloc[0])
        if len(weights) > 1 and weights["objective"].iloc[0] != hours:
            self._warnings.append(f"a snapshot counts {hours:g} h, as for the stores, whatever its objective weighting")
        steps_h = np.diff(weights.index.to_numpy()) / np.timedelta64(1, "h") if weights.index.dtype.kind == "M" else []
        if not np.allclose(steps_h, hours):
            self._warnings.append(f"as in PyPSA, a snapshot counts {hours:g} h by its weighting, whatever its time")
        return hours

    def _fill_buses(self) -> Array:
        """Gives the load at each snapshot."""
        buses, loads, shunts = (self._all[kind] for kind in ("Bus", "Load", "ShuntImpedance"))
        bus = self._bus
        bus[:, [c.BUS_TYPE, c.BUS_AREA, c.ZONE, c.VM]] = 1
        bus[:, c.BUS_I] = self._numbers
        bus[:, c.BASE_KV] = buses.fixed("v_nom")
        bus[:, c.VMIN] = buses.fixed("v_mag_pu_min")
        bus[:, c.VMAX] = np.nan_to_num(buses.fixed("v_mag_pu_max"), posinf=NO_UPPER_LIMIT_PU)
        load_mva = np.zeros((len(self._network.snapshots), len(bus)), dtype=complex)
        drawn = -loads.fixed("sign") * (loads.in_time("p_set") + 1j * loads.in_time("q_set"))
        np.add.at(load_mva.T, self._rows(loads, "bus"), drawn.T)
        bus[:, c.PD] = load_mva[0].real
        bus[:, c.QD] = load_mva[0].imag
        at = self._rows(shunts, "bus")
        self._add_shunts(
            at, -shunts.fixed("sign") * (shunts.fixed("g") + 1j * shunts.fixed("b")) * bus[at, c.BASE_KV] ** 2
        )
        return load_mva

    def _add_shunts(self, rows: Array, admittance_mva: Array) -> None:
        np.add.at(self._bus[:, c.GS], rows, admittance_mva.real)
        np.add.at(self._bus[:, c.BS], rows, admittance_mva.imag)

    def _generators(self) -> tuple[Array, Array, Array, Array]:
        """Their table, their costs, and their limits at each snapshot."""
        units = self._all["Generator"]
        sign = units.fixed("sign")
        units.refuse(sign == 0, "has a sign of zero")
        units.in_time("q_set")  # which only a power flow reads
        size = units.fixed("p_nom")
        shares = np.array([units.in_time("p_min_pu"), units.in_time("p_max_pu")])
        units.refuse(size < 0, "has a negative p_nom")
        limits = np.multiply(shares, size, out=np.zeros_like(shares), where=shares != 0)  # p_nom may be infinite
        units.refuse((limits[0] > limits[1]).any(axis=0), "has a p_min_pu above its p_max_pu")
        is_set = ~np.isnan(fixed := units.in_time("p_set", may_be_missing=True))
        is_beyond = (fixed < limits[0] - _ROUNDING_MW) | (fixed > limits[1] + _ROUNDING_MW)
        cause = "has a p_set beyond what its p_nom, p_min_pu and p_max_pu allow, so PyPSA finds no dispatch"
        units.refuse(is_beyond.any(axis=0), f"{cause}; a p_set of NaN frees the output")
        if is_set.any():
            named = units.named(np.asarray(is_set.any(axis=0)))
            self._warnings.append(f"as in PyPSA, p_set fixes the output of {named}; NaN would free it")
        least_mw, most_mw = np.sort(sign * np.where(is_set, fixed, limits), axis=0)
        gen = np.zeros((len(units), c.GEN_WIDTH))
        gen[:, c.GEN_BUS] = self._numbers[self._rows(units, "bus")]
        gen[:, [c.VG, c.GEN_STATUS]] = 1
        gen[:, c.MBASE] = np.abs(sign) * size
        gen[:, c.PMIN] = least_mw[0]
        gen[:, c.PMAX] = most_mw[0]
        return gen, self._costs(units, sign), least_mw, most_mw

    def _costs(self, units: Components, sign: Array | float) -> Array:
        costs = np.tile([c.POLYNOMIAL, 0.0, 0.0, 3, 0.0, 0.0, 0.0], (len(units), 1))
        costs[:, c.COST] = units.fixed("marginal_cost_quadratic") / sign**2
        costs[:, c.COST + 1] = units.fixed("marginal_cost") / sign
        return costs

    def _ramps(self, least_mw: Array, most_mw: Array) -> tuple[Array, Array]:
        """[down or up, generator] in MW a snapshot, whatever its length, and the outputs before the first snapshot."""
        units = self._all["Generator"]
        sign = units.fixed("sign")
        shares = np.array([units.fixed(f"ramp_limit_{way}", may_be_missing=True) for way in ("down", "up")])
        units.refuse((shares[0] < 0) | (shares[1] < 0), "has a negative ramp_limit_up or ramp_limit_down")
        shares[np.isnan(shares) & _has_switching_ramps(units)] = 1.0
        ramps_mw = np.where(sign > 0, shares, shares[::-1]) * np.abs(sign) * units.fixed("p_nom")
        ramps_mw[np.isnan(ramps_mw)] = np.inf
        before_mw = sign * units.fixed("p_init", may_be_missing=True)
        if len(least_mw) == 1 and self._hours != 1:  # a case keeps the length of its snapshots only if it has several
            cause = "has a p_init and a ramp limit, which in a lone snapshot are modelled only with a weighting of 1"
            units.refuse(~np.isnan(before_mw) & np.isfinite(ramps_mw).any(axis=0), cause)
        low_mw = high_mw = before_mw
        for label, least, most in zip(self._network.snapshots, least_mw, most_mw, strict=True):
            low_mw, high_mw = np.fmax(low_mw - ramps_mw[0], least), np.fmin(high_mw + ramps_mw[1], most)
            cause = "its ramp_limit_up or ramp_limit_down keeps it from its limits, given its p_init and earlier limits"
            units.refuse(
                low_mw > high_mw + _ROUNDING_MW, f"has no output that PyPSA allows in snapshot {label}: {cause}"
            )
        units.refuse(
            np.isfinite(ramps_mw).any(axis=0) & (units.fixed("up_time_before") <= 0),
            "has a ramp limit and up_time_before = 0, which PyPSA 1.2 takes for a cold start and 1.4 passes over. "
            "Set up_time_before = 1, and for a cold start also p_init = 0",
        )
        return ramps_mw, before_mw

    def _islands(self) -> tuple[Array, Array]:
        """For each bus its island, and whether PyPSA shares the flows out by resistance there."""
        buses = self._all["Bus"]
        kinds = self._all["Line"], self._all["Transformer"]
        ends = [np.concatenate([self._rows(kind, end) for kind in kinds]) for end in ("bus0", "bus1")]
        island = components(len(buses), *ends)
        _, first_bus, sizes = np.unique(island, return_index=True, return_counts=True)
        has_loop = np.bincount(island[ends[0]], minlength=len(sizes)) >= sizes
        # The first bus's carrier stands for its island. Without a loop, no impedance changes a flow.
        goes_by_resistance = (has_loop & ~buses.is_ac()[first_bus])[island]
        if (is_odd := goes_by_resistance & ~buses.is_ac() & (np.array(buses.texts("carrier")) != "DC")).any():
            self._warnings.append(
                f"the carrier of {buses.named(is_odd)} is not 'AC', so as in PyPSA the flows there are shared out by "
                "resistance; for an AC grid, set it to 'AC'"
            )
        return island, goes_by_resistance

    def _branches(self, lines: Components, goes_by_resistance: Array) -> Array:
        ends = np.array([self._rows(lines, "bus0"), self._rows(lines, "bus1")])
        size_mva = lines.fixed("s_nom")
        self._ratings_mva.append(ratings_mva := size_mva * lines.in_time("s_max_pu"))
        lines.refuse(
            ~(ratings_mva.min(axis=0) > 0), "may carry nothing, as its s_nom or s_max_pu is zero; set one, or remove it"
        )
        r, x, g, b = map(lines.fixed, "rxgb")
        by_resistance = goes_by_resistance[ends[0]]
        cause = "has no r, by which PyPSA shares out the flows where the buses' carrier is not 'AC'"
        lines.refuse(by_resistance & (r == 0), f"{cause}; set r, or for an AC grid that carrier")
        x = np.where(by_resistance | ((x == 0) & ~self._all["Bus"].is_ac()[ends[0]]), r, x)
        table = np.zeros((len(lines), c.ANGMAX + 1))
        if lines.kind == "Line":
            own_mva = self._bus[ends[0], c.BASE_KV] ** 2  # the base on which ohms are per unit
            series_factor = BASE_MVA / own_mva
        else:
            own_mva = size_mva
            tap = lines.fixed("tap_ratio")
            lines.refuse(tap <= 0, "has a tap_ratio that is not positive")
            is_controlled = lines.fixed("phase_shift_min") < lines.fixed("phase_shift_max")
            cause = "has a phase_shift_min below its phase_shift_max, and tieline optimises no phase shift"
            lines.refuse(is_controlled, f"{cause}; with both at zero, its phase_shift holds")
            is_at_to_end = lines.fixed("tap_side") == 1
            table[:, c.TAP] = np.where(is_at_to_end, 1 / tap, tap)
            table[:, c.SHIFT] = lines.fixed("phase_shift")
            series_factor = BASE_MVA / own_mva * np.where(is_at_to_end, tap**2, 1.0)
        for end in ends:  # whatever a transformer's model
            self._add_shunts(end, g * own_mva / 2 + 0j)
        self._branch_shunts_mva.append(np.column_stack([g * own_mva / 2 + 0j] * 2))
        table[:, :2] = self._numbers[ends].T
        table[:, c.BR_R] = r * series_factor
        table[:, c.BR_X] = x * series_factor
        table[:, c.BR_B] = b / series_factor
        table[:, c.RATE_A] = ratings_mva[0]
        table[:, c.BR_STATUS] = 1
        table[:, c.ANGMAX] = self._angle_limits(lines, table, x != lines.fixed("x"))
        table[:, c.ANGMIN] = -table[:, c.ANGMAX]
        if table[:, c.SHIFT].any() or (table[:, c.ANGMAX] < 180).any():
            what = f"the phase shifts and angle limits of its {lines.kind.lower()}s hold here, as in PyPSA 1.4"
            self._warnings.append(f"{what}. PyPSA 1.2 leaves them out of its optimisation, so its optimum may differ")
        return table

    def _angle_limits(self, lines: Components, table: Array, has_r_for_x: Array) -> Array:
        """In degrees, either way. PyPSA takes them from v_ang_max alone, and of lines only from those that are AC."""
        given = lines.fixed("v_ang_max")
        lower = lines.fixed("v_ang_min", may_be_missing=True)
        if (is_lopsided := (lower > -180) & (lower != -given)).any():
            self._warnings.append(
                f"as in PyPSA 1.4, the v_ang_min of {lines.named(is_lopsided)} has no effect; v_ang_max sets both sides"
            )
        has_limit = np.isfinite(given) & (lines.is_ac() if lines.kind == "Line" else True)
        reactance = table[:, c.BR_X] * np.where(table[:, c.TAP] == 0, 1.0, table[:, c.TAP])
        lines.refuse(has_limit & (given <= 0), "has a v_ang_max that is not positive; inf stands for no limit")
        lines.refuse(
            has_limit & ((reactance < 0) | has_r_for_x),
            "has a v_ang_max, which is modelled only in an AC grid and with a positive x; inf stands for no limit",
        )
        # To MATPOWER a full turn means no limit. To PyPSA it is one, and with v_nom = 1 it may well bind.
        widest = np.degrees(reactance * table[:, c.RATE_A] / BASE_MVA) + np.abs(table[:, c.SHIFT])
        lines.refuse(
            has_limit & (given >= 360) & (widest > given),
            "has a v_ang_max of 360 or more that could bind in PyPSA, which is not modelled; inf stands for no limit",
        )
        return np.where(has_limit, np.minimum(given, 360), 360)

    def _links(self) -> tuple[Array, Array, Array]:
        """Their table, their costs, and their limits at each snapshot."""
        links = self._all["Link"]
        efficiency = links.fixed("efficiency")
        links.refuse(efficiency <= 0, "has an efficiency that is not positive")
        shares = np.array([links.in_time("p_min_pu"), links.in_time("p_max_pu")])
        limits = np.multiply(shares, links.fixed("p_nom"), out=np.zeros_like(shares), where=shares != 0)
        start = links.fixed("p_init", may_be_missing=True) / links.fixed("p_nom")
        links.refuse(
            _has_switching_ramps(links).any(axis=0)
            & (np.fmax(shares[1].max(axis=0), start) - np.fmin(shares[0].min(axis=0), start) > 1),
            "has a ramp_limit_start_up or ramp_limit_shut_down, with which PyPSA limits its ramps to p_nom. "
            "A link's ramps are not modelled",
        )
        table = np.zeros((len(links), c.DC_LOSS1 + 1))
        table[:, :2] = self._numbers[np.array([self._rows(links, "bus0"), self._rows(links, "bus1")])].T
        table[:, [c.DC_STATUS, c.DC_VF, c.DC_VT]] = 1
        # MATPOWER's negative limits hold at the to end, and all of PyPSA's at the from end.
        limits_mw = np.where(limits < 0, efficiency * limits, limits).transpose(1, 2, 0)
        table[:, [c.DC_PMIN, c.DC_PMAX]] = limits_mw[0]
        table[:, c.DC_STATUS] = limits_mw.any(axis=(0, 2))  # as one to a store that was never built
        table[:, c.DC_LOSS1] = 1 - efficiency
        return table, self._costs(links, 1.0), limits_mw

    def _choose_references(self, gen: Array, island: Array) -> None:
        """In each island, the bus of the largest generator."""
        order = np.argsort(self._numbers)
        by_size = gen[np.argsort(-gen[:, c.PMAX], kind="stable"), c.GEN_BUS]
        with_units = order[np.searchsorted(self._numbers[order], by_size)]
        candidates = np.append(with_units, np.arange(len(island)))
        self._bus[with_units, c.BUS_TYPE] = c.PV
        self._bus[candidates[np.unique(island[candidates], return_index=True)[1]], c.BUS_TYPE] = c.REF

    def _storage(self) -> tuple[Storage, Array]:
        """With the inflow at each snapshot."""
        units = self._all["StorageUnit"]
        size_mw = units.fixed("p_nom")
        most_given_mw = size_mw * units.fixed("p_max_pu")
        most_taken_mw = -size_mw * units.fixed("p_min_pu")
        efficiencies = np.array([units.fixed("efficiency_store"), units.fixed("efficiency_dispatch")])
        energy_mwh = size_mw * units.fixed("max_hours")
        stored_mwh = np.where(units.fixed("cyclic_state_of_charge") > 0, np.nan, units.fixed("state_of_charge_initial"))
        kept_share = 1 - units.fixed("standing_loss")
        inflow_mw = units.in_time("inflow")
        units.refuse(~((kept_share > 0) & (kept_share <= 1)), "has a standing_loss that is not between 0 and 1")
        units.refuse((most_given_mw < 0) | (most_taken_mw < 0), "must always give or take power, which is not modelled")
        units.refuse(efficiencies[1] <= 0, "has an efficiency_dispatch that is not positive")
        units.refuse(stored_mwh > energy_mwh, "has a state_of_charge_initial above what it can hold")
        units.refuse(stored_mwh < 0, "has a negative state_of_charge_initial")
        # These are read here so that `refuse_the_unread` passes them. The cost and the bus are used after that.
        for attribute in ("marginal_cost", "q_set"):
            units.in_time(attribute)
        self._rows(units, "bus")
        storage = Storage(
            first_row=0,
            most_given_mw=most_given_mw,
            most_taken_mw=most_taken_mw,
            energy_mwh=energy_mwh,
            efficiency_in=efficiencies[0],
            efficiency_out=efficiencies[1],
            stored_mwh=stored_mwh / kept_share**self._hours,  # PyPSA takes no standing loss in the first snapshot
            final_mwh=np.full(len(units), np.nan),
            inflow_mw=inflow_mw[0],
            spill_cost=units.fixed("spill_cost"),
            kept_share=kept_share,
        )
        return storage, inflow_mw

    def _places(self) -> dict[int, tuple[float, float]]:
        buses = self._all["Bus"]
        north, east = (buses.fixed(axis, may_be_missing=True) for axis in "yx")
        is_placed = (np.abs(north) <= 90) & (np.abs(east) <= 180) & ((north != 0) | (east != 0))
        rows = np.flatnonzero(is_placed & (self._network.srid == _DEGREES_ON_EARTH)).tolist()
        return {int(self._numbers[row]): (float(north[row]), float(east[row])) for row in rows}

    def _circuits(self) -> dict[int, int]:
        """PyPSA reads num_parallel only with a type. A fraction marks an equivalent, which has no circuits to count."""
        lines = self._all["Line"]
        types = lines.texts("type")
        counts = enumerate(lines.fixed("num_parallel").tolist())
        return {row: int(count) for row, count in counts if types[row] and count > 1 and count.is_integer()}

    def _naming(self) -> Naming:
        numbers = self._numbers.tolist()
        names = self._all["Bus"].names

        def elements(kind: str, *ends: str) -> list[Element]:
            of_a_kind = self._all[kind]
            buses = self._numbers[np.array([self._rows(of_a_kind, end) for end in ends])].T.tolist()
            return [Element(kind, k + 1, tuple(buses[k]), name) for k, name in enumerate(of_a_kind.names)]

        storage = [element for element in elements("StorageUnit", "bus") for _ in ("giving", "taking")]
        rows = {
            "bus": [Element("Bus", number, (), name) for number, name in zip(numbers, names, strict=True)],
            "gen": _told_apart(elements("Generator", "bus"), storage),
            "branch": _told_apart(elements("Line", "bus0", "bus1"), elements("Transformer", "bus0", "bus1")),
            "dcline": elements("Link", "bus0", "bus1"),
        }
        countries = self._network.buses.get("country", [""] * len(numbers))
        zones = {number: zone if isinstance(zone, str) else "" for number, zone in zip(numbers, countries, strict=True)}
        by_name = dict(zip(names, numbers, strict=True))
        return Naming({number: number for number in numbers}, {}, zones, rows, buses_by_name=by_name)


def _if_it_varies(in_time: Array) -> Array | None:
    return in_time if (in_time != in_time[0]).any() else None


def _has_switching_ramps(units: Components) -> Array:
    """[down or up, unit]. With one, PyPSA takes a missing ramp limit for 1, even if the unit never switches."""
    return ~np.isnan([units.fixed(f"ramp_limit_{way}", may_be_missing=True) for way in ("shut_down", "start_up")])


def _told_apart(first: list[Element], second: list[Element]) -> list[Element]:
    """Two kinds share a table here, so a name that both use gets its kind before it."""
    shared = {element.name for element in first} & {element.name for element in second}
    return [one._replace(name=f"{one.kind} {one.name}") if one.name in shared else one for one in (*first, *second)]
