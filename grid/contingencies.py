"""Contingencies as copies of the grid that each have one outage, and whose outputs stay near those of the first."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from . import columns as c
from .case import BARELY_POSITIVE_MW, Array, Case
from .central import central_formulation
from .check import LIMIT_TOLERANCE_PU, check, loadings_mva
from .constraints import DC_LINE, GEN, NO_CONSTRAINTS, Constraint, Constraints
from .copies import MOST_BUSES, solved_copy, stacked
from .inputs import InputError, listing
from .model import Grid, components
from .models import grid_of
from .newton.path import Path
from .solution import solved_case
from .starts import stored_point

# With a margin, an outage is tested against ratings that are this much lower, and voltage limits this much narrower.
RATING_MARGIN = 0.02
VOLTAGE_MARGIN_PU = 0.002
ADDED_AT_ONCE = 8  # of the outages that are not survived. Those of the largest flows go first, and may mend others


@dataclass(frozen=True, order=True)
class Outage:
    """The loss of one piece of equipment: a branch, one of a branch's circuits, or all windings of a transformer."""

    rows: tuple[int, ...]  # of branches
    in_words: str
    share_lost: float = 1.0  # of each of those branches
    dead_buses: tuple[int, ...] = ()  # the rows of those that go out with it, such as a star point
    splits_the_grid: bool = False

    @property
    def label(self) -> str:
        """Of its copy."""
        return f"after the loss of {self.in_words}"


@dataclass(frozen=True)
class Security:
    """What a dispatch must survive, and how it may."""

    outages: tuple[Outage, ...]
    redispatch_mw: Array  # either way, for each row of `gen`
    ratings_mva: Array  # that hold afterwards, for each row of `branch` with all its circuits; zero for none
    is_screened: bool  # whether only those that bind become copies
    given: tuple[Outage, ...] = ()  # the outages that are copies, once that is known


def rows_lost_together(case: Case, grid: Grid) -> dict[int, tuple[int, ...]]:
    """For each branch in service: its own row, or those of all the windings that meet at its star point."""
    lines = grid.branches
    ends = np.array([lines.from_bus, lines.to_bus])
    side, line = np.nonzero(np.isin(grid.buses.number[ends], case.added_buses))
    # In this graph the branches are nodes too, and only the buses that a reader has added join them.
    piece = components(len(lines) + len(grid.buses), line, len(lines) + ends[side, line])
    equipment: defaultdict[int, list[int]] = defaultdict(list)
    for row, number in zip(lines.row.tolist(), piece[: len(lines)].tolist(), strict=True):
        equipment[number].append(row)
    return {row: tuple(rows) for rows in equipment.values() for row in rows}


def outage_of(case: Case, grid: Grid, rows: tuple[int, ...]) -> Outage:
    """`rows` are lost together."""
    element = case.element("branch", rows[0])
    if circuits := case.circuits.get(rows[0]):
        return Outage(rows, f"one of the {circuits} circuits of {element.in_words()}", 1 / circuits)
    lines = grid.branches
    is_lost = np.isin(lines.row, rows)
    piece = components(len(grid.buses), lines.from_bus[~is_lost], lines.to_bus[~is_lost])
    at_its_ends = np.union1d(piece[lines.from_bus[is_lost]], piece[lines.to_bus[is_lost]])
    if len(rows) == 1:
        in_words = element.in_words()
        must_stay = ~np.isin(grid.buses.number, case.added_buses)
    else:
        names = list(dict.fromkeys(case.name_of("branch", row) for row in rows))
        in_words = names[0] if len(names) == 1 else f"the transformer whose windings are branches {listing(names)}"
        # A tertiary winding often ends at a bus with nothing to supply, which is no reason to leave the outage out.
        must_stay = (grid.buses.load != 0) | ~np.isnan(grid.buses.reference_angle)
        must_stay[grid.generators.bus] = True
    staying = np.intersect1d(at_its_ends, piece[must_stay])
    dead_buses = grid.buses.row[np.isin(piece, np.setdiff1d(at_its_ends, staying))]
    return Outage(rows, in_words, dead_buses=tuple(dead_buses.tolist()), splits_the_grid=len(staying) > 1)


def _allowed_mw(case: Case, security: Security) -> Array:
    """One unit of each island is free: the largest at its reference bus that can move, or else the largest of all.

    In AC it covers the change in losses. In DC with no redispatch the balance fixes its output, and a constraint that
    said so again would leave the equations singular.
    """
    gen = case.gen
    at = case.rows_of(gen[:, c.GEN_BUS])
    island = components(len(case.bus), *case.closed_ends().T)[at]
    can_move = case.in_service("gen") & (gen[:, c.PMAX] > gen[:, c.PMIN])
    # Load that could be shed after an outage would be shed for nothing, as only the intact grid has a cost.
    allowed_mw = np.where(case.sheds(), 0.0, security.redispatch_mw)
    best_first = np.lexsort((-gen[:, c.PMAX], case.bus[at, c.BUS_TYPE] != c.REF, gen[:, c.PMAX] <= BARELY_POSITIVE_MW))
    best_first = best_first[(can_move & ~case.sheds())[best_first]]
    covering = best_first[np.unique(island[best_first], return_index=True)[1]]
    if case.model != "ac":
        covering = covering[~np.isin(island[covering], island[can_move & (allowed_mw > 0)])]
    allowed_mw[covering] = np.inf
    return np.where(can_move, allowed_mw, np.inf)


