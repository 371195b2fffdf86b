"""From [[filters]] to what the regions are told of them, with the checks that need the partition or the method."""

import contextlib
from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import combinations

from ...agents.filters.interface import is_coding, needs_every_message
from ...agents.keys import (
    DURATION,
    PERIOD_OR_NONE,
    BadKeyError,
    Pluggable,
    blaming,
    held_by,
    key,
)
from ...agents.local import LocalProblem
from ...agents.region.events import FilterSetup, RegionSetup
from ...agents.region.filtering import Columns
from ...agents.region.state import RegionState
from ..key_types import Targets
from .links import Ends, Selection


class FilterEntry(Selection, Pluggable):
    kind: str = key(..., "`quantise`, `censor`, `noise`, `tamper`, or `my_module:MyFilter`.")
    columns: Targets | None = key(
        None, "The [columns](filters.md#columns) or groups that it takes. Each kind has a default."
    )
    start_s: float = key("0s", "When it begins.", DURATION)
    duration_s: float = key("none", "How long it lasts.", PERIOD_OR_NONE)


def filter_setups(
    entries: Sequence[FilterEntry], pairs: Sequence[Ends], feeders: Set[str], seed: int
) -> tuple[FilterSetup, ...]:
    """`pairs` are the neighbours, in both directions."""
    setups = []
    for index, entry in enumerate(entries):
        kind = held_by(entry.kind)
        directions = frozenset(pair for pair in pairs if entry.selects(pair, feeders))
        if pairs and not directions:
            raise BadKeyError(("filters", index), "chooses no two regions that are neighbours")
        setups.append(
            FilterSetup(
                number=index + 1,
                kind=kind,
                settings=entry.settings,
                directions=directions,
                columns=tuple(entry.columns) if entry.columns else None,
                start_s=entry.start_s,
                end_s=entry.start_s + entry.duration_s,
                needs_delivery=needs_every_message(kind),
                seed=seed,
            )
        )
    for one, other in combinations([setup for setup in setups if is_coding(setup.kind)], 2):
        if both := one.directions & other.directions:
            sender, receiver = min(both)
            cause = f"codes the messages from {sender} to {receiver}, as filters[{one.number}] does; keep one"
            raise BadKeyError(("filters", other.number - 1), cause)
    return tuple(setups)


def _columns(region: RegionSetup) -> Columns | None:
    """None if the method does not name them, or fails. The run then says what is wrong."""
    settings = region.settings
    by_ipopt = replace(settings, rounds=replace(settings.rounds, solver="ipopt"))  # which needs no kernel
    state = RegionState(replace(region, settings=by_ipopt), LocalProblem)
    with contextlib.suppress(Exception):  # a user's method can raise anything
        method = settings.method(state.boundary, settings.method_settings)
        if method.column_names:
            return Columns(method, len(method.column_names), settings.needs_schedule and method.tie_schedule is None)
    return None


def checked_filters(entries: Sequence[FilterEntry], method_name: str, region: RegionSetup) -> list[str]:
    """Refuses a column that the method lacks, and gives warnings."""
    setups = region.settings.filters
    columns = _columns(region) if setups else None
    warnings = []
    for setup in setups:
        name = f"filters[{setup.number}]"
        entry = entries[setup.number - 1]
        chosen = setup.columns or setup.kind.default_columns
        with blaming("filters", setup.number - 1, "columns"):
            if columns is not None and not columns.places_of(chosen):
                raise ValueError(f"'{method_name}' has no such columns")
        if not is_coding(setup.kind) and any(column.startswith("check") for column in chosen):
            warnings.append(
                f"{name} changes the voltages from which the regions find their mismatch, so their progress and "
                "seconds_to_gap may be false. The final check is not affected"
            )
        codings = [other for other in setups[: setup.number - 1] if is_coding(other.kind)]
        if entry.kind == "censor" and any(other.directions & setup.directions for other in codings):
            warnings.append(f"{name} comes after a coding, so it saves no bytes; put it first")
        if entry.kind == "tamper" and not entry.own:
            warnings.append(f"{name} has no effect: it needs a factor, a bias or freeze")
    return warnings
