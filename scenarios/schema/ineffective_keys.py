"""Keys that have no effect, because of the value of another."""

import math

from ...agents.keys import Key, dotted
from ..planning.links import LinkKeys
from ..planning.settings import Settings
from ..planning.topology import NetworkSection
from .clashes import SIMULATED_TIMING
from .given import GivenKeys, leaves


def why_ineffective(given: GivenKeys, key: Key) -> str | None:
    """Why this key changes nothing in this scenario, naming the key that is the cause."""
    keys = given.settings
    section = key[0]
    name = str(key[1]) if len(key) > 1 else ""
    if key == ("output", "values") and keys.output.values and keys.method.is_agent:
        return f"'{keys.method.name}' sends bytes of its own"
    if keys.network.is_real and _is_unused_when_real(keys, key):
        return "the network is real"
    if key == ("runtime", "ports"):
        return None if keys.network.is_real else "the network is simulated"
    if section in ("name", "description", "runtime", "output"):
        return f"'{section}' changes no number"
    if key == ("network", "profile"):
        own = given.content["network"]
        profile = given.profile()[0].keys() - {"transport"}
        return (
            f"network.{', network.'.join(sorted(profile))} are all set" if profile and profile <= own.keys() else None
        )
    if key == ("network", "reroute_after") and keys.network.topology == "direct" and keys.has_centre:
        return None  # regions forward a centre's messages
    if section == "network":
        return _in_network(keys, name)
    if section == "timing" and name in ("wait_for", "timeout", "max_lead") and keys.method.is_agent:
        return f"'{keys.method.name}' decides itself what it waits for"
    if key == ("timing", "gigaflops") and not keys.method.is_agent:
        return f"'{keys.method.name}' has no algebra of its own"
    return next((cause for names, holds, cause in _rules(keys) if f"{section}.{name}" in names.split() and holds), None)


def _is_unused_when_real(keys: Settings, key: Key) -> bool:
    """Values that would change a simulation have been refused."""
    if key[0] == "network":
        return key[1] not in ("profile", "transport", "topology")
    if key == ("timing", "compute"):
        return keys.timing.compute == "modelled"
    return key == ("runtime", "checkpoint_every") or (key[0] == "timing" and key[1] in SIMULATED_TIMING)


def kept_over_profile(given: GivenKeys) -> list[str]:
    return sorted(given.content["network"].keys() & given.profile()[0].keys())


def _rules(keys: Settings) -> list[tuple[str, bool, str]]:
    way = keys.partition.method
    timing = keys.timing
    spectral = "partition.affinity partition.trials partition.keep_congested_inside partition.ignore_line_limits"
    tolerances = " ".join(f"series.{name}_tolerance_percent" for name in ("imbalance", "excess", "overload"))
    modelled = "timing.solve_base timing.solve_per_bus timing.cold_factor timing.gigaflops"
    return [
        ("partition.ignore_line_limits", keys.partition.affinity == "admittance", "the affinity is 'admittance'"),
        (spectral, way != "spectral" and not keys.partition.cuts_the_main_case, f"partition.method is '{way}'"),
        ("partition.seed", keys.partition.is_given, f"partition.method is '{way}'"),
        (
            "grid.central_solver",
            not keys.grid.solve_centrally and keys.method.start != "optimum",
            "grid.solve_centrally is false",
        ),
        (modelled, timing.compute == "measured", "timing.compute is 'measured'"),
        (
            "timing.fallback",
            timing.fallback in ("hold_flows", "old_dispatch") and timing.deadline_s == math.inf and keys.series is None,
            "there is no timing.deadline, so only the table of earlier deadlines uses it",
        ),
        (
            "method.max_rounds method.patience method.max_rounds_if_infeasible",
            keys.is_continuous and keys.method.start != "steady",
            "the regions of a continuous run never stop",
        ),
        (tolerances, not keys.is_continuous, "the run is not continuous"),
        ("grid.ramp grid.storage", keys.series is None, "there is no [series]"),
        ("grid.redispatch grid.emergency_ratings", not keys.grid.contingencies, "there are no grid.contingencies"),
        ("grid.emergency_ratings", keys.grid.line_limits == "none", "grid.line_limits is 'none'"),
        ("timing.max_lead", timing.synchronous, "timing.wait_for is 1, with no timeout"),
    ]


