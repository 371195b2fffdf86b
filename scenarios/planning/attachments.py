"""From grid.attach to a joined case."""

from collections import Counter
from collections.abc import Callable

from ...grid.case import Case, Unheld
from ...grid.inputs import InputError, listing
from ...grid.joining import Attachment, Transformer, as_feeder, joined, reference_row, units_without_costs
from ...grid.structs import MAX_BUSES
from ..schema.documents import Key
from ..schema.sections import AttachEntry
from ..schema.validation import ValidScenario
from .elements import bus_row

CaseReader = Callable[[Key], Case]  # of the case that a key names


def with_feeders(main: Case, scenario: ValidScenario, read: CaseReader) -> Case:
    _require_one_period(main, scenario, ("grid", "attach"))
    attachments: list[Attachment] = []
    warnings: list[str] = []
    unheld: list[Unheld] = []
    times: Counter[str] = Counter()
    buses = len(main.bus)
    for index, entry in enumerate(scenario.keys.grid.attach):
        at = ("grid", "attach", index)
        feeder, root = _feeder(entry, main, scenario, at, read)
        warnings += [f"{entry.name}: {warning}" for warning in feeder.warnings]
        unheld += [part._replace(cause=f"{entry.name}: {part.cause}") for part in feeder.unheld]
        if (buses := buses + len(entry.to) * len(feeder.bus)) > MAX_BUSES:
            raise scenario.error((*at, "to"), f"makes {buses:,} buses, and the limit is {MAX_BUSES:,}")
        transformer = Transformer(entry.r, entry.x, entry.tap, entry.shift, entry.rating_mva or 0.0)
        for bus in entry.to:
            try:
                host = bus_row(main, bus)
            except ValueError as error:
                raise scenario.error((*at, "to"), str(error)) from None
            label = f"{entry.name}@{bus}"
            times[label] += 1
            label += f"#{times[label]}" if times[label] > 1 else ""
            attachments.append(Attachment(label, feeder, root, host, transformer, entry.load == "replace"))
    return joined(main, attachments).with_warnings(*dict.fromkeys(warnings)).with_unheld(*dict.fromkeys(unheld))


def _feeder(entry: AttachEntry, main: Case, scenario: ValidScenario, at: Key, read: CaseReader) -> tuple[Case, int]:
    """With the row of the bus by which it hangs."""
    try:
        case = read((*at, "case"))
    except InputError as error:
        raise scenario.error((*at, "case"), str(error)) from None
    _require_one_period(case, scenario, (*at, "case"))
    try:
        root = reference_row(case) if entry.bus is None else bus_row(case, entry.bus)
    except ValueError as error:
        raise scenario.error((*at, "bus") if entry.bus else at, str(error)) from None
    feeder = as_feeder(case, root, main.base_mva)
    if len(main.gencost) and scenario.keys.grid.objective == "cost" and (free := units_without_costs(feeder)):
        way_on = 'Give them costs, as with tieline.read_case, or set grid.objective = "generation"'
        raise scenario.error((*at, "case"), f"{case.name} has no costs for {listing(free)}. {way_on}")
    return feeder, root


def _require_one_period(case: Case, scenario: ValidScenario, at: Key) -> None:
    if case.snapshots is not None or case.joins_periods:
        raise scenario.error(at, f"does not work with the snapshots, ramps or storage units of {case.name}")
