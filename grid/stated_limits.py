"""The constraints that a MATPOWER struct states itself: its interface limits, and rows of `A` on generators' P."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .case import Array
from .constraints import BRANCH, GEN, Constraint
from .inputs import InputError, listing


class StatedLimits(NamedTuple):
    constraints: list[Constraint]
    tables: dict[str, Array]  # that state them, by field
    fields: set[str]  # of the struct, of which all has been said
    warnings: list[str]


def read_stated_limits(
    struct: Mapping[str, Any], label: str, buses: int, generators: int, branches: int
) -> StatedLimits:
    found = StatedLimits([], {}, {"interfaces_on"}, [])
    if struct.get("interfaces_on") is True:
        _add_interfaces(found, struct.get("if"), label, branches)
    elif isinstance(struct.get("if"), Mapping):
        found.fields.add("if")
        found.warnings.append(
            "the case's 'if' (interface limits) is left out, as MATPOWER leaves it out without toggle_iflims; "
            "to use it, end the file with mpc = toggle_iflims(mpc, 'on');"
        )
    matrix = _table(struct.get("A"))
    if matrix is not None and matrix.size and matrix.shape[1] >= buses + generators:
        _add_rows(found, matrix, struct, label, buses, generators)
    return found


def _table(value: Any) -> Array | None:
    try:
        return np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        return None


def _add_interfaces(found: StatedLimits, interfaces: Any, label: str, branches: int) -> None:
    members, limits = (
        _table(interfaces.get(name)) if isinstance(interfaces, Mapping) else None for name in ("map", "lims")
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
        given = _table(struct.get(name, []))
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
    if len(others := np.flatnonzero(~is_on_p & matrix.any(axis=1))):
        rows = listing(others + 1)
        found.warnings.append(
            f"rows {rows} of the case's 'A' (user constraints) touch more than generators' P, and are left out"
        )
    if is_on_p.any():
        found.tables.update({"A": matrix * is_on_p[:, None], "l": np.where(is_on_p, lower, -np.inf)[:, None]})
        found.tables["u"] = np.where(is_on_p, upper, np.inf)[:, None]
    found.fields.update(("A", "l", "u"))
