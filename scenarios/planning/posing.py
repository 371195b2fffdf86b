"""From [grid] and the case as it was read to the problem that is to be solved."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...agents.keys import BadKeyError, blaming, key
from ...grid import columns as c
from ...grid.case import Array, Case, Unheld
from ...grid.inputs import InputError, listing
from ...grid.periods import outputs_before_mw, with_spills_and_free_starts, within_ramps_of
from ...grid.shedding import with_shedding
from ...grid.voltage_limits import lacking_limits, with_default_voltage_limits
from ..inputs.elements import bus_row
from ..key_types import ONE_OR_MORE, Name, Positive, Probability, one_of
from .attachments import AttachEntry
from .constraints import ConstraintEntry, checked_constraints, with_constraints, with_series_bounds_placed
from .couplings import PeriodKeys, with_ramps, with_storage
from .problem import Problem, pose
from .security import SecurityKeys, with_security

ROUNDING = 1e-4  # of a piecewise cost's span: by less than this it may fail to be convex
MOST_NAMED = 5


class GridSection(PeriodKeys, SecurityKeys):
    case: str = key(
        ...,
        "A bundled name, a `.m`, `.mat`, PSS/E `.raw` or pandapower `.json` file, or a PyPSA `.nc` file or CSV folder.",
    )
    attach: list[AttachEntry] = key([], "Other cases that hang from its buses as [feeders](feeders.md).")
    model: Literal["ac", "dc", "dc-powermodels"] = key(
        "ac",
        "The AC OPF, or the [DC OPF](methods.md#the-dc-model) as MATPOWER or as PowerModels and PGLib have it. "
        "For a PyPSA network the default is `dc`.",
    )
    line_limits: Literal["all", "none", "congested"] = key(
        "all", "Which MVA limits hold. `congested` keeps those that bind at the central optimum."
    )
    limit_on: Literal["source", "power", "current"] = key(
        "source", "What line limits bound. `source` is current for a pandapower network, and else apparent power."
    )
    objective: Literal["cost", "generation"] = key(
        "cost", "What to minimise. With `generation`, a case needs no costs, and objectives are in MW."
    )
    load_scale: Positive = key(1.0, "Multiplies every fixed load, P and Q.")
    lost_load_price: Annotated[
        Positive | dict[str, Positive] | None, one_of("a price in $/MWh, or a table of those by bus")
    ] = key(
        None,
        "Lets loads be [shed](scarcity.md#shedding) at this price in $/MWh. By bus: `{ all = 5000, 7 = 900 }`.",
    )
    default_vmin_pu: Positive | None = key(None, "The lower voltage limit of the buses that the case gives none.")
    default_vmax_pu: Positive | None = key(None, "The upper voltage limit of those buses.")
    power_factor: Annotated[Probability, Field(gt=0)] | None = key(
        None, "For a PyPSA network in AC: generators give or take the Q of this power factor at their rated output."
    )
    coordinates: str | None = key(
        None,
        'A CSV or a data frame of the latitudes and longitudes of the buses, or `"case"` for those of a PyPSA network. '
        "It places the regions, and so gives latencies.",
    )
    coordinate_columns: dict[Literal["bus", "latitude", "longitude"], Name] | None = key(
        None, 'Which columns of that table to read, as in `{ latitude = "y" }`. By default their titles say.'
    )
    solve_centrally: bool = key(
        True, "Whether a run first finds the central optimum. Without it there is no gap, and `optimal` is null."
    )
    central_solver: Literal["newton", "ipopt"] = key(
        "newton", "Who finds the [central optimum](central.md). `newton` leaves to Ipopt what it does not finish."
    )
    reverse_shifts: bool = key(False, "Negate every phase shift, for data of the opposite convention.")
    dc_lines: bool = key(False, "Model the case's DC lines even if the file does not call `toggle_dcline`.")
    extendable: Literal["stated", "solved"] | None = key(
        None,
        "Takes the extendable parts of a [PyPSA network](pypsa.md#extendable-parts) at their `stated` size, or at the "
        "one that PyPSA has `solved` for. By default they are refused.",
    )
    leave_out: Annotated[list[str], ONE_OR_MORE] = key(
        [], "The parts of the case that tieline [cannot hold](cases.md#what-is-refused), and is to solve without."
    )
    constraints: list[ConstraintEntry] = key([], "Linear [constraints](constraints.md) of your own.")

    @property
    def highest_lost_load_price(self) -> float:
        given = self.lost_load_price
        return max(given.values(), default=0.0) if isinstance(given, dict) else given or 0.0


def posed(case: Case, keys: GridSection, is_series: bool, has_load_file: bool) -> Problem:
    """It has no optimum yet. One interval alone has other warnings, refusals and limits than a series has."""
    case = _with_reactive_limits(case.in_model(keys.model), keys)
    case = with_default_voltage_limits(case, keys.default_vmin_pu, keys.default_vmax_pu)
    case = case if keys.limit_on == "source" else replace(case, limits_current=keys.limit_on == "current")
    case = case.with_shifts_reversed() if keys.reverse_shifts else case
    case = case.minimising_generation() if keys.objective == "generation" else case
    case = _with_parts_left_out(case, keys.leave_out, is_series)
    case = case if is_series else _as_one_interval(case)
    case = with_spills_and_free_starts(with_storage(with_ramps(case, keys), keys))
    case = with_series_bounds_placed(with_constraints(case, keys.constraints), is_series)
    case = _with_lost_load(case, keys)
    varies_in_time = has_load_file or case.snapshots is not None
    limits_may_change = is_series and (varies_in_time or case.storage is not None or bool(case.series_bounds))
    problem = checked_constraints(pose(case, keys.load_scale, keys.line_limits), keys.constraints, limits_may_change)
    problem = with_security(problem, keys, is_series)
    return replace(problem, central_solver=keys.central_solver, skips_optimum=not keys.solve_centrally)


def _with_lost_load(case: Case, keys: GridSection) -> Case:
    if (given := keys.lost_load_price) is None:
        return case
    at = ("grid", "lost_load_price")
    if keys.objective != "cost":
        raise BadKeyError(at, 'does not work with grid.objective = "generation", which has no prices')
    by_bus = dict(given) if isinstance(given, Mapping) else {"all": given}
    prices = np.full(len(case.bus), by_bus.pop("all", np.nan))
    with blaming(*at):
        rows = [bus_row(case, name) for name in by_bus]
    prices[rows] = list(by_bus.values())
    case = with_shedding(case, prices)
    sheddable = case.rows_of(case.gen[case.sheds(), c.GEN_BUS])
    idle = listing(name for name, row in zip(by_bus, rows, strict=True) if row not in sheddable)
    return case.with_warnings(f"grid.lost_load_price has no effect at bus {idle}, which has no load") if idle else case


def _as_one_interval(case: Case) -> Case:
    warnings = []
    if (snapshots := case.snapshots) is not None:
        way_on = f"to run all, set series.intervals = {len(snapshots.labels)}"
        warnings.append(f"only the first of its snapshots is used, {snapshots.labels[0]}; {way_on}")
    if case.storage is not None:
        warnings.append("the storage units are idle, as there is no [series]")
    hours = snapshots.hours if snapshots else 1.0
    return within_ramps_of(case, outputs_before_mw(case), hours).with_warnings(*warnings)


def _with_reactive_limits(case: Case, keys: GridSection) -> Case:
    """The AC model needs them, and a case that was made for a linear model does not give them."""
    rows = np.array(case.assumed_reactive_limits, dtype=int)
    if not len(rows):
        unused = ["grid.power_factor has no effect: every generator has Q limits"] if keys.power_factor else []
        return case.with_warnings(*unused)
    gen = case.gen.copy()
    if case.model != "ac":  # the power flow that judges the dispatch needs units that hold their voltages
        gen[rows[:, None], [c.QMIN, c.QMAX]] = -np.inf, np.inf
        unused = ["grid.power_factor has no effect: the model is not AC"] if keys.power_factor else []
        return replace(case, gen=gen).with_warnings(*unused)
    has_no_lower, has_no_upper = (buses.any() for buses in lacking_limits(case))
    lacks = {
        "Q limits (grid.power_factor, such as 0.9)": keys.power_factor is None,
        "lower voltage limits (grid.default_vmin_pu, such as 0.9)": has_no_lower and keys.default_vmin_pu is None,
        "upper voltage limits (grid.default_vmax_pu, such as 1.1)": has_no_upper and keys.default_vmax_pu is None,
    }
    if keys.power_factor is None or any(lacks.values()):
        wanted = ", ".join(what for what, is_lacking in lacks.items() if is_lacking)
        raise BadKeyError(("grid", "model"), f"the AC model needs what {case.name} does not give: {wanted}")
    q_per_p = math.tan(math.acos(keys.power_factor))
    gen[rows, c.QMAX] = gen[rows, c.MBASE] * q_per_p if q_per_p else 0.0  # MBASE holds p_nom, which may be infinite
    gen[rows, c.QMIN] = -gen[rows, c.QMAX]
    case = replace(case, gen=gen)
    return case if case.bus[:, c.QD].any() else case.with_warnings("no load has a q_set, so none draws reactive power")


def _with_parts_left_out(case: Case, named: Sequence[str], is_series: bool) -> Case:
    """Refuses a case with parts that tieline cannot hold, unless they are `named` in grid.leave_out.

    The case is in its model, and has the costs that will be minimised.
    """
    applies = {"all": True, "ac": case.model == "ac", "r": case.model != "dc", "series": is_series}
    parts = [*case.unheld, *_costs_that_are_not_convex(case), *_capability_curves(case)]
    counting = [part for part in parts if applies[part.counts_in]]
    if faults := [part.cause for part in counting if not part.name]:
        raise InputError(faults[0])
    if refused := [part for part in counting if part.name not in named]:
        causes = "; ".join(part.cause for part in refused)
        names = json.dumps(list(dict.fromkeys([*named, *(part.name for part in refused)])))
        raise InputError(
            f"{case.name}: {causes}. tieline would solve another problem than the case states. "
            f"To solve that one, add to [grid]:\n    leave_out = {names}"
        )
    warnings = [f"grid.leave_out makes it another problem: {part.cause}" for part in counting]
    warnings += [f"{part.cause}. The DC model does not read that" for part in parts if not part.name]
    if unused := [f"'{name}'" for name in named if name not in {part.name for part in counting}]:
        warnings.append(f"grid.leave_out has no effect for {listing(unused)}: this problem has no such part")
    return case.with_warnings(*warnings)


def _costs_that_are_not_convex(case: Case) -> Iterator[Unheld]:
    """The model takes the highest of a piecewise cost's lines, which is the cost itself only if that is convex."""
    units = len(case.gen)
    curves = [("gen", "cost", case.gencost[:units], case.gen[:, [c.PMIN, c.PMAX]])]
    curves.append(("dcline", "cost", case.dclinecost, case.dcline[:, [c.DC_PMIN, c.DC_PMAX]]))
    if case.model == "ac":
        curves.append(("gen", "cost of Q", case.gencost[units:], case.gen[:, [c.QMIN, c.QMAX]]))
    for table, what, costs, limits in curves:
        piecewise = np.flatnonzero(case.in_service(table)[: len(costs)] & (costs[:, c.MODEL] == c.PW_LINEAR))
        if rows := [row for row in piecewise.tolist() if _lies_below_its_lines(costs[row], limits[row])]:
            named = listing((case.element(table, row).in_words() for row in rows), MOST_NAMED)
            cause = f"the piecewise {what} of {named} is not convex, and the highest of its lines takes its place"
            yield Unheld("nonconvex_costs", cause)


