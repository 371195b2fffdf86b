"""Axis titles in words and units, and ticks in one unit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..agents.quantities import in_si_units

_MEASURES = {
    "simulated_seconds": "Simulated time (s)",
    "seconds_to_gap": "Simulated time to the gap (s)",
    "seconds_to_stay": "Time to stay within the gap (s)",
    "rounds_to_stay": "Rounds to stay within the gap",
    "bytes_to_stay": "Bytes to stay within the gap",
    "dispatch_error_mw": "Dispatch error (MW)",
    "price_error_percent": "Largest price error (%)",
    "tolerances_met_seconds": "Time to the tolerances (s)",
    "gap_percent": "Gap to the optimum (%)",
    "most_rounds": "Most rounds of a region",
    "objective": "Objective ($/h, or MW)",
    "max_mismatch_mva": "Largest mismatch (MVA)",
    "final_mismatch_mva": "Final mismatch (MVA)",
    "success": "Share of runs that succeed",
    "within_gap": "Share of runs that end within the gap",
    "final_gap_percent": "Size of the final gap (%)",
    "senders_net_cost": "Net cost of the filtered senders ($/h)",
    "others_net_cost": "Net cost of the others ($/h)",
    "agreed_round": "Rounds to the agreed point",
    "residue_norm": "2-norm of the residues",
    "tie_lines": "Ties",
    "largest_region": "Largest region (buses)",
    "solve_seconds": "CPU time of local solves (s)",
    "slowest_solves_seconds": "Sum of slowest solves (s)",
    "central_seconds": "Central solve (s)",
    "loop_seconds": "Wall time of the loop (s)",
    "recovery_seconds": "Time to recover (s)",
    "handed_over_round": "Sweeps before the hand-over",
    "imbalance_mw": "Imbalance (MW)",
    "area_error_mw": "Area error (MW)",
    "imbalance_mwh": "Imbalance (MWh)",
    "excess_cost": "Excess cost ($/h, or MW)",
    "total_excess_cost": "Excess cost ($, or MWh)",
    "excess_percent": "Excess cost (%)",
    "line_overload_percent": "Worst overload (%)",
    "voltage_violation_pu": "Worst voltage violation (p.u.)",
}
_STATISTICS = {"mean": "Mean", "p95": "95th percentile of the"}
_UNITS_OF_MEASURES = {"seconds": "s", "mw": "MW", "mwh": "MWh", "mva": "MVA", "percent": "%", "pu": "p.u."}
_KEYS = {
    "network.latency": "one-way latency",
    "network.loss": "packets lost",
    "network.duplicate": "packets duplicated",
    "network.reorder": "packets held back",
    "network.profile": "network",
    "network.mtu": "MTU",
    "network.noise": "noise (p.u.)",
    "method.name": "method",
    "method.tolerance_mva": "tolerance (MVA)",
    "partition.method": "partition",
    "timing.wait_for": "neighbours awaited",
}
_SHORT = {"network.latency": "latency", "network.loss": "loss"}  # for a legend
_ENTRIES = {
    "links": "link entry",
    "outages": "outage",
    "crashes": "crash",
    "filters": "filter",
    "constraints": "constraint",
}
_SHARES = ("loss", "duplicate", "reorder", "wait_for", "gross_error_rate")
_UNITS = {
    "s": {"\u00b5s": 1e-6, "ms": 1e-3, "s": 1.0},
    "bits_per_s": {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9},
    "bytes": {"B": 1.0, "kB": 1e3, "MB": 1e6},
    "share": {"%": 0.01},
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def of_measure(measure: str) -> str:
    statistic, _, of = measure.partition("_")
    if statistic in _STATISTICS and of in _MEASURES:
        return f"{_STATISTICS[statistic]} {_MEASURES[of][0].lower()}{_MEASURES[of][1:]}"
    name, _, last_word = measure.rpartition("_")
    spelt = f"{name} ({_UNITS_OF_MEASURES[last_word]})" if last_word in _UNITS_OF_MEASURES else measure
    return _MEASURES.get(measure) or capitalised(spelt.replace("_", " "))


def of_key(key: str) -> str:
    """An axis that the user has named keeps its name."""
    section, _, rest = key.partition(".")
    if key in _KEYS or not rest:
        return _KEYS.get(key, key)
    if rest.startswith("slowdown."):
        return f"slowdown of region {rest.removeprefix('slowdown.')}"
    entry, _, name = (key if section.endswith("]") else rest).rpartition(".")
    if entry:  # such as links[1]
        kind, _, number = entry.rstrip("]").partition("[")
        return f"{name.replace('_', ' ')} of {_ENTRIES.get(kind, kind)} {number}"
    return name.replace("_", " ") + (" of the method" if section == "method" else "")


class Ticks(NamedTuple):
    title: str
    places: list[float] | None  # None for values that are not numbers
    texts: list[str]
    unit: str


def ticks(key: str, labels: Sequence[Any]) -> Ticks:
    name = capitalised(of_key(key))
    si = in_si_units(list(labels))
    is_numeric = all(isinstance(label, int | float) and not isinstance(label, bool) for label in labels)
    if is_numeric and key.rpartition(".")[2] in _SHARES:
        si = "share", list(labels)
    if si is None or not all(map(math.isfinite, si[1])):
        texts = [f"{label:g}" if is_numeric else str(label) for label in labels]
        return Ticks(name, list(map(float, labels)) if is_numeric else None, texts, "")
    # The largest unit in which the smallest value is not tiny.
    units = _UNITS[si[0]]
    least = min(filter(None, si[1]), default=1.0)
    unit = max((unit for unit in units if least >= 0.2 * units[unit]), key=units.__getitem__, default=next(iter(units)))
    places = [value / units[unit] for value in si[1]]
    return Ticks(f"{name} ({unit})", places, [f"{place:.6g}" for place in places], unit)


def series_names(table: Any, keys: Sequence[str]) -> list[str]:
    """For each row, its values of these keys."""
    parts = []
    for key in keys:
        labels = list(dict.fromkeys(table[key].tolist()))
        found = ticks(key, labels)
        is_plain = found.places is None and all(isinstance(label, str) for label in labels)
        name = _SHORT.get(key) or of_key(key)
        names = [text if is_plain else f"{name} {text} {found.unit}".strip() for text in found.texts]
        parts.append([names[labels.index(label)] for label in table[key].tolist()])
    return [", ".join(row) for row in zip(*parts, strict=True)] if keys else [""] * len(table)
