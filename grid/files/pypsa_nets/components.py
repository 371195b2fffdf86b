"""A PyPSA network's components and their attributes, and the refusal of what makes it another problem than an OPF."""

import re
from typing import Any

import numpy as np

from ...case import Array
from ...inputs import listing

FOLLOWED_RELEASE = (1, 4)
MODELLED_KINDS = ("Bus", "Load", "ShuntImpedance", "Generator", "Line", "Transformer", "Link", "StorageUnit")
SIZES = {"Generator": "p_nom", "Line": "s_nom", "Transformer": "s_nom", "Link": "p_nom", "StorageUnit": "p_nom"}
SIZES |= {"Store": "e_nom"}
# A type acts through the impedances that PyPSA computes from it, and a carrier through a global constraint.
DESCRIPTIVE_KINDS = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")

# These change no dispatch, or matter only together with one that is refused.
_WITHOUT_EFFECT = """
    name carrier type control unit location weight length terrain_factor v_mag_pu_set efficiency model
    capital_cost overnight_cost discount_rate fom_cost build_year lifetime p_nom_mod p_nom_min p_nom_max
    s_nom_mod s_nom_min s_nom_max start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before
    down_time_before cyclic_delay state_of_charge_initial_per_period cyclic_state_of_charge_per_period
    maintenance_duration maintenance_pu maintenance_events v_ang_min
"""
_BUT_WITH_EFFECT_IN = {
    "Bus": {"carrier"},
    "Line": {"type", "length", "carrier"},
    "Transformer": {"type"},
    "Link": {"efficiency"},
    "GlobalConstraint": {"type"},
}
# PyPSA 1.2 takes these for columns of the user's own. The inputs have their defaults here.
_MAINTENANCE = {"maintainable": False, "maintenance_duration": 0.0, "maintenance_pu": 1.0, "maintenance_events": 1}
NEWER_INPUTS: dict[str, dict[str, Any]] = {
    "Generator": _MAINTENANCE,
    "Link": _MAINTENANCE,
    "Transformer": {"phase_shift_min": 0.0, "phase_shift_max": 0.0},
}
_NEWER_OUTPUTS = "maintenance maintenance_start phase_shift_opt capital_cost_piecewise_opt marginal_cost_piecewise_opt"
MOST_NAMED = 3
_EXTENDABLE = (
    'is extendable, and tieline plans no capacity. Set grid.extendable = "stated" to take its {0}, '
    'or "solved" to take the {0}_opt that n.optimize() has found'
)
_MEANINGS = {
    "p_nom_extendable": _EXTENDABLE.format("p_nom"),
    "s_nom_extendable": _EXTENDABLE.format("s_nom"),
    "maintainable": "is maintainable, and tieline schedules no maintenance; set maintainable to False",
    "committable": "is committable, and tieline commits no units; set committable to False",
}
_INSTEAD = {"Store": "use a StorageUnit", "Process": "use a Link"}


def inputs_of(kind: Any) -> dict[str, Any]:
    """With their defaults. `kind` is one of a network's `components`."""
    installed = kind.defaults[kind.defaults["status"].str.strip().str.startswith("Input")]
    return NEWER_INPUTS.get(kind.name, {}) | dict(installed["default"])


def attributes_of(kind: Any) -> list[str]:
    """Inputs and outputs."""
    return list(dict.fromkeys([*kind.defaults.index, *inputs_of(kind), *_NEWER_OUTPUTS.split()]))


def inputs_with_effect(kind: Any) -> dict[str, Any]:
    """An input that a later release adds is among them, since nothing says that it is harmless."""
    if kind.name in ("Carrier", "Shape", "SubNetwork"):
        return {}
    harmless = set(_WITHOUT_EFFECT.split()) - _BUT_WITH_EFFECT_IN.get(kind.name, set())
    if kind.name == "Bus":
        harmless |= {"x", "y"}
    return {attribute: default for attribute, default in inputs_of(kind).items() if attribute not in harmless}


