"""Scenarios that earlier releases stored. They spell out every key of their day, and must repeat their numbers.

So a key added since must take neither its new default nor a profile's value, but the value that does as that
release did. A stored scenario is known by keys that nobody writes all of by hand.
"""

from typing import Any

from .documents import merged

_SPELT_OUT = {"transport", "min_retransmit", "max_transmissions", "header", "reorder_delay", "gross_error_size"}


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    network = content.get("network")
    if not isinstance(network, dict) or not network.keys() >= _SPELT_OUT or "mtu" in network:
        return content
    as_in_0_1_0: dict[str, Any] = {
        "grid.limit_on": "power",
        "network.burst_duration": "none",
        "network.mtu": "none" if network["transport"] == "datagram" else "1500B",  # `reliable` has no use for one
    }
    if isinstance(method := content.get("method"), dict) and method.get("name") == "flow":
        as_in_0_1_0["method.adaptive"] = False
    return merged(merged({}, as_in_0_1_0), content)
