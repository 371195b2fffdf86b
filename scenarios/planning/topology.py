"""From [network] to the plan of a bus: which links there are, and which entries bear on each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import partial
from pathlib import Path
from random import Random

from ... import network
from ...grid.inputs import listing, nearest
from ...network.distance import Place
from ...network.faults import Outage, ValueErrors
from ...network.routing import Router
from ..inputs.backbones.backbone import Backbone
from ..inputs.traces.reading import Trace
from ..quantities import seconds, size_bytes
from ..schema.documents import Key
from ..schema.overrides import displaced_by
from ..schema.sections import LinkKeys, NetworkSection, OutageEntry, Selection
from ..schema.validation import ValidScenario
from .geography import RELAY, Geography
from .link_models import TraceReader, link_plan
from .plan import Ends, LinkPlan, NetworkPlan, OutagePlan

FEEDERS = "feeders"  # where links are chosen, it stands for each of them


class Topology:
    """Building one checks the link keys and every name of a region. `plan` checks what needs the partition."""

    def __init__(
        self,
        scenario: ValidScenario,
        labels: Sequence[str],
        feeders: Set[str],
        read_trace: TraceReader,
        backbone: Backbone | None,
    ) -> None:
        self._feeders = feeders
        self._backbone = backbone.apart_from(labels) if backbone else None
        self._scenario = scenario
        self._section = scenario.keys.network
        self._read_trace = read_trace
        self._planned: dict[tuple[object, ...], LinkPlan] = {}
        self._traces: dict[tuple[Path, str | None], Trace] = {}
        self._check_names(labels)
        self._link(("network",), ())
        for index in range(len(self._section.links)):
            self._link(("network", "links", index), (index,))

    @property
    def depends_on_neighbours(self) -> bool:
        """Whether `plan` could still refuse it."""
        section = self._section
        return bool(section.links or section.outages or self._scenario.keys.has_coordinates or section.has_routers)

    def plan(self, labels: Sequence[str], pairs: list[Ends], centres: Mapping[str, Place], seed: int) -> NetworkPlan:
        """`pairs` are the neighbours, in both directions. `centres` are those of the regions' buses."""
        section = self._section
        self._check_names(labels)  # k-means can find fewer regions than it was asked for
        geography = Geography(self._scenario, labels, self._backbone)
        geography.locate(centres, pairs)
        all_ends = self._ends(labels, pairs, geography)
        self._check_entries_match(all_ends)
        links = {ends: self._link_between(ends, geography) for ends in all_ends}
        self._check_routes(links, pairs if section.has_routers else [])
        errors = ValueErrors(section.noise, section.gross_error_rate, section.gross_error_size)
        return NetworkPlan(
            links=links,
            outages=tuple(
                OutagePlan(make, frozenset(ends for ends in all_ends if selects(entry, ends, self._feeders)))
                for entry, make in self._outages(seed)
            ),
            transport=_transport(section),
            mtu_bytes=size_bytes(section.mtu),
            routed=section.topology != "direct" or self._scenario.has_centre,
            header_bytes=round(size_bytes(section.header)),
            value_errors=errors if section.noise or section.gross_error_rate else None,
            seed=seed,
            traces=tuple(self._traces.values()),
            reroute_after_s=seconds(section.reroute_after),
            places=geography.places,
            node_of=geography.node_of,
            backbone_in_words=geography.in_words(),
            warnings=tuple(geography.warnings),
        )

    def _link_between(self, ends: Ends, geography: Geography) -> LinkPlan:
        section = self._section
        entries = tuple(k for k, entry in enumerate(section.links) if selects(entry, ends, self._feeders))
        found = {}
        if (latency_s := geography.latency_s(ends)) is not None:
            found["latency"] = f"{latency_s}s"
        elif self._scenario.keys.has_coordinates and self._backbone is None:
            self._require_own_latency(ends, entries, geography)
        if (bits_per_s := geography.span(ends).bits_per_s) is not None:
            found["bandwidth"] = f"{bits_per_s}bit/s"
        return self._link(("network",), entries, **found)

    def _require_own_latency(self, ends: Ends, entries: tuple[int, ...], geography: Geography) -> None:
        if not any({"latency", "trace"} & self._section.links[k].model_fields_set for k in entries):
            missing = next(node for node in ends if node not in geography.places)
            cause = f"'{missing}' has none, and the link from '{ends[0]}' to '{ends[1]}' has no latency of its own"
            raise self._scenario.error(("network", "coordinates"), cause)

    def _link(self, at: Key, entries: tuple[int, ...], **found: str) -> LinkPlan:
        """The link that these entries of `links` make, each laid over those before and over what was `found` of it."""
        known = (entries, *found.items())
        if known not in self._planned:
            keys: LinkKeys = self._section.model_copy(update=found)
            for entry in (self._section.links[k] for k in entries):
                own = {name: getattr(entry, name) for name in entry.model_fields_set & LinkKeys.model_fields.keys()}
                inherited = keys if entry.profile is None else LinkKeys().model_copy(update=found)
                keys = inherited.model_copy(update=displaced_by(own) | own)
            self._planned[known] = link_plan(self._scenario, at, keys, self._trace)
        return self._planned[known]

    def _trace(self, path: Path, column: str | None) -> Trace:
        self._traces[path, column] = self._read_trace(path, column)
        return self._traces[path, column]

    def _ends(self, labels: Sequence[str], pairs: list[Ends], geography: Geography) -> list[Ends]:
        if self._backbone is not None:
            one_way = [*self._backbone.spans, *((label, geography.node_of[label]) for label in labels)]
            return [ends for a, b in one_way for ends in ((a, b), (b, a))]
        if self._section.topology == "direct":
            return pairs
        if self._section.topology == "star":
            return [ends for label in labels for ends in ((label, RELAY), (RELAY, label))]
        found: list[Ends] = []
        for entry in self._section.links:
            if entry.between is not None:
                found += [(entry.between[0], entry.between[1]), (entry.between[1], entry.between[0])]
            elif entry.source is not None and entry.target is not None:
                sources, targets = (
                    [label for label in labels if name in _names_of(label, self._feeders)] or [name]
                    for name in (entry.source, entry.target)
                )
                found += [(source, target) for source in sources for target in targets]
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
        if self._backbone is not None:
            others = list(self._backbone.nodes)
            self._check_places(self._backbone)
        elif section.place:
            raise error(("network", "place"), "needs a backbone as network.topology")
        if clash := set(others) & set(labels):
            raise error(("network", "topology"), f"'{min(clash)}' names a region and a router")
        regions: list[tuple[Key, str]] = [(("timing", "slowdown", name), name) for name in keys.timing.slowdown]
        regions += [(("network", "place", name), name) for name in section.place]
        regions += [(("runtime", "pin", name), name) for name in keys.runtime.pin]
        regions += [(("timing", "crashes", k, "region"), c.region) for k, c in enumerate(keys.timing.crashes)]
        has_feeders = not self._feeders.isdisjoint(labels)
        for k, entry in enumerate(keys.filters):
            regions += [(("filters", k, key), name) for key, name in _named_nodes(entry, has_feeders)]
        nodes = [((*at, key), node) for at, entry in self._entries() for key, node in _named_nodes(entry, has_feeders)]
        nodes += [(("network", "coordinates", node), node) for node in section.coordinates]
        for named, known in ((regions, [*labels]), (nodes, [*others, *labels])):
            for at, name in named:
                if name not in known:
                    raise error(at, f"unknown region '{name}'; there are {listing(known)}{self._nearest_node(name)}")

    def _nearest_node(self, name: str) -> str:
        return f". {nearest(name, self._backbone.nodes)}" if self._backbone else ""

    def _check_places(self, backbone: Backbone) -> None:
        for label, name in self._section.place.items():
            if name not in backbone.nodes and f"node {name}" not in backbone.nodes:
                cause = f"{backbone.name} has no node '{name}'{self._nearest_node(name)}"
                raise self._scenario.error(("network", "place", label), cause)

    def _check_entries_match(self, all_ends: list[Ends]) -> None:
        for at, entry in self._entries():
            if entry.region is None and not any(selects(entry, ends, self._feeders) for ends in all_ends):
                if self._backbone is not None:
                    raise self._scenario.error(at, f"matches no link of {self._backbone.name}")
                cause = f"matches no link of the {self._section.topology} topology, where only "
                raise self._scenario.error(at, cause + "neighbours, or a region and a router, are linked")

    def _check_routes(self, links: dict[Ends, LinkPlan], pairs: list[Ends]) -> None:
        if cause := why_no_route(links, pairs):
            key = "place" if self._backbone else "links"
            raise self._scenario.error(("network", key), f"{cause}, which are neighbours")


