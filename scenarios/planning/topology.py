"""From [network] to the plan of a bus: which links there are, and which entries bear on each."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

from ... import network
from ...agents.keys import (
    DURATION_OR_NONE,
    PERIOD,
    SIZE,
    SIZE_OR_NONE,
    BadKeyError,
    Key,
    key,
)
from ...grid.inputs import listing, nearest
from ...network.distance import Place
from ...network.faults import Outage, ValueErrors
from ...network.routing import Router
from ..inputs.backbones import Backbone
from ..inputs.graph_files import TOPOLOGY_KINDS
from ..inputs.traces import Trace
from ..key_types import Name, Probability
from .geography import RELAY, Geography, PlaceKeys
from .links import Ends, LinkEntry, LinkKeys, LinkPlan, OutageEntry, Selection, TraceReader, link_plan, names_of


class NetworkSection(PlaceKeys):
    profile: str = key(
        "wan",
        "A bundled profile or a file, which gives the defaults of the other keys. "
        "Or `real`, for a [real network](real-network.md).",
    )
    transport: Literal["tcp", "reliable", "datagram"] = key("tcp", "How lost packets are sent again, if at all.")
    min_retransmit_s: float = key("200ms", "The floor of the retransmission timer.", PERIOD)
    max_transmissions: int = key(100, "After this many, `tcp` and `reliable` give up.", ge=1, le=10_000)
    header_bytes: float = key("40B", "Added to every packet, and the size of an acknowledgement.", SIZE)
    mtu_bytes: float = key("1500B", "The largest packet of `tcp` and `datagram`, with its header.", SIZE_OR_NONE)
    tls: bool = key(
        False, "Count the 26 bytes or more that TLS and a prefix add to each message, as on a real network."
    )
    topology: str = key(
        "direct",
        "A [backbone](backbones.md): a file, a name in topohub, or in Python a NetworkX graph. Or a link for each pair "
        "of neighbours, one for each region to `relay`, or those in `links`. One of `direct`, `star`, `graph`.",
    )
    attributes: dict[str, str] | None = key(
        None, 'On a backbone: [which attributes](backbones.md#attributes) to read, as in `{ delay_ms = "LinkDelay" }`.'
    )
    reroute_after_s: float = key(
        "none", "Routes avoid a link or a node that has been down for this long.", DURATION_OR_NONE
    )
    routers: list[Name] = key([], "For `graph`: the nodes that are not regions.")
    noise: float = key(0.0, "The standard deviation of noise on each value that a method sends.", ge=0)
    gross_error_rate: Probability = key(0.0, "The share of values that also get a gross error.")
    gross_error_size: float = key(1.0, "A gross error is uniform within plus or minus this.", ge=0)
    links: list[LinkEntry] = key([], "Overrides of link keys, applied in order. For `graph`, also the links.")
    outages: list[OutageEntry] = key([], "Times at which links lose every packet.")

    @property
    def is_real(self) -> bool:
        return self.profile.lower() == "real"

    @property
    def is_backbone(self) -> bool:
        return self.topology not in TOPOLOGY_KINDS

    @property
    def has_routers(self) -> bool:
        """Whether a link is one hop among several ways, and not a whole path."""
        return self.topology not in ("direct", "star")

    @property
    def value_errors(self) -> ValueErrors | None:
        has_any = self.noise or self.gross_error_rate
        return ValueErrors(self.noise, self.gross_error_rate, self.gross_error_size) if has_any else None

    @property
    def delivery(self) -> network.Reliable | network.Tcp | None:
        """What sends lost packets again. Datagrams have nothing."""
        timers = self.min_retransmit_s, self.max_transmissions
        if self.transport == "tcp":
            return network.Tcp(*timers, self.mtu_bytes)
        return network.Reliable(*timers) if self.transport == "reliable" else None


class OutagePlan(NamedTuple):
    make: Callable[[], Outage]
    links: frozenset[Ends]  # which fail together


@dataclass(frozen=True)
class NetworkPlan:
    keys: NetworkSection
    seed: int
    links: Mapping[Ends, LinkPlan]
    outages: tuple[OutagePlan, ...]
    traces: tuple[Trace, ...]
    places: Mapping[str, Place]  # of the regions and other nodes that have one
    node_of: Mapping[str, str]  # on a backbone, the node that each region joins
    backbone_in_words: str | None
    warnings: tuple[str, ...]

    def fresh_links(self) -> dict[Ends, network.Link]:
        outages = [(outage.make(), outage.links) for outage in self.outages]
        return {
            ends: planned.link([outage for outage, links in outages if ends in links])
            for ends, planned in self.links.items()
        }

    def why_no_route(self, pairs: Iterable[Ends]) -> str | None:
        """For the first source that cannot reach its target."""
        router = Router({ends: link.keys.latency_s for ends, link in self.links.items()})
        for source, target in pairs:
            try:
                router.path(source, target)
            except ValueError as error:
                return str(error)
        return None


class Topology:
    """Building one checks the link keys and the names of nodes. `plan` checks what needs the partition."""

    def __init__(
        self,
        keys: NetworkSection,
        labels: Sequence[str],
        feeders: Set[str],
        read_trace: TraceReader,
        backbone: Backbone | None,
    ) -> None:
        self._keys = keys
        self._labels = labels
        self._feeders = feeders
        self._read_trace = read_trace
        self._backbone = backbone.apart_from(labels) if backbone else None
        self._planned: dict[tuple[object, ...], LinkPlan] = {}
        self._traces: dict[tuple[str, str | None], Trace] = {}
        self._check_names()
        self._link(("network",), ())
        for index in range(len(keys.links)):
            self._link(("network", "links", index), (index,))

    def require_regions(self, named: Iterable[tuple[Key, str]], routers: Sequence[str] = ()) -> None:
        """Each of these keys names a region, or one of the routers."""
        known = [*routers, *self._labels]
        for at, name in named:
            if name not in known:
                raise BadKeyError(at, f"unknown region '{name}'; there are {listing(known)}{self._nearest_node(name)}")

    def plan(
        self,
        pairs: list[Ends],
        places: Mapping[str, Place],
        further_outages: Sequence[OutageEntry],
        seed: int,
        has_own_latency: bool,
    ) -> NetworkPlan:
        """`pairs` are the neighbours, in both directions. `places` are the middles of the regions' buses."""
        keys = self._keys
        geography = Geography(keys, self._labels, self._backbone, has_own_latency)
        geography.locate(places, pairs, has_relay=keys.topology == "star")
        all_ends = self._ends(pairs, geography)
        self._check_entries_match(all_ends)
        needs_places = bool(keys.coordinates or places) and self._backbone is None
        links = {ends: self._link_between(ends, geography, needs_places) for ends in all_ends}
        outages = (
            OutagePlan(partial(entry.outage, seed), frozenset(e for e in all_ends if entry.selects(e, self._feeders)))
            for entry in (*further_outages, *keys.outages)
        )
        plan = NetworkPlan(
            keys=keys,
            seed=seed,
            links=links,
            outages=tuple(outages),
            traces=tuple(self._traces.values()),
            places=geography.places,
            node_of=geography.node_of,
            backbone_in_words=geography.in_words(),
            warnings=(*geography.warnings, *(text for trace in self._traces.values() for text in trace.warnings)),
        )
        if keys.has_routers and (cause := plan.why_no_route(pairs)):
            raise BadKeyError(("network", "place" if self._backbone else "links"), f"{cause}, which are neighbours")
        return plan

    def _link_between(self, ends: Ends, geography: Geography, needs_places: bool) -> LinkPlan:
        entries = tuple(k for k, entry in enumerate(self._keys.links) if entry.selects(ends, self._feeders))
        found = {}
        if (latency_s := geography.latency_s(ends)) is not None:
            found["latency_s"] = latency_s
        elif needs_places and not any({"latency", "trace"} & self._keys.links[k].written.keys() for k in entries):
            missing = next(node for node in ends if node not in geography.places)
            cause = f"'{missing}' has none, and the link from '{ends[0]}' to '{ends[1]}' has no latency of its own"
            raise BadKeyError(("network", "coordinates"), cause)
        if (bits_per_s := geography.span(ends).bits_per_s) is not None:
            found["bandwidth_bits_per_s"] = bits_per_s
        return self._link(("network",), entries, **found)

    def _link(self, at: Key, entries: tuple[int, ...], **found: Any) -> LinkPlan:
        """The link that these entries of `links` make, each laid over those before and over what was `found` of it."""
        known = (entries, *found.items())
        if known not in self._planned:
            keys = replace(self._keys.only(LinkKeys), **found)
            for entry in (self._keys.links[k] for k in entries):
                keys = entry.laid_over(keys if entry.profile is None else LinkKeys(**found))
            self._planned[known] = link_plan(keys, at, self._trace)
        return self._planned[known]

    def _trace(self, path: str, column: str | None) -> Trace:
        self._traces[path, column] = self._read_trace(path, column)
        return self._traces[path, column]

    def _ends(self, pairs: list[Ends], geography: Geography) -> list[Ends]:
        if self._backbone is not None:
            one_way = [*self._backbone.spans, *((label, geography.node_of[label]) for label in self._labels)]
            return [ends for a, b in one_way for ends in ((a, b), (b, a))]
        if self._keys.topology == "direct":
            return pairs
        if self._keys.topology == "star":
            return [ends for label in self._labels for ends in ((label, RELAY), (RELAY, label))]
        found: list[Ends] = []
        for entry in self._keys.links:
            if entry.between is not None:
                found += [(entry.between[0], entry.between[1]), (entry.between[1], entry.between[0])]
            elif entry.source is not None and entry.target is not None:
                sources, targets = (
                    [label for label in self._labels if name in names_of(label, self._feeders)] or [name]
                    for name in (entry.source, entry.target)
                )
                found += [(source, target) for source in sources for target in targets]
        return list(dict.fromkeys(found))

    def _entries(self) -> list[tuple[Key, Selection]]:
        lists: dict[str, Iterable[Selection]] = {"links": self._keys.links, "outages": self._keys.outages}
        return [(("network", name, k), entry) for name, found in lists.items() for k, entry in enumerate(found)]

    def _check_names(self) -> None:
        keys = self._keys
        if keys.routers and keys.topology != "graph":
            raise BadKeyError(("network", "routers"), 'needs topology = "graph"')
        routers = [RELAY] if keys.topology == "star" else keys.routers
        if self._backbone is not None:
            routers = list(self._backbone.nodes)
            self._check_places(self._backbone)
        elif keys.place:
            raise BadKeyError(("network", "place"), "needs a backbone as network.topology")
        if clash := set(routers) & set(self._labels):
            raise BadKeyError(("network", "topology"), f"'{min(clash)}' names a region and a router")
        self.require_regions((("network", "place", name), name) for name in keys.place)
        has_feeders = not self._feeders.isdisjoint(self._labels)
        nodes = [((*at, name), node) for at, entry in self._entries() for name, node in entry.named_nodes(has_feeders)]
        nodes += [(("network", "coordinates", node), node) for node in keys.coordinates]
        self.require_regions(nodes, routers)

    def _nearest_node(self, name: str) -> str:
        return f". {nearest(name, self._backbone.nodes)}" if self._backbone else ""

    def _check_places(self, backbone: Backbone) -> None:
        for label, name in self._keys.place.items():
            if name not in backbone.nodes and f"node {name}" not in backbone.nodes:
                cause = f"{backbone.name} has no node '{name}'{self._nearest_node(name)}"
                raise BadKeyError(("network", "place", label), cause)

    def _check_entries_match(self, all_ends: list[Ends]) -> None:
        for at, entry in self._entries():
            if entry.region is None and not any(entry.selects(ends, self._feeders) for ends in all_ends):
                if self._backbone is not None:
                    raise BadKeyError(at, f"matches no link of {self._backbone.name}")
                cause = f"matches no link of the {self._keys.topology} topology, where only "
                raise BadKeyError(at, cause + "neighbours, or a region and a router, are linked")