def after_outage(case: Case, security: Security, outage: Outage) -> Case:
    rows = list(outage.rows)
    branch = case.branch.copy()
    branch[:, c.RATE_A] = security.ratings_mva
    if share_left := 1 - outage.share_lost:
        branch[np.ix_(rows, [c.BR_R, c.BR_X])] /= share_left
        branch[np.ix_(rows, [c.BR_B, c.RATE_A])] *= share_left
    else:
        branch[rows, c.BR_STATUS] = 0
    bus = case.bus.copy()
    bus[list(outage.dead_buses), c.BUS_TYPE] = c.ISOLATED
    if case.branch_shunts_mva is not None and case.model == "ac":
        ends = case.rows_of(branch[rows, :2])
        lost_mva = outage.share_lost * case.branch_shunts_mva[rows]
        np.subtract.at(bus[:, c.GS], ends, lost_mva.real)
        np.subtract.at(bus[:, c.BS], ends, lost_mva.imag)
    return replace(case, bus=bus, branch=branch, constraints=NO_CONSTRAINTS)


def secure_case(case: Case, security: Security) -> Case:
    """The case, and a copy for each outage that is given."""
    cases = [case, *(after_outage(case, security, outage) for outage in security.given)]
    labels = ["with no outage", *(outage.label for outage in security.given)]
    return stacked(cases, labels, 1, Constraints.of(list(_links(case, security))))


def _links(case: Case, security: Security) -> Iterator[Constraint]:
    """DC lines keep their flows."""
    allowed_mw = _allowed_mw(case, security)
    dc = case.dcline
    is_free = case.in_service("dcline") & (dc[:, c.DC_PMAX] > dc[:, c.DC_PMIN])
    could_pass = allowed_mw < case.gen[:, c.PMAX] - case.gen[:, c.PMIN]
    held = [(GEN, "gen", row, allowed_mw[row]) for row in np.flatnonzero(could_pass).tolist()]
    held += [(DC_LINE, "dcline", row, 0.0) for row in np.flatnonzero(is_free).tolist()]
    for copy, outage in enumerate(security.given, 1):
        for kind, table, row, most_mw in held:
            terms = [(kind, row, -1.0), (kind, copy * len(getattr(case, table)) + row, 1.0)]
            yield Constraint(
                f"the redispatch of {case.element(table, row).in_words()} {outage.label}", terms, -most_mw, most_mw
            )


# Gives the solved `secure_case` of some outages, if there is one.
SolvedWith = Callable[[tuple[Outage, ...]], Case | None]


def enough_outages(case: Case, security: Security, solved_with: SolvedWith) -> tuple[Outage, ...]:
    """Adds to the given outages, until their optimum survives all the others too, or they have no optimum."""
    while (copies := solved_with(security.given)) is not None:
        solved = solved_copy(copies, 0, case)
        if not (failed := not_survived(solved, security)):
            break
        failed.sort(key=lambda outage: -outage.share_lost * np.abs(solved.branch[list(outage.rows), c.PF]).max())
        security = replace(security, given=(*security.given, *failed[:ADDED_AT_ONCE]))
        if not _fit(case, security.given):
            cause = (
                f"{len(security.given)} or more of them bind, and their copies pass the limit of {MOST_BUSES:,} buses"
            )
            raise InputError(f"grid.contingencies: {cause}; list those that matter")
    return security.given


def screened(case: Case, security: Security, solved_with: SolvedWith) -> tuple[Outage, ...]:
    """The outages that bind, or nearly do. Of those that were enough, the ones with room are dropped, once."""
    enough = enough_outages(case, replace(security, given=()), solved_with)
    if (copies := solved_with(enough)) is None:
        return enough
    binding = replace(security, given=_binding_outages(copies, enough))
    nearly = not_survived(solved_copy(copies, 0, case), binding, with_margin=True)
    given = tuple(sorted([*binding.given, *nearly]))
    return enough_outages(case, replace(security, given=given), solved_with) if _fit(case, given) else enough


def _fit(case: Case, given: tuple[Outage, ...]) -> bool:
    return len(case.bus) * (1 + len(given)) <= MOST_BUSES


def _binding_outages(solved: Case, given: tuple[Outage, ...]) -> tuple[Outage, ...]:
    """Of a solved `secure_case`: those whose copies hold the first one's dispatch back."""
    assert solved.copies is not None
    if not given or solved.constraints.prices is None:  # no constraint joins the copies
        return ()
    original = solved.copies.original
    of_links = np.abs(solved.constraints.prices[len(original.constraints) :]).reshape(len(given), -1)
    typical = np.nan_to_num(np.abs(solved.bus[: len(original.bus), c.LAM_P])).mean()
    binds = of_links.max(axis=1, initial=0.0) > 1e-4 * typical
    return tuple(itertools.compress(given, binds))


def not_survived(solved: Case, security: Security, with_margin: bool = False) -> list[Outage]:
    """Of the outages that are not given: those after which no point within all limits was found for this dispatch.

    The kernel looks for one, and the independent check judges it.
    """
    allowed_mw = _allowed_mw(solved, security)
    dcline = solved.dcline.copy()
    sent_mw = np.where(dcline[:, c.DC_PF] >= 0, dcline[:, c.DC_PF], dcline[:, c.DC_PT])  # at the end that has the limit
    dcline[:, [c.DC_PMIN, c.DC_PMAX]] = sent_mw[:, None]
    output_mw = np.where(np.isfinite(allowed_mw), solved.gen[:, c.PG], np.nan)
    held = replace(solved.with_outputs_near(output_mw, allowed_mw, allowed_mw), dcline=dcline)
    others = [outage for outage in security.outages if outage not in security.given]
    if with_margin:
        held, security = _with_margins(held, security)
    return [outage for outage in others if not _has_a_point(after_outage(held, security, outage))]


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
