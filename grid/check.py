"""The independent check of a solved case.

It reads only MATPOWER's tables. In the AC model it follows the current through each transformer and line, and in the
DC model it takes each flow from the angles. So it shares nothing with the grid's admittances, the formulations or the
solvers' derivatives.
"""

from dataclasses import dataclass, replace

import numpy as np

from . import columns as c
from .case import POWERMODELS_DC, Array, Case
from .constraints import BRANCH, DC_LINE, EARLIER, GEN

MISMATCH_TOLERANCE_MVA = 0.01
LIMIT_TOLERANCE_PU = 1e-4
_LIMITS_OF_THE_DC_MODEL = ("generator P", "line flow", "angle difference", "DC line P", "constraint")


@dataclass(frozen=True)
class CheckResult:
    objective: float
    max_mismatch_mva: float
    max_limit_violation_pu: float  # radians for angle limits
    worst_limit: str

    def holds(self, tolerance_mva: float = MISMATCH_TOLERANCE_MVA) -> bool:
        return self.max_mismatch_mva < tolerance_mva and self.max_limit_violation_pu < LIMIT_TOLERANCE_PU


def _voltages(case: Case) -> Array:
    return np.asarray(case.bus[:, c.VM] * np.exp(1j * np.radians(case.bus[:, c.VA])))


def branch_flows_mva(case: Case) -> tuple[Array, Array]:
    """Complex power into every branch at its from end and its to end; zero when out of service."""
    on = case.in_service("branch")
    flows = np.zeros((2, len(on)), dtype=complex)
    flows[:, on] = (_ac_flows if case.model == "ac" else _dc_flows)(case, case.branch[on])
    return flows[0] * case.base_mva, flows[1] * case.base_mva


def _ac_flows(case: Case, branch: Array) -> tuple[Array, Array]:
    v_from, v_to = _voltages(case)[case.rows_of(branch[:, :2])].T
    ratio = np.where(branch[:, c.TAP] != 0, branch[:, c.TAP], 1.0)
    v_inner = v_from / ratio * np.exp(-1j * np.radians(branch[:, c.SHIFT]))
    series = (v_inner - v_to) / (branch[:, c.BR_R] + 1j * branch[:, c.BR_X])
    charging = 0.5j * branch[:, c.BR_B]
    return v_inner * np.conj(series + charging * v_inner), v_to * np.conj(charging * v_to - series)


def _dc_flows(case: Case, branch: Array) -> tuple[Array, Array]:
    across = _angles_across(case, branch)
    r = branch[:, c.BR_R]
    x = branch[:, c.BR_X]
    if case.model == POWERMODELS_DC:
        flow = np.radians(across) * x / (r * r + x * x)
    else:
        flow = np.radians(across - branch[:, c.SHIFT]) / x / np.where(branch[:, c.TAP] != 0, branch[:, c.TAP], 1.0)
    return flow, -flow


def _angles_across(case: Case, branch: Array) -> Array:
    """In degrees. Only in the AC model is a whole turn the same as none."""
    ends = case.rows_of(branch[:, :2]).T
    if case.model != "ac":
        return np.asarray(case.bus[ends[0], c.VA] - case.bus[ends[1], c.VA])
    v_from, v_to = _voltages(case)[ends]
    return np.asarray(np.degrees(np.angle(v_from * np.conj(v_to))))


def _angle_excess(case: Case, branch: Array) -> Array:
    """In radians. Two limits of zero are none, and nor is one of a whole turn or more."""
    has_none = ~branch[:, [c.ANGMIN, c.ANGMAX]].any(axis=1)
    low = np.where(has_none | (branch[:, c.ANGMIN] <= -360), -np.inf, branch[:, c.ANGMIN])
    high = np.where(has_none | (branch[:, c.ANGMAX] >= 360), np.inf, branch[:, c.ANGMAX])
    if case.model == POWERMODELS_DC:
        low = np.where(low <= -90, -60, low)
        high = np.where(high >= 90, 60, high)
    across = _angles_across(case, branch)
    return np.asarray(np.radians(np.maximum(low - across, across - high)))


def _cost(rows: Array, outputs: Array) -> float:
    total = 0.0
    for row, output in zip(rows.tolist(), outputs.tolist(), strict=True):
        count = int(row[c.NCOST])
        numbers = row[c.COST :]
        if row[c.MODEL] == c.POLYNOMIAL:
            value = 0.0
            for coefficient in numbers[:count]:
                value = value * output + coefficient
            total += value
        else:
            x, y = np.reshape(numbers[: 2 * count], (-1, 2)).T
            total += (y[:-1] + np.diff(y) / np.diff(x) * (output - x[:-1])).max()
    return float(total)


def bus_surplus_mva(case: Case) -> Array:
    """The complex power that is left over at each bus. At a solution it is zero."""
    bus = case.bus
    gen = case.gen[case.in_service("gen")]
    dc = case.dcline[case.in_service("dcline")]
    s_from, s_to = branch_flows_mva(case)
    surplus = -bus[:, c.PD] - 1j * bus[:, c.QD] - bus[:, c.VM] ** 2 * (bus[:, c.GS] - 1j * bus[:, c.BS])
    for numbers, injection in (
        (gen[:, c.GEN_BUS], gen[:, c.PG] + 1j * gen[:, c.QG]),
        (case.branch[:, c.F_BUS], -s_from),
        (case.branch[:, c.T_BUS], -s_to),
        (dc[:, c.F_BUS], -dc[:, c.DC_PF] + 1j * dc[:, c.DC_QF]),
        (dc[:, c.T_BUS], dc[:, c.DC_PT] + 1j * dc[:, c.DC_QT]),
    ):
        np.add.at(surplus, case.rows_of(numbers), injection)
    return np.asarray(surplus if case.model == "ac" else surplus.real)


