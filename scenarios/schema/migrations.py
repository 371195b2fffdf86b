"""Scenarios that earlier releases stored. They spell out every key of their day, and must repeat their numbers.

So a key added since must take neither its new default nor a profile's value, but the value that does as that
release did. A stored scenario is known by keys that nobody writes all of by hand.
"""

from typing import Any

from .documents import merged

_SPELT_OUT = {"transport", "min_retransmit", "max_transmissions", "header", "reorder_delay", "gross_error_size"}
# What the bundled profiles of 0.1.0 gave, where today's give something else.
FORMER_PROFILES: dict[str, dict[str, Any]] = {
    "lan": {"jitter": "0.05ms"},
    "wan": {"jitter": "5ms"},
    "cellular": {"jitter": "30ms", "burst_length": 3, "burst_duration": "none"},
    "satellite": {"jitter": "15ms"},
    "congested": {"jitter": "80ms", "burst_length": 4, "burst_duration": "none"},
}


def is_spelt_out(content: dict[str, Any]) -> bool:
    return isinstance(network := content.get("network"), dict) and network.keys() >= _SPELT_OUT


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    if not is_spelt_out(content) or "mtu" in (network := content["network"]):
        return content
    as_in_0_1_0: dict[str, Any] = {
        "grid.limit_on": "power",
        "method.first_solve": "ipopt",
        "timing.cold_factor": 1,
        "network.burst_duration": "none",
        "network.mtu": "none" if network["transport"] == "datagram" else "1500B",  # `reliable` has no use for one
    }
    if isinstance(method := content.get("method"), dict) and method.get("name") == "flow":
        as_in_0_1_0["method.adaptive"] = False
    return merged(merged({}, as_in_0_1_0), content)