def why_no_route(links: Mapping[Ends, LinkPlan], pairs: Iterable[Ends]) -> str | None:
    """For the first source that cannot reach its target."""
    router = Router({ends: link.latency_s for ends, link in links.items()})
    for source, target in pairs:
        try:
            router.path(source, target)
        except ValueError as error:
            return str(error)
    return None


def _transport(keys: NetworkSection) -> network.Reliable | network.Tcp | None:
    timers = seconds(keys.min_retransmit), keys.max_transmissions
    if keys.transport == "tcp":
        return network.Tcp(*timers, size_bytes(keys.mtu))
    return network.Reliable(*timers) if keys.transport == "reliable" else None


def _named_nodes(entry: Selection, has_feeders: bool) -> list[tuple[str, str]]:
    """Each key with the single node that it names."""
    named = [("region", entry.region), ("from", entry.source), ("to", entry.target)]
    named = [(key, node) for key, node in named if not (has_feeders and node == FEEDERS)]
    named += [("between", node) for node in entry.between or []]
    return [(key, node) for key, node in named if node is not None]


def selects(entry: Selection, ends: Ends, feeders: Set[str]) -> bool:
    if entry.between is not None:
        return set(ends) == set(entry.between)
    source, target = (_names_of(node, feeders) for node in ends)
    if entry.region is not None:
        return entry.region in (*source, *target)
    return entry.source in (None, *source) and entry.target in (None, *target)


def _names_of(node: str, feeders: Set[str]) -> tuple[str, ...]:
    return (node, FEEDERS) if node in feeders else (node,)


def _outage(entry: OutageEntry, seed: int) -> Callable[[], Outage]:
    duration_s = seconds(entry.duration)
    if entry.every is None:
        return partial(network.ScheduledOutage, seconds(entry.start or "0s"), duration_s)
    every_s = seconds(entry.every)
    stream = repr((seed, entry.between, entry.source, entry.target, entry.region, every_s, duration_s))
    return lambda: network.RandomOutages(every_s, duration_s, Random(stream))
