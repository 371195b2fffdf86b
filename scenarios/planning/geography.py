"""Where a network's nodes are, which node each region joins, and the latencies that follow from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...grid.inputs import listing
from ...network.distance import Place, centre_of, great_circle_m
from ..inputs.backbones import placing
from ..inputs.backbones.backbone import MOST_NAMED, Backbone, Span
from ..quantities import metres_per_second, seconds
from ..schema.validation import ValidScenario
from .plan import Ends

RELAY = "relay"
FAR_FROM_THE_BACKBONE_KM = 1000


@dataclass
class Geography:
    """It is made for one partition."""

    scenario: ValidScenario
    labels: Sequence[str]
    backbone: Backbone | None
    places: dict[str, Place] = field(default_factory=dict)
    node_of: dict[str, str] = field(default_factory=dict)  # by region, on a backbone
    warnings: list[str] = field(default_factory=list)

    def locate(self, centres: Mapping[str, Place], pairs: Sequence[Ends]) -> None:
        """`centres` are those of the regions' buses, and `pairs` are the neighbours."""
        section = self.scenario.keys.network
        given = {node: (north, east) for node, (north, east) in section.coordinates.items()}
        self.places = {**centres, **(self.backbone.places if self.backbone else {}), **given}
        if section.topology == "star" and centres and RELAY not in self.places:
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
        latency = self.scenario.keys.network.latency
        own_keys = self.scenario.raw.content
        if unknown := [f"{a} and {b}" for a, b in backbone.spans if self.latency_s((a, b)) is None]:
            self.warnings.append(
                f"in {backbone.name}, nothing gives the length of the links between {listing(unknown, MOST_NAMED)}, "
                f"so each is assumed to have network.latency, {latency}"
            )
        elif "latency" in own_keys.get("network", {}) and not self.scenario.raw.has_filled_in_defaults:
            self.warnings.append(f"network.latency has no effect: {backbone.name} gives the latencies")

    def _join_regions(self, backbone: Backbone, pairs: Sequence[Ends]) -> None:
        nodes = placing.largest_piece(backbone.nodes, list(backbone.spans))
        with_places = {node: self.places[node] for node in nodes if node in self.places}
        for label, name in self.scenario.keys.network.place.items():
            self.node_of[label] = name if name in backbone.nodes else f"node {name}"
        for label in self.labels:
            if label not in self.node_of and label in self.places and with_places:
                self.node_of[label] = placing.nearest_node(self.places[label], with_places)
        away_km = {label: self._km((label, node)) or 0.0 for label, node in self.node_of.items()}
        if far := [label for label, km in away_km.items() if km > FAR_FROM_THE_BACKBONE_KM]:
            self.warnings.append(
                f"regions {listing(far, MOST_NAMED)} are over {FAR_FROM_THE_BACKBONE_KM:,} km "
                f"from their nodes of {backbone.name}"
            )
        if len(self.node_of) < len(self.labels):
            fallback_s = seconds(self.scenario.keys.network.latency)
            latencies_s = {ends: self.latency_s(ends) or fallback_s for ends in backbone.spans}
            assumed = placing.near_their_neighbours(self.labels, pairs, self.node_of, nodes, latencies_s)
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
        section = self.scenario.keys.network
        assert section.fibre_speed is not None  # validation fills in the topology's defaults
        assert section.hop_delay is not None
        assert section.access_delay is not None
        if (delay_s := self.span(ends).delay_s) is not None:
            return delay_s
        regions = sum(node in self.labels for node in ends)
        km = self._km(ends)
        if km is None and not (regions and self.backbone):  # a region with no place of its own stands at its node
            return None
        fibre_s = 1000 * (km or 0.0) / metres_per_second(section.fibre_speed)
        return fibre_s + seconds(section.hop_delay) + regions * seconds(section.access_delay)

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
