"""The job `split`: a scenario as a folder for each operator, for a testbed. Whoever runs it sees every key."""

import contextlib
import dataclasses
import random
import shutil
import socket
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...agents.region.events import RoundKeys
from ...grid import columns as c
from ...grid.case import BUS_COLUMNS, Array, Case
from ...grid.cutting import cut_case
from ...grid.files.writing import struct_of, struct_text
from ...grid.inputs import InputError, listing
from ...grid.starts import flat_start
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.settings import Settings
from ..results import folders
from ..schema.documents import FORMAT
from . import interconnection, own_files, series_keys
from .interconnection import address_in_words, address_of, synchronous_areas
from .keys import CERTIFICATE, KEY, make_key
from .own_files import OWN_KEYS, PUBLIC_KEYS, names_own_code, refuse_what_needs_a_driver
from .own_grid import plain_case, refuse_what_joins_regions

LOOPBACK = "127.0.0.1"
PORTS = range(20_000, 30_000)  # below those that systems give to outgoing connections
_CASE = "case.m"
_LOADS = "loads.csv"
_FILES = (own_files.FILE, interconnection.FILE, CERTIFICATE, _CASE, _LOADS)


def split(
    settings: Settings, out: Path, addresses: Mapping[str, str], overwrite: bool
) -> tuple[dict[str, Path], Sequence[str]]:
    """Gives each region's folder by its label, and the scenario's warnings, which no operator could give."""
    folders.require_free(out, overwrite, "kit's", lambda folder: any(folder.glob(f"*/{own_files.FILE}")))
    planner = Planner()
    with settings.locating_errors():
        refuse_what_needs_a_driver(settings)
        refuse_what_joins_regions(planner.case(settings.grid))
        plan = planner.plan(settings, settings.seed)
        whole = replace(plain_case(planner.case(settings.grid), settings.grid), branch=plan.problem.case.branch)
    labels = plan.partition.labels
    homes = {label: out / folders.slug(label) for label in labels}
    if len({home.name.casefold() for home in homes.values()}) < len(labels):
        raise InputError(f"the labels {listing(labels)} do not give each region a folder of its own; rename them")
    kit = _Kit(settings, plan, whole)
    places = _addresses(labels, addresses)
    for earlier in [file.parent for file in out.glob(f"*/{own_files.FILE}")]:
        shutil.rmtree(earlier / KEY.parent, ignore_errors=True)
        folders.remove_from(earlier, [earlier / name for name in _FILES])
    certificates = {label: make_key(home, overwrite=True).certificate_text for label, home in homes.items()}
    public = kit.public_file(places, certificates)
    for number, home in enumerate(homes.values()):
        folders.store_files(home, kit.own_files(number) | {interconnection.FILE: public})
    return homes, plan.warnings


def _addresses(labels: tuple[str, ...], given: Mapping[str, str]) -> dict[str, str]:
    if strangers := given.keys() - set(labels):
        raise InputError(f"addresses: '{min(strangers)}' is no region; they are {listing(labels)}")
    if given and (lacking := [label for label in labels if label not in given]):
        raise InputError(f"addresses: region {listing(lacking)} has none. Give all, or none for loopback")
    if not given:
        return {label: f"{LOOPBACK}:{port}" for label, port in zip(labels, _free_ports(), strict=False)}
    places = {}
    for label, text in given.items():
        try:
            places[label] = address_in_words(address_of(text))
        except ValueError as error:
            raise InputError(f"addresses: that of region {label} {error}") from None
    if len(set(places.values())) < len(places):
        raise InputError("addresses: two regions have the same; give those on one host different ports")
    return places


def _free_ports() -> Iterator[int]:
    """In a random order, so that two kits can run on one machine."""
    for port in random.SystemRandom().sample(PORTS, len(PORTS)):
        with contextlib.suppress(OSError):
            socket.create_server((LOOPBACK, port)).close()
            yield port


def _round_figure(value: float) -> float:
    return float(f"{value:.2g}")


def _toml(comment: str, content: Mapping[str, Any]) -> bytes:
    kept = {name: value for name, value in content.items() if value not in ({}, [], None)}
    return f"# {comment}\n{tomli_w.dumps({'format': FORMAT} | kept, multiline_strings=True)}".encode()


