"""The keys of [series] that say which load file to read, and how."""

import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ....agents.keys import PERIOD, Section, key
from ....grid.inputs import nearest
from ...key_types import Name, Targets

MAX_INTERVALS = 1_000_000
ValueKind = Literal["factors", "percent", "mw", "kw", "gw", "peak"]


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"unknown time zone '{name}'. {nearest(name, zoneinfo.available_timezones())}") from None
    return name


class LoadKeys(Section):
    loads: str | None = key(
        None,
        "A CSV of loads over time, or in Python a data frame. Or a bundled one: `made-up-day` in quarters of an hour, "
        "`made-up-hours` or `made-up-seconds`.",
    )
    columns: Annotated[dict[str, Targets], Field(min_length=1)] | None = key(
        None,
        'What each column scales, as in `{ "Load (MW)" = "all", wind = ["generator 3", "generator 4"] }`. Other '
        "columns are then left out. By default the titles say.",
    )
    values: Literal["factors", "mw", "peak"] | dict[str, ValueKind] | None = key(
        None,
        "`factors` of the case's own values, `mw`, or `peak`, which divides each column by its largest value. Or for "
        'each column, as in `{ Demand = "peak" }`, where `kw`, `gw` and `percent` also serve. By default a unit '
        "decides, and else `factors`.",
    )
    place_column: Name | None = key(
        None, "In a table with a row for each time and place: the column of places. By default one titled so."
    )
    time_columns: list[Name] | None = key(
        None, "The columns that hold the time, by title or number; `[]` for none. By default their content says."
    )
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = key(
        None, 'For local times through a change of clocks, such as `"Europe/Berlin"`.'
    )
    decimal_mark: Literal[".", ","] | None = key(None, "For numbers such as `1,104`, which could be read either way.")
    interval_s: float | None = key(None, "An interval's length. By default the step of the file's times.", PERIOD)
    intervals: int | None = key(
        None, "How many intervals. By default all of the file; with no file, the load stays.", ge=1, le=MAX_INTERVALS
    )

    def __post_init__(self) -> None:
        for name in ("columns", "values", "place_column", "time_columns", "time_zone", "decimal_mark"):
            if self.loads is None and getattr(self, name) is not None:
                raise ValueError(f"'{name}' says how to read the file in 'loads', which is not given")
