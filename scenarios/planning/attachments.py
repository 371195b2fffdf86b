"""From grid.attach to a joined case."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from ...agents.keys import BadKeyError, Key, Section, blaming, key
from ...grid.case import Case, Unheld
from ...grid.inputs import listing
from ...grid.joining import Attachment, Transformer, as_feeder, joined, reference_row, units_without_costs
from ...grid.structs import MAX_BUSES
from ..inputs.elements import bus_row
from ..key_types import ONE_OR_MORE, Name, Positive

CaseReader = Callable[[str], Case]


class AttachEntry(Section):
    case: str = key(..., "The feeder: any case that `grid.case` takes.")
    to: Annotated[list[Name], ONE_OR_MORE, Field(min_length=1)] = key(
        ..., "The buses of the main case. A copy hangs from each."
    )
    name: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = key(
        None, "The copy at bus 9 is called `NAME@9`. By default the name of the case."
    )
    bus: Name | None = key(None, "The feeder's bus by which it hangs. By default its reference bus.")
    x: Positive = key(..., "The transformer's reactance, per unit on the main case's base.")
    r: float = key(0.0, "Its resistance.", ge=0)
    tap: Positive = key(1.0, "Its ratio, at the main case's side.")
    shift: float = key(0.0, "The degrees by which the feeder lags.", ge=-360, le=360)
    rating_mva: Positive | None = key(None, "Its limit on apparent power. By default it has none.")
    load: Literal["add", "replace"] = key("add", "Whether the feeder adds to the load at that bus, or replaces it.")


def with_feeders(main: Case, entries: Sequence[AttachEntry], needs_costs: bool, read: CaseReader) -> Case:
    _require_one_period(main, ("grid", "attach"))
    attachments: list[Attachment] = []
    warnings: list[str] = []
    unheld: list[Unheld] = []
    times: Counter[str] = Counter()
    buses = len(main.bus)
    for index, entry in enumerate(entries):
        at = ("grid", "attach", index)
        feeder, root = _feeder(entry, main, needs_costs, at, read)
        warnings += [f"{entry.name}: {warning}" for warning in feeder.warnings]
        unheld += [part._replace(cause=f"{entry.name}: {part.cause}") for part in feeder.unheld]
        if (buses := buses + len(entry.to) * len(feeder.bus)) > MAX_BUSES:
            raise BadKeyError((*at, "to"), f"makes {buses:,} buses, and the limit is {MAX_BUSES:,}")
        transformer = Transformer(entry.r, entry.x, entry.tap, entry.shift, entry.rating_mva or 0.0)
        for bus in entry.to:
            with blaming(*at, "to"):
                host = bus_row(main, bus)
            label = f"{entry.name}@{bus}"
            times[label] += 1
            label += f"#{times[label]}" if times[label] > 1 else ""
            attachments.append(Attachment(label, feeder, root, host, transformer, entry.load == "replace"))
    return joined(main, attachments).with_warnings(*dict.fromkeys(warnings)).with_unheld(*dict.fromkeys(unheld))


def _feeder(entry: AttachEntry, main: Case, needs_costs: bool, at: Key, read: CaseReader) -> tuple[Case, int]:
    """With the row of the bus by which it hangs."""
    with blaming(*at, "case"):
        case = read(entry.case)
    _require_one_period(case, (*at, "case"))
    with blaming(*at, *(["bus"] if entry.bus else [])):
        root = reference_row(case) if entry.bus is None else bus_row(case, entry.bus)
    feeder = as_feeder(case, root, main.base_mva)
    if len(main.gencost) and needs_costs and (free := units_without_costs(feeder)):
        way_on = 'Give them costs, as with tieline.read_case, or set grid.objective = "generation"'
        raise BadKeyError((*at, "case"), f"{case.name} has no costs for {listing(free)}. {way_on}")
    return feeder, root


def _require_one_period(case: Case, at: Key) -> None:
    if case.snapshots is not None or case.joins_periods:
        raise BadKeyError(at, f"does not work with the snapshots, ramps or storage units of {case.name}")