class _Kit:
    def __init__(self, settings: Settings, plan: Plan, whole: Case) -> None:
        self._settings = settings
        self._plan = plan
        self._whole = whole
        grid = plan.problem.grid
        self._region_of = np.full(len(whole.bus), -1)  # by row. A bus that is out of service has none
        self._region_of[grid.buses.row] = plan.partition.region_of
        references = np.flatnonzero(~np.isnan(grid.buses.reference_angle))
        if len(set(grid.islands()[references])) < len(references):
            raise InputError(f"{whole.name}: an island has several reference buses, which no one operator can hold")
        self._regions_with_references = set(plan.partition.region_of[references].tolist())
        voltage = flat_start(grid).voltage
        angles = voltage.imag if grid.has_dc_model else np.angle(voltage)
        self._start_angles = np.zeros(len(whole.bus))  # by row
        self._start_angles[grid.buses.row] = np.degrees(angles).round(9)

    def _regions_at(self, table: str) -> Array:
        """The region at each [row, end] of the table, or -1."""
        ends = getattr(self._whole, table)[:, : BUS_COLUMNS[table]]
        return np.where(np.isin(ends, self._whole.bus[:, c.BUS_I]), self._region_of[self._whole.rows_of(ends)], -1)

    def _is_tie(self, table: str) -> Array:
        one, other = self._regions_at(table).T
        return np.asarray((one != other) & self._whole.in_service(table))

    # The public file

    def public_file(self, addresses: Mapping[str, str], certificates: Mapping[str, str]) -> bytes:
        ties = list(self._ties())
        usual_angle = ties[0]["start_angle"] if ties else 0.0
        references = self._references(ties)
        regions = [
            {"label": label, "address": addresses[label]}
            | ({"reference": True} if number in references else {})
            | {"certificate": certificates[label]}
            for number, label in enumerate(self._plan.partition.labels)
        ]
        defaults = ("start_angle", usual_angle), ("dc_line", False)
        ties = [{name: value for name, value in tie.items() if (name, value) not in defaults} for tie in ties]
        content = {"name": self._settings.name, "start_angle": usual_angle or None} | self._public_keys()
        return _toml("The same for all operators. It is no secret.", content | {"regions": regions, "ties": ties})

    def _references(self, ties: Sequence[Mapping[str, Any]]) -> set[int]:
        """In each synchronous area, the first region that has a reference bus."""
        labels = self._plan.partition.labels
        ac_ties = [(tie["from_region"], tie["to_region"]) for tie in ties if not tie["dc_line"]]
        areas = synchronous_areas(labels, ac_ties)
        first_of_area: dict[int, int] = {}
        for number in sorted(self._regions_with_references):
            first_of_area.setdefault(areas[labels[number]], number)
        return set(first_of_area.values())

    def _ties(self) -> Iterator[dict[str, Any]]:
        labels = self._plan.partition.labels
        for table in ("branch", "dcline"):
            for ends in getattr(self._whole, table)[self._is_tie(table), :2]:
                rows = self._whole.rows_of(ends)
                from_region, to_region = (labels[number] for number in self._region_of[rows])
                tie = {
                    "from_region": from_region,
                    "from_bus": int(ends[0]),
                    "to_region": to_region,
                    "to_bus": int(ends[1]),
                }
                yield tie | {"dc_line": table == "dcline", "start_angle": float(self._start_angles[rows[0]])}

    def _public_keys(self) -> dict[str, dict[str, Any]]:
        settings = self._settings
        spelt = settings.spelt_out()
        keys = {
            section: {
                name: value
                for name, value in spelt.get(section, {}).items()
                if name in names and name in getattr(settings, section).written
            }
            for section, names in PUBLIC_KEYS.items()
        }
        keys["method"] = self._public_method_keys(keys["method"])
        if (series := self._plan.series) is not None:
            keys["series"] |= {"interval": series_keys.in_seconds(series.length_s), "intervals": len(series.labels)}
        return keys

    def _public_method_keys(self, written: dict[str, Any]) -> dict[str, Any]:
        """With the scales of the whole grid, which no operator could find."""
        settings, scales = self._settings, self._plan.settings
        base_mva = self._whole.base_mva
        found = {
            "price": scales.price / base_mva,
            "tie_admittance": scales.median_admittance,
            "mean_load": scales.mean_load * base_mva,
            "highest_price": scales.lost_load_price / base_mva,
        }
        own = {
            name: value
            for name, value in dataclasses.asdict(scales.method_settings).items()
            if name in settings.method.own
        }
        round_figures = {name: _round_figure(value) for name, value in found.items() if value}
        keys = {"name": str(settings.method.name)} | round_figures | written | own
        if (settings.method.max_rounds, settings.method.patience) == (settings.usual_rounds, RoundKeys().patience):
            return {name: value for name, value in keys.items() if name not in ("max_rounds", "patience")}
        # Spelt out, since a file that limits the rounds would else have no patience.
        return keys | {"patience": settings.method.text("patience")}

    # An operator's own

    def _rows_of(self, number: int) -> dict[str, Array]:
        rows = {}
        for table in ("branch", "dcline"):
            is_own = self._regions_at(table) == number
            rows[table] = np.flatnonzero(is_own.all(axis=1) | (is_own.any(axis=1) & self._is_tie(table)))
        ends = np.concatenate([getattr(self._whole, table)[rows[table], :2].ravel() for table in rows])
        own = np.flatnonzero(self._region_of == number)
        is_listed = self._whole.gen[:, c.GEN_STATUS] != c.DROPPED
        rows["gen"] = np.flatnonzero((self._regions_at("gen")[:, 0] == number) & is_listed)
        return rows | {"bus": np.concatenate([own, np.setdiff1d(self._whole.rows_of(ends), own)])}

    def _case_of(self, number: int, rows: Mapping[str, Array]) -> Case:
        """A far end keeps only its number, its rated voltage and its limits. The neighbour's converter is unknown."""
        case = cut_case(self._whole, "case", rows)
        is_far = self._region_of[rows["bus"]] != number
        far = np.flatnonzero(is_far)[:, None]
        case.bus[far, [c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS, c.BUS_AREA, c.ZONE]] = c.PQ, 0, 0, 0, 0, 1, 1
        if self._settings.method.start != "case":
            case.bus[far, [c.VM, c.VA]] = 1, 0
        if case.branch_losses_mw is not None:
            case.branch_losses_mw[is_far] = 0.0
        sends, takes = (self._regions_at("dcline")[rows["dcline"]] == number).T
        case.dcline[np.ix_(~sends, [c.DC_QF, c.DC_QMINF, c.DC_QMAXF])] = 0.0
        case.dcline[np.ix_(~takes, [c.DC_QT, c.DC_QMINT, c.DC_QMAXT])] = 0.0
        if len(case.dclinecost):  # it is the cost of the end that sends
            case.dclinecost[~sends] = np.pad([c.POLYNOMIAL, 0, 0, 1], (0, case.dclinecost.shape[1] - c.COST))
        names = tuple("" if hidden else name for name, hidden in zip(case.bus_names, is_far, strict=False))
        return replace(case, bus_names=names)

    def own_files(self, number: int) -> dict[str, bytes]:
        settings, series, case = self._settings, self._plan.series, self._plan.problem.case
        label = self._plan.partition.labels[number]
        rows = self._rows_of(number)
        buses = {row: int(self._whole.bus[row, c.BUS_I]) for row in np.flatnonzero(self._region_of == number).tolist()}
        comment = f"Region {label} of {settings.name}, with its ties and their far ends."
        files = {_CASE: struct_text(struct_of(self._case_of(number, rows)), "case", comment).encode()}
        of_series: dict[str, Any] = {}
        if series is not None:
            new_rows = {table: {old: new for new, old in enumerate(kept.tolist())} for table, kept in rows.items()}
            if columns := series_keys.load_columns(series, case, buses, new_rows["gen"], "all"):
                files[_LOADS] = series_keys.as_csv(columns)
                of_series["loads"] = _LOADS
            if events := list(series_keys.events(series, new_rows)):
                of_series["events"] = events
        content = {
            "region": label,
            "python_path": settings.python_path if names_own_code(settings.method.name) else None,
            "grid": self._own_grid_keys(buses),
            "method": self._own_method_keys(),
            "series": of_series,
        }
        return files | {own_files.FILE: _toml("This operator's own. No other sees it.", content)}

    def _own_grid_keys(self, buses: Mapping[int, int]) -> dict[str, Any]:
        keys: dict[str, Any] = {"case": _CASE}
        if prices := series_keys.lost_load_prices(self._plan.problem.case, buses):
            given = self._settings.grid.lost_load_price
            keys["lost_load_price"] = prices if isinstance(given, dict) else given
        return keys

    def _own_method_keys(self) -> dict[str, str]:
        """The method's name is there only to allow code of the user's own to run."""
        method = self._settings.method
        return {
            name: str(getattr(method, name))
            for name in OWN_KEYS["method"]
            if (names_own_code(method.name) if name == "name" else name in method.written)
        }
