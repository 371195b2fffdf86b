"""From `grid.contingencies` to what a dispatch must survive."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from ...agents.keys import BadKeyError, Section, blaming, key
from ...grid import columns as c
from ...grid.case import BARELY_POSITIVE_MW, Array, Case
from ...grid.contingencies import Outage, Security, outage_of, rows_lost_together
from ...grid.copies import MOST_BUSES
from ...grid.inputs import listing
from ..inputs.elements import ElementNames, rows_in_service
from ..key_types import Name, Positive, one_of
from .couplings import Amounts, amounts_mw, ramps_of_case_mw, too_many_copies
from .problem import Problem

MOST_BUSES_TIMES_OUTAGES = 500_000  # that the central solver may test, each by a solve
REDISPATCH_MINUTES = 10  # those of MATPOWER's RAMP_10, its ramp for reserves
_AT = ("grid", "contingencies")
_RATINGS = {"rate_a": c.RATE_A, "rate_b": c.RATE_B, "rate_c": c.RATE_C}


class SecurityKeys(Section):
    contingencies: Annotated[
        list[Name] | Literal["all", "binding"], one_of('a list of branches, "all" or "binding"')
    ] = key(
        [],
        'The branches whose loss the dispatch must [survive](contingencies.md), each named as in an event, or `"all"`. '
        'With `"binding"` it survives all too, but the central solver tells the regions which outages matter.',
    )
    redispatch: Amounts = key(0.0, "How far a generator may move after such a loss, written as `ramp` is.")
    emergency_ratings: Annotated[
        Literal["rate_a", "rate_b", "rate_c"] | Positive, one_of('"rate_a", "rate_b", "rate_c" or a factor')
    ] = key("rate_a", "The ratings that then hold: `rate_a`, `rate_b`, `rate_c`, or a factor on RATE_A.")


def with_security(problem: Problem, keys: SecurityKeys, is_series: bool) -> Problem:
    if not keys.contingencies:
        return problem
    case = problem.case
    if is_series and case.joins_periods:
        raise BadKeyError(_AT, "does not work with the ramps, the storage units or the caps over the series")
    if is_series and case.snapshots is not None and case.snapshots.rating_mva is not None:
        raise BadKeyError(_AT, "does not work with ratings that vary in time")
    outages, splitting = _outages(problem, keys)
    if splitting:
        named = listing(outage.in_words for outage in splitting)
        left = "" if outages else ". No outage is left, so the dispatch is not secured against any"
        case = case.with_warnings(f"the contingencies leave out {named}, whose loss would split the grid{left}")
    # A central solve has the same optimum either way, so it screens outages that are too many to be copies.
    is_screened = keys.contingencies == "binding" or too_many_copies(problem, 1 + len(outages)) is not None
    if keys.redispatch == "case":
        redispatch_mw = _redispatch_of_case_mw(case)
        case = case.with_warnings(*_warnings_on_free_units(problem, redispatch_mw))
    else:
        redispatch_mw = amounts_mw(case, keys.redispatch, "redispatch", 0.0)
    security = Security(outages, redispatch_mw, _ratings(case, keys), is_screened, () if is_screened else outages)
    return replace(problem, case=case, security=security)


def require_room_for_outages(problem: Problem, keys: SecurityKeys, could_screen: bool) -> None:
    """Regions get the central solver's screening only if the user asks for it."""
    if problem.security is None or keys.contingencies == "binding":
        return
    if too_many := too_many_copies(problem, 1 + len(problem.security.outages)):
        ways_on = _list_fewer(problem.case)
        if could_screen:
            ways_on += ', or set "binding", with which the central solver tells the regions which of all outages matter'
        raise BadKeyError(_AT, f"{too_many}; {ways_on}")


def _list_fewer(case: Case) -> str:
    return f"list at most {max(MOST_BUSES // len(case.bus) - 1, 0):,} outages"


def _outages(problem: Problem, keys: SecurityKeys) -> tuple[tuple[Outage, ...], list[Outage]]:
    """Those that leave the grid whole, and those that would split it."""
    case = problem.case
    together = rows_lost_together(case, problem.grid)
    is_all = isinstance(keys.contingencies, str)
    whole: list[Outage] = []
    splitting: list[Outage] = []
    for rows in dict.fromkeys(together.values() if is_all else _listed(case, keys, together)):
        outage = outage_of(case, problem.grid, rows)
        (splitting if outage.splits_the_grid else whole).append(outage)
        if len(whole) * len(case.bus) > MOST_BUSES_TIMES_OUTAGES:
            cause = f"has {len(whole):,} or more outages of {len(case.bus):,} buses, and the limit on their product"
            raise BadKeyError(_AT, f"{cause} is {MOST_BUSES_TIMES_OUTAGES:,}; {_list_fewer(case)}")
    return tuple(whole), splitting


def _listed(case: Case, keys: SecurityKeys, together: Mapping[int, tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    """The rows that each name loses. Any winding stands for its whole transformer."""
    names = ElementNames(case, "branch")
    seen: set[int] = set()
    for name in keys.contingencies:
        with blaming(*_AT):
            rows = [row for row in names.rows_of(name) if row in together]
        if not rows or rows[0] in seen:
            raise BadKeyError(_AT, f"branch '{name}' is {'named twice' if rows else 'out of service'}")
        seen.add(rows[0])
        yield together[rows[0]]


def _redispatch_of_case_mw(case: Case) -> Array:
    """A load that states no ramp is held, or it could be shed for nothing after every outage."""
    ramps_mw = ramps_of_case_mw(case, "redispatch", REDISPATCH_MINUTES)
    return np.where(np.isinf(ramps_mw) & (case.gen[:, c.PMAX] <= BARELY_POSITIVE_MW), 0.0, ramps_mw)


def _warnings_on_free_units(problem: Problem, redispatch_mw: Array) -> Iterator[str]:
    case = problem.case
    is_free = np.isinf(redispatch_mw) & (case.gen[:, c.PMAX] > case.gen[:, c.PMIN])
    free = [row for row in rows_in_service(problem.grid, "gen").tolist() if is_free[row]]
    if named := listing(case.element("gen", row).in_words() for row in free):
        yield f"the case states no ramp for {named}, which may move without limit after an outage"


def _ratings(case: Case, keys: SecurityKeys) -> Array:
    """A branch whose column is zero or missing keeps its usual rating. One with none has none afterwards either."""
    chosen = keys.emergency_ratings
    usual = case.branch[:, c.RATE_A]
    if not isinstance(chosen, str):
        return np.asarray(chosen * usual)
    given = case.branch[:, _RATINGS[chosen]]
    if chosen != "rate_a" and not (given > 0).any():
        raise BadKeyError(
            ("grid", "emergency_ratings"), f"{case.name} has no {chosen.upper()}; give a factor, such as 1.2"
        )
    return np.where((given > 0) & (usual > 0), given, usual)
