"""What a summary says of a scenario, and the warnings on its start and its waiting."""

import math
from collections.abc import Iterator
from typing import Any

from ...agents.agent import Agent
from ...agents.methods.interface import Method
from ...agents.methods.shared import SharedQuantities
from ...agents.region.events import RunSettings
from ..inputs.given_start import GivenStart
from .intervals import Series
from .network_words import network_in_words
from .settings import Settings
from .timing import Timing
from .topology import NetworkPlan

_STARTS = {
    "flat": "a flat start, which no operator would be in",
    "powerflow": "a power flow from the case's set-points",
    "case": "the point stored in the case",
    "optimum": "the optimum for the case's own load",
    "steady": "their own solution for {load}",
}


def described(
    keys: Settings, network: NetworkPlan, timing: Timing, series: Series | None, given: GivenStart | None
) -> dict[str, Any]:
    """By the names that a summary gives them."""
    traces = [
        {
            "file": trace.name,
            "probes": len(trace.probes_s),
            "lost": trace.lost,
            "median_s": trace.median_s,
            "round_trip": trace.is_round_trip,
            "read": trace.in_words(),
        }
        for trace in network.traces
    ]
    known = {
        "name": keys.name or "",
        "description": keys.description,
        "method": str(keys.method.name),
        "network": network_in_words(keys),
        "real": keys.network.is_real,
        "traces": traces,
        "old_state": _old_state_in_words(keys, given),
        "fallback": keys.timing.fallback,
        "deadline_seconds": None if keys.is_continuous else timing.deadline_s,
    }
    if series is None:
        return known
    return known | {"interval_seconds": series.length_s, "continuous": series.is_continuous}


def earlier_load_in_words(is_series: bool) -> str:
    """That for which the regions solve before a steady start."""
    return "the series' first load" if is_series else "the case's own load"


def has_dispatch(keys: Settings, given: GivenStart | None) -> bool:
    """Whether the start is one that the regions could keep."""
    return keys.method.start != "flat" if given is None else given.has_dispatch


def _old_state_in_words(keys: Settings, given: GivenStart | None) -> str | None:
    later = "each region's last dispatch and each tie's last agreed flow"
    has_intervals = keys.series is not None and not keys.is_continuous
    if not has_dispatch(keys, given):
        return f"{later}, once the regions have agreed" if has_intervals else None
    start = "the given start" if given else _STARTS[keys.method.start]
    start = start.format(load=earlier_load_in_words(keys.series is not None))
    return f"{later}, and at first {start}" if has_intervals else start


def warnings_on_start(keys: Settings, given: GivenStart | None) -> Iterator[str]:
    """On what would make a result measure the start, and not the network."""
    start = keys.method.start
    is_flat = not has_dispatch(keys, given)
    has_prices = start == "steady" if given is None else given.has_prices
    needs_prices = not keys.method.is_central
    keeps_nothing = keys.method.kind.go_on in (Method.go_on, Agent.go_on)
    if keys.timing.fallback in ("hold_flows", "old_dispatch") and is_flat:
        yield f'timing.fallback falls back on {_STARTS["flat"]}; set method.start = "steady"'
    if keys.is_continuous and is_flat:
        yield f'the first samples rest on {_STARTS["flat"]}, and there are no baselines; set method.start = "steady"'
    if keeps_nothing and ((keys.series and not keys.is_continuous) or start == "steady"):
        why_not = "its class has no go_on (docs/own-method.md)"
        yield f"'{keys.method.name}' begins each interval without its multipliers, and so as a restart: {why_not}"
    elif not is_flat and needs_prices and not has_prices and (keys.series or keys.timing.deadline_s < math.inf):
        way_on = "" if keeps_nothing else '; set method.start = "steady" for regions that were already at work'
        yield f"the regions start from a dispatch without its prices, so they first leave it, as in a restart{way_on}"
    if given is not None and has_prices and not needs_prices:
        yield f"the start's prices have no effect: '{keys.method.name}' has no multipliers"


def suffers_from_not_waiting(settings: RunSettings) -> bool:
    """The multipliers of `admm`, `atc` and `app` are right only if both sides of a tie have made the same updates."""
    return issubclass(settings.method, SharedQuantities) and not settings.policy.synchronous


def warnings_on_waiting(method_name: str, settings: RunSettings) -> Iterator[str]:
    if suffers_from_not_waiting(settings):
        yield f"'{method_name}' often diverges unless regions wait for all neighbours, with no timing.timeout"