def loadings_mva(case: Case) -> Array:
    """What each branch's rating limits, at the end where it is larger."""
    at_ends = np.abs(branch_flows_mva(case))
    if np.any(case.limits_current):
        magnitudes = np.abs(_voltages(case))[case.rows_of(case.branch[:, :2])].T
        at_ends = np.divide(at_ends, magnitudes, out=at_ends, where=(at_ends != 0) & case.limits_current)
    return np.asarray(at_ends.max(axis=0))


def series_bound_values(case: Case, outputs_mw: Array | float) -> Array:
    """Of the constraints that are bounded over a series, at these outputs. They weigh only generators."""
    if not case.series_bounds:
        return np.zeros(0)
    gen = case.gen.copy()
    gen[:, c.PG] = outputs_mw
    return np.asarray(constraint_values(replace(case, gen=gen))[[bound.row for bound in case.series_bounds]])


def constraint_values(case: Case) -> Array:
    given = case.constraints
    if not len(given):
        return np.zeros(0)
    powers_mw = {
        GEN: case.gen[:, c.PG] * case.in_service("gen"),
        BRANCH: branch_flows_mva(case)[0].real,
        DC_LINE: case.dcline[:, c.DC_PF] * case.in_service("dcline"),
    }
    values = np.zeros(len(given))
    for kind, power_mw in powers_mw.items():
        chosen = given.kind == kind
        np.add.at(values, given.constraint[chosen], given.weight[chosen] * power_mw[given.element[chosen]])
    for term in np.flatnonzero(given.kind == EARLIER).tolist():
        values[given.constraint[term]] += given.weight[term] * values[given.element[term]]
    return values


def constraint_excess_mw(case: Case) -> Array:
    """By how much each is passed, once it is divided by its largest weight. Negative where it holds with room."""
    given = case.constraints
    values = constraint_values(case)
    return np.asarray(np.maximum(given.lower - values, values - given.upper) / given.scales())


def check(case: Case) -> CheckResult:
    bus = case.bus
    base = case.base_mva
    live = bus[:, c.BUS_TYPE] != c.ISOLATED
    gen_on = case.in_service("gen")
    dc_on = case.in_service("dcline")
    line_on = case.in_service("branch")
    gen = case.gen[gen_on]
    dc = case.dcline[dc_on]
    line = case.branch[line_on]
    surplus = bus_surplus_mva(case)
    dc_error = dc[:, c.DC_PF] * (1 - dc[:, c.DC_LOSS1]) - dc[:, c.DC_LOSS0] - dc[:, c.DC_PT]

    def beyond(table: Array, value: int, low: int, high: int) -> Array:
        return np.asarray(np.maximum(table[:, low] - table[:, value], table[:, value] - table[:, high]))

    loading = loadings_mva(case)[line_on]
    load = gen[(gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & ~gen[:, [c.QMIN, c.QMAX]].all(axis=1)]
    load_q = load[:, c.PG] * (load[:, c.QMIN] + load[:, c.QMAX]) / load[:, c.PMIN]
    shed_q_error = case.gen[case.sheds(), c.QG] - case.gen[case.sheds(), c.PG] * case.shed_q_per_p()
    # As in MATPOWER, a limit of zero or more holds for what the from end draws, and any other at the to end.
    dc_limited = np.where(dc[:, [c.DC_PMIN, c.DC_PMAX]] >= 0, dc[:, [c.DC_PF]], dc[:, [c.DC_PT]])
    violations = {
        "voltage": beyond(bus[live], c.VM, c.VMIN, c.VMAX),
        "generator P": beyond(gen, c.PG, c.PMIN, c.PMAX) / base,
        "generator Q": beyond(gen, c.QG, c.QMIN, c.QMAX) / base,
        "load power factor": np.abs(np.append(load[:, c.QG] - load_q, shed_q_error[gen_on[case.sheds()]])) / base,
        "line flow": (loading - line[:, c.RATE_A])[line[:, c.RATE_A] > 0] / base,
        "angle difference": _angle_excess(case, line),
        "DC line P": (dc_limited - dc[:, [c.DC_PMIN, c.DC_PMAX]]) * [-1, 1] / base,
        "DC line Q at its from end": beyond(dc, c.DC_QF, c.DC_QMINF, c.DC_QMAXF) / base,
        "DC line Q at its to end": beyond(dc, c.DC_QT, c.DC_QMINT, c.DC_QMAXT) / base,
        "constraint": constraint_excess_mw(case) / base,
    }
    if case.model != "ac":
        violations = {name: violations[name] for name in _LIMITS_OF_THE_DC_MODEL}
    largest = np.array([excess.max(initial=0.0) for excess in violations.values()])

    halves = case.gencost.reshape(-1, len(case.gen), case.gencost.shape[1])
    if case.model != "ac":
        halves = halves[:1]  # the second holds the costs of Q
    objective = sum(_cost(half[gen_on], gen[:, c.PG + k]) for k, half in enumerate(halves))
    if len(case.dclinecost):
        objective += _cost(case.dclinecost[dc_on], dc[:, c.DC_PF])
    mismatch = np.abs(np.concatenate([surplus[live], dc_error])).max()
    return CheckResult(objective, float(mismatch), float(largest.max()), list(violations)[largest.argmax()])
