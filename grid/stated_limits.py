"""The constraints that a MATPOWER struct states itself: its interface limits, and rows of `A` on generators' P.

A constraint that is neither stands in two tables of our own. `constraint_terms` has a row for each term: its
constraint, 1 to 3 for a generator, a branch or a DC line, its row there, and its weight.
`constraint_bounds` has a row for each constraint.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .case import Array, Case, Unheld
from .constraints import BRANCH, GEN, TERM_TABLES, Constraint
from .inputs import InputError, listing

MOST_ENTRIES_WRITTEN = 1_000_000  # of `A`, which is written in full


class StatedLimits(NamedTuple):
    constraints: list[Constraint]
    tables: dict[str, Array]  # that state them, by field
    fields: set[str]  # of the struct, of which all has been said
    warnings: list[str]
    unheld: list[Unheld]


def read_stated_limits(struct: Mapping[str, Any], label: str, tables: Mapping[str, Array]) -> StatedLimits:
    buses, generators, branches = (len(tables[name]) for name in ("bus", "gen", "branch"))
    found = StatedLimits([], {}, {"interfaces_on"}, [], [])
    if struct.get("interfaces_on") is True:
        _add_interfaces(found, struct.get("if"), label, branches)
    elif isinstance(struct.get("if"), Mapping):
        found.fields.add("if")
        found.warnings.append(
            "the case's 'if' (interface limits) is left out, as MATPOWER leaves it out without toggle_iflims; "
            "to use it, end the file with mpc = toggle_iflims(mpc, 'on');"
        )
    if struct.get("A") is not None:
        found.fields.update(("A", "l", "u"))
        matrix = as_table(struct["A"])
        if matrix is None or (matrix.size and matrix.shape[1] < buses + generators):
            why = "cannot be evaluated" if matrix is None else "has too few columns for its buses and generators"
            found.unheld.append(Unheld("A", f"the case's 'A' (user constraints) {why}"))
        elif matrix.size:
            _add_rows(found, matrix, struct, label, buses, generators)
    if "constraint_terms" in struct:
        _add_others(found, struct, label, tables)
    return found


def as_table(value: Any) -> Array | None:
    if value is None:
        return None
    try:
        return np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        return None


def _add_interfaces(found: StatedLimits, interfaces: Any, label: str, branches: int) -> None:
    members, limits = (
        as_table(interfaces.get(name)) if isinstance(interfaces, Mapping) else None for name in ("map", "lims")
    )
    if members is None or limits is None or (members.shape[1:], limits.shape[1:]) != ((2,), (3,)):
        raise InputError(f"{label}: toggle_iflims needs if.map with two columns, and if.lims with three")
    is_branch = np.isin(np.abs(members[:, 1]), np.arange(1, branches + 1))
    if not is_branch.all():
        row = int(is_branch.argmin())
        raise InputError(
            f"{label}: if.map row {row + 1}: {members[row, 1]:g} is no branch's row, with or without a sign"
        )
    for row, (number, lower, upper) in enumerate(limits.tolist(), 1):
        signed = members[members[:, 0] == number, 1].astype(int).tolist()
        if not signed or not lower <= upper:
            cause = "its lower limit is not below its upper one" if signed else f"if.map has no interface {number:g}"
            raise InputError(f"{label}: if.lims row {row}: {cause}")
        terms = [(BRANCH, abs(branch) - 1, float(np.sign(branch))) for branch in signed]
        found.constraints.append(Constraint(f"interface {number:g}", terms, lower, upper))
    found.tables.update({"if.map": members, "if.lims": limits})
    found.fields.add("if")


def _add_rows(
    found: StatedLimits, matrix: Array, struct: Mapping[str, Any], label: str, buses: int, generators: int
) -> None:
    """The columns are the angles, in the AC layout the magnitudes, and then the generators' P per unit."""
    first = 2 * buses if matrix.shape[1] >= 2 * (buses + generators) else buses
    weights = matrix[:, first : first + generators]
    is_on_p = (np.count_nonzero(weights, axis=1) == np.count_nonzero(matrix, axis=1)) & weights.any(axis=1)
    bounds = []
    for name, missing in (("l", -np.inf), ("u", np.inf)):
        given = as_table(struct.get(name, []))
        if given is None or given.size not in (0, len(matrix)) or np.isnan(given).any():
            raise InputError(f"{label}: '{name}' needs a number for each of the {len(matrix)} rows of 'A'")
        bounds.append(given.ravel() if given.size else np.full(len(matrix), missing))
    lower, upper = bounds
    base_mva = float(np.ravel(struct["baseMVA"])[0])
    for row in np.flatnonzero(is_on_p).tolist():
        if lower[row] > upper[row] or not np.isfinite(weights[row]).all():
            raise InputError(f"{label}: A row {row + 1}: needs finite weights, and an l that is not above its u")
        terms = [(GEN, unit, weights[row, unit]) for unit in np.flatnonzero(weights[row]).tolist()]
        found.constraints.append(Constraint(f"A row {row + 1}", terms, lower[row] * base_mva, upper[row] * base_mva))
    is_limited = np.isfinite(lower) | np.isfinite(upper)
    is_void = ~matrix.any(axis=1) & (lower <= 0) & (upper >= 0)
    if len(others := np.flatnonzero(~is_on_p & is_limited & ~is_void)):
        cause = f"row {listing(others + 1)} of the case's 'A' is not modelled, as it is no sum of generators' P"
        found.unheld.append(Unheld("A", cause))
    found.tables.update({"A": matrix, "l": lower[:, None], "u": upper[:, None]})


