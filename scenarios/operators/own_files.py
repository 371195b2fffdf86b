"""An operator's two files, as one scenario's `Settings`. Each key belongs in one of them, or is refused by name."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import tomli_w

from ...agents.coordinator import GapTolerance
from ...agents.hosts.sockets.joining import Address
from ...agents.keys import PERIOD_OR_NONE, BadKeyError, Key, Section, Unit, key
from ...grid.files.reading import files_of
from ...grid.inputs import InputError, listing
from ..inputs.loads.reading import LoadKeys
from ..inputs.sources import stored_files
from ..key_types import Name
from ..planning.intervals import TrackingTolerance
from ..planning.posing import GridSection
from ..planning.series import SeriesSection
from ..planning.settings import MethodSection, Settings
from ..planning.timing import TimingSection
from ..schema.checking import settings_of, with_classes
from ..schema.documents import FORMAT, Origin, merged, read_document
from ..schema.given import with_paths
from ..schema.sections import section_of
from . import interconnection
from .interconnection import Interconnection, address_of

FILE = "operator.toml"
INPUTS = "inputs"  # where a folder of results has its copy of the operator's files
SCALES = ("price", "tie_admittance", "mean_load")
STARTS = ("flat", "steady", "case")
FALLBACKS = ("schedule", "last_solve")
_LENGTHS = ("interval", "intervals")
# The scenario keys of each file. The public one also has those of the method's own `Settings`.
PUBLIC_KEYS = {
    "grid": ("model", "objective", "load_scale", "solve_centrally"),
    "method": (
        *("name", "start", "tolerance_mva", "max_rounds", "patience", *SCALES, "highest_price"),
        *GapTolerance.declared,
    ),
    "timing": ("wait_for", "timeout", "max_lead", "deadline", "fallback"),
    "series": (*_LENGTHS, "continuous", *TrackingTolerance.declared),
}
OWN_KEYS = {
    "grid": (
        *("case", "line_limits", "limit_on", "lost_load_price", "default_vmin_pu", "default_vmax_pu"),
        *("power_factor", "reverse_shifts", "dc_lines", "extendable", "leave_out"),
    ),
    "method": ("name", "solver"),
    "series": (*(name for name in LoadKeys.declared if name not in _LENGTHS), "events"),
}
_SECTIONS: dict[str, type[Section]] = {
    "grid": GridSection,
    "method": MethodSection,
    "timing": TimingSection,
    "series": SeriesSection,
}
_ALONE = "does not work for operators who run alone"


class OperatorKeys(Section):
    region: Name = key(..., "This operator's label in the public file.")
    listen: Address | None = key(
        None, "Where to listen, if that is not the region's public address, as behind a router.", Unit(address_of)
    )
    wait_s: float = key("none", "Give up if the region can do nothing for this long.", PERIOD_OR_NONE)
    python_path: str | None = key(None, "Where a `module:Class` is looked for. By default in this folder.")


def has_operators_results(folder: Path) -> bool:
    return (folder / INPUTS / FILE).is_file()


def names_own_code(method: object) -> bool:
    """As `module:Class`, and not a bundled method."""
    return ":" in str(method)


def refuse_what_needs_a_driver(settings: Settings) -> None:
    grid, series = settings.grid, settings.series
    given: dict[Key, object] = {
        **{("grid", name): getattr(grid, name) for name in ("ramp", "storage", "contingencies", "constraints")},
        ("series", "look_ahead"): series and series.look_ahead not in (None, 1),
        ("filters",): settings.filters,
    }
    for at, is_set in given.items():
        if is_set:
            raise BadKeyError(at, _ALONE)
    if settings.method.start not in STARTS:
        raise BadKeyError(("method", "start"), f"operators can start only as {listing(STARTS)}")
    if settings.timing.fallback not in FALLBACKS:
        raise BadKeyError(
            ("timing", "fallback"), f"'{settings.timing.fallback}' {_ALONE}; use {' or '.join(FALLBACKS)}"
        )
    if settings.method.is_central:
        cause = f"'{settings.method.name}' sends each region's whole grid to another, so no operator runs it alone"
        raise BadKeyError(("method", "name"), cause)


def _take_scenario_keys(content: dict[str, Any], origin: Origin, is_public: bool) -> dict[str, dict[str, Any]]:
    """Removes their sections from a file's content. A misspelt key is left in them for the schema to refuse."""
    here, there = (PUBLIC_KEYS, OWN_KEYS) if is_public else (OWN_KEYS, PUBLIC_KEYS)
    other_file = FILE if is_public else interconnection.FILE
    for name in content.keys() & {"partition", "network", "filters", "runtime", "output", "seed"}:
        raise origin.error((name,), _ALONE)
    sections = {name: content.pop(name) for name in _SECTIONS if name in content}
    for section, keys in sections.items():
        if not isinstance(keys, dict):
            raise origin.error((section,), f"should be a section of keys, as in [{section}]")
        for name in (name for name in keys if name not in here.get(section, ())):
            is_known = name in _SECTIONS[section].declared
            if name in there.get(section, ()) or (section == "method" and not is_known and not is_public):
                raise origin.error((section, name), f"belongs in {other_file}")
            if is_known:
                raise origin.error((section, name), _ALONE)
            if name in (Interconnection if is_public else OperatorKeys).declared:
                raise origin.error((section, name), f"must stand above the first [section], and not in [{section}]")
    return sections


