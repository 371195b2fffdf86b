"""Contingencies as copies of the grid that each lack one branch, and whose outputs stay near those of the first."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import columns as c
from .case import BARELY_POSITIVE_MW, Array, Case
from .central import central_formulation
from .check import LIMIT_TOLERANCE_PU, check, in_service, loadings_mva
from .constraints import DC_LINE, GEN, NO_CONSTRAINTS, Constraint, Constraints
from .copies import MOST_BUSES, solved_copy, stacked
from .inputs import InputError
from .model import Grid, components
from .models import grid_of
from .newton.path import Path
from .solution import solved_case
from .starts import stored_point

# With a margin, an outage is tested against ratings that are this much lower, and voltage limits this much narrower.
RATING_MARGIN = 0.02
VOLTAGE_MARGIN_PU = 0.002
ADDED_AT_ONCE = 8  # of the outages that are not survived. Those of the largest flows go first, and may mend others


@dataclass(frozen=True)
class Security:
    """What a dispatch must survive, and how it may."""

    outages: tuple[int, ...]  # rows of branches
    redispatch_mw: Array  # either way, for each row of `gen`
    ratings_mva: Array  # that hold afterwards, for each row of `branch`; zero for none
    is_screened: bool  # whether only those that bind become copies
    given: tuple[int, ...] = ()  # the outages that are copies, once that is known


def splitting_rows(grid: Grid, rows: Sequence[int]) -> list[int]:
    """Those of these branches whose loss would split an island."""
    lines = grid.branches

    def islands_without(row: int) -> int:
        return int(components(len(grid.buses), lines.from_bus[lines.row != row], lines.to_bus[lines.row != row]).max())

    whole = islands_without(-1)
    return [row for row in rows if islands_without(row) > whole]


def _allowed_mw(case: Case, security: Security) -> Array:
    """One unit of each island is free: the largest at its reference bus that can move, or else the largest of all.

    In AC it covers the change in losses. In DC with no redispatch the balance fixes its output, and a constraint that
    said so again would leave the equations singular.
    """
    gen = case.gen
    at = case.rows_of(gen[:, c.GEN_BUS])
    lines = case.rows_of(case.branch[in_service(case, case.branch[:, c.BR_STATUS], case.branch[:, :2]), :2])
    island = components(len(case.bus), *lines.T)[at]
    can_move = in_service(case, gen[:, c.GEN_STATUS], gen[:, :1]) & (gen[:, c.PMAX] > gen[:, c.PMIN])
    allowed_mw = security.redispatch_mw.copy()
    best_first = np.lexsort((-gen[:, c.PMAX], case.bus[at, c.BUS_TYPE] != c.REF, gen[:, c.PMAX] <= BARELY_POSITIVE_MW))
    best_first = best_first[can_move[best_first]]
    covering = best_first[np.unique(island[best_first], return_index=True)[1]]
    if case.model != "ac":
        covering = covering[~np.isin(island[covering], island[can_move & (allowed_mw > 0)])]
    allowed_mw[covering] = np.inf
    return np.where(can_move, allowed_mw, np.inf)


def after_outage(case: Case, security: Security, row: int) -> Case:
    branch = case.branch.copy()
    branch[:, c.RATE_A] = security.ratings_mva
    branch[row, c.BR_STATUS] = 0
    return replace(case, branch=branch, constraints=NO_CONSTRAINTS)


def secure_case(case: Case, security: Security) -> Case:
    """The case, and a copy for each outage that is given."""
    labels = [f"after the loss of {case.element('branch', row).in_words()}" for row in security.given]
    cases = [case, *(after_outage(case, security, row) for row in security.given)]
    return stacked(cases, ["with no outage", *labels], 1, Constraints.of(list(_links(case, security, labels))))


def _links(case: Case, security: Security, labels: Sequence[str]) -> Iterator[Constraint]:
    """DC lines keep their flows."""
    allowed_mw = _allowed_mw(case, security)
    dc = case.dcline
    is_free = in_service(case, dc[:, c.DC_STATUS], dc[:, :2]) & (dc[:, c.DC_PMAX] > dc[:, c.DC_PMIN])
    could_pass = allowed_mw < case.gen[:, c.PMAX] - case.gen[:, c.PMIN]
    held = [(GEN, "gen", row, allowed_mw[row]) for row in np.flatnonzero(could_pass).tolist()]
    held += [(DC_LINE, "dcline", row, 0.0) for row in np.flatnonzero(is_free).tolist()]
    for copy, label in enumerate(labels, 1):
        for kind, table, row, most_mw in held:
            terms = [(kind, row, -1.0), (kind, copy * len(getattr(case, table)) + row, 1.0)]
            yield Constraint(
                f"the redispatch of {case.element(table, row).in_words()} {label}", terms, -most_mw, most_mw
            )


def screened(case: Case, security: Security, solved_with: Callable[[tuple[int, ...]], Case | None]) -> tuple[int, ...]:
    """The outages that bind, or nearly do. `solved_with` gives the solved `secure_case` of some, if there is one.

    Outages that the optimum does not survive are added until there is none. Those with room are then dropped, once.
    """
    given: tuple[int, ...] = ()
    has_dropped = False
    while (copies := solved_with(given)) is not None:
        solved = solved_copy(copies, 0, case)
        security = replace(security, given=given)
        if failed := not_survived(solved, security):
            given += tuple(sorted(failed, key=lambda row: -abs(solved.branch[row, c.PF]))[:ADDED_AT_ONCE])
        elif has_dropped:
            break
        else:
            binding = replace(security, given=tuple(_binding_outages(copies, security)))
            given = tuple(sorted([*binding.given, *not_survived(solved, binding, with_margin=True)]))
            has_dropped = True
        if len(case.bus) * (1 + len(given)) > MOST_BUSES:
            cause = f"{len(given)} or more of them bind, and their copies pass the limit of {MOST_BUSES:,} buses"
            raise InputError(f"grid.contingencies: {cause}; list those that matter")
    return given


def _binding_outages(solved: Case, security: Security) -> list[int]:
    """Of a solved `secure_case`: those whose copies hold the first one's dispatch back."""
    assert solved.copies is not None
    assert solved.constraints.prices is not None
    if not security.given:
        return []
    original = solved.copies.original
    of_links = np.abs(solved.constraints.prices[len(original.constraints) :]).reshape(len(security.given), -1)
    typical = np.abs(solved.bus[: len(original.bus), c.LAM_P]).mean()
    return [
        row for row, prices in zip(security.given, of_links, strict=True) if prices.max(initial=0.0) > 1e-4 * typical
    ]


