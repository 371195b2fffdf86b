"""A scenario's network in words, for those who read a report without its keys."""

import math

from ...grid.inputs import listing, significant
from ..outputs import unit_for
from .links import FEEDERS, LinkEntry, LinkKeys, OutageEntry, Selection
from .settings import Settings
from .timing import Crash, TimingSection
from .topology import NetworkSection

MOST_NAMED = 4
_TOPOLOGIES = {
    "direct": "Direct links between neighbours",
    "star": "A star through one relay",
    "graph": "A graph of links",
}
_TRANSPORTS = {"tcp": "TCP", "reliable": "an idealised reliable transport", "datagram": "datagrams"}
_FALLBACKS = {
    "schedule": "holds its ties at their schedule",
    "last_solve": "applies its last solve",
    "hold_flows": "holds its old tie flows",
    "old_dispatch": "keeps its old dispatch",
}


def duration_in_words(time_s: float) -> str:
    if time_s >= 3600 or (time_s >= 120 and not time_s % 60):
        return f"{significant(time_s / 3600)} h" if time_s >= 3600 else f"{time_s / 60:g} min"
    unit, size = unit_for(time_s or 1e-3, "s", at_least=1)
    return f"{significant(time_s / size, 4)} {unit}"


def network_in_words(keys: Settings) -> str:
    network, timing = keys.network, keys.timing
    failures = [*map(_outage, network.outages), *map(_crash, timing.crashes)]
    others = _disturbances(keys)
    sentences = [
        _links(keys),
        listing([_override(entry, network) for entry in network.links], MOST_NAMED, "; "),
        listing(failures, MOST_NAMED, "; "),
        f"There are also {', '.join(others)}" if others else "",
        "" if keys.method.is_agent else _waiting(timing),
    ]
    if keys.is_continuous:
        sentences.append(f"At every moment, a region {_FALLBACKS[timing.fallback]}")
    elif timing.deadline_s < math.inf:
        unfinished = f"a region that has not finished {_FALLBACKS[timing.fallback]}"
        sentences.append(f"The deadline is {duration_in_words(timing.deadline_s)}, at which {unfinished}")
    return " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences if sentence)


def _links(keys: Settings) -> str:
    network = keys.network
    if network.is_real:
        return "A real network, with TLS connections between the regions. Times are wall times"
    by_distance = (keys.has_coordinates or network.is_backbone) and network.delay != "trace"
    delay = "latency from distance" if by_distance else _delay(network)
    transport = _TRANSPORTS[network.transport] + (" with TLS" if network.tls else "")
    topology = _TOPOLOGIES.get(network.topology, "A backbone")
    return f"{topology}, with {delay}, {_bandwidth(network)} and {_loss(network)}, over {transport}"


def _delay(link: LinkKeys) -> str:
    if link.delay == "trace":
        return "delays and losses from a measured trace"
    jitter_s = 0.0 if link.delay == "constant" or not link.latency_s else link.jitter.at(link.latency_s)
    spread = f" ({link.delay}, with a jitter of {duration_in_words(jitter_s)})" if jitter_s else ""
    return f"{duration_in_words(link.latency_s)} one way{spread}"


def _bandwidth(link: LinkKeys) -> str:
    if link.bandwidth_bits_per_s == math.inf:
        return "no limit on bandwidth"
    unit, size = unit_for(link.bandwidth_bits_per_s, "bits_per_s", at_least=1)
    return f"{significant(link.bandwidth_bits_per_s / size, 4)} {unit}"


def _loss(link: LinkKeys) -> str:
    if not link.loss:
        return "no other loss" if link.delay == "trace" else "no loss"
    bursts = f" in bursts of {link.burst_length:g} packets" if link.burst_length else ""
    if link.burst_duration_s < math.inf:
        bursts = f" in bursts of {duration_in_words(link.burst_duration_s)}"
    return f"{100 * link.loss:.3g} % loss" + (f" by {link.loss_model}" if link.loss_model else bursts)


def _chosen(entry: Selection) -> str:
    if entry.between is not None:
        return f"the link between {entry.between[0]} and {entry.between[1]}"
    ways = {"of": entry.region, "from": entry.source, "to": entry.target}
    named = " ".join(
        f"{way} {node if node == FEEDERS else f'node {node}'}" for way, node in ways.items() if node is not None
    )
    return f"the links {named}" if named else "all links"


def _override(entry: LinkEntry, network: NetworkSection) -> str:
    """Only what the entry sets, since earlier entries may set the rest."""
    link = entry.laid_over(network)
    given = entry.written.keys() & LinkKeys.declared
    described = {
        _delay(link): {"latency", "trace"},
        _bandwidth(link): {"bandwidth"},
        _loss(link): {"loss", "burst_length", "burst_duration"},
    }
    parts = [words for words, names in described.items() if names & given]
    if not entry.profile:
        parts += [f"{name} = {entry.text(name)}" for name in sorted(given.difference(*described.values()))]
    return f"on {_chosen(entry)}: {', '.join(parts) or 'the same'}"


def _span(start_s: float, duration_s: float) -> str:
    length = "on" if duration_s == math.inf else f"for {duration_in_words(duration_s)}"
    return f"from {duration_in_words(start_s) if start_s else 'the start'} {length}"


def _outage(entry: OutageEntry) -> str:
    if entry.every_s is None:
        return f"an outage of {_chosen(entry)} {_span(entry.start_s or 0.0, entry.duration_s)}"
    length, gap = map(duration_in_words, (entry.duration_s, entry.every_s))
    return f"random outages of {_chosen(entry)}, which last {length} and are {gap} apart on average"


def _crash(crash: Crash) -> str:
    return f"a crash of region {crash.region} {_span(crash.start_s, crash.duration_s)}"


def _disturbances(keys: Settings) -> list[str]:
    network = keys.network
    found = ["errors on the values sent"] if network.value_errors else []
    if network.background:
        found.append(f"other users on {100 * network.background:.3g} % of the bandwidth")
    if network.reroute_after_s < math.inf:
        found.append(f"new routes after {duration_in_words(network.reroute_after_s)}")
    if keys.filters:
        found.append(f"filters ({', '.join(entry.kind for entry in keys.filters)})")
    if slowed := listing((f"{label} by {factor:g}" for label, factor in keys.timing.slowdown.items()), MOST_NAMED):
        found.append(f"slowed regions ({slowed})")
    return found


def _waiting(timing: TimingSection) -> str:
    awaited = "all neighbours" if timing.wait_for == 1 else f"{100 * timing.wait_for:.3g} % of their neighbours"
    at_most = "" if timing.timeout_s == math.inf else f", for at most {duration_in_words(timing.timeout_s)}"
    return f"Regions wait for {awaited}{at_most}"
