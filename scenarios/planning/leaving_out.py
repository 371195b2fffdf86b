"""The one place that refuses a case which has parts that tieline cannot hold, unless grid.leave_out names them."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case, Unheld
from ...grid.inputs import InputError, listing

ROUNDING = 1e-4  # of a piecewise cost's span: by less than this it may fail to be convex
MOST_NAMED = 5


def with_parts_left_out(case: Case, named: Sequence[str], is_series: bool) -> Case:
    """The case is in its model, and has the costs that will be minimised."""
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