def _in_network(keys: Settings, name: str) -> str | None:
    network = keys.network
    if name in LinkKeys.declared and (entries := _overriding_everywhere(network, name)):
        return entries
    alone = not any(entry.written.keys() & LinkKeys.declared for entry in network.links)
    models = {network.delay, *(entry.delay for entry in network.links if "delay" in entry.written)}
    has_distances = keys.has_coordinates or network.is_backbone
    all_traced = models == {"trace"}
    rules = [
        ("latency jitter", all_traced, "network.trace gives the delays"),
        ("latency", keys.has_coordinates and not network.is_backbone, f"{_coordinates(keys)} give the latencies"),
        ("trace_column", "trace" not in models, "there is no network.trace"),
        ("jitter", alone and network.delay == "constant", "network.delay is 'constant'"),
        ("burst_duration burst_length", alone and not network.loss, "network.loss is 0"),
        ("burst_length", alone and network.loss_model is not None, "network.loss_model is set"),
        (
            "buffer background",
            alone and network.bandwidth_bits_per_s == math.inf and not network.is_backbone,
            "network.bandwidth is 'none', so nothing queues",
        ),
        ("reorder_delay", alone and not (network.reorder or network.duplicate), "network.reorder is 0"),
        ("min_retransmit max_transmissions", network.transport == "datagram", "network.transport is 'datagram'"),
        ("mtu", network.transport == "reliable", "network.transport is 'reliable'"),
        ("gross_error_size", not network.gross_error_rate, "network.gross_error_rate is 0"),
        ("fibre_speed hop_delay access_delay", not has_distances, "there are no network.coordinates"),
        ("reroute_after", not network.has_routers, f"the {network.topology} topology has no other routes"),
        ("reroute_after", not network.outages and not keys.timing.crashes, "there are no network.outages"),
    ]
    return next((cause for names, holds, cause in rules if name in names.split() and holds), None)


def _coordinates(keys: Settings) -> str:
    return "network.coordinates" if keys.network.coordinates else "grid.coordinates"


def _overriding_everywhere(network: NetworkSection, name: str) -> str | None:
    by = {name, "trace"} if name in ("latency", "jitter") else {name}
    for number, entry in enumerate(network.links, 1):
        chosen = entry.between, entry.source, entry.target, entry.region
        if not any(chosen) and (own := by & entry.written.keys()):
            return f"network.links[{number}].{min(own)} holds for every link"
    links = [entry for entry in network.links if entry.between or (entry.source and entry.target)]
    if network.topology == "graph" and links and all(by & entry.written.keys() for entry in links):
        return f"every link in network.links has its own {name}"
    return None


def warnings_on(given: GivenKeys, keys: list[Key]) -> list[str]:
    """For keys that the user has set, and so expects something of."""
    numeric = [key for key in keys if key[0] in ("network", "timing", "partition")]
    numeric += [key for key in keys if key[0] == "grid" or key == ("runtime", "ports")]
    if given.settings.is_continuous:
        numeric += [key for key in keys if key[0] == "method"]
    if ("runtime", "checkpoint_every") in keys and given.settings.network.is_real:
        numeric.append(("runtime", "checkpoint_every"))
    if ("output", "values") in keys and given.settings.output.values and given.settings.method.is_agent:
        numeric.append(("output", "values"))
    texts = [f"{dotted(key)} has no effect: {why}" for key in numeric if (why := why_ineffective(given, key))]
    return texts + warnings_on_profile(given, keys)


def warnings_on_profile(given: GivenKeys, keys: list[Key]) -> list[str]:
    network = given.settings.network
    has_own_latency = "latency" in given.content.get("network", {})
    has_places = given.settings.has_coordinates and not network.is_backbone
    if (
        ("network", "profile") in keys
        and has_places
        and not has_own_latency
        and network.profile.lower() not in ("ideal", "fibre", "real")
    ):
        return [f"the profile's latency has no effect: {_coordinates(given.settings)} give the latencies"]
    return []


def warnings_on_all(given: GivenKeys) -> list[str]:
    """For every key that was given. A stored scenario spells out all keys, so it gets none."""
    return [] if given.has_filled_in_defaults else warnings_on(given, leaves(given.content))


def warnings_on_changes(given: GivenKeys, changed: list[Key]) -> list[str]:
    """Also for a profile that is chosen over keys which were set before."""
    texts = warnings_on(given, changed)
    if ("network", "profile") in changed and not texts:
        kept = [name for name in kept_over_profile(given) if ("network", name) not in changed]
        if kept:
            texts.append(f"these [network] keys still override the profile: {', '.join(kept)}")
    return texts
