"""The scenario of the solve that comes before a steady start."""

from dataclasses import replace

from ..schema.documents import merged
from ..schema.validation import ValidScenario, check, usual_rounds

_SECTIONS_KEPT = ("name", "seed", "python_path", "grid", "partition", "method", "series")
_LIMITS = ("max_rounds", "patience", "max_rounds_if_infeasible")


def scenario_off_the_clock(scenario: ValidScenario) -> ValidScenario:
    """The same regions and method from a flat start, at a series' first load or else at the case's own.

    Nothing disturbs them: the network is ideal, all wait for all, and there is no filter, crash or deadline. So runs
    that differ only in those have the same solve.
    """
    content = {name: value for name, value in scenario.raw.content.items() if name in _SECTIONS_KEPT}
    changes: dict[str, object] = {
        "grid.coordinates": None,
        "grid.coordinate_columns": None,
        "method.start": "flat",
        "network.profile": "ideal",
        "output.deadlines": 0,
    }
    if scenario.keys.series is None:
        changes["grid.load_scale"] = None
    else:
        changes |= dict.fromkeys(("series.continuous", "series.events", "series.look_ahead"))
    method = scenario.keys.method
    is_low = (method.max_rounds or 0) <= usual_rounds(scenario.keys)  # such a limit is meant for the run itself
    changes |= {f"method.{name}": None if is_low else getattr(method, name) for name in _LIMITS}
    if scenario.has_centre:
        changes |= {"method.root": None, "method.wait": "none"}
    return check(replace(scenario.raw, content=merged(content, changes)))
