"""Whether a scenario's network can lose messages, which some methods and filters cannot bear."""

from typing import Any

from .sections import Keys

_OFF: tuple[Any, ...] = (0, None, "none", [])


def why_datagrams_are_lost(keys: Keys) -> str | None:
    """The first key by which they can be, if the transport is `datagram`."""
    network = keys.network
    if network.transport != "datagram":
        return None
    ways = ("loss", "loss_model", "trace", "buffer", "outages")
    causes = [f"network.{k}" for k in ways for link in (network, *network.links) if getattr(link, k, 0) not in _OFF]
    if keys.timing.crashes:
        causes.append("timing.crashes")
    return next(iter(causes), None)
