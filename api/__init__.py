"""Distributed AC optimal power flow over a simulated communication network.

These names are the public interface, together with `tieline.methods` and `tieline.network`. They load on first use, so
that `tieline --help` and a Ray actor import only what they need. The examples in their docstrings assume
`import tieline`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tieline.agents.agent import Agent
    from tieline.agents.filters.interface import Filter, Stream
    from tieline.agents.local import SolveError
    from tieline.agents.methods.interface import Boundary, Method
    from tieline.agents.site import Site
    from tieline.commands import compare, partition, read_case, resume, run, solve, sweep
    from tieline.grid.formulation import Penalty
    from tieline.grid.inputs import InputError
    from tieline.results import Comparison, Result, StudyResult, load, report
    from tieline.scenarios.schema.scenario import Scenario
    from tieline.scenarios.studies.study import Study

__all__ = [
    "Agent",
    "Boundary",
    "Comparison",
    "Filter",
    "InputError",
    "Method",
    "Penalty",
    "Result",
    "Scenario",
    "Site",
    "SolveError",
    "Stream",
    "Study",
    "StudyResult",
    "compare",
    "load",
    "partition",
    "read_case",
    "report",
    "resume",
    "run",
    "solve",
    "sweep",
]

_HOMES = {
    "agents.agent": ("Agent",),
    "agents.site": ("Site",),
    "agents.filters.interface": ("Filter", "Stream"),
    "agents.methods.interface": ("Boundary", "Method"),
    "agents.local": ("SolveError",),
    "commands": ("compare", "partition", "read_case", "resume", "run", "solve", "sweep"),
    "grid.formulation": ("Penalty",),
    "grid.inputs": ("InputError",),
    "results": ("Comparison", "Result", "StudyResult", "load", "report"),
    "scenarios.schema.scenario": ("Scenario",),
    "scenarios.studies.study": ("Study",),
}


def __getattr__(name: str) -> Any:
    if name in ("methods", "network"):
        return importlib.import_module(f"tieline.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"tieline.{module}"), name)
    raise AttributeError(f"module 'tieline' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
