"""What periods and contingencies cannot be combined with."""

from .documents import Key, Origin
from .sections import Keys


def check_for_copies(keys: Keys, centres_wait: str | None, origin: Origin) -> None:
    grid = keys.grid
    series = keys.series
    looks_ahead = series is not None and series.look_ahead != 1
    joining: list[tuple[Key, bool]] = [
        (("series", "look_ahead"), looks_ahead),
        (("grid", "ramp"), series is not None and grid.ramp is not None),
        (("grid", "storage"), series is not None and bool(grid.storage)),
    ]
    of_periods = [at for at, is_set in joining if is_set]
    for at in [*of_periods, *([("grid", "contingencies")] if grid.contingencies else [])]:
        if keys.is_continuous:
            raise origin.error(at, "does not work with series.continuous")
    if looks_ahead and centres_wait not in (None, "none"):
        raise origin.error(("method", "wait"), "does not work with series.look_ahead, which needs every region's plan")
    if not grid.contingencies:
        return
    is_screened = grid.contingencies == "all"
    to_list = "; list the outages, which the contingencies.csv of a central solve can tell you"
    clashes = {
        **{f"does not work with {'.'.join(map(str, at))}": True for at in of_periods},
        "does not work with line_limits = 'congested', which drops limits that bind only after an outage": (
            grid.line_limits == "congested"
        ),
        "does not work with series.events on branches": any(
            event.branch for event in (series.events if series else ())
        ),
        f'"all" does not work with a series{to_list}': is_screened and series is not None,
        f'"all" does not work with a steady start{to_list}': is_screened and keys.method.start == "steady",
        '"all" needs the central solve, and grid.solve_centrally is false': is_screened and not grid.solve_centrally,
    }
    for cause, holds in clashes.items():
        if holds:
            raise origin.error(("grid", "contingencies"), cause)
