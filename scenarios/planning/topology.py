"""From [network] to the plan of a bus: which links there are, and which entries bear on each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from random import Random

from ... import network
from ...grid.inputs import listing
from ...network.distance import great_circle_m
from ...network.faults import Outage, ValueErrors
from ...network.routing import Router
from ..quantities import metres_per_second, seconds, size_bytes
from ..schema.documents import Key
from ..schema.overrides import displaced_by
from ..schema.sections import LinkKeys, NetworkSection, OutageEntry, Selection
from ..schema.validation import ValidScenario
from .link_models import TraceReader, link_plan
from .plan import Ends, LinkPlan, NetworkPlan, OutagePlan
from .traces.trace import Trace

RELAY = "relay"


class Topology:
    """Building one checks the link keys and every name of a region. `plan` checks what needs the partition."""

    def __init__(self, scenario: ValidScenario, labels: Sequence[str], read_trace: TraceReader) -> None:
        self._scenario = scenario
        self._section = scenario.keys.network
        self._read_trace = read_trace
        self._planned: dict[tuple[tuple[int, ...], float | None], LinkPlan] = {}
        self._traces: dict[Path, Trace] = {}
        self._check_names(labels)
        self._link(("network",), ())
        for index in range(len(self._section.links)):
            self._link(("network", "links", index), (index,))

    @property
    def depends_on_neighbours(self) -> bool:
        """Whether `plan` could still refuse it."""
        section = self._section
        return bool(section.links or section.outages or section.coordinates or section.topology == "graph")

    def plan(self, labels: Sequence[str], pairs: list[Ends], seed: int) -> NetworkPlan:
        """`pairs` are the neighbours, in both directions."""
        section = self._section
        all_ends = self._ends(labels, pairs)
        self._check_names(labels)  # k-means can find fewer regions than it was asked for
        self._check_entries_match(all_ends)
        links = {ends: self._link_between(ends) for ends in all_ends}
        self._check_routes(links, pairs if section.topology == "graph" else [])
        errors = ValueErrors(section.noise, section.gross_error_rate, section.gross_error_size)
        return NetworkPlan(
            links=links,
            outages=tuple(
                OutagePlan(make, frozenset(ends for ends in all_ends if selects(entry, ends)))
                for entry, make in self._outages(seed)
            ),
            transport=_transport(section),
            mtu_bytes=size_bytes(section.mtu),
            routed=section.topology != "direct",
            header_bytes=round(size_bytes(section.header)),
            value_errors=errors if section.noise or section.gross_error_rate else None,
            seed=seed,
            traces=tuple(self._traces.values()),
        )

    def _link_between(self, ends: Ends) -> LinkPlan:
        section = self._section
        entries = tuple(k for k, entry in enumerate(section.links) if selects(entry, ends))
        if not section.coordinates or any({"latency", "trace"} & section.links[k].model_fields_set for k in entries):
            return self._link(("network",), entries)
        if missing := [node for node in ends if node not in section.coordinates]:
            cause = f"'{missing[0]}' has none, and the link from '{ends[0]}' to '{ends[1]}' has no latency of its own"
            raise self._scenario.error(("network", "coordinates"), cause)
        (north, east), (other_north, other_east) = (section.coordinates[node] for node in ends)
        fibre_s = great_circle_m((north, east), (other_north, other_east)) / metres_per_second(section.fibre_speed)
        return self._link(("network",), entries, fibre_s + seconds(section.hop_delay))

    def _link(self, at: Key, entries: tuple[int, ...], latency_s: float | None = None) -> LinkPlan:
        """The link that these entries of `links` make, each laid over those before."""
        if (entries, latency_s) not in self._planned:
            keys: LinkKeys = self._section.model_copy(update={} if latency_s is None else {"latency": f"{latency_s}s"})
            for entry in (self._section.links[k] for k in entries):
                own = {name: getattr(entry, name) for name in entry.model_fields_set & LinkKeys.model_fields.keys()}
                keys = keys.model_copy(update=displaced_by(own) | own)
            self._planned[entries, latency_s] = link_plan(self._scenario, at, keys, self._trace)
        return self._planned[entries, latency_s]

    def _trace(self, path: Path) -> Trace:
        self._traces[path] = self._read_trace(path)
        return self._traces[path]

    def _ends(self, labels: Sequence[str], pairs: list[Ends]) -> list[Ends]:
        if self._section.topology == "direct":
            return pairs
        if self._section.topology == "star":
            return [ends for label in labels for ends in ((label, RELAY), (RELAY, label))]
        found: list[Ends] = []
        for entry in self._section.links:
            if entry.between is not None:
                found += [(entry.between[0], entry.between[1]), (entry.between[1], entry.between[0])]
            elif entry.source is not None and entry.target is not None:
                found.append((entry.source, entry.target))
        return list(dict.fromkeys(found))

    def _outages(self, seed: int) -> Iterator[tuple[Selection, Callable[[], Outage]]]:
        for crash in self._scenario.keys.timing.crashes:
            down = partial(network.ScheduledOutage, seconds(crash.start), seconds(crash.duration))
            yield Selection(region=crash.region), down
        for entry in self._section.outages:
            yield entry, _outage(entry, seed)

    def _entries(self) -> list[tuple[Key, Selection]]:
        lists: dict[str, Iterable[Selection]] = {"links": self._section.links, "outages": self._section.outages}
        return [(("network", name, k), entry) for name, found in lists.items() for k, entry in enumerate(found)]

    def _check_names(self, labels: Sequence[str]) -> None:
        keys = self._scenario.keys
        section = self._section
        error = self._scenario.error
        if section.routers and section.topology != "graph":
            raise error(("network", "routers"), 'needs topology = "graph"')
        others = [RELAY] if section.topology == "star" else section.routers
        if clash := set(others) & set(labels):
            raise error(("network", "topology"), f"'{min(clash)}' names a region and a router")
        regions: list[tuple[Key, str]] = [(("timing", "slowdown", name), name) for name in keys.timing.slowdown]
        regions += [(("runtime", "pin", name), name) for name in keys.runtime.pin]
        regions += [(("timing", "crashes", k, "region"), c.region) for k, c in enumerate(keys.timing.crashes)]
        nodes = [((*at, key), node) for at, entry in self._entries() for key, node in named_nodes(entry)]
        regions += [
            (("filters", k, key), name) for k, entry in enumerate(keys.filters) for key, name in named_nodes(entry)
        ]
        nodes += [(("network", "coordinates", node), node) for node in section.coordinates]
        for named, known in ((regions, [*labels]), (nodes, [*others, *labels])):
            for at, name in named:
                if name not in known:
                    raise error(at, f"unknown region '{name}'; there are {listing(known)}")

    def _check_entries_match(self, all_ends: list[Ends]) -> None:
        for at, entry in self._entries():
            if entry.region is None and not any(selects(entry, ends) for ends in all_ends):
                cause = f"matches no link of the {self._section.topology} topology, where only "
                raise self._scenario.error(at, cause + "neighbours, or a region and a router, are linked")

    def _check_routes(self, links: dict[Ends, LinkPlan], pairs: list[Ends]) -> None:
        router = Router({ends: link.latency_s for ends, link in links.items()})
        for source, target in pairs:
            try:
                router.path(source, target)
            except ValueError as error:
                raise self._scenario.error(("network", "links"), f"{error}, which are neighbours") from None


def _transport(keys: NetworkSection) -> network.Reliable | network.Tcp | None:
    timers = seconds(keys.min_retransmit), keys.max_transmissions
    if keys.transport == "tcp":
        return network.Tcp(*timers, size_bytes(keys.mtu))
    return network.Reliable(*timers) if keys.transport == "reliable" else None


def named_nodes(entry: Selection) -> list[tuple[str, str]]:
    named = [("region", entry.region), ("from", entry.source), ("to", entry.target)]
    named += [("between", node) for node in entry.between or []]
    return [(key, node) for key, node in named if node is not None]


def selects(entry: Selection, ends: Ends) -> bool:
    if entry.between is not None:
        return set(ends) == set(entry.between)
    if entry.region is not None:
        return entry.region in ends
    return entry.source in (None, ends[0]) and entry.target in (None, ends[1])


def _outage(entry: OutageEntry, seed: int) -> Callable[[], Outage]:
    duration_s = seconds(entry.duration)
    if entry.every is None:
        return partial(network.ScheduledOutage, seconds(entry.start or "0s"), duration_s)
    # The entry's text seeds its draws, so a field added to `OutageEntry` would change stored scenarios' numbers.
    every_s = seconds(entry.every)
    stream = repr((seed, entry))
    return lambda: network.RandomOutages(every_s, duration_s, Random(stream))
