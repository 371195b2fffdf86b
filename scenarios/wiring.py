"""From a scenario's [network] section to the links of a bus."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random
from typing import Any

from .. import network
from ..grid.inputs import InputError, listing
from ..network.faults import Outage
from ..network.routing import Router
from .documents import Key
from .scenario import Scenario
from .sections import LinkEntry, LinkKeys, Selection
from .traces import read_trace
from .units import bits_per_second, jitter_seconds, seconds, size_bytes

Ends = tuple[str, str]
RELAY = "relay"
_SPREADS: dict[str, Callable[[float, float], Any]] = {
    "uniform": network.Uniform,
    "normal": network.Normal,
    "lognormal": network.LogNormal,
    "pareto": network.Pareto,
}


def _own_keys(entry: LinkEntry) -> dict[str, Any]:
    return {name: getattr(entry, name) for name in entry.model_fields_set & LinkKeys.model_fields.keys()}


def _named_nodes(entry: Selection) -> list[tuple[str, str]]:
    named = [("region", entry.region), ("from", entry.source), ("to", entry.target)]
    named += [("between", node) for node in entry.between or []]
    return [(key, node) for key, node in named if node is not None]


def _selects(entry: Selection, ends: Ends) -> bool:
    if entry.between is not None:
        return set(ends) == set(entry.between)
    if entry.region is not None:
        return entry.region in ends
    return entry.source in (None, ends[0]) and entry.target in (None, ends[1])


class Wiring:
    """Building one checks the link keys and every name of a region; `links` checks the rest."""

    def __init__(self, scenario: Scenario, labels: Iterable[str]) -> None:
        self._scenario, self._section, self._labels = scenario, scenario._keys.network, list(labels)
        self._trace = functools.cache(read_trace)
        self._check_names()
        self._link(("network",), self._section, [])
        for index, entry in enumerate(self._section.links):
            self._link(("network", "links", index), self._section.model_copy(update=_own_keys(entry)), [])

    def _entries(self) -> list[tuple[Key, Selection]]:
        lists: dict[str, Iterable[Selection]] = {
            "links": self._section.links,
            "outages": self._section.outages,
        }
        return [(("network", name, k), entry) for name, found in lists.items() for k, entry in enumerate(found)]

    def _check_names(self) -> None:
        keys, section = self._scenario._keys, self._section
        if section.routers and section.topology != "graph":
            raise self._scenario._error(("network", "routers"), 'needs topology = "graph"')
        others = [RELAY] if section.topology == "star" else section.routers
        if clash := set(others) & set(self._labels):
            raise self._scenario._error(("network", "topology"), f"'{min(clash)}' names a region and a router")
        regions: list[tuple[Key, str]] = [(("timing", "slowdown", name), name) for name in keys.timing.slowdown]
        regions += [(("runtime", "pin", name), name) for name in keys.runtime.pin]
        regions += [(("timing", "crashes", k, "region"), c.region) for k, c in enumerate(keys.timing.crashes)]
        nodes = [((*at, key), node) for at, entry in self._entries() for key, node in _named_nodes(entry)]
        for named, known in ((regions, self._labels), (nodes, others + self._labels)):
            for at, name in named:
                if name not in known:
                    raise self._scenario._error(at, f"unknown region '{name}'; there are {listing(known)}")

    def _ends(self, pairs: list[Ends]) -> list[Ends]:
        if self._section.topology == "direct":
            return pairs
        if self._section.topology == "star":
            return [ends for label in self._labels for ends in ((label, RELAY), (RELAY, label))]
        found: list[Ends] = []
        for entry in self._section.links:
            if entry.between is not None:
                found += [(entry.between[0], entry.between[1]), (entry.between[1], entry.between[0])]
            elif entry.source is not None and entry.target is not None:
                found.append((entry.source, entry.target))
        return list(dict.fromkeys(found))

    def links(self, pairs: list[Ends]) -> dict[Ends, network.Link]:
        """Fresh links, since their models have state. `pairs` are the neighbours, in both directions."""
        keys, all_ends = self._scenario._keys, self._ends(pairs)
        for at, entry in self._entries():
            if entry.region is None and not any(_selects(entry, ends) for ends in all_ends):
                cause = f"matches no link of the {self._section.topology} topology, where only "
                raise self._scenario._error(at, cause + "neighbours, or a region and a router, are linked")
        outages: list[tuple[Selection, Outage]] = [
            (
                Selection(region=crash.region),
                network.ScheduledOutage(seconds(crash.start), seconds(crash.duration)),
            )
            for crash in keys.timing.crashes
        ]
        for outage in self._section.outages:
            rng, duration = Random(repr((keys.seed, outage))), seconds(outage.duration)
            if outage.every is not None:
                outages.append((outage, network.RandomOutages(seconds(outage.every), duration, rng)))
            else:
                outages.append((outage, network.ScheduledOutage(seconds(outage.start or "0s"), duration)))
        links = {}
        for ends in all_ends:
            settings, place = self._section, ("network",)
            for override in self._section.links:
                if _selects(override, ends):
                    settings = settings.model_copy(update=_own_keys(override))
            links[ends] = self._link(place, settings, [outage for entry, outage in outages if _selects(entry, ends)])
        router = Router(links)
        for source, target in pairs if self._section.topology == "graph" else []:
            try:
                router.path(source, target)
            except ValueError as error:
                raise self._scenario._error(("network", "links"), f"{error}, which are neighbours") from None
        return links

    def _link(self, at: Key, keys: LinkKeys, outages: list[Outage]) -> network.Link:
        return network.Link(
            delay=self._model((*at, "trace" if keys.delay == "trace" else "delay"), self._delay, keys),
            loss=self._model((*at, "loss_model" if keys.loss_model else "burst_length"), self._loss, keys),
            bits_per_s=bits_per_second(keys.bandwidth),
            buffer_bytes=size_bytes(keys.buffer),
            duplicate=keys.duplicate,
            reorder=keys.reorder,
            reorder_delay_s=seconds(keys.reorder_delay),
            outages=outages,
            routing_cost=seconds(keys.latency),
        )

    def _model(self, at: Key, make: Callable[[Key, LinkKeys], Any], keys: LinkKeys) -> Any:
        try:
            return make(at, keys)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise self._scenario._error(at, str(error)) from None

    def _delay(self, at: Key, keys: LinkKeys) -> Any:
        latency = seconds(keys.latency)
        jitter = jitter_seconds(keys.jitter, latency)
        if keys.delay == "trace":
            if keys.trace is None:
                raise ValueError('is required with delay = "trace"')
            return network.Replay(self._trace(Path(keys.trace)))
        if keys.delay == "constant" or (keys.delay in _SPREADS and not (latency and jitter)):
            return network.Constant(latency)
        if keys.delay in _SPREADS:
            return _SPREADS[keys.delay](latency, jitter)
        return _having(
            "sample",
            self._scenario._plugin(at, keys.delay, ["constant", "trace", *_SPREADS])(latency, jitter),
        )

    def _loss(self, at: Key, keys: LinkKeys) -> Any:
        if keys.loss_model is not None:
            return _having("drops", self._scenario._plugin(at, keys.loss_model, [])(keys.loss))
        if keys.burst_length is not None:
            return network.BurstyLoss(keys.loss, keys.burst_length)
        return network.IndependentLoss(keys.loss) if keys.loss else None


def _having(method: str, model: Any) -> Any:
    if not callable(getattr(model, method, None)):
        raise ValueError(f"{type(model).__name__} needs a method {method}(rng)")
    return model
