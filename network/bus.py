"""The bus: routes between named nodes, and a connection of the chosen transport for each pair of endpoints."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import simpy

from .connection import BusContext, Connection, Message
from .datagram import DatagramConnection
from .links import Channel, Link
from .packets import Path
from .reliable import Reliable, ReliableConnection
from .routing import Ends, Rerouting, Router
from .tcp.connection import Tcp, TcpConnection


class Bus:
    """Carries messages between endpoints, over directed links between named nodes, in SimPy's time.

    Args:
        env: The SimPy environment.
        links: Each link, by its source and target nodes.
        pairs: The sources and targets that may send to each other.
        on_delivery: Is called with every copy of a message that reaches its target.
        on_settled: Is called once with each message, when it is first delivered or is lost.
        reliable: The transport, `Tcp` or `Reliable`. With none, messages are datagrams.
        routed: Whether messages take the cheapest path. If not, each pair uses the link between the two.
        header_bytes: What each packet carries beside its payload.
        seed: Fixes every random draw of the links.
        datagram_mtu_bytes: A datagram goes in fragments of at most this size.
        reroute_after_s: Routes avoid a link that has been down for this long, until it is up again.

    Example:
        >>> env = simpy.Environment()
        >>> links = {ends: network.Link(network.Constant(0.01)) for ends in [("a", "relay"), ("relay", "b")]}
        >>> bus = network.Bus(env, links, [("a", "b")], lambda message: print(message.payload, "at", env.now))
        >>> message = bus.send("a", "b", "hello", size_bytes=100)
        >>> env.run()
        hello at 0.02
    """

    def __init__(
        self,
        env: simpy.Environment,
        links: Mapping[Ends, Link],
        pairs: Iterable[Ends],
        on_delivery: Callable[[Message], None],
        *,
        on_settled: Callable[[Message], None] = lambda _: None,
        reliable: Reliable | Tcp | None = None,
        routed: bool = True,
        header_bytes: int = 40,
        seed: int = 0,
        datagram_mtu_bytes: float = math.inf,
        reroute_after_s: float = math.inf,
    ) -> None:
        self.env = env
        self.header_bytes = header_bytes
        self.channels = {ends: Channel(link, *ends, seed) for ends, link in links.items()}
        self._router = Router({ends: link.routing_cost for ends, link in links.items()}) if routed else None
        self._rerouting = None
        if self._router is not None and reroute_after_s < math.inf:
            self._rerouting = Rerouting(env, self.channels, self._router, reroute_after_s)
        self._context = BusContext(env, on_delivery, on_settled, header_bytes)
        self._tcp_ends: dict[Ends, TcpConnection] = {}
        self.connections = {(a, b): self._connect(a, b, reliable, datagram_mtu_bytes) for a, b in pairs}

    def usual_route(self, source: str, target: str) -> list[Ends]:
        """The links that messages take from `source` to `target` while none is down."""
        return list(pairwise(self._router.path(source, target) if self._router else (source, target)))

    def has_dropped(self, ends: Ends, since_s: float) -> bool:
        """Whether a link of the usual route between two endpoints, in either direction, has dropped a packet.

        Args:
            ends: The two endpoints.
            since_s: The simulated time from which on a drop counts.
        """
        hops = self.usual_route(*ends)
        channels = (self.channels.get(way) for hop in hops for way in (hop, (hop[1], hop[0])))
        return any(channel.dropped_at >= since_s for channel in channels if channel is not None)

    def _route(self, source: str, target: str) -> Path:
        channels = [self.channels[hop] for hop in self.usual_route(source, target)]
        return partial(self._rerouting.route, source, target) if self._rerouting else lambda: channels

    def _connect(self, a: str, b: str, transport: Reliable | Tcp | None, mtu_bytes: float) -> Connection:
        if transport is None:
            return DatagramConnection(self._context, (a, b), self._route(a, b), mtu_bytes)
        if isinstance(transport, Reliable):
            return ReliableConnection(self._context, (a, b), self._route(a, b), self._route(b, a), transport)
        if (a, b) not in self._tcp_ends:
            both = TcpConnection.pair(self._context, (a, b), self._route(a, b), self._route(b, a), transport)
            self._tcp_ends[a, b], self._tcp_ends[b, a] = both
        return self._tcp_ends[a, b]

    def send(self, source: str, target: str, payload: Any, size_bytes: int) -> Message:
        """Send a message now.

        Args:
            source: The sender.
            target: The receiver.
            payload: Any object. It is handed over as it is.
            size_bytes: The size that the network charges for it, without headers.

        Returns:
            The message, whose status and times are filled in as it goes.
        """
        connection = self.connections.get((source, target))
        if connection is None:
            raise ValueError(f"'{source}' sent a message to '{target}', which is not its neighbour")
        return connection.send(payload, size_bytes)

    def in_flight(self) -> list[Message]:
        """The messages that are neither delivered nor lost yet."""
        return [message for connection in self.connections.values() for message in connection.in_flight.values()]