def release_of(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


class Components:
    """The active ones of one kind. It notes which attributes are read, so that no other is passed over."""

    def __init__(self, network: Any, kind: str) -> None:
        self.kind = kind
        self._network = network
        self._all = network.components[kind]
        static = self._all.static
        newer = NEWER_INPUTS.get(kind, {})
        static = static.reindex(columns=static.columns.union(list(newer))).fillna(newer)
        self._static = static[static["active"].astype(bool)] if "active" in static.columns else static
        self._read = {"active", "type", "length", "num_parallel", "tap_position"}  # PyPSA applies the standard types
        self.names: list[str] = [" ".join(str(name).split()) for name in self._static.index]

    def __len__(self) -> int:
        return len(self.names)

    def named(self, is_meant: Array) -> str:
        names = (f"'{self.names[k]}'" for k in np.flatnonzero(is_meant))
        return f"{self.kind} {listing(names, MOST_NAMED)}"

    def refuse(self, is_bad: Array, cause: str) -> None:
        if is_bad.any():
            raise ValueError(f"{self.named(is_bad)} {cause}")

    def texts(self, attribute: str) -> list[str]:
        self._read.add(attribute)
        return [" ".join(str(text).split()) for text in self._static[attribute]]

    def is_ac(self) -> Array:
        self._read.add("carrier")
        return np.array(self._static["carrier"] == "AC", dtype=bool)

    def in_time(self, attribute: str, may_be_missing: bool = False) -> Array:
        """[snapshot, component]"""
        self._read.add(attribute)
        values = np.empty((len(self._network.snapshots), len(self)))
        values[:] = self._static[attribute].to_numpy(dtype=float)
        if attribute in self._all.dynamic:
            series = self._all.dynamic[attribute]
            has_series = self._static.index.isin(series.columns)
            values[:, has_series] = series[self._static.index[has_series]].to_numpy(dtype=float)
        if not may_be_missing:
            self.refuse(np.asarray(np.isnan(values).any(axis=0)), f"has no number for {attribute}")
        return values

    def fixed(self, attribute: str, may_be_missing: bool = False) -> Array:
        """[component], of an attribute that must be the same in every snapshot."""
        values = self.in_time(attribute, may_be_missing)
        varies = np.asarray(~_are_equal(values, values[0]).all(axis=0))
        self.refuse(varies, f"has a {attribute} that varies, which is not modelled")
        return np.asarray(values[0])

    def stray_series(self) -> list[str]:
        """Warnings of time series that belong to no component. One whose name nearly fits is refused."""
        names = self._all.static.index
        meant = {_without_case_or_spaces(name): name for name in names}
        warnings = []
        for attribute in sorted(self._read & self._all.dynamic.keys()):
            strays = self._all.dynamic[attribute].columns.difference(names)
            for stray in strays:
                if name := meant.get(_without_case_or_spaces(stray)):
                    raise ValueError(
                        f"PyPSA would pass over the {attribute} of {self.kind} '{stray}'; call it '{name}'"
                    )
            if len(strays):
                named = listing((f"'{stray}'" for stray in strays), MOST_NAMED)
                warnings.append(f"the {attribute} of {named} has no effect: there is no such {self.kind}")
        return warnings

    def refuse_the_unread(self) -> None:
        """Each input that differs from PyPSA's default. The user's own columns mean nothing to PyPSA either."""
        for attribute, default in inputs_with_effect(self._all).items():
            # Those of a link's further ports follow from its bus2.
            if attribute in self._read or re.fullmatch(r"(efficiency|delay|cyclic_delay)\d+", attribute):
                continue
            if isinstance(default, str):
                is_set = self._static[attribute].fillna("").to_numpy() != default
            else:
                is_set = ~_are_equal(self.in_time(attribute, may_be_missing=True), default).all(axis=0)
            self.refuse(is_set, _MEANINGS.get(attribute, f"sets {attribute}, which is not modelled"))


def _without_case_or_spaces(name: str) -> str:
    return "".join(name.replace("_", " ").lower().split())


def _are_equal(values: Array, other: Any) -> Array:
    return np.asarray((values == other) | (np.isnan(values) & np.isnan(other)))


def refuse_other_problems(network: Any) -> None:
    if network.has_scenarios:
        raise ValueError("has scenarios, and tieline solves no stochastic problem")
    if network.has_investment_periods:
        raise ValueError("has investment periods, and tieline plans no capacity")
    for kind in network.components.values():
        if kind.name not in (*MODELLED_KINDS, *DESCRIPTIVE_KINDS, "GlobalConstraint"):
            components = Components(network, kind.name)
            counts = np.ones(len(components), dtype=bool)
            if kind.name == "Store":
                components.refuse(components.fixed("e_nom_extendable") > 0, _EXTENDABLE.format("e_nom"))
                # One of size zero can still give what it starts with.
                starts_empty = (components.fixed("e_initial") == 0) | (components.fixed("e_cyclic") > 0)
                is_free = np.nan_to_num(components.in_time("p_set", may_be_missing=True)).any(axis=0) == 0
                counts = ~((components.fixed("e_nom") == 0) & starts_empty & is_free)
            components.refuse(counts, f"is not modelled; {_INSTEAD.get(kind.name, 'remove it')}")


def fix_sizes(network: Any, extendable: str) -> list[str]:
    """Of its extendable parts, at their "stated" or their "solved" values. Gives a warning if there is none."""
    tables = {kind: network.components[kind].static for kind in SIZES}
    chosen = {kind: table[f"{SIZES[kind]}_extendable"].astype(bool) for kind, table in tables.items()}
    if not any(rows.any() for rows in chosen.values()):
        return ["grid.extendable has no effect: nothing is extendable"]
    solved = {kind: table.loc[chosen[kind], f"{SIZES[kind]}_opt"] for kind, table in tables.items()}
    if extendable == "solved" and not any(sizes.fillna(0).any() for sizes in solved.values()):
        raise ValueError('has no solved sizes; call n.optimize() before you save it, or set grid.extendable = "stated"')
    for kind, table in tables.items():
        if extendable == "solved":
            table.loc[chosen[kind], SIZES[kind]] = solved[kind].clip(lower=0)  # a solver may leave -1e-12
        table[f"{SIZES[kind]}_extendable"] = False
    return []