def _lies_below_its_lines(cost: Array, limits: Array) -> bool:
    """Within the unit's limits. Beyond the points, the first and the last segment go on."""
    x, y = cost[c.COST : c.COST + 2 * int(cost[c.NCOST])].reshape(-1, 2).T
    outputs = np.append(np.clip(x, *limits), limits[np.isfinite(limits)])
    lines = y[:-1] + np.diff(y) / np.diff(x) * (outputs[:, None] - x[:-1])
    own = lines[np.arange(len(outputs)), np.searchsorted(x[1:-1], outputs)]
    return bool((lines.max(axis=1) - own).max() > ROUNDING * np.ptp(y))


def _capability_curves(case: Case) -> Iterator[Unheld]:
    """As in MATPOWER, a curve counts if it cuts into the box of the unit's P and Q limits."""
    rows = np.flatnonzero(case.in_service("gen") & (np.abs(case.gen[:, c.PC1] - case.gen[:, c.PC2]) > 0))
    gen = case.gen[rows]
    along = (gen[:, [c.PMIN, c.PMAX]] - gen[:, [c.PC1]]) / (gen[:, [c.PC2]] - gen[:, [c.PC1]])
    with np.errstate(invalid="ignore"):  # a level curve at an infinite P is where it is at the other limit
        least = gen[:, [c.QC1MIN]] + along * (gen[:, [c.QC2MIN]] - gen[:, [c.QC1MIN]])
        most = gen[:, [c.QC1MAX]] + along * (gen[:, [c.QC2MAX]] - gen[:, [c.QC1MAX]])
    cuts = ((least > gen[:, [c.QMIN]] + 1e-9) | (most < gen[:, [c.QMAX]] - 1e-9)).any(axis=1)
    if cuts.any():
        named = listing((case.element("gen", row).in_words() for row in rows[cuts].tolist()), MOST_NAMED)
        yield Unheld("capability_curves", f"the capability curve (PC1 to QC2MAX) of {named} is not modelled", "ac")