def _add_others(found: StatedLimits, struct: Mapping[str, Any], label: str, tables: Mapping[str, Array]) -> None:
    terms, bounds = (as_table(struct.get(name)) for name in ("constraint_terms", "constraint_bounds"))
    if terms is None or bounds is None or (terms.shape[1:], bounds.shape[1:]) != ((4,), (2,)):
        raise InputError(f"{label}: constraint_terms needs four columns, and constraint_bounds two")
    lengths = {kind + 1: len(tables[name]) for kind, name in enumerate(TERM_TABLES[:3])}
    for row, (number, kind, element, weight) in enumerate(terms.tolist(), 1):
        is_known = number in range(1, len(bounds) + 1) and element in range(1, lengths.get(kind, 0) + 1)
        if not (is_known and np.isfinite(weight)):
            raise InputError(f"{label}: constraint_terms row {row}: needs a constraint, an element and a finite weight")
    for number, (lower, upper) in enumerate(bounds.tolist(), 1):
        if not lower <= upper:
            raise InputError(f"{label}: constraint_bounds row {number}: its lower bound is not below its upper one")
        own = [(int(kind) - 1, int(row) - 1, weight) for _, kind, row, weight in terms[terms[:, 0] == number].tolist()]
        found.constraints.append(Constraint(f"constraint_bounds row {number}", own, lower, upper))
    found.tables.update({"constraint_terms": terms, "constraint_bounds": bounds})
    found.fields.update(found.tables)


def tables_that_state(case: Case) -> dict[str, Array]:
    """All its constraints, each in MATPOWER's own terms where it has any."""
    given = case.constraints
    width = 2 * (len(case.bus) + len(case.gen))
    rows: defaultdict[str, list[Any]] = defaultdict(list)
    for index, (lower, upper) in enumerate(zip(given.lower, given.upper, strict=True)):
        kinds, elements, weights = (of[given.constraint == index] for of in (given.kind, given.element, given.weight))
        if (kinds == GEN).all() and (len(rows["A"]) + 1) * width <= MOST_ENTRIES_WRITTEN:
            rows["A"].append(np.bincount(2 * len(case.bus) + elements, weights, width))
            rows["l"].append([lower / case.base_mva])
            rows["u"].append([upper / case.base_mva])
        elif (kinds == BRANCH).all() and (np.abs(weights) == 1).all():
            number = len(rows["if.lims"]) + 1
            rows["if.map"] += [[number, signed] for signed in weights * (elements + 1)]
            rows["if.lims"].append([number, lower, upper])
        else:
            number = len(rows["constraint_bounds"]) + 1
            rows["constraint_terms"] += [[number, *term] for term in zip(kinds + 1, elements + 1, weights, strict=True)]
            rows["constraint_bounds"].append([lower, upper])
    return {name: np.array(table, dtype=float) for name, table in rows.items() if table}
