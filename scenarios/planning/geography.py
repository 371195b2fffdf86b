"""Where a network's nodes are, which node each region joins, and the latencies that follow from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import AfterValidator

from ...agents.keys import (
    DURATION,
    SPEED,
    key,
)
from ...grid.inputs import listing
from ...network.distance import Place, centre_of, great_circle_m, is_on_earth
from ..inputs.backbones import MOST_NAMED, Backbone, Span, largest_piece, near_their_neighbours, nearest_node
from ..key_types import Name
from .links import Ends, LinkKeys

RELAY = "relay"
FAR_FROM_THE_BACKBONE_KM = 1000
# The defaults of latency from distance are as benchmarks/latency_fit.py finds them. With routers they are these.
ON_A_HOP = {"fibre_speed": "162km/ms", "hop_delay": "0ms", "access_delay": "1.55ms"}


def _on_earth(place: list[float]) -> list[float]:
    if len(place) != 2 or not is_on_earth((place[0], place[1])):
        raise ValueError(f"should be [latitude, longitude] in degrees, not {place}")
    return place


_OnEarth = Annotated[list[float], AfterValidator(_on_earth)]


class PlaceKeys(LinkKeys):
    """The keys of [network] that place its nodes. A link of unknown length has the latency of the link keys."""

    place: dict[Name, Name] = key({}, 'On a backbone: the node that a region joins, as in `{ "1" = "Warsaw" }`.')
    coordinates: dict[Name, _OnEarth] = key(
        {}, 'Latitude and longitude by node, as in `{ "1" = [52.2, 21.0] }`. Latency then follows from distance.'
    )
    fibre_speed_m_per_s: float = key(
        "110km/ms",
        "With distances: the speed along a link's length. This key and the next two have other "
        "[measured defaults](backbones.md#latency-from-distance) where there are routers.",
        SPEED,
    )
    hop_delay_s: float = key("2.7ms", "With distances: added to each link's latency.", DURATION)
    access_delay_s: float = key("0ms", "With distances: added for each end of a link that is a region.", DURATION)


@dataclass
class Geography:
    """It is made for one partition."""

    keys: PlaceKeys
    labels: Sequence[str]
    backbone: Backbone | None
    has_own_latency: bool  # whether the user has set network.latency, and not a profile
    places: dict[str, Place] = field(default_factory=dict)
    node_of: dict[str, str] = field(default_factory=dict)  # by region, on a backbone
    warnings: list[str] = field(default_factory=list)

    def locate(self, centres: Mapping[str, Place], pairs: Sequence[Ends], has_relay: bool) -> None:
        """`centres` are those of the regions' buses, and `pairs` are the neighbours."""
        given = {node: (north, east) for node, (north, east) in self.keys.coordinates.items()}
        self.places = {**centres, **(self.backbone.places if self.backbone else {}), **given}
        if has_relay and centres and RELAY not in self.places:
            self.places[RELAY] = centre_of(list(centres.values()))
            self.warnings.append(
                "the relay is assumed to stand at the regions' centre; network.coordinates can place it"
            )
        if self.backbone is not None:
            self.warnings += self.backbone.warnings
            self._place_nodes(self.backbone)
            self._join_regions(self.backbone, pairs)

    def _place_nodes(self, backbone: Backbone) -> None:
        estimated = backbone.estimated_places(self.places)
        self.places |= estimated
        if estimated:
            self.warnings.append(
                f"in {backbone.name}, the nodes {listing(estimated, MOST_NAMED)} have no place, and are assumed to "
                "stand among their neighbours; network.coordinates can place them"
            )
        if unknown := [f"{a} and {b}" for a, b in backbone.spans if self.latency_s((a, b)) is None]:
            self.warnings.append(
                f"in {backbone.name}, nothing gives the length of the links between {listing(unknown, MOST_NAMED)}, "
                f"so each is assumed to have network.latency, {self.keys.text('latency')}"
            )
        elif self.has_own_latency:
            self.warnings.append(f"network.latency has no effect: {backbone.name} gives the latencies")

    def _join_regions(self, backbone: Backbone, pairs: Sequence[Ends]) -> None:
        nodes = largest_piece(backbone.nodes, list(backbone.spans))
        with_places = {node: self.places[node] for node in nodes if node in self.places}
        for label, name in self.keys.place.items():
            self.node_of[label] = name if name in backbone.nodes else f"node {name}"
        for label in self.labels:
            if label not in self.node_of and label in self.places and with_places:
                self.node_of[label] = nearest_node(self.places[label], with_places)
        away_km = {label: self._km((label, node)) or 0.0 for label, node in self.node_of.items()}
        if far := [label for label, km in away_km.items() if km > FAR_FROM_THE_BACKBONE_KM]:
            self.warnings.append(
                f"regions {listing(far, MOST_NAMED)} are over {FAR_FROM_THE_BACKBONE_KM:,} km "
                f"from their nodes of {backbone.name}"
            )
        if len(self.node_of) < len(self.labels):
            latencies_s = {ends: self.latency_s(ends) or self.keys.latency_s for ends in backbone.spans}
            assumed = near_their_neighbours(self.labels, pairs, self.node_of, nodes, latencies_s)
            which = f"regions {listing(assumed, MOST_NAMED)}" if self.node_of else "the regions"
            self.node_of |= assumed
            self.warnings.append(
                f"the places of {which} on {backbone.name} are assumed, with neighbours near each other; "
                "network.place or grid.coordinates can give the real ones"
            )

    def span(self, ends: Ends) -> Span:
        if self.backbone is None:
            return Span()
        spans = self.backbone.spans
        return self.backbone.spans_back.get(ends) or spans.get(ends) or spans.get((ends[1], ends[0])) or Span()

    def _km(self, ends: Ends) -> float | None:
        if (km := self.span(ends).km) is not None:
            return km
        if not set(ends) <= self.places.keys():
            return None
        return great_circle_m(self.places[ends[0]], self.places[ends[1]]) / 1000

    def latency_s(self, ends: Ends) -> float | None:
        """None if nothing gives it."""
        keys = self.keys
        if (delay_s := self.span(ends).delay_s) is not None:
            return delay_s
        regions = sum(node in self.labels for node in ends)
        km = self._km(ends)
        if km is None and not (regions and self.backbone):  # a region with no place of its own stands at its node
            return None
        fibre_s = 1000 * (km or 0.0) / keys.fibre_speed_m_per_s
        return fibre_s + keys.hop_delay_s + regions * keys.access_delay_s

    def in_words(self) -> str | None:
        """What was read of the backbone."""
        if (backbone := self.backbone) is None:
            return None
        spans = backbone.spans.values()
        delays = sum(span.delay_s is not None for span in spans)
        lengths = sum(span.delay_s is None and self._km(ends) is not None for ends, span in backbone.spans.items())
        speeds = sum(span.bits_per_s is not None for span in spans)
        used, unused = (", ".join(f"'{name}'" for name in names) for names in (backbone.used, backbone.unused))
        return (
            f"{backbone.name}: {len(backbone.nodes):,} nodes and {len(spans):,} links, of which {delays:,} state a "
            f"delay, {lengths:,} get one from their length, and {speeds:,} state a speed. All else is from [network]"
            + (f". Attributes used: {used}" if used else "")
            + (f". Not used: {unused}" if unused else "")
        )