def _document(path: Path) -> tuple[dict[str, Any], Origin]:
    if not path.is_file():
        raise InputError(f"{path.parent}: not an operator's folder: it has no {path.name}")
    return read_document("scenario", path)[:2]


@dataclass(frozen=True)
class OwnFiles:
    folder: Path
    keys: OperatorKeys
    public: Interconnection
    without_classes: Settings  # which have imported nothing
    public_keys: Mapping[str, dict[str, Any]]  # the scenario's, as they were written
    public_origin: Origin
    own_content: Mapping[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self:
        own, own_origin = _document(folder / FILE)
        public, public_origin = _document(folder / interconnection.FILE)
        own_content = merged({}, with_paths(own, folder.absolute()))
        of_own = _take_scenario_keys(own, own_origin, is_public=False)
        of_public = _take_scenario_keys(public, public_origin, is_public=True)
        with public_origin.locating_errors():
            everyone = section_of(Interconnection, public)
            _require_public_keys(of_public)
        with own_origin.locating_errors():
            keys = section_of(OperatorKeys, own)
            _require_own_keys(keys, of_own, everyone, of_public)
        own_places = [
            (section, name) for section in OWN_KEYS for name in (*OWN_KEYS[section], *of_own.get(section, ()))
        ]
        elsewhere: dict[Key, Origin] = {at: own_origin for at in own_places if at != ("method", "name")}
        origin = replace(public_origin, elsewhere=elsewhere)
        content = merged(of_public, of_own) | {"name": everyone.name, "python_path": keys.python_path}
        with origin.locating_errors():
            settings = settings_of(content | {"network": {"profile": "real"}}, folder.absolute())
            refuse_what_needs_a_driver(settings)
        settings = replace(settings, locating_errors=origin.locating_errors)
        return cls(folder, keys, everyone, settings, of_public, public_origin, own_content)

    @functools.cached_property
    def settings(self) -> Settings:
        with self.without_classes.locating_errors():
            settings = with_classes(self.without_classes)
            refuse_what_needs_a_driver(settings)
        return settings

    @property
    def number(self) -> int:
        return self.public.labels.index(self.keys.region)

    @property
    def interval_word(self) -> str:
        return "sample" if self.without_classes.is_continuous else "interval"

    def to_agree_on(self) -> Iterator[tuple[str, str]]:
        """Each public key, with its value in words."""
        yield from self.public.to_agree_on()
        for section, names in PUBLIC_KEYS.items():
            if (keys := getattr(self.settings, section)) is not None:
                for name in names:
                    value, unit = keys.by_key()[name], keys.declared[name].unit
                    yield f"{section}.{name}", _in_words(value, " s" if unit and unit.suffix else "")
        for name, value in dataclasses.asdict(self.settings.method.settings).items():
            yield f"method.{name}", _in_words(value)

    def portable(self) -> dict[str, bytes]:
        """The operator's files but for its private key, by their names in a folder of results."""
        grid, series = self.without_classes.grid, self.without_classes.series
        content = merged(self.own_content, {"python_path": None, "listen": None, "wait": None})
        files: dict[str, bytes] = {}
        for at, named in (
            ("grid.case", files_of(grid.case, grid.dc_lines)),
            ("series.loads", stored_files((series and series.loads) or "", "loads")),
        ):
            files |= named
            content = merged(content, {at: next(iter(named)).partition("/")[0]} if named else {})
        files[FILE] = tomli_w.dumps({"format": FORMAT} | content).encode()
        files[interconnection.FILE] = self.public_origin.text.encode()
        return {f"{INPUTS}/{name}": data for name, data in files.items()}


def _in_words(value: object, unit: str = "") -> str:
    if value is None or value == math.inf:
        return "not set"
    return f"{value:.12g}{unit}" if isinstance(value, float) else str(value)


def _require_public_keys(public: Mapping[str, dict[str, Any]]) -> None:
    """No operator could find their defaults, or each would find others."""
    for section, names in (("method", SCALES), ("series", _LENGTHS if "series" in public else ())):
        for name in names:
            if name not in public.get(section, {}):
                raise BadKeyError((section, name), "is required, since all operators must have the same")


def _require_own_keys(
    keys: OperatorKeys,
    own: Mapping[str, dict[str, Any]],
    everyone: Interconnection,
    public: Mapping[str, dict[str, Any]],
) -> None:
    if keys.region not in everyone.labels:
        raise BadKeyError(
            ("region",), f"'{keys.region}' is not in {interconnection.FILE}, which has {listing(everyone.labels)}"
        )
    if "series" in own and "series" not in public:
        raise BadKeyError(("series",), f"needs a [series] in {interconnection.FILE}, with its interval and intervals")
    if own.get("grid", {}).get("line_limits") == "congested":
        raise BadKeyError(("grid", "line_limits"), "'congested' needs the central optimum, which no operator knows")
    # The public file comes from others, and so may never be what makes this machine import code.
    agreed = public.get("method", {}).get("name", MethodSection().name)
    allowed = own.get("method", {}).get("name")
    if allowed is None and names_own_code(agreed):
        cause = f"{interconnection.FILE} names the code '{agreed}', which is run only if this file names it too"
        raise BadKeyError(("method", "name"), f"{cause}. If you have read and trust that code, add the same key here")
    if allowed not in (None, agreed):
        raise BadKeyError(("method", "name"), f"is '{allowed}', but in {interconnection.FILE} it is '{agreed}'")
