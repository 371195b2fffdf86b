"""What periods and contingencies cannot be combined with."""

from .documents import Key, Origin
from .sections import Keys


def check_for_copies(keys: Keys, origin: Origin) -> None:
    grid = keys.grid
    series = keys.series
    looks_ahead = series is not None and series.look_ahead not in (None, 1)
    joining: list[tuple[Key, bool]] = [
        (("series", "look_ahead"), looks_ahead),
        (("grid", "ramp"), series is not None and grid.ramp is not None),
        (("grid", "storage"), series is not None and bool(grid.storage)),
    ]
    of_periods = [at for at, is_set in joining if is_set]
    for at in [*of_periods, *([("grid", "contingencies")] if grid.contingencies else [])]:
        if keys.is_continuous:
            raise origin.error(at, "does not work with series.continuous")
    if not grid.contingencies:
        return
    clashes = {
        **{f"does not work with {'.'.join(map(str, at))}": True for at in of_periods},
        "does not work with line_limits = 'congested', which drops limits that bind only after an outage": (
            grid.line_limits == "congested"
        ),
        'does not work with grid.ramp, which would replace the ramps that grid.redispatch = "case" reads': (
            grid.redispatch == "case" and grid.ramp is not None
        ),
        "does not work with series.events on branches": any(
            event.branch for event in (series.events if series else ())
        ),
    }
    for cause, holds in clashes.items():
        if holds:
            raise origin.error(("grid", "contingencies"), cause)
    if grid.contingencies == "binding" and (obstacle := against_screening(keys)):
        cause = f'"binding" needs one central optimum, so it does not work with {obstacle}'
        raise origin.error(("grid", "contingencies"), f'{cause}; use "all", or list the outages')


def against_screening(keys: Keys) -> str | None:
    """What keeps the central solver from telling the regions which outages bind."""
    obstacles = {
        "a series": keys.series is not None,
        "a steady start": keys.method.start == "steady",
        "grid.solve_centrally = false": not keys.grid.solve_centrally,
    }
    return next((obstacle for obstacle, holds in obstacles.items() if holds), None)
