"""A scenario's network and its start in words, for those who read a report without its keys."""

import math
from collections.abc import Iterator
from typing import Any

from ...agents.agent import Agent
from ...agents.methods.interface import Method
from ...agents.methods.shared import SharedQuantities
from ...agents.region.events import RunSettings
from ..inputs.given_start import GivenStart
from .intervals import Series
from .settings import Settings
from .timing import Timing
from .topology import NetworkPlan, NetworkSection

_TOPOLOGIES = {
    "direct": "Direct links between neighbours",
    "star": "A star through one relay",
    "graph": "A graph of links",
}
_TRANSPORTS = {"tcp": "TCP", "reliable": "an idealised reliable transport", "datagram": "datagrams"}
_FALLBACKS = {
    "schedule": ", at which a region that has not finished holds its ties at their schedule",
    "last_solve": ", at which a region that has not finished applies its last solve",
    "hold_flows": ", at which a region that has not finished holds its old tie flows",
    "old_dispatch": ", at which a region that has not finished keeps its old dispatch",
}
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
        "network": _network_in_words(keys),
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


def _network_in_words(keys: Settings) -> str:
    network = keys.network
    timing = keys.timing
    bandwidth = "no limit on bandwidth" if network.bandwidth_bits_per_s == math.inf else network.text("bandwidth")
    topology = _TOPOLOGIES.get(network.topology, "A backbone")
    text = f"{topology}, with {_delay(keys)}, {bandwidth} and {_loss(network)}, over {_TRANSPORTS[network.transport]}"
    text += " with TLS" if network.tls else ""
    if network.is_real:
        text = "A real network, with TLS connections between the regions. Times are wall times"
    extras = {"overrides for some links": network.links, "outages": network.outages, "crashes": timing.crashes}
    others = [name for name, entries in extras.items() if entries]
    if network.value_errors:
        others.append("errors on the values sent")
    if network.background:
        others.append(f"other traffic on {100 * network.background:.3g} % of the bandwidth")
    if network.reroute_after_s < math.inf:
        others.append(f"rerouting after {network.text('reroute_after')}")
    if keys.filters:
        others.append(f"filters ({', '.join(entry.kind for entry in keys.filters)})")
    waits = "all neighbours" if timing.wait_for == 1 else f"{100 * timing.wait_for:.3g} % of their neighbours"
    waits += "" if timing.timeout_s == math.inf else f", for at most {timing.text('timeout')}"
    also = f" The scenario also sets {', '.join(others)}." if others else ""
    policy = "" if keys.method.is_agent else f" Regions wait for {waits}."
    deadline = f" The deadline is {timing.text('deadline')}{_FALLBACKS[timing.fallback]}."
    return f"{text}.{policy}{deadline if timing.deadline_s < math.inf else ''}{also}"


def _delay(keys: Settings) -> str:
    network = keys.network
    if network.delay == "trace":
        return "delays and losses from a measured trace"
    if keys.has_coordinates or network.is_backbone:
        return "latency from distance"
    latency_s = network.latency_s
    jitter_s = 0.0 if network.delay == "constant" else network.jitter.at(latency_s)
    spread = f" \u00b1 {1000 * jitter_s:.4g} ms one way ({network.delay})" if jitter_s and latency_s else " ms one way"
    return f"{1000 * latency_s:.4g}{spread}"


def _loss(network: NetworkSection) -> str:
    if not network.loss:
        return "no other loss" if network.delay == "trace" else "no loss"
    bursts = f" in bursts of {network.burst_length:g} packets" if network.burst_length else ""
    bursts = bursts if network.burst_duration_s == math.inf else f" in bursts of {network.text('burst_duration')}"
    return f"{100 * network.loss:.3g} % loss" + (f" by {network.loss_model}" if network.loss_model else bursts)