def not_survived(solved: Case, security: Security, with_margin: bool = False) -> list[int]:
    """Of the outages that are not given: those after which no point within all limits was found for this dispatch.

    The kernel looks for one, and the independent check judges it.
    """
    allowed_mw = _allowed_mw(solved, security)
    dcline = solved.dcline.copy()
    sent_mw = np.where(dcline[:, c.DC_PF] >= 0, dcline[:, c.DC_PF], dcline[:, c.DC_PT])  # at the end that has the limit
    dcline[:, [c.DC_PMIN, c.DC_PMAX]] = sent_mw[:, None]
    output_mw = np.where(np.isfinite(allowed_mw), solved.gen[:, c.PG], np.nan)
    held = replace(solved.with_outputs_near(output_mw, allowed_mw, allowed_mw), dcline=dcline)
    others = [row for row in security.outages if row not in security.given]
    if with_margin:
        held, security = _with_margins(held, security)
    return [row for row in others if not _has_a_point(after_outage(held, security, row))]


def _with_margins(solved: Case, security: Security) -> tuple[Case, Security]:
    """No limit moves past the solution itself, or one that binds with no outage would bind after every one."""
    ratings = security.ratings_mva
    bus = solved.bus.copy()
    bus[:, c.VMIN] = np.clip(
        bus[:, c.VM], bus[:, c.VMIN], np.minimum(bus[:, c.VMIN] + VOLTAGE_MARGIN_PU, bus[:, c.VMAX])
    )
    bus[:, c.VMAX] = np.clip(
        bus[:, c.VM], np.maximum(bus[:, c.VMAX] - VOLTAGE_MARGIN_PU, bus[:, c.VMIN]), bus[:, c.VMAX]
    )
    lower = np.clip(loadings_mva(solved), (1 - RATING_MARGIN) * ratings, ratings)
    return replace(solved, bus=bus), replace(security, ratings_mva=lower)


def _has_a_point(case: Case) -> bool:
    """The search may use most of the check's tolerance, since the dispatch is itself only so exact."""
    gen = case.gen.copy()
    branch = case.branch.copy()
    room_mw = 0.9 * LIMIT_TOLERANCE_PU * case.base_mva
    can_move = (gen[:, c.PMAX] > gen[:, c.PMIN]) & (gen[:, c.PMAX] > 0)
    gen[can_move, c.PMIN] -= room_mw
    gen[can_move, c.PMAX] += room_mw
    branch[branch[:, c.RATE_A] > 0, c.RATE_A] += room_mw
    grid = grid_of(replace(case, gen=gen, branch=branch))
    model = central_formulation(grid)
    result = Path(model).from_point(model.vector(stored_point(case, grid)))
    return (
        result.status == "converged"
        and check(solved_case(case, grid, model.point(result.x, result.multipliers))).holds()
    )
